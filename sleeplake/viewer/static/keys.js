// The keys. One list both drives them and is the help that "?" shows.

import { scrollRows, stepGain, stepLength, toggleCleaned } from "./controls.js";
import { byId, element, notify } from "./dom.js";
import { redo, undo } from "./edits.js";
import { currentEpoch, goToEpoch, grid, STAGES, turn, UNSCORED } from "./epochs.js";
import { addEvent, closeInspector, mark, removeEvent } from "./inspector.js";
import { listen } from "./keyboard.js";
import { judge, stepEvent } from "./review.js";
import { score, setBlind } from "./scoring.js";
import { seek } from "./seeking.js";
import { toggleSide } from "./side.js";
import { emit, move, person, place } from "./state.js";

/** In a review, A and R are easily taken for "accept" and "reject". */
const scoring = (stage) => (_, isHeld) =>
  place.side === "events"
    ? notify("In a review, K accepts and J rejects. To score by keys, close it with V.")
    : score(stage, { isHeld });
const retrace = (shift) => (shift ? redo() : undo());
const scoringKeys = Object.fromEntries(
  [...STAGES].map(([stage, { key }]) => [key, scoring(stage)]),
);
const step = (direction) => (shift) =>
  shift ? goToEpoch(currentEpoch() + direction) : turn(direction);
const zoom = (direction) => () => stepGain(direction);
const seeking = (kind) => (shift) => seek(kind, shift ? -1 : 1);

function toggleOverview() {
  byId("overview").hidden = !byId("overview").hidden;
  emit("scoring");
}

function openGoTo() {
  byId("go-to").focus();
  byId("go-to").select();
}

function dismiss() {
  if (place.extra && byId("inspector").hidden) move({ extra: "" });
  closeInspector();
  notify("");
}

const KEYS = [
  ["W 1 2 3 R A", "Score W, N1, N2, N3, REM or artefact, and advance", scoringKeys],
  ["X", "Make the epoch unscored, and advance", { x: scoring(UNSCORED) }],
  ["Z, Ctrl+Z", "Undo your last action; with Shift, redo it", { z: retrace, "ctrl+z": retrace }],
  [
    "← →",
    "Turn the page; with Shift, go by one epoch",
    { arrowleft: step(-1), arrowright: step(1) },
  ],
  [
    "Home, End",
    "The first or last epoch",
    { home: () => goToEpoch(0), end: () => goToEpoch(grid().count) },
  ],
  [
    "N U D",
    "The next unscored, uncertain or disputed epoch; with Shift, the one before",
    { n: seeking("unscored"), u: seeking("uncertain"), d: seeking("disputed") },
  ],
  [
    "↑ ↓",
    "Larger or smaller traces, of the type beside the gain",
    { arrowup: zoom(-1), arrowdown: zoom(1) },
  ],
  [
    "+ −",
    "A shorter or longer page",
    { "+": () => stepLength(-1), "=": () => stepLength(-1), "-": () => stepLength(1) },
  ],
  [
    "Page Up, Down",
    "Other rows, as does the wheel",
    { pageup: () => scrollRows(-place.rows), pagedown: () => scrollRows(place.rows) },
  ],
  ["C", "Raw or cleaned", { c: toggleCleaned }],
  ["P", "Negative or positive up", { p: () => move({ negativeUp: !place.negativeUp }) }],
  ["H", "Hide or show other scorings and events", { h: () => setBlind(!person.isBlind) }],
  ["O", "Hide or show the overview of the night", { o: toggleOverview }],
  ["Drag", "Select a span to measure it. Type a label and Enter to save it as an event.", {}],
  [
    "Click",
    "On a name, select the channel. On your event, select it. Elsewhere, the head map.",
    {},
  ],
  [
    "Ctrl+B",
    "Mark the selection as bad; with Shift, on all channels",
    { "ctrl+b": (shift) => mark("bad", shift || undefined) },
  ],
  [
    "Ctrl+G",
    "Give the selection back; with Shift, on all channels",
    { "ctrl+g": (shift) => mark("good", shift || undefined) },
  ],
  [
    "Enter",
    "Save the span as an event, with the last label; with Shift, on all channels",
    { enter: (shift) => addEvent(shift || undefined) },
  ],
  ["T", "Go to a time or an epoch", { t: openGoTo }],
  [
    "V M F",
    "Review detected events, list the marks, or see the findings",
    {
      v: () => toggleSide("events"),
      m: () => toggleSide("marks"),
      f: () => toggleSide("findings"),
    },
  ],
  [
    "K J",
    "Keep (accept) or junk (reject) the event",
    { k: (_, isHeld) => isHeld || judge(true), j: (_, isHeld) => isHeld || judge(false) },
  ],
  [", .", "The event before, or the next", { ",": () => stepEvent(-1), ".": () => stepEvent(1) }],
  ["Delete", "Remove the selected event", { delete: removeEvent, backspace: removeEvent }],
  ["Esc", "Close the panel, the message, or the row that the map added", { escape: dismiss }],
  ["?", "This list", { "?": () => byId("keys").showModal() }],
];
listen(new Map(KEYS.flatMap(([, , actions]) => Object.entries(actions))));

byId("show-keys").addEventListener("click", () => byId("keys").showModal());
byId("keys")
  .querySelector("dl")
  .append(
    ...KEYS.flatMap(([keys, meaning]) => [element("dt", {}, keys), element("dd", {}, meaning)]),
  );
