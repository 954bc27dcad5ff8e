// How large each type of channel is drawn. No scale depends on what the page holds.

import { clamp } from "./dom.js";
import { place } from "./state.js";

const PIXELS_PER_MM = 96 / 25.4;
const USUAL_ROW_UV = 150;
const MUSCLE_BOOST = 2;
/** The share of its row that a large wave takes, and that an axis takes. */
const [WAVE_SHARE, AXIS_SHARE] = [0.65, 0.86];

const microvolts = (key, name) => ({
  key,
  name,
  steps: [0.5, 1, 2, 3, 5, 7, 10, 15, 20, 30, 50, 100, 200],
  text: (gain) => `${gain} µV/mm`,
});
const times = (key, name) => ({
  key,
  name,
  steps: [16, 8, 4, 3, 2, 1.5, 1, 0.7, 0.5, 0.25, 0.1],
  text: (gain) => `× ${gain}`,
});

/** Each has its `key` in the place, where 0 is automatic, and `steps` from large traces to small. */
export const GAINS = {
  eeg: microvolts("gain", "EEG"),
  eog: microvolts("eogGain", "EOG"),
  emg: microvolts("emgGain", "EMG"),
  ecg: times("ecgGain", "ECG"),
  resp: times("breathingGain", "Breathing"),
  spo2: {
    key: "lowestSpo2",
    name: "SpO2",
    steps: [90, 85, 80, 70, 60, 50],
    text: (lowest) => `${lowest}–100%`,
  },
  misc: times("otherGain", "Other"),
};

export const isVoltage = (row) => row.size === null && row.axis === null;

/** Which of the gains a row follows. An EEG without microvolts is among the others. */
export const gainTypeOf = (row) =>
  isVoltage(row) || ["ecg", "resp", "spo2"].includes(row.type) ? row.type : "misc";

/** The gain that is set, or else the automatic one. Eyes and muscles then follow the EEG. */
export function gainOf(row, height) {
  const type = gainTypeOf(row);
  const chosen = place[GAINS[type].key];
  if (type === "spo2") return chosen > 0 && chosen < row.axis[1] ? chosen : row.axis[0];
  if (chosen > 0) return chosen;
  if (!isVoltage(row)) return 1;
  const fitting = GAINS.eeg.steps.find((gain) => (gain * height) / PIXELS_PER_MM >= USUAL_ROW_UV);
  const eeg = place.gain > 0 ? place.gain : clamp(fitting ?? 50, 3, height < 6 ? 50 : 30);
  return type === "emg" ? eeg / MUSCLE_BOOST : eeg;
}

/** A level, such as SpO2 or the pulse, also has an `axis`: its bottom and top, which it keeps to. */
export function scaleOf(row, height) {
  const gain = gainOf(row, height);
  const middle = row.baseline;
  if (isVoltage(row))
    return { middle, scale: ((place.negativeUp ? 1 : -1) * PIXELS_PER_MM) / gain };
  if (!row.axis) return { middle, scale: (-WAVE_SHARE * height * gain) / row.size };
  const [low, high] = row.axis;
  const zoomed = [-1, 1].map((side) => (low + high + (side * (high - low)) / gain) / 2);
  const axis = row.type === "spo2" ? [gain, high] : zoomed;
  const scale = (-AXIS_SHARE * height) / (axis[1] - axis[0]);
  return { axis, scale, middle: (axis[0] + axis[1]) / 2 };
}
