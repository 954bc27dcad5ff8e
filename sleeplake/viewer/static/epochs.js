// Stages, the scorings that are shown, and moving by epochs.

import { clamp } from "./dom.js";
import { move, person, place, shown } from "./state.js";

export const UNSCORED = -2;
export const STAGES = new Map([
  [0, { name: "W", key: "w", colour: "#c98600" }],
  [1, { name: "N1", key: "1", colour: "#3a9fd9" }],
  [2, { name: "N2", key: "2", colour: "#0072b2" }],
  [3, { name: "N3", key: "3", colour: "#221155" }],
  [4, { name: "R", key: "r", colour: "#c2609a" }],
  [-1, { name: "A", key: "a", colour: "#555555" }],
]);
export const nameOf = (stage) => STAGES.get(stage)?.name ?? "?";

export const scoringBy = (name) =>
  Object.hasOwn(shown.lake.scorings, name) ? shown.lake.scorings[name] : null;

export function mine() {
  const scoring = scoringBy(person.name);
  return scoring?.is_editable ? scoring : null;
}

export const other = () => (person.isBlind ? null : scoringBy(shown.other));

/** The epochs that the page follows. They stay the same when a scoring is hidden. */
export function grid() {
  const { epoch, offset } = mine() ?? scoringBy(shown.other) ?? { epoch: 30, offset: 0 };
  if (mine()) return { epoch, offset, count: mine().stages.length };
  const seconds = epoch < 20 ? 30 : epoch;
  // Another's scoring may begin hours into the night, and those hours must be within reach.
  const first = offset - Math.max(Math.floor(offset / seconds + 1e-9), 0) * seconds;
  const count = Math.max(Math.floor((shown.night.duration - first) / seconds + 1e-9), 1);
  return { epoch: seconds, offset: first, count };
}

export const epochAt = ({ epoch, offset }, time) => Math.floor((time - offset) / epoch + 1e-9);
export const startOf = ({ epoch, offset }, index) => offset + index * epoch;
export const middleOf = (epochs, index) => startOf(epochs, index + 0.5);
export const stageAt = (scoring, time) => scoring?.stages[epochAt(scoring, time)] ?? UNSCORED;

/** The epoch in the middle of the page, which the keys score. */
export const currentEpoch = () => epochAt(grid(), place.start + place.length / 2);

export function goToEpoch(index, changes = {}) {
  const epochs = grid();
  const spare = Math.max((changes.length ?? place.length) - epochs.epoch, 0);
  move({ ...changes, start: startOf(epochs, clamp(index, 0, epochs.count - 1)) - spare / 2 });
}

export function goToTime(time, changes = {}) {
  if (place.length >= grid().epoch) goToEpoch(epochAt(grid(), time), changes);
  else move({ ...changes, start: Math.floor(time / place.length) * place.length });
}

/** Put a span into the middle of the page, or the start of a long one near its left. */
export function goToSpan({ start_s: start, end_s: end }, changes = {}) {
  const spare = Math.max(place.length - (end - start), 0.2 * place.length);
  move({ ...changes, start: start - spare / 2 });
}

/** How far a page turns. One that holds an epoch goes by whole epochs, so that it skips none. */
export function stride() {
  const { epoch } = grid();
  return Math.floor(place.length / epoch + 1e-9) * epoch || place.length;
}

/** Move by so many pages, unless that leaves the night. */
export function turn(pages) {
  const start = place.start + pages * stride();
  const middle = start + place.length / 2;
  if (middle >= 0 && middle <= shown.night.duration) move({ start });
  else if (place.length >= grid().epoch) goToTime(middle);
}

export function isDisputed(index) {
  const pair = [mine(), other()].map((scoring) => stageAt(scoring, middleOf(grid(), index)));
  return !pair.includes(UNSCORED) && pair[0] !== pair[1];
}
