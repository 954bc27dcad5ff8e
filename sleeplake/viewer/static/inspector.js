// The panel on a span, a moment, a channel or an event: what it measures, and what it can save.

import { byId, element, fill, penOf, write } from "./dom.js";
import { make, mayEdit } from "./edits.js";
import { frameOf, LEFT, rounded, TOP, unitOf } from "./frame.js";
import { viewFields } from "./paging.js";
import { ask } from "./server.js";
import { askToSign } from "./signing.js";
import { move, on, person, place, report, shown } from "./state.js";
import { clockAt } from "./times.js";

const panel = byId("inspector");
/** Its `kind`, its `row` on the page (-1 for all), and unless it is a channel its start and end. */
let subject = null;
let subjectsLayout = "";
/** Whether the page took the subject away. The rest of a label may be on its way, and must not score. */
let isLost = false;

/** The subject is a row of the page, and does not outlast the page's rows or time. */
const layout = () => JSON.stringify([shown.page?.start, shown.page?.rows.map((row) => row.label)]);

export function outline({ row, start_s: start, end_s: end }) {
  const frame = frameOf();
  const left = start === undefined ? 0 : Math.max(frame.xOf(start), LEFT);
  const right = Math.min(frame.xOf(end ?? Number.POSITIVE_INFINITY), LEFT + frame.width);
  const height = row < 0 ? frame.height : frame.heightOf(row);
  const top = row < 0 ? TOP : frame.yOf(row) - height / 2;
  const box = { left, top, width: right - left, height };
  for (const [side, pixels] of Object.entries(box)) byId("selection").style[side] = `${pixels}px`;
  byId("selection").hidden = false;
  panel.classList.toggle("left", (left + right) / 2 > LEFT + frame.width / 2);
}

export function closeInspector() {
  [subject, isLost] = [null, false];
  panel.hidden = true;
  byId("selection").hidden = true;
  if (panel.contains(document.activeElement)) document.activeElement.blur();
}

function loseSubject() {
  if (!subject) return;
  closeInspector();
  isLost = true;
}

/** After a click, or a key that writes nothing, the person is no longer typing a label. */
export function forgetLostSelection() {
  isLost = false;
}

/** Where typing goes: a field, null if there is none for it, or undefined if nothing is selected. */
export function selectionField() {
  if (!subject) return isLost ? null : undefined;
  return { span: byId("label"), channel: byId("note") }[subject.kind] ?? null;
}

export function inspect(chosen) {
  subject = chosen;
  subjectsLayout = layout();
  outline(chosen);
  for (const part of panel.querySelectorAll("[data-for]")) {
    part.hidden = !part.dataset.for.split(" ").includes(chosen.kind);
  }
  for (const part of panel.querySelectorAll("fieldset")) {
    part.disabled = Boolean(shown.lake.why_read_only);
  }
  byId("note").value = "";
  byId("on-all").checked = false;
  panel.hidden = false;
  const row = shown.page.rows[chosen.row];
  const show = { span: showSpan, head: showHead, channel: showChannel, event: showEvent };
  show[chosen.kind](chosen, row)?.catch(report);
}

function title(text) {
  panel.querySelector("h2").textContent = text;
}

function showChannel(_, row) {
  title(row.channel);
  const state = row.bad === null ? "It is not bad." : `It is bad all night: ${row.bad}.`;
  byId("channel-facts").textContent = `${state} A mark here is for the whole night.`;
}

function showEvent(event) {
  title(`${event.label}, ${(event.end_s - event.start_s).toFixed(2)} s`);
}

async function showHead(moment) {
  const fraction = (moment.start_s % 1).toFixed(3).slice(1);
  title(`The head at ${clockAt(moment.start_s)}${fraction}`);
  const image = byId("head");
  image.style.opacity = 0;
  const picture = await ask("head", { ...viewFields(), start: moment.start_s, length: 0 });
  if (subject !== moment) return;
  URL.revokeObjectURL(image.src);
  image.src = URL.createObjectURL(picture);
  image.style.opacity = 1;
}

