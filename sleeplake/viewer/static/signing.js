// The dialog in which a scorer gives a name, and chooses what to start from.

import { byId, offer } from "./dom.js";
import { allSent, mayEdit, refresh } from "./edits.js";
import { scoringBy } from "./epochs.js";
import { connection, send } from "./server.js";
import { emit, person, setPerson, shown } from "./state.js";

const COPY = "copy:";
const [dialog, name, origin] = ["signing", "name", "origin"].map(byId);

let onceSigned;

/** `afterwards` is the action that needed the name. */
export function askToSign({ onlyMarks = false, afterwards } = {}) {
  if (connection.isLost || !mayEdit()) return;
  onceSigned = afterwards;
  name.value = person.name;
  byId("use-new").checked = !shown.lake.is_active_chosen;
  byId("start-blind").checked = person.isBlind;
  byId("refusal").textContent = "";
  offerOrigins(onlyMarks ? "none" : "empty");
  dialog.showModal();
}

function offerOrigins(chosen) {
  const typed = name.value.trim();
  const copies = Object.entries(shown.lake.scorings).map(([scorer, { is_automatic }]) => [
    COPY + scorer,
    `Start from a copy of ${scorer}${is_automatic ? " (automatic)" : ""}`,
  ]);
  const fresh = [
    ["empty", "Start from nothing"],
    ...copies,
    ["none", "None: only marks and events"],
  ];
  const kept = fresh.some(([value]) => value === chosen) ? chosen : "empty";
  // Someone else may have the same name, so going on with a scoring is never the default.
  const taken = [
    ["", `${typed} has a scoring here already…`],
    ["own", "It is mine: go on with it"],
  ];
  if (!scoringBy(typed)?.is_editable) offer(origin, fresh, kept);
  else offer(origin, taken, typed === person.name ? "own" : "");
  origin.required = true;
  byId("use-new").disabled = !startsScoring();
}

const startsScoring = () => origin.value === "empty" || origin.value.startsWith(COPY);

async function sign() {
  const scorer = name.value.trim();
  const copy = origin.value.startsWith(COPY) ? origin.value.slice(COPY.length) : "";
  const fields = { recording: shown.night.id, scorer, copy, use: byId("use-new").checked };
  await allSent();
  await send(startsScoring() ? "start" : "sign", fields);
  if (copy) shown.other = copy;
  setPerson({ name: scorer, isBlind: byId("start-blind").checked });
  await refresh();
  emit("signed");
  dialog.close();
  document.activeElement.blur();
  onceSigned?.();
}

name.addEventListener("input", () => offerOrigins(origin.value));
origin.addEventListener("change", () => {
  byId("use-new").disabled = !startsScoring();
});
byId("cancel").addEventListener("click", () => dialog.close());
dialog.querySelector("form").addEventListener("submit", (event) => {
  event.preventDefault();
  sign().catch((error) => {
    byId("refusal").textContent = error.message;
  });
});
