// Where times, rows and voltages lie on the canvas of traces.

import { byId } from "./dom.js";
import { scaleOf } from "./gains.js";
import { shown } from "./state.js";

export const LEFT = 104;
export const RIGHT = 62;
export const TOP = 22;
export const BOTTOM = 18;
export const GAP = -32768;

const SPO2_HEIGHT = 2.5;
/** With more rows than this, SpO2 has no more room than the others. */
const FEW_ROWS = 20;

export function frameOf(page = shown.page) {
  const canvas = byId("traces");
  const width = canvas.clientWidth - LEFT - RIGHT;
  const height = canvas.clientHeight - TOP - BOTTOM;
  const { rows } = page;
  const isTall = (row) => row.type === "spo2" && rows.length > 4 && rows.length <= FEW_ROWS;
  const edges = [0];
  for (const row of rows) edges.push(edges.at(-1) + (isTall(row) ? SPO2_HEIGHT : 1));
  const rowHeight = height / edges.at(-1);
  const heightOf = (index) => (edges[index + 1] - edges[index]) * rowHeight;
  return {
    width,
    height,
    rowHeight,
    heightOf,
    xOf: (time) => LEFT + ((time - page.start) / page.length) * width,
    timeAt: (x) => page.start + ((x - LEFT) / width) * page.length,
    yOf: (index) => TOP + edges[index] * rowHeight + heightOf(index) / 2,
    rowAt: (y) => edges.findLastIndex((edge) => TOP + edge * rowHeight <= y),
    /** A row's `scale` in pixels downwards for each unit, and the value in its `middle`. */
    scaleOf: (index) => scaleOf(rows[index], heightOf(index)),
  };
}

export function valueAt(row, time) {
  const point = row.points[Math.round((time - row.first_s) / row.step_s)] ?? GAP;
  return point === GAP ? Number.NaN : point * row.gain + row.offset;
}

export const unitOf = (row) => (row.unit === "uV" ? "µV" : row.unit);
export const rounded = (value) => String(Number(value.toPrecision(3)));

export const isValid = (row, value) =>
  !Number.isNaN(value) && (!row.valid || (row.valid[0] <= value && value <= row.valid[1]));

/** Why a row is bad all night: it may be its own channel, or its reference. */
export const faultsOf = (row) => [
  ...(row.bad === null ? [] : [`bad all night: ${row.bad}`]),
  ...Object.entries(row.bad_references).map(([name, why]) => `${name} is bad all night: ${why}`),
];
export const isBad = (row) => faultsOf(row).length > 0;
