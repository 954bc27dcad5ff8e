// The box that goes to an epoch, a clock time, or a time from the start.

import { byId, notify } from "./dom.js";
import { goToEpoch, goToTime, grid } from "./epochs.js";
import { move, place, shown } from "./state.js";
import { clockAt, lengthText } from "./times.js";

const DAY_S = 86400;
const UNITS_S = { s: 1, min: 60, h: 3600 };
const box = byId("go-to");

function goTo(text) {
  const { duration } = shown.night;
  if (/^\d+$/.test(text)) {
    const [epoch, { count }] = [Number(text), grid()];
    if (epoch < 1 || epoch > count) throw new Error(`Epochs run from 1 to ${count}, not ${text}.`);
    return goToEpoch(epoch - 1);
  }
  const time = timeOf(text);
  if (time > duration) {
    const extent = `${clockAt(0)} to ${clockAt(duration)} (${lengthText(duration)})`;
    throw new Error(`${text} is not in this recording, which runs from ${extent}.`);
  }
  goToTime(Math.min(time, duration - 1e-3));
  // Before the first whole epoch, or after the last.
  if (time < place.start || time > place.start + place.length) {
    move({ start: time - place.length / 2 });
  }
}

function timeOf(text) {
  const [, amount, unit] = text.match(/^\+?(\d+(?:\.\d+)?) ?(s|min|h)$/i) ?? [];
  if (unit) return amount * UNITS_S[unit.toLowerCase()];
  const [, plus, hours, minutes, seconds = 0] =
    text.match(/^(\+?)(\d+):([0-5]\d)(?::([0-5]\d(?:\.\d+)?))?$/) ?? [];
  const { clock, duration } = shown.night;
  const isElapsed = plus || clock === null;
  if (hours === undefined || !(isElapsed || hours < 24)) {
    throw new Error(
      `“${text}” is no time. Give an epoch (120), a clock time (23:41), or a time from the ` +
        "start (+1:30:00, 90 s, 15 min, 1.5 h).",
    );
  }
  const given = hours * 3600 + minutes * 60 + Number(seconds);
  if (isElapsed) return given;
  // A recording of several days has this time more than once, and the nearest is meant.
  const first = (given - clock + DAY_S) % DAY_S;
  const [nearest, last] = [(place.start - first) / DAY_S + 0.5, (duration - first) / DAY_S];
  return first + DAY_S * Math.max(Math.floor(Math.min(nearest, last)), 0);
}

box.addEventListener("keydown", (event) => {
  if (event.key !== "Enter" || !box.value.trim()) return;
  try {
    notify("");
    goTo(box.value.trim());
    box.value = "";
    box.blur();
  } catch (error) {
    notify(error.message);
  }
});
