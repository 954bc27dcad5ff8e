// The mouse on the traces: a drag selects, a click inspects, and the wheel scrolls the rows.

import { chooseGainOf, scrollRows } from "./controls.js";
import { byId, clamp } from "./dom.js";
import { faultsOf, frameOf, isValid, LEFT, rounded, unitOf, valueAt } from "./frame.js";
import { closeInspector, inspect, outline } from "./inspector.js";
import { itemsAt } from "./layers.js";
import { person, place, shown } from "./state.js";
import { clockAt } from "./times.js";

const SHORTEST_DRAG = 4;
const canvas = byId("traces");
let pressed = null;
let scrolled = 0;

function spotOf(event) {
  const [frame, { page, night }] = [frameOf(), shown];
  const end = Math.min(page.start + page.length, night.duration);
  const time = clamp(frame.timeAt(event.offsetX), Math.max(page.start, 0), end);
  const row = clamp(frame.rowAt(event.offsetY), 0, page.rows.length - 1);
  return { x: event.offsetX, row, time: Math.min(Math.round(time * 1000) / 1000, end) };
}

const isDrag = (spot) =>
  Math.abs(spot.x - pressed.x) >= SHORTEST_DRAG && spot.time !== pressed.time;

const spanTo = (spot) => ({
  kind: "span",
  row: pressed.row,
  start_s: Math.min(pressed.time, spot.time),
  end_s: Math.max(pressed.time, spot.time),
});

function click({ x, row, time }) {
  const isOwn = (item) => item.scorer === person.name && item.is_editable;
  const event = itemsAt(shown.page, row, time).find(isOwn);
  if (x < LEFT) inspect({ kind: "channel", row });
  else if (x > LEFT + frameOf().width) chooseGainOf(shown.page.rows[row]);
  else if (event) inspect({ ...event, kind: "event" });
  else if (shown.night.has_head) inspect({ kind: "head", row: -1, start_s: time, end_s: time });
  else closeInspector();
}

function describe({ row: index, time }) {
  const row = shown.page.rows[index];
  const value = valueAt(row, time);
  const texts = itemsAt(shown.page, index, time).map((item) => item.text);
  const reading = Number.isNaN(value) ? "no signal" : `${rounded(value)} ${unitOf(row)}`;
  const doubt = Number.isNaN(value) || isValid(row, value) ? [] : ["not a valid value"];
  return [row.label, clockAt(time), reading, ...doubt, ...faultsOf(row), ...texts].join(" · ");
}

canvas.addEventListener("pointerdown", (event) => {
  if (!shown.page || event.button !== 0) return;
  canvas.setPointerCapture(event.pointerId);
  pressed = spotOf(event);
});

canvas.addEventListener("pointermove", (event) => {
  if (!shown.page) return;
  const spot = spotOf(event);
  byId("pointer").textContent = describe(spot);
  if (!pressed) return;
  pressed.span = isDrag(spot) && spanTo(spot);
  if (pressed.span) outline(pressed.span);
});

export const isPressed = () => pressed !== null;

/** A quick hand begins the label before the other has let go. */
export function endDrag() {
  if (!pressed?.span) return;
  inspect(pressed.span);
  pressed = null;
}

canvas.addEventListener("pointerup", (event) => {
  if (pressed && shown.page) {
    const spot = spotOf(event);
    if (isDrag(spot)) inspect(spanTo(spot));
    else click(pressed);
  }
  pressed = null;
});

canvas.addEventListener("lostpointercapture", () => {
  pressed = null;
});

canvas.addEventListener("pointerleave", () => byId("pointer").replaceChildren());

canvas.addEventListener(
  "wheel",
  (event) => {
    scrolled += (event.deltaY / 400) * place.rows;
    scrollRows(Math.trunc(scrolled));
    scrolled %= 1;
  },
  { passive: true },
);
