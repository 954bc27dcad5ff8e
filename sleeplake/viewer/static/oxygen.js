// The strip of the night's SpO2, under its scored apnoeas and hypopnoeas.

import { byId, fill, penOf, write } from "./dom.js";
import { LEFT } from "./frame.js";
import { maySee, SCORED_LAYER } from "./layers.js";
import { LOW_SPO2 } from "./scales.js";
import { ask } from "./server.js";
import { shown } from "./state.js";
import { stripOf } from "./strip.js";

const LANE = 5;
const LANES = [
  { name: "apnoea", colour: "#b3261e", isApnoea: true },
  { name: "hypopnoea", colour: "#b87400", isApnoea: false },
];
const SPO2_COLOUR = "#0046aa";
let oxygen = null;
let breathing = null;

const hasSpo2 = () => shown.night.types.includes("spo2");

export async function loadOxygen() {
  const { night, lake } = shown;
  if (!night || !hasSpo2()) return;
  const { version } = lake.marks;
  if (oxygen?.night === night && oxygen.version === version) return;
  const answer = await ask("oxygen", { recording: night.id });
  if (night !== shown.night) return;
  oxygen = { ...answer, night, version, cells: new Float32Array(answer.numbers) };
  drawOxygen();
}

export async function loadBreathing() {
  const { night, lake } = shown;
  if (!night || (breathing?.night === night && breathing.version === lake.events.version)) return;
  const { events } = await ask("breathing", { recording: night.id });
  if (night !== shown.night) return;
  breathing = { night, events, version: lake.events.version };
  drawOxygen();
}

function visibleEvents() {
  const isShown = breathing?.night === shown.night && !shown.hiddenLayers.has(SCORED_LAYER);
  return isShown ? breathing.events.filter(maySee) : [];
}

export function drawOxygen() {
  const [canvas, events] = [byId("oxygen"), visibleEvents()];
  canvas.hidden = !hasSpo2() && !events.length;
  canvas.classList.toggle("low", !hasSpo2());
  const { pen, height } = penOf(canvas);
  const strip = stripOf();
  for (const [lane, { name, colour, isApnoea }] of LANES.entries()) {
    const own = events.filter((event) => event.is_apnoea === isApnoea);
    for (const { start_s, end_s } of own) {
      const left = strip.xOf(start_s);
      fill(pen, colour, left, lane * LANE, Math.max(strip.xOf(end_s) - left, 1), LANE - 1);
    }
    if (own.length) write(pen, name, LEFT - 8, 5 + 10 * lane, { colour, align: "right" });
  }
  if (oxygen?.night === shown.night) drawSpo2(pen, strip, LANES.length * LANE + 1, height - 1);
}

function drawSpo2(pen, strip, top, bottom) {
  const { axis, cells, cell_s: seconds } = oxygen;
  const yOf = (value) => top + ((axis[1] - value) / (axis[1] - axis[0])) * (bottom - top);
  fill(pen, "#f3f5f7", LEFT, top, strip.width, bottom - top);
  fill(pen, "#b3261e40", LEFT, yOf(LOW_SPO2), strip.width, 1);
  for (let cell = 0; 2 * cell < cells.length; cell += 1) {
    const [low, high] = cells.subarray(2 * cell);
    const [left, right] = [cell, cell + 1].map((edge) => strip.xOf(edge * seconds));
    if (Number.isNaN(low)) continue;
    fill(pen, SPO2_COLOUR, left, yOf(high) - 0.5, right - left, yOf(low) - yOf(high) + 1);
  }
  const look = { colour: SPO2_COLOUR, align: "right", room: LEFT - 12 };
  write(pen, oxygen.label, LEFT - 8, bottom - 8, look);
  write(pen, `${axis[1]} %`, LEFT + strip.width + 4, top + 2);
  write(pen, `${axis[0]} %`, LEFT + strip.width + 4, bottom - 4);
}

export function oxygenAt(time) {
  const reach = stripOf().timeAt(LEFT + 1);
  const isNear = (event) => event.start_s - reach <= time && time <= event.end_s + reach;
  const texts = visibleEvents()
    .filter(isNear)
    .map((event) => `${event.label} (${event.scorer})`);
  if (oxygen?.night !== shown.night) return texts;
  const low = oxygen.cells[2 * Math.floor(time / oxygen.cell_s)];
  return [low > 0 ? `SpO2 down to ${Math.round(low)} %` : "no valid SpO2", ...texts];
}
