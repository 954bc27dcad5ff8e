// The list of the night's marks: each leads to its place, and a person's own can be removed.

import { byId, element } from "./dom.js";
import { make, mayEdit } from "./edits.js";
import { goToSpan } from "./epochs.js";
import { showing } from "./overview.js";
import { ask } from "./server.js";
import { on, person, place, report, shown } from "./state.js";
import { clockAt } from "./times.js";

let listedFor = "";

async function load() {
  const fields = { recording: shown.night.id, scorer: person.name };
  const wanted = JSON.stringify([fields, shown.lake.marks.version]);
  if (place.side !== "marks" || wanted === listedFor) return;
  listedFor = wanted;
  const { marks, version } = await ask("marks", fields).catch((error) => {
    listedFor = "";
    throw error;
  });
  if (wanted !== listedFor || !shown.lake) return;
  const items = marks.map((mark, index) => [mark.start_s ?? -1, itemOf(mark, index, version)]);
  byId("marks").replaceChildren(...items.sort(([a], [b]) => a - b).map(([, item]) => item));
  const rule = `You can remove only those that you made here${person.name ? ` as ${person.name}` : ", once you have given your name"}.`;
  byId("marks-rule").textContent = marks.length ? rule : "This night has no marks.";
}

function textOf({ status, channel, start_s: start, end_s: end, component }) {
  const subject = component === null ? channel || "all channels" : `component ${component}`;
  const when = start === null ? "all night" : `${clockAt(start)}, ${(end - start).toFixed(1)} s`;
  return `${status === "bad" ? "Bad" : "Given back"}: ${subject}, ${when}`;
}

function itemOf(mark, index, version) {
  const isSpan = mark.start_s !== null;
  const name = isSpan
    ? element("a", { href: "#" }, textOf(mark))
    : element("span", {}, textOf(mark));
  name.addEventListener("click", (event) => {
    event.preventDefault();
    if (isSpan) goToSpan(mark, mark.channel ? showing(mark.channel) : {});
  });
  const note = element("div", { className: "faint" }, mark.note);
  const item = element("li", {}, element("div", {}, name, note));
  if (mark.is_own && !shown.lake.why_read_only) {
    const button = element("button", { type: "button" }, "Remove");
    button.addEventListener("click", () => remove(mark, index, version));
    item.append(button);
  }
  return item;
}

function remove(mark, index, version) {
  const what = `the removal of “${textOf(mark)}”`;
  if (!mayEdit({ what })) return;
  let { marks } = shown.lake;
  const fields = { ...mark, index, version, scorer: person.name };
  const edit = (undo) => ({
    name: "unmark",
    what,
    fields: () => ({ ...fields, undo }),
    // The other marks move up, so none can be removed until the list is read again.
    begin() {
      [marks, listedFor] = [shown.lake.marks, ""];
      for (const button of byId("marks").querySelectorAll("button")) button.disabled = true;
    },
    done(answer) {
      marks.version = answer.marks_version;
    },
  });
  make({ ...edit(false), reverse: edit(true) });
}

on("night", () => {
  listedFor = "";
  byId("marks").replaceChildren();
});
on("place lake signed", () => load().catch(report));
