// The scoring bar: stages, and the other scoring.

import { byId, element, notify, offer } from "./dom.js";
import { canRedo, canUndo, drop, make, mayEdit, ofEpoch, redo, undo } from "./edits.js";
import {
  currentEpoch,
  epochAt,
  goToEpoch,
  grid,
  middleOf,
  mine,
  nameOf,
  other,
  STAGES,
  stageAt,
  startOf,
} from "./epochs.js";
import { advanceTo, doubtsOn } from "./seeking.js";
import { ask } from "./server.js";
import { askToSign } from "./signing.js";
import { emit, on, person, report, setPerson, shown } from "./state.js";
import { clockAt } from "./times.js";

/** Whether a stage key found no further epoch to turn to. */
let hasEnded = false;
/** The epoch whose key came too early. The next key may have been meant for the one after. */
let missed = null;

/** A long page shows the next epochs too, and a scorer types those without waiting for it to turn. */
function isOnScreen(epoch) {
  if (!shown.page) return false;
  const [{ start, length }, epochs] = [shown.page, grid()];
  const isWhole = start <= startOf(epochs, epoch) && startOf(epochs, epoch + 1) <= start + length;
  return isWhole || epochAt(epochs, start + length / 2) === epoch;
}

export function score(stage, { isHeld = false } = {}) {
  const epoch = currentEpoch();
  if (!mayEdit(ofEpoch(epoch))) return;
  if (!mine()) return askToSign();
  const was = mine().stages[epoch];
  if (was === undefined) return notify("There is no whole epoch in the middle of this page.");
  if (hasEnded) return notify("That was the last epoch. To score it again, press Z first.");
  if (!isOnScreen(epoch)) {
    if (isHeld) return;
    missed = epoch;
    return drop(ofEpoch(epoch), "The key came before the epoch was on the screen.");
  }
  if (missed === epoch) {
    notify(
      `A key came too early for epoch ${epoch + 1}, and the next scored it. Check from there.`,
    );
  }
  missed = null;
  // A stage that is confirmed is sent too, since the lake may no longer hold it.
  const reverse = stageEdit(epoch, stage, was, goToEpoch);
  make({ ...stageEdit(epoch, was, stage, leave), reverse, settles: doubtsOn(epoch) });
}

function leave(epoch) {
  advanceTo(epoch + 1);
  hasEnded = currentEpoch() === epoch;
}

function stageEdit(epoch, was, stage, afterwards) {
  const scorer = person.name;
  return {
    name: "score",
    ...ofEpoch(epoch),
    fields: () => ({ scorer, epoch, was, stage }),
    begin() {
      shown.lake.scorings[scorer].stages[epoch] = stage;
      hasEnded = false;
      afterwards(epoch);
    },
  };
}

const stageButtons = [...STAGES].map(([stage, { name, key, colour }]) => {
  const button = element("button", { type: "button", title: key.toUpperCase() }, name);
  button.style.setProperty("--colour", colour);
  button.addEventListener("click", () => score(stage));
  return [stage, button];
});

function showEpoch() {
  const [epochs, index] = [grid(), currentEpoch()];
  const middle = middleOf(epochs, index);
  const isInside = index >= 0 && index < epochs.count;
  byId("epoch").textContent = isInside
    ? `Epoch ${index + 1} of ${epochs.count} · ${clockAt(Math.max(startOf(epochs, index), 0))}`
    : "No whole epoch";
  for (const [stage, button] of stageButtons) {
    button.ariaPressed = stage === stageAt(mine(), middle);
    button.disabled = Boolean(shown.lake.why_read_only);
  }
  byId("chances").textContent = other() ? opinionOf(other(), middle) : "";
}

function opinionOf(scoring, time) {
  const percents = scoring.percents?.[epochAt(scoring, time)] ?? [];
  const likely = [...percents.entries()].filter(([, percent]) => percent >= 5);
  likely.sort((a, b) => b[1] - a[1]);
  const texts = likely.slice(0, 2).map(([stage, percent]) => `${nameOf(stage)} ${percent}%`);
  return texts.join(", ") || nameOf(stageAt(scoring, time));
}

function showScorers() {
  const { scorings, active, why_read_only: whyReadOnly } = shown.lake;
  const others = Object.keys(scorings).filter((name) => scorings[name] !== mine());
  if (!others.includes(shown.other)) shown.other = others.includes(active) ? active : others[0];
  offer(
    byId("other"),
    others.map((name) => [name, name]),
    shown.other,
  );
  byId("other").hidden = !other();
  byId("chances").hidden = !other();
  byId("blind").checked = person.isBlind;
  byId("sign").textContent = mine() ? `Scorer: ${person.name}` : "Start scoring…";
  byId("sign").disabled = Boolean(whyReadOnly);
  byId("saved").title = whyReadOnly ?? "";
  byId("undo").disabled = !canUndo();
  byId("redo").disabled = !canRedo();
}

async function showKappa() {
  const label = byId("kappa");
  const pair = { recording: shown.night.id, scorer: person.name, other: shown.other };
  const found = mine() && other() ? await ask("compare", pair) : null;
  label.hidden = !(found && shown.lake && mine() && other());
  label.textContent = `κ ${found?.kappa?.toFixed(2) ?? "–"}`;
  label.title = found?.why_not ?? `Cohen's kappa over the ${found?.epochs} epochs that both scored`;
}

export function setBlind(isBlind) {
  setPerson({ isBlind });
  emit("signed");
}

byId("stages").append(...stageButtons.map(([, button]) => button));
byId("sign").addEventListener("click", () => askToSign());
byId("undo").addEventListener("click", undo);
byId("redo").addEventListener("click", redo);
for (const id of ["blind", "cohort-blind"]) {
  byId(id).addEventListener("change", (event) => setBlind(event.target.checked));
}
byId("other").addEventListener("change", (event) => {
  shown.other = event.target.value;
  emit("lake");
});
on("night signed", () => {
  [hasEnded, missed] = [false, null];
});
on("place", () => {
  hasEnded &&= currentEpoch() === grid().count - 1;
});
on("night lake scoring", showScorers);
on("place lake scoring", showEpoch);
on("night lake signed", () => showKappa().catch(report));
