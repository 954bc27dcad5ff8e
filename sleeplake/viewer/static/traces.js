// Drawing a page: its epochs, grid, labels and scales around the lines and their events.

import { byId, clamp, fill, penOf, write } from "./dom.js";
import {
  epochAt,
  grid,
  middleOf,
  mine,
  nameOf,
  other,
  STAGES,
  stageAt,
  startOf,
} from "./epochs.js";
import { frameOf, isBad, LEFT, TOP } from "./frame.js";
import { isVoltage } from "./gains.js";
import { drawInk } from "./ink.js";
import { drawCaptions, drawLayers } from "./layers.js";
import { drawSaturations, drawScales } from "./scales.js";
import { place, shown } from "./state.js";
import { clockAt, multiples, tickStep } from "./times.js";

const GUIDE_UV = 75;
const LINE = 12;
const LOWEST_NAMED_ROW = 7;
/** A label ends in its reference or side, so it is drawn this much narrower before it is cut. */
const LABEL_SQUEEZE = 1.4;
const BAD = "#b3261e";

export function drawTraces() {
  const { pen } = penOf(byId("traces"));
  const { page } = shown;
  if (!page) return;
  const frame = frameOf(page);
  drawTimes(pen, frame, page);
  drawLabels(pen, frame, page);
  drawScales(pen, frame, page);
  pen.rect(LEFT, 0, frame.width, TOP + frame.height);
  pen.clip();
  drawEpochs(pen, frame, page);
  if (place.guides) drawGuides(pen, frame, page);
  drawLayers(pen, frame, page);
  pen.beginPath();
  pen.rect(LEFT, TOP, frame.width, frame.height);
  pen.clip();
  drawInk(pen, frame, page.rows);
  drawSaturations(pen, frame, page);
  drawCaptions(pen, frame, page);
}

function drawTimes(pen, frame, page) {
  const from = Math.max(page.start, 0);
  const to = Math.min(page.start + page.length, shown.night.duration);
  for (const time of multiples(tickStep(page.length, 60), from, to)) {
    fill(pen, "#eceff2", Math.round(frame.xOf(time)), TOP, 1, frame.height);
  }
  for (const time of multiples(tickStep(page.length, 10), from, to)) {
    fill(pen, "#d5dade", Math.round(frame.xOf(time)), TOP, 1, frame.height + 3);
    write(pen, clockAt(time), frame.xOf(time), TOP + frame.height + 10, { align: "center" });
  }
}

function drawEpochs(pen, frame, page) {
  const epochs = grid();
  const first = Math.max(epochAt(epochs, page.start), 0);
  const last = Math.min(epochAt(epochs, page.start + page.length - 1e-3), epochs.count - 1);
  const current = epochAt(epochs, page.start + page.length / 2);
  for (let index = first; index <= last; index += 1) {
    const left = Math.max(frame.xOf(startOf(epochs, index)), LEFT);
    const width = Math.min(frame.xOf(startOf(epochs, index + 1)), LEFT + frame.width) - left;
    const [own, theirs] = [mine(), other()].map((one) => stageAt(one, middleOf(epochs, index)));
    const stage = mine() ? own : theirs;
    let text = `${index + 1}: ${STAGES.get(stage)?.name ?? "unscored"}`;
    if (mine() && other() && width > 200) text += `  (${shown.other}: ${nameOf(theirs)})`;
    fill(pen, STAGES.get(stage)?.colour ?? "#e1e5e9", left + 1, 2, width - 1, TOP - 4);
    const colour = STAGES.has(stage) ? "#fff" : "#222";
    write(pen, text, left + width / 2, TOP / 2 + 0.5, { colour, align: "center", room: width });
    if (left > LEFT) fill(pen, "#8a9299", Math.round(left), TOP, 1, frame.height);
    if (last > first && index !== current) fill(pen, "#ffffff80", left, 0, width, TOP);
    if (last > first && index === current) fill(pen, "#ffd54a18", left, TOP, width, frame.height);
  }
}

function drawGuides(pen, frame, page) {
  if (frame.rowHeight < 2 * LINE) return;
  pen.beginPath();
  for (const [index, row] of page.rows.entries()) {
    for (const side of row.type === "eeg" && isVoltage(row) ? [-1, 1] : []) {
      const y = frame.yOf(index) + (side * GUIDE_UV * frame.scaleOf(index).scale) / 2;
      pen.moveTo(LEFT, y);
      pen.lineTo(LEFT + frame.width, y);
    }
  }
  pen.strokeStyle = "#e7a98099";
  pen.setLineDash([4, 4]);
  pen.stroke();
  pen.setLineDash([]);
}

function drawLabels(pen, frame, page) {
  const every = Math.ceil(LOWEST_NAMED_ROW / frame.rowHeight);
  const look = { align: "right", room: LEFT - 10, squeeze: LABEL_SQUEEZE };
  pen.save();
  pen.font = `${clamp(Math.round(every * frame.rowHeight), 8, 11)}px system-ui, sans-serif`;
  for (const [index, row] of page.rows.entries()) {
    const y = frame.yOf(index);
    const height = frame.heightOf(index);
    const details = detailsOf(row, page).slice(0, Math.max(Math.floor(height / LINE) - 1, 0));
    const top = y - (details.length * LINE) / 2;
    if (isBad(row)) fill(pen, BAD, LEFT - 4, y - height / 2, 3, height);
    if (index % every === 0) {
      write(pen, row.label, LEFT - 8, top, { ...look, colour: isBad(row) ? BAD : "#111" });
    }
    for (const [line, text] of details.entries()) {
      write(pen, text, LEFT - 8, top + (line + 1) * LINE, { ...look, colour: "#767d84" });
    }
  }
  pen.restore();
  const { first, rows, channels } = page;
  if (rows.length < channels.length) {
    write(
      pen,
      `${first + 1}–${first + rows.length} of ${channels.length}`,
      LEFT - 8,
      TOP / 2,
      look,
    );
  }
}

function detailsOf(row, page) {
  const { low, high } = row.filter;
  const band = high ? `${low ?? 0}–${high} Hz` : low ? `from ${low} Hz` : "unfiltered";
  const isRaw = page.fields.cleaned && !row.is_cleaned;
  const references = Object.keys(row.bad_references).map((name) => `${name} bad`);
  const state = [
    row.bad !== null && "bad",
    ...references,
    isRaw && "raw",
    row.is_flipped && "flipped",
  ];
  return [state.filter(Boolean).join(", "), !row.axis && band].filter(Boolean);
}