async function showSpan(span, row) {
  const length = span.end_s - span.start_s;
  const parts = [`${length.toFixed(2)} s`];
  title(`${row.label} at ${clockAt(span.start_s)}`);
  byId("measures").textContent = parts[0];
  byId("labels").replaceChildren(
    ...shown.lake.events.labels.map((value) => element("option", { value })),
  );
  const canvas = penOf(byId("spectrum"));
  const asked = { ...viewFields(), start: span.start_s, length, row: shown.page.first + span.row };
  const { peak_to_peak: range, rhythm_hz: rhythm, hertz, power } = await ask("selection", asked);
  if (subject !== span) return;
  if (range !== null) parts.push(`${rounded(range)} ${unitOf(row)} peak to peak`);
  if (power) parts.push(`rhythm ${rhythm.toFixed(1)} Hz`);
  byId("measures").textContent = parts.join(" · ");
  if (power) drawSpectrum(canvas, hertz, power);
  else write(canvas.pen, "No spectrum: the span is too short, is flat, or has a gap.", 0, 50);
}

function drawSpectrum({ pen, width, height }, hertz, power) {
  const [decibels, bottom, top] = [40, height - 14, hertz.at(-1)];
  const peak = Math.max(...power);
  const xOf = (frequency) => 4 + (frequency / top) * (width - 30);
  for (let frequency = 0; frequency <= top; frequency += top > 60 ? 25 : 5) {
    fill(pen, "#e4e4e4", xOf(frequency), 0, 1, bottom);
    write(pen, String(frequency), xOf(frequency), height - 6, { align: "center" });
  }
  write(pen, "Hz", width, height - 6, { align: "right" });
  write(pen, `${decibels} dB`, width, 8, { align: "right" });
  pen.moveTo(xOf(0), bottom);
  for (const [i, value] of power.entries()) {
    const below = Math.min((-10 * Math.log10(value / peak)) / decibels, 1);
    pen.lineTo(xOf(hertz[i]), 2 + below * (bottom - 2));
  }
  pen.lineTo(xOf(top), bottom);
  pen.fillStyle = "#0072b2aa";
  pen.fill();
}

/** If a name is needed first, the action is made `again` once it is given. */
function isReadyToSave(kinds, again) {
  if (!kinds.includes(subject?.kind) || !mayEdit()) return false;
  if (!person.name) askToSign({ onlyMarks: true, afterwards: again });
  return Boolean(person.name);
}

/** A mark is on the row's `channel`, which may be an electrode, and an event on a `recorded` one. */
function extentOf({ row, start_s, end_s }, isOnAll, target = "channel") {
  const channel = isOnAll && start_s !== undefined ? "" : shown.page.rows[row][target];
  return { scorer: person.name, channel, start_s, end_s };
}

/** The edit, whose undo and redo also return to the page on which it was made. */
function makeUndoable(name, fields, isRemoval = false) {
  const { start } = place;
  const when = fields.start_s === undefined ? "" : ` at ${clockAt(fields.start_s)}`;
  let { marks } = shown.lake;
  const edit = (undo) => ({
    name,
    what: `the ${name} on ${fields.channel || "all channels"}${when}`,
    fields: () => ({ ...fields, undo, version: marks.version }),
    begin() {
      marks = shown.lake.marks;
      if (place.start !== start) move({ start });
    },
    done(answer) {
      marks.version = answer.marks_version ?? marks.version;
    },
  });
  make({ ...edit(isRemoval), reverse: edit(!isRemoval) });
  closeInspector();
}

export function mark(status, isOnAll = byId("on-all").checked) {
  if (!isReadyToSave(["span", "channel"], () => mark(status, isOnAll))) return;
  makeUndoable("mark", { ...extentOf(subject, isOnAll), status, note: byId("note").value });
}

/** The label stays, so that the next event of a kind takes a drag and one key. */
export function addEvent(isOnAll = byId("on-all").checked) {
  if (!isReadyToSave(["span"], () => addEvent(isOnAll))) return;
  const label = byId("label").value.trim();
  byId("on-all").checked = isOnAll;
  if (label) makeUndoable("event", { ...extentOf(subject, isOnAll, "recorded"), label });
  else byId("label").focus();
}

export function removeEvent() {
  if (!isReadyToSave(["event"], removeEvent)) return;
  const { scorer, label, channel, start_s, end_s } = subject;
  makeUndoable("event", { scorer, label, channel, start_s, end_s }, true);
}

byId("close").addEventListener("click", closeInspector);
byId("mark-bad").addEventListener("click", () => mark("bad"));
byId("mark-good").addEventListener("click", () => mark("good"));
byId("add-event").addEventListener("click", () => addEvent());
byId("label").addEventListener("keydown", (event) => {
  if (event.key === "Enter") addEvent(event.shiftKey || undefined);
});
byId("remove-event").addEventListener("click", removeEvent);
on("night", closeInspector);
on("place", loseSubject);
on("page", () => layout() === subjectsLayout || loseSubject());
new ResizeObserver(() => subject && shown.page && outline(subject)).observe(byId("traces"));
