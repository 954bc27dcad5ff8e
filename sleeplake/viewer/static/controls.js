// The top bar. Each control has the id of the part of the place that it sets.

import { chooseChannels, setMontage } from "./channels.js";
import { byId, clamp, offer } from "./dom.js";
import { currentEpoch, goToEpoch, grid } from "./epochs.js";
import { frameOf } from "./frame.js";
import { GAINS, gainOf, gainTypeOf } from "./gains.js";
import { move, on, place, shown } from "./state.js";
import { lengthText } from "./times.js";

const LENGTHS_S = [5, 10, 15, 20, 30, 60, 120, 300];
const ROWS = [8, 16, 32, 64, 128, 1024];
const STANDARD = ["aasm", "clinical", "eeg", "all", "chosen"];
const CONTROLS = [
  ...["montage", "reference", "rows", "signal", "band", "notch", "length"],
  ...["negativeUp", "guides"],
];

/** The usual choices, and the one in the address if it is another. */
const including = (choices, value) => (choices.includes(value) ? choices : [...choices, value]);

function offerChoices() {
  const { regions, channels } = shown.night;
  const references = {
    "": "Own reference",
    average: "Average",
    mastoids: "Opposite mastoid",
    linked_mastoids: "Linked mastoids",
  };
  const choices = {
    montage: [
      ["aasm", "AASM montage"],
      ["clinical", "Clinical PSG"],
      ["eeg", "All EEG"],
      ["all", "All channels"],
      ...including([...STANDARD, ...regions], place.montage)
        .slice(STANDARD.length)
        .map((name) => [name, `Region: ${name}`]),
      ["chosen", "Choose…"],
    ],
    reference: [
      ...Object.entries(references),
      ...including([...Object.keys(references), ...channels], place.reference)
        .slice(Object.keys(references).length)
        .map((name) => [name, `Against ${name}`]),
    ],
    rows: including(ROWS, place.rows).map((n) => [n, n === ROWS.at(-1) ? "All rows" : `${n} rows`]),
    length: including(LENGTHS_S, place.length).map((seconds) => [seconds, lengthText(seconds)]),
  };
  for (const [id, offered] of Object.entries(choices)) offer(byId(id), offered, place[id]);
}

let gainType = "eeg";

/** The gain is that of one of the types on the page. */
function showGain() {
  const present = new Set(shown.page?.rows.map(gainTypeOf) ?? [gainType]);
  const types = Object.keys(GAINS).filter((type) => present.has(type));
  if (!present.has(gainType)) [gainType] = types;
  const { key, steps, text } = GAINS[gainType];
  const gains = including([0, ...steps], place[key]).map((n) => [n, n ? text(n) : "Auto gain"]);
  offer(
    byId("gain-type"),
    types.map((type) => [type, GAINS[type].name]),
    gainType,
  );
  offer(byId("gain"), gains, place[key]);
}

function setGainType(type) {
  gainType = type;
  showGain();
}

export const chooseGainOf = (row) => setGainType(gainTypeOf(row));

function showControls() {
  offerChoices();
  showGain();
  for (const id of CONTROLS) {
    const control = byId(id);
    if (control.type === "checkbox") control.checked = place[id];
    else if (control !== document.activeElement) control.value = place[id];
  }
  byId("title").textContent = shown.night.id;
  byId("choose").hidden = place.montage !== "chosen";
  byId("signal").options[1].disabled = !shown.lake.is_cleaned;
}

function follow(id, control) {
  const value = { boolean: control.checked, number: Number(control.value) }[typeof place[id]];
  control.blur();
  if (id === "length") setLength(value);
  else if (id === "gain-type") setGainType(control.value);
  else if (id === "gain") move({ [GAINS[gainType].key]: value });
  else if (id === "montage" && control.value === "chosen") chooseChannels();
  else if (id === "montage") setMontage(control.value);
  else move({ [id]: value ?? control.value });
}

function setLength(length) {
  if (Math.max(length, place.length) >= grid().epoch) goToEpoch(currentEpoch(), { length });
  else move({ length });
}

function stepped(choices, value, step) {
  const at = choices.findIndex((choice) => choice >= value);
  return choices[clamp((at < 0 ? choices.length : at) + step, 0, choices.length - 1)];
}

export const stepLength = (step) => setLength(stepped(LENGTHS_S, place.length, step));

export function stepGain(step) {
  const row = shown.page?.rows.find((one) => gainTypeOf(one) === gainType);
  if (!row) return;
  const { key, steps } = GAINS[gainType];
  const [now, order] = [gainOf(row, frameOf().rowHeight), Math.sign(steps[1] - steps[0])];
  const beyond = steps.filter((gain) => (gain - now) * order * step > 0);
  move({ [key]: beyond.at(step > 0 ? 0 : -1) ?? now });
}

export function scrollRows(rows) {
  const last = Math.max((shown.page?.channels.length ?? 0) - place.rows, 0);
  const first = clamp(Math.min(place.first, last) + rows, 0, last);
  if (first !== place.first) move({ first });
}

export function toggleCleaned() {
  if (shown.lake.is_cleaned) move({ signal: place.signal === "raw" ? "cleaned" : "raw" });
}

for (const id of [...CONTROLS, "gain-type", "gain"]) {
  byId(id).addEventListener("change", () => follow(id, byId(id)));
}
on("place lake", showControls);
on("page", showGain);
