// What has the keyboard: a dialog, a field, the selection, or else the traces.

import { notify } from "./dom.js";
import { expectEdit } from "./edits.js";
import { selectionField } from "./inspector.js";
import { shown } from "./state.js";

/** These act on the selection, but also begin words such as "bruxism". A pause tells which. */
const SELECTION_KEYS = ["b", "g", "e"];
const PAUSE_MS = 700;
const MODIFIERS = ["shift", "control", "alt", "meta", "capslock"];
const OPENS_A_LIST = ["tab", "enter", " "];

/** One of the SELECTION_KEYS, until it is known what it means. */
let undecided = null;

const isWriting = (event) =>
  !event.ctrlKey && !event.metaKey && /^([\p{L}\p{N}]|Dead|Process)$/u.test(event.key);

const isOpenList = (target) => CSS.supports("selector(:open)") && target.matches("select:open");

function holderOf(event, key) {
  const { target } = event;
  if (document.querySelector("dialog[open]")) return "dialog";
  if (target.matches("input:not([type=checkbox]), textarea") && key !== "escape") return "field";
  if (isOpenList(target) || (target.matches("select") && OPENS_A_LIST.includes(key)))
    return "field";
  return selectionField() !== undefined && isWriting(event) ? "selection" : "traces";
}

function decide({ isText = false } = {}) {
  if (!undecided) return "";
  const { letter, act, timer } = undecided;
  undecided = null;
  clearTimeout(timer);
  if (!isText) act();
  expectEdit(false);
  return letter;
}

function typeOnSelection(event, key, act) {
  const field = selectionField();
  if (!field) return notify("The panel has the keyboard. Press Esc to close it.");
  if (!undecided && SELECTION_KEYS.includes(key)) {
    undecided = { letter: event.key, act, timer: setTimeout(decide, PAUSE_MS) };
    return expectEdit(true);
  }
  field.value = decide({ isText: true });
  field.focus(); // and so the browser adds this key
}

/** Give each key to what has the keyboard. `actions` are those of the traces, by key. */
export function listen(actions) {
  addEventListener("pointerdown", () => decide(), { capture: true });
  addEventListener("keydown", (event) => {
    const key = event.key?.toLowerCase();
    if (!shown.lake || !key || MODIFIERS.includes(key) || (undecided && event.repeat)) return;
    if (key === "z" || !isWriting(event)) decide();
    const isForBrowser = event.altKey || ((event.ctrlKey || event.metaKey) && key !== "z");
    const holder = holderOf(event, key);
    if (isForBrowser || holder === "dialog" || holder === "field") return;
    // A closed drop-down would take the key for a choice.
    if (event.target.matches("select")) event.target.blur();
    const act = () => actions.get(key)?.(event.shiftKey, event.repeat);
    if (holder === "selection") return typeOnSelection(event, key, act);
    if (actions.has(key) || event.target.matches("select")) event.preventDefault();
    act();
  });
}
