// Edits go to the lake one at a time and in order, and count as saved only once it has them.

import { byId, notify, pause } from "./dom.js";
import { mine } from "./epochs.js";
import { ask, connection, persistently, promptly, send } from "./server.js";
import { emit, on, report, shown } from "./state.js";

const REFRESH_MS = 2500;
const MOST_NAMED = 3;

const waiting = [];
let undoable = [];
let editsMade = 0;
let hasFailed = false;

export const canUndo = () => undoable.length > 0;

export function mayEdit() {
  if (shown.lake.why_read_only) notify(shown.lake.why_read_only);
  return !shown.lake.why_read_only && !connection.isLost;
}

/**
 * Make an edit: `name` and `fields()` are the request, and `reverse` is the edit that undoes it.
 * `begin()` is called at once, and `done(answer)` when the lake has it. `what` names it to the user.
 */
export function make(edit) {
  if (edit.reverse) undoable.push(edit);
  editsMade += 1;
  hasFailed = false;
  waiting.push({ edit, recording: shown.night.id });
  edit.begin?.();
  showProgress();
  emit("scoring");
  if (waiting.length === 1) sendAll();
}

export function undo() {
  if (canUndo() && mayEdit()) make(undoable.pop().reverse);
}

async function sendAll() {
  while (waiting.length) {
    const { edit, recording } = waiting[0];
    try {
      const fields = { recording, ...edit.fields() };
      const answer = await persistently(() => promptly(send(edit.name, fields)));
      edit.done?.(answer);
      if (answer.notice) notify(answer.notice);
    } catch (error) {
      hasFailed = true;
      undoable = undoable.filter((one) => one !== edit);
      notify(`Not saved. ${error.message}`);
    }
    waiting.shift();
    showProgress();
  }
  await refresh({ isOwnChange: true });
}

/** They are named, because they must be made again if the server has gone for good. */
function unsavedText() {
  const count = `${waiting.length} ${waiting.length === 1 ? "edit" : "edits"}`;
  const names = waiting.slice(0, MOST_NAMED).map(({ edit }) => edit.what);
  return `${count} not saved: ${names.join(", ")}${waiting.length > MOST_NAMED ? ", …" : ""}`;
}

function showProgress() {
  let [state, text] = ["saved", "Saved"];
  if (waiting.length && connection.isLost) [state, text] = ["failed", unsavedText()];
  else if (waiting.length) [state, text] = ["saving", "Saving…"];
  else if (hasFailed) [state, text] = ["failed", "Not saved"];
  byId("saved").dataset.state = state;
  byId("saved").textContent = text;
}

/** Take the lake's state, unless an edit of ours is on its way and the answer may lack it. */
export async function refresh({ isOwnChange = false } = {}) {
  const [night, lake, before] = [shown.night, shown.lake, editsMade];
  if (!lake || waiting.length) return;
  try {
    const version = isOwnChange ? "" : lake.version;
    const fresh = await promptly(ask("state", { recording: night.id, version }));
    if (shown.night !== night || editsMade !== before || !fresh.scorings) return;
    const earlier = ownWork();
    shown.lake = fresh;
    if (ownWork() !== earlier && !isOwnChange && byId("notice").hidden) {
      notify("Another tab or program has changed this night. It is now shown as it is.");
    }
    emit("lake");
  } catch (error) {
    report(error);
  }
}

const ownWork = () => JSON.stringify([mine()?.stages, shown.lake.marks.version]);

export async function keepRefreshing() {
  for (;;) {
    await pause(REFRESH_MS);
    if (!document.hidden) await refresh();
  }
}

on("night", () => {
  undoable = [];
  if (!waiting.length) byId("saved").textContent = shown.lake.why_read_only ? "Read-only" : "";
});
connection.addEventListener("lost", () => waiting.length && showProgress());
addEventListener("beforeunload", (event) => waiting.length && event.preventDefault());
