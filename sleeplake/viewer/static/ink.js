// The lines of the traces. A few are stroked; many are set pixel by pixel, which is far quicker.

import { clamp, paste } from "./dom.js";
import { GAP, isBad, isValid, LEFT, TOP } from "./frame.js";

const MOST_STROKED = 16;
const COLOURS = {
  eeg: [20, 24, 32],
  eog: [0, 90, 142],
  emg: [0, 100, 70],
  ecg: [120, 70, 20],
  spo2: [0, 70, 170],
  bad: [200, 80, 70],
};
const OTHER_COLOUR = [110, 60, 120];

const colourOf = (row) => COLOURS[isBad(row) ? "bad" : row.type] ?? OTHER_COLOUR;

/** Point i of a row lies at x0 + i * dx, and at y0 + point * dy. */
function lineOf(frame, row, index) {
  const { scale, middle, axis } = frame.scaleOf(index);
  const x0 = frame.xOf(row.first_s);
  const dx = frame.xOf(row.first_s + row.step_s) - x0;
  return {
    points: axis ? within(row, axis) : row.points,
    x0,
    dx,
    y0: frame.yOf(index) + (row.offset - middle) * scale,
    dy: row.gain * scale,
  };
}

/** A level stays on its axis, and an oximeter's code for no value is not drawn as a fall. */
function within(row, axis) {
  return Array.from(row.points, (point) => {
    const value = point * row.gain + row.offset;
    if (point === GAP || !isValid(row, value)) return GAP;
    return (clamp(value, ...axis) - row.offset) / row.gain;
  });
}

export function drawInk(pen, frame, rows) {
  if (rows.length <= MOST_STROKED) {
    for (const [index, row] of rows.entries()) stroke(pen, row, lineOf(frame, row, index));
    return;
  }
  const image = new ImageData(Math.max(frame.width, 1), Math.max(frame.height, 1));
  // Rows that crowd each other are paler, and bad ones come last, so that both can be made out.
  const opacity = Math.min(60 + 25 * frame.rowHeight, 210);
  for (const bad of [false, true]) {
    for (const [index, row] of rows.entries()) {
      if (bad === isBad(row)) plot(image, row, lineOf(frame, row, index), opacity);
    }
  }
  paste(pen, image, LEFT, TOP, image.width, image.height);
}

function stroke(pen, row, { points, x0, dx, y0, dy }) {
  pen.beginPath();
  for (const [i, point] of points.entries()) {
    if (point === GAP) continue;
    if (i === 0 || points[i - 1] === GAP) pen.moveTo(x0 + i * dx, y0 + point * dy);
    else pen.lineTo(x0 + i * dx, y0 + point * dy);
  }
  pen.strokeStyle = `rgb(${colourOf(row)})`;
  pen.lineWidth = devicePixelRatio > 1 ? 0.75 : 0.9;
  pen.lineJoin = "bevel";
  pen.stroke();
}

/** In each column of pixels, ink the stretch from the line's highest point to its lowest. */
function plot(image, row, line, opacity) {
  const { tops, bottoms } = columnExtents(line, image.width);
  const [red, green, blue] = colourOf(row);
  const { data, width, height } = image;
  for (let x = 0; x < width; x += 1) {
    const top = Math.max(tops[x] - 0.35, 0);
    const bottom = Math.min(bottoms[x] + 0.35, height);
    for (let y = Math.floor(top); y < bottom; y += 1) {
      const at = 4 * (y * width + x);
      data[at] = red;
      data[at + 1] = green;
      data[at + 2] = blue;
      data[at + 3] += opacity * (Math.min(bottom, y + 1) - Math.max(top, y));
    }
  }
}

function columnExtents({ points, x0, dx, y0, dy }, width) {
  const tops = new Float32Array(width).fill(Number.POSITIVE_INFINITY);
  const bottoms = new Float32Array(width).fill(Number.NEGATIVE_INFINITY);
  for (let i = 0; i + 1 < points.length; i += 1) {
    if (points[i] === GAP || points[i + 1] === GAP) continue;
    const left = x0 - LEFT + i * dx;
    const y = y0 - TOP + points[i] * dy;
    const slope = ((points[i + 1] - points[i]) * dy) / dx;
    for (let x = Math.max(Math.floor(left), 0); x < left + dx && x < width; x += 1) {
      const entry = y + slope * Math.max(x - left, 0);
      const exit = y + slope * Math.min(x + 1 - left, dx);
      tops[x] = Math.min(tops[x], entry, exit);
      bottoms[x] = Math.max(bottoms[x], entry, exit);
    }
  }
  return { tops, bottoms };
}
