// Going to the epochs that need a look, and counting those that are left.

import { byId, notify } from "./dom.js";
import { editsInForce } from "./edits.js";
import {
  currentEpoch,
  epochAt,
  goToEpoch,
  grid,
  isDisputed,
  middleOf,
  mine,
  other,
  stageAt,
  UNSCORED,
} from "./epochs.js";
import { on } from "./state.js";

const NEEDS_A_LOOK = {
  unscored: (index) => stageAt(mine() ?? other(), middleOf(grid(), index)) === UNSCORED,
  uncertain: (index) => other()?.uncertain.includes(epochAt(other(), middleOf(grid(), index))),
  disputed: isDisputed,
};

/** The epoch that a stage key turned to. The scorer has yet to look at it, so it is not passed. */
let turnedTo = null;

export function advanceTo(index) {
  goToEpoch(index);
  turnedTo = index;
}

/** Why an epoch needs a look. Giving it a stage then settles those doubts, whatever the stage. */
export const doubtsOn = (index) =>
  ["uncertain", "disputed"].filter((kind) => NEEDS_A_LOOK[kind](index));

const epochsThatAre = (kind) => [...Array(grid().count).keys()].filter(NEEDS_A_LOOK[kind]);

function epochsLeft(kind) {
  const settling = editsInForce().filter(({ settles }) => settles?.includes(kind));
  const settled = new Set(settling.map(({ epoch }) => epoch));
  return epochsThatAre(kind).filter((index) => !settled.has(index));
}

/** Go to the next that is left, or with a `step` of -1 to any before, and round at the end. */
export function seek(kind, step = 1) {
  const [from, epochs] = [currentEpoch(), step > 0 ? epochsLeft(kind) : epochsThatAre(kind)];
  const next = epochs.find((index) => index > from || (index === from && from === turnedTo));
  const last = epochs.findLast((index) => index < from);
  turnedTo = null;
  if (epochs.length) goToEpoch(step > 0 ? (next ?? epochs[0]) : (last ?? epochs.at(-1)));
  else notify(`No ${kind} epoch is left.`);
}

function showCounts() {
  byId("uncertain").disabled = !other()?.percents;
  byId("disputed").disabled = !(mine() && other());
  for (const kind of Object.keys(NEEDS_A_LOOK)) {
    const isKnown = !byId(kind).disabled && (mine() ?? other());
    byId(kind).textContent = isKnown ? `${epochsLeft(kind).length} ${kind}` : kind;
  }
}

for (const kind of Object.keys(NEEDS_A_LOOK)) {
  byId(kind).addEventListener("click", (event) => seek(kind, event.shiftKey ? -1 : 1));
}
on("night lake scoring", showCounts);
on("night place", () => {
  if (currentEpoch() !== turnedTo) turnedTo = null;
});
