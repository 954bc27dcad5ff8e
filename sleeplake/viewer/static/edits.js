// What is known to be saved. Edits go to the lake one at a time and in order. The page says "Saved"
// only when it has then read the lake back, and has named all that is not as it showed it.

import { byId, notify, pause } from "./dom.js";
import { mine, scoringBy } from "./epochs.js";
import { ask, connection, persistently, promptly, send } from "./server.js";
import { emit, on, person, place, report, shown } from "./state.js";
import { clockAt } from "./times.js";
import * as unsaved from "./unsaved.js";

const REFRESH_MS = 2500;

const waiting = [];
const histories = new Map();
let sending = Promise.resolve();
let editsMade = 0;
let hasEdited = false;
/** Whether the lake was read back since the last edit, and since the last break. */
let isChecked = true;
let [lastAsked, lastTaken] = [0, 0];

/** The actions of this scorer in this night. Each has an `edit`, and `isVoid` once it failed. */
function history() {
  const key = JSON.stringify([shown.night.id, person.name]);
  if (!histories.has(key)) histories.set(key, { done: [], undone: [] });
  return histories.get(key);
}

export const canUndo = () => history().done.length > 0;
export const canRedo = () => history().undone.length > 0;
export const editsInForce = () => history().done.flatMap((one) => (one.isVoid ? [] : [one.edit]));

/** Whether an edit can be made now. One that the connection stops is named as not saved. */
export function mayEdit(edit = { what: `an edit at ${clockAt(Math.max(place.start, 0))}` }) {
  if (shown.lake.why_read_only) notify(shown.lake.why_read_only);
  else if (connection.isLost) drop(edit, "There was no connection.");
  return !shown.lake.why_read_only && !connection.isLost;
}

/** Say that an edit which the person asked for is not made. */
export function drop(edit, reason) {
  unsaved.nameAsNotSaved(unsaved.placed(edit), reason);
  showProgress();
}

/**
 * Make an edit: `name` and `fields()` are the request, and `reverse` is the edit that undoes it.
 * `begin()` is called at once, and `done(answer)` when the lake has it; a redo calls both again.
 * `what` names it to the user.
 */
export function make(edit) {
  const action = { edit };
  if (edit.reverse) {
    history().done.push(action);
    history().undone = [];
  }
  enqueue(edit, action);
}

export const undo = () => retrace("undo", history().done, history().undone);
export const redo = () => retrace("redo", history().undone, history().done);

function retrace(verb, from, to) {
  const action = from.at(-1);
  if (!action) return notify(`There is nothing to ${verb}.`);
  if (!mayEdit(action.edit)) return;
  to.push(from.pop());
  if (!action.isVoid) return enqueue(verb === "undo" ? action.edit.reverse : action.edit, action);
  notify(`Nothing was changed: ${action.edit.what} had not been saved.`);
  emit("scoring");
}

function enqueue(edit, action) {
  const item = unsaved.placed(edit);
  editsMade += 1;
  [hasEdited, isChecked] = [true, false];
  unsaved.forget(item);
  waiting.push({ edit, action, item });
  edit.begin?.();
  showProgress();
  emit("scoring");
  if (waiting.length === 1) sending = sendAll();
}

async function sendAll() {
  while (waiting.length) {
    const { edit, action, item } = waiting[0];
    try {
      if (action.isVoid) throw action.error;
      const fields = { recording: item.recording, ...edit.fields() };
      const answer = await persistently(() => promptly(send(edit.name, fields)));
      edit.done?.(answer);
      if (answer.notice) notify(answer.notice);
    } catch (error) {
      Object.assign(action, { isVoid: true, error });
      unsaved.nameAsNotSaved(item, error.message);
    }
    waiting.shift();
    showProgress();
  }
  refresh();
}

/** Wait until the lake has answered every edit. */
export async function allSent() {
  while (waiting.length) await sending;
}

const counted = ({ length }) => `${length} ${length === 1 ? "edit" : "edits"}`;

/** Those that wait since a break. Another request may get through before they do. */
const heldUp = () => (connection.isLost || waiting[0]?.isHeldUp ? waiting : []);

function progress() {
  const missing = [...unsaved.notSaved(), ...heldUp()];
  if (missing.length) return ["failed", `${counted(missing)} not saved`];
  if (shown.lake?.why_read_only) return ["saved", "Read-only"];
  if (connection.isLost) return ["failed", "No connection"];
  if (waiting.length || (hasEdited && !isChecked)) return ["saving", "Saving…"];
  return ["saved", hasEdited ? "Saved" : ""];
}

function showProgress() {
  [byId("saved").dataset.state, byId("saved").textContent] = progress();
  byId("saved").ariaBusy = !isChecked;
  // They are named, because they must be made again if the server has gone for good.
  const names = unsaved.namesOf(heldUp().map(({ item }) => item));
  byId("waiting").textContent = names && `Waiting to be saved: ${names}.`;
  byId("waiting").hidden = !names;
}

/** Take the lake's state, unless an edit of ours is on its way and the answer may lack it. */
export async function refresh() {
  const [night, before] = [shown.night, editsMade];
  if (!shown.lake || waiting.length) return;
  lastAsked += 1;
  const turn = lastAsked;
  try {
    const version = isChecked ? shown.lake.version : "";
    const fresh = await promptly(ask("state", { recording: night.id, version }));
    if (shown.night !== night || editsMade !== before || turn < lastTaken) return;
    lastTaken = turn;
    if (fresh.scorings) take(fresh);
    showProgress();
  } catch (error) {
    report(error);
  }
}

function take(fresh) {
  const [stages, { marks, exclusion }] = [mine()?.stages ?? [], shown.lake];
  [shown.lake, isChecked] = [fresh, true];
  const held = scoringBy(person.name)?.stages ?? [];
  const changed = [...stages.keys()].filter((epoch) => stages[epoch] !== held[epoch]).map(ofEpoch);
  if (marks.version !== fresh.marks.version) changed.push({ what: "the marks" });
  if (exclusion !== fresh.exclusion) changed.push({ what: "the exclusion" });
  unsaved.nameAsChanged(changed.map(unsaved.placed));
  emit("lake");
}

/** How an edit of an epoch is named. */
export const ofEpoch = (epoch) => ({ what: `epoch ${epoch + 1}`, epoch });

export async function keepRefreshing() {
  for (;;) {
    await pause(REFRESH_MS);
    if (!document.hidden) await refresh();
  }
}

on("night", () => {
  [hasEdited, isChecked] = [false, true];
  showProgress();
});
on("night signed", unsaved.showDifferences);
byId("differences").lastElementChild.addEventListener("click", () => {
  unsaved.forgetAll();
  showProgress();
});
connection.addEventListener("change", () => {
  if (connection.isLost) isChecked = false;
  if (connection.isLost && waiting.length) waiting[0].isHeldUp = true;
  showProgress();
});
addEventListener("focus", () => refresh());
addEventListener("beforeunload", (event) => waiting.length && event.preventDefault());
addEventListener("pagehide", () => unsaved.handOver(waiting.map(({ item }) => item)));
