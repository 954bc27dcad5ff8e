// What has the keyboard: a dialog, a field, the selection, or else the traces. On a selection every
// character is text, however slowly it is typed, so its commands are keys that write nothing.

import { notify } from "./dom.js";
import { forgetLostSelection, selectionField } from "./inspector.js";
import { endDrag, isPressed } from "./pointer.js";
import { shown } from "./state.js";

const MODIFIERS = ["shift", "control", "alt", "altgraph", "meta", "capslock"];
const PRESSES_A_CONTROL = ["enter", " "];

/** Ctrl with Alt is AltGr, which writes. */
const isCommand = (event) => event.metaKey || (event.ctrlKey && !event.altKey);
const isWriting = (event) => !isCommand(event) && /^(.|Dead|Process)$/u.test(event.key);

const isOpenList = (target) => CSS.supports("selector(:open)") && target.matches("select:open");

function holderOf(event, key) {
  const { target } = event;
  if (document.querySelector("dialog[open]")) return "dialog";
  if (target.matches("input:not([type=checkbox]), textarea")) {
    const isMarking = ["ctrl+b", "ctrl+g"].includes(key) && target.closest("#inspector");
    return key === "escape" || isMarking ? "traces" : "field";
  }
  if (isOpenList(target) || (target.matches("select") && key === "tab")) return "field";
  if (target.matches("select, button, a") && PRESSES_A_CONTROL.includes(key)) return "field";
  if (target.matches("input") && key === " ") return "field";
  const isSelecting = selectionField() !== undefined || isPressed();
  return isSelecting && isWriting(event) ? "selection" : "traces";
}

function typeOnSelection() {
  endDrag();
  const field = selectionField();
  if (!field) return notify("That key was ignored, since you had selected something. Press Esc.");
  field.value = "";
  field.focus(); // and so the browser adds this key
}

/** Give each key to what has the keyboard. `actions` are those of the traces, by key. */
export function listen(actions) {
  for (const kind of ["click", "change"]) addEventListener(kind, forgetLostSelection);
  addEventListener("keydown", (event) => {
    const name = event.key?.toLowerCase();
    if (!shown.lake || !name || MODIFIERS.includes(name)) return;
    const key = isCommand(event) ? `ctrl+${name}` : name;
    const holder = holderOf(event, key);
    if (holder === "selection") return typeOnSelection();
    if (holder !== "traces" || event.altKey || (isCommand(event) && !actions.has(key))) return;
    // A closed drop-down would take the key for a choice.
    if (actions.has(key) || event.target.matches("select")) event.preventDefault();
    if (event.target.matches("select") || key === "escape") event.target.blur();
    actions.get(key)?.(event.shiftKey, event.repeat);
    if (key !== "backspace") forgetLostSelection();
  });
}
