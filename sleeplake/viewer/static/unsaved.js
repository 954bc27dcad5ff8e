// What the lake holds otherwise than the person meant or saw. It is named until they close it.

import { byId, element } from "./dom.js";
import { person, shown } from "./state.js";

const KEPT_AS = "unsaved";

/** Each has a `recording`, a `scorer`, `what`, perhaps an `epoch`, and if it is ours a `reason`. */
let differences = JSON.parse(sessionStorage.getItem(KEPT_AS) ?? "[]");
sessionStorage.removeItem(KEPT_AS);

/** Say whose work an edit is, and in which night. */
export function placed({ what, epoch }) {
  return { recording: shown.night.id, scorer: person.name, what, epoch };
}

const isSame = (one, other) => ["recording", "scorer", "what"].every((k) => one[k] === other[k]);

export const notSaved = () => differences.filter((one) => one.reason);

export function forget(item) {
  differences = differences.filter((one) => !isSame(one, item));
  showDifferences();
}

export function nameAsNotSaved(item, reason) {
  differences = [...differences.filter((one) => !isSame(one, item)), { ...item, reason }];
  showDifferences();
}

export function nameAsChanged(items) {
  differences.push(...items.filter((item) => !differences.some((one) => isSame(one, item))));
  showDifferences();
}

export function forgetAll() {
  differences = [];
  showDifferences();
}

/** For the page that a reload brings. */
export function handOver(waiting) {
  const reason = "The page was reloaded before the viewer had answered.";
  const lost = waiting.map((item) => ({ ...item, reason }));
  sessionStorage.setItem(KEPT_AS, JSON.stringify([...differences, ...lost]));
}

/** Every one of them, such as "epochs 3–27, 31, the mark at 01:12:09". */
export function namesOf(items) {
  const isOpen = (one) => one.recording === shown.night?.id && one.scorer === person.name;
  const ownerOf = (one) => (isOpen(one) ? "" : ` (${`${one.recording} ${one.scorer}`.trim()})`);
  const names = [...new Set(items.map(ownerOf))].map((owner) => {
    const own = items.filter((one) => ownerOf(one) === owner);
    const numbers = own.flatMap(({ epoch }) => (epoch === undefined ? [] : [epoch + 1]));
    const others = own.filter(({ epoch }) => epoch === undefined).map(({ what }) => what);
    return (
      [...(numbers.length ? [epochsText(new Set(numbers))] : []), ...others].join(", ") + owner
    );
  });
  return names.join("; ");
}

function epochsText(numbers) {
  const sorted = [...numbers].sort((a, b) => a - b);
  const lasts = sorted.filter((number) => !numbers.has(number + 1));
  const runs = sorted
    .filter((number) => !numbers.has(number - 1))
    .map((first, run) => (first === lasts[run] ? first : `${first}–${lasts[run]}`));
  return `${numbers.size === 1 ? "epoch" : "epochs"} ${runs.join(", ")}`;
}

export function showDifferences() {
  const [own, theirs] = [notSaved(), differences.filter((one) => !one.reason)];
  const lines = [
    own.length && `Not saved: ${namesOf(own)}. ${own.at(-1).reason}`,
    theirs.length &&
      `Another tab or program has changed ${namesOf(theirs)}. The page now shows that.`,
  ].filter(Boolean);
  byId("differences").hidden = !lines.length;
  byId("differences").firstElementChild.replaceChildren(
    ...lines.map((line) => element("span", {}, line)),
  );
}
