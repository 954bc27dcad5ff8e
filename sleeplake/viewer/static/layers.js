// What lies under the traces: detected and scored events, annotations, and bad spans.

import { byId, element, fill, write } from "./dom.js";
import { LEFT, TOP } from "./frame.js";
import { emit, on, person, shown } from "./state.js";

const EVERY_ROW = -1;
const [LINE, TALLEST_BOX, LONGEST_CAPTION] = [13, 180, 200];
const DETECTED_COLOURS = ["#882255", "#e69f00", "#009e73", "#56b4e9", "#999933", "#44aa99"];
const [BAD, GIVEN_BACK, SCORED, NOTE] = ["#b3261e", "#00704f", "#6a3fc0", "#555555"];

export const SCORED_LAYER = "scored events";
export const maySee = (event) => !person.isBlind || event.scorer === person.name;

/** Each layer has a name, a colour and items, which have a row, a start, an end and a text. */
export function layersOf(page) {
  const onRows = (span, text) => span.rows.map((row) => ({ ...span, row, text }));
  const detected = Object.entries(page.detected).map(([table, events], index) => ({
    name: table.replaceAll("_", " "),
    colour: DETECTED_COLOURS[index % DETECTED_COLOURS.length],
    isQuiet: true,
    items: events.map(([row, start_s, end_s]) => ({ row, start_s, end_s, text: table })),
  }));
  const scored = page.scored
    .filter(maySee)
    .flatMap((event) => onRows(event, `${event.label} (${event.scorer})`));
  const notes = page.annotations.flatMap((note) => onRows(note, note.description));
  // A recipe can leave out scored events, and their spans would give those away.
  const spans = page.bad_spans.filter((span) => !person.isBlind || span.source !== "scored");
  const bad = spans.flatMap((span) => [
    ...onRows(span, `bad: ${span.reason}`),
    ...onRows({ ...span, rows: span.reference_of }, `${span.channel} is bad: ${span.reason}`),
  ]);
  const givenBack = page.given_back
    .flatMap((span) => onRows(span, "given back"))
    .flatMap((span) => onUsableRows(page, span));
  // Detectors search certain stages, and a file's annotations may name them.
  const telling = [...detected, { name: "annotations", colour: NOTE, isOpen: true, items: notes }];
  return [
    ...(person.isBlind ? [] : telling),
    { name: "bad spans", colour: BAD, items: bad },
    { name: "given back", colour: GIVEN_BACK, isOpen: true, items: givenBack },
    { name: SCORED_LAYER, colour: SCORED, items: scored },
  ];
}

/** No span is given back on a channel that is bad all night. */
function onUsableRows(page, span) {
  const usable = [...page.rows.keys()].filter((row) => page.rows[row].bad === null);
  if (usable.length === page.rows.length) return [span];
  return usable
    .filter((row) => [EVERY_ROW, row].includes(span.row))
    .map((row) => ({ ...span, row }));
}

const visibleLayers = (page) => layersOf(page).filter(({ name }) => !shown.hiddenLayers.has(name));

export function itemsAt(page, row, time) {
  const items = visibleLayers(page).flatMap((layer) => layer.items);
  const isHit = (item) => item.start_s <= time && time <= item.end_s;
  return items.filter((item) => [EVERY_ROW, row].includes(item.row) && isHit(item));
}

function boxOf(frame, item) {
  const left = Math.max(frame.xOf(item.start_s), LEFT);
  const width = Math.max(frame.xOf(item.end_s) - left, 1);
  if (item.row === EVERY_ROW) return { left, width, top: TOP, height: frame.height };
  const height = Math.min(frame.heightOf(item.row), TALLEST_BOX);
  return { left, width, top: frame.yOf(item.row) - height / 2, height };
}

export function drawLayers(pen, frame, page) {
  for (const { colour, isOpen, items } of visibleLayers(page)) {
    for (const item of items) {
      const { left, width, top, height } = boxOf(frame, item);
      const isThin = height < 2 * LINE;
      if (isOpen) fill(pen, colour, left, top, 1, height);
      else fill(pen, colour + (isThin ? "50" : "26"), left, top, width, height);
      if (isOpen || !isThin) fill(pen, colour, left, top + height - 2, width, 2);
    }
  }
}

/** Over the traces, each in the first line of its box that is free. One without room is left out. */
export function drawCaptions(pen, frame, page) {
  const taken = [];
  const captioned = visibleLayers(page).filter((layer) => !layer.isQuiet);
  for (const { colour, items } of captioned.reverse()) {
    for (const item of items) {
      const { left, top, height } = boxOf(frame, item);
      if (height < 2 * LINE) continue;
      const width = Math.min(pen.measureText(item.text).width, LONGEST_CAPTION) + 4;
      const covers = (one, y) =>
        Math.abs(one.y - y) < LINE && one.left < left + width && left < one.right;
      const lines = [0, 1, 2]
        .map((line) => top + line * LINE)
        .filter((y) => y + LINE < top + height);
      const y = lines.find((line) => !taken.some((one) => covers(one, line)));
      if (y === undefined) continue;
      taken.push({ left, right: left + width, y });
      fill(pen, "#ffffffd8", left + 1, y, width, LINE);
      write(pen, item.text, left + 3, y + LINE / 2, { colour, room: LONGEST_CAPTION });
    }
  }
}

function showLegend() {
  const isListed = ({ isQuiet, items }) => isQuiet || items.length;
  const layers = shown.page ? layersOf(shown.page).filter(isListed) : [];
  const damaged = shown.page?.damaged ?? [];
  byId("legend").replaceChildren(...layers.map(switchOf), ...damaged.map(damageOf));
}

function damageOf(table) {
  const title = "It is not drawn. Run sleeplake verify for the remedy.";
  const label = element("strong", { title }, `${table} is damaged`);
  label.style.color = BAD;
  return label;
}

function switchOf({ name, colour }) {
  const box = element("input", { type: "checkbox", checked: !shown.hiddenLayers.has(name) });
  box.style.accentColor = colour;
  box.addEventListener("change", () => {
    if (!shown.hiddenLayers.delete(name)) shown.hiddenLayers.add(name);
    emit("scoring");
  });
  return element("label", {}, box, ` ${name}`);
}

on("page scoring", showLegend);
