// What tells the size of each row: a bar for waves, an axis for levels, and numbers on SpO2.

import { clamp, fill, write } from "./dom.js";
import { GAP, isValid, LEFT, RIGHT, rounded, TOP, unitOf } from "./frame.js";
import { isVoltage } from "./gains.js";
import { place } from "./state.js";

const LINE = 11;
const LONGEST_BAR = 130;
const TEXT_ROOM = RIGHT - 12;
export const LOW_SPO2 = 90;
/** In pixels: the least room between two numbers on SpO2, and the most. */
const [NUMBER_GAP, NUMBER_STEP] = [22, 90];

/** Thin neighbours of one scale and unit share a bar. Each run has its first and last row. */
function runsOf(frame, rows) {
  const runs = [];
  for (const [index, row] of rows.entries()) {
    const { scale, axis } = frame.scaleOf(index);
    const last = runs.at(-1);
    const isAlike = !axis && !last?.axis && last?.scale === scale && last.unit === unitOf(row);
    if (isAlike && frame.rowHeight <= 2 * LINE) last.last = index;
    else runs.push({ first: index, last: index, scale, axis, unit: unitOf(row) });
  }
  return runs;
}

export function drawScales(pen, frame, page) {
  const x = LEFT + frame.width + 5;
  for (const run of runsOf(frame, page.rows)) {
    const top = frame.yOf(run.first) - frame.heightOf(run.first) / 2;
    const height = frame.yOf(run.last) + frame.heightOf(run.last) / 2 - top;
    if (height < LINE - 2) continue;
    if (run.last > run.first) fill(pen, "#c4c9ce", x - 3, top + 1, 1, height - 2);
    (run.axis && height >= 2 * LINE ? drawAxis : drawBar)(pen, run, x, top + height / 2, height);
  }
  if (page.rows.some(isVoltage)) write(pen, place.negativeUp ? "− up" : "+ up", x + 5, TOP / 2);
}

function drawBar(pen, { first, last, scale, unit }, x, y, height) {
  const room = Math.min(0.8 * height, last > first ? 40 : LONGEST_BAR);
  const size = roundBelow(room / Math.abs(scale));
  fill(pen, "#222", x, y - Math.abs(size * scale) / 2, 2, Math.abs(size * scale));
  const isLarge = unit === "µV" && size >= 1000;
  const parts = isLarge ? [rounded(size / 1000), "mV"] : [rounded(size), unit];
  const text = parts.join(" ").trim();
  if (height < 3 * LINE || pen.measureText(text).width <= TEXT_ROOM) squeeze(pen, text, x, y);
  else for (const [line, part] of parts.entries()) squeeze(pen, part, x, y + (line - 0.5) * LINE);
}

function drawAxis(pen, { axis, scale, unit }, x, y, height) {
  const reach = Math.abs((axis[1] - axis[0]) * scale) / 2;
  const [low, high] = axis.map((value) => Number(value.toPrecision(5)));
  fill(pen, "#8a9299", x, y - reach, 1, 2 * reach);
  const away = Math.min(reach, (height - LINE) / 2);
  squeeze(pen, `${high} ${unit}`, x, y - away);
  squeeze(pen, `${low} ${unit}`, x, y + away);
}

/** A number or unit that is cut would be another, so it is drawn narrower. */
function squeeze(pen, text, x, y) {
  Object.assign(pen, { fillStyle: "#555", textAlign: "left" });
  pen.fillText(text.trim(), x + 5, y, TEXT_ROOM);
}

function roundBelow(value) {
  const power = 10 ** Math.floor(Math.log10(value));
  return power * [5, 2, 1].find((digit) => digit * power <= value * 1.000001);
}

export function drawSaturations(pen, frame, page) {
  for (const [index, row] of page.rows.entries()) {
    if (row.type !== "spo2" || frame.heightOf(index) < LINE) continue;
    const { axis, scale, middle } = frame.scaleOf(index);
    const yOf = (value) => frame.yOf(index) + (clamp(value, ...axis) - middle) * scale;
    for (const level of [...axis, LOW_SPO2]) {
      fill(pen, level === LOW_SPO2 ? "#b3261e40" : "#00000014", LEFT, yOf(level), frame.width, 1);
    }
    for (const { x, value, exact } of numbersOf(frame, row)) {
      const y = yOf(exact) + (yOf(exact) > frame.yOf(index) ? -7 : 8);
      const colour = value < LOW_SPO2 ? "#b3261e" : "#222";
      write(pen, String(value), x, y, { colour, align: "center" });
    }
  }
}

/** The stretches of the page in which SpO2 stays at one whole number. */
function plateausOf(frame, row) {
  const plateaus = [];
  for (const [i, point] of row.points.entries()) {
    const x = frame.xOf(row.first_s + i * row.step_s);
    const exact = point === GAP ? Number.NaN : point * row.gain + row.offset;
    const value = isValid(row, exact) ? Math.round(exact) : Number.NaN;
    if (x < LEFT || x >= LEFT + frame.width) continue;
    if (Object.is(plateaus.at(-1)?.value, value)) plateaus.at(-1).right = x;
    else plateaus.push({ value, exact, left: x, right: x });
  }
  return plateaus;
}

/** Troughs get their number first, the deepest before all, then peaks, and then what has room. */
function numbersOf(frame, row) {
  const plateaus = plateausOf(frame, row);
  const wanted = plateaus.flatMap(({ value, exact, left, right }, i) => {
    const around = [plateaus[i - 1]?.value, plateaus[i + 1]?.value];
    const isTrough = !around.some((other) => other < value);
    const isPeak = !around.some((other) => other > value);
    const rank = isTrough ? value : isPeak ? 300 - value : 400;
    const isOnSlope = !isTrough && !isPeak && right - left < NUMBER_GAP;
    if (Number.isNaN(value) || isOnSlope) return [];
    const count = Math.max(Math.floor((right - left) / NUMBER_STEP), 1);
    return Array.from({ length: count }, (_, n) => {
      const x = left + ((n + 0.5) * (right - left)) / count;
      return { value, exact, rank, x: clamp(x, LEFT + 10, LEFT + frame.width - 10) };
    });
  });
  const placed = [];
  for (const one of wanted.sort((a, b) => a.rank - b.rank)) {
    const gap = one.rank === 400 ? NUMBER_STEP / 2 : NUMBER_GAP;
    if (placed.every(({ x }) => Math.abs(x - one.x) >= gap)) placed.push(one);
  }
  return placed;
}
