// What is wrong with the night, which part of it is analysed, and whether it counts.

import { lineOf } from "./cohort.js";
import { byId, notify } from "./dom.js";
import { make, mayEdit } from "./edits.js";
import { ask, persistently } from "./server.js";
import { on, report, shown } from "./state.js";
import { clockAt } from "./times.js";

const button = byId("sides").querySelector("[data-side=findings]");
let stored = null;
let loadedFor = null;

/** After the first page, which must not wait for it, and again after each run. */
async function load() {
  const [{ night }, version] = [shown, shown.lake.results_version];
  if (loadedFor === version) return;
  loadedFor = version;
  const { recordings } = await persistently(() => ask("cohort", { only: night.id }));
  if (shown.night !== night) return;
  stored = recordings[0].findings;
  showFindings();
}

/** How far a scoring has got changes with each key, so the cohort's word on it is out of date. */
function currentFindings() {
  const { unfinished } = shown.lake;
  const own = unfinished ? [{ text: unfinished.warning, is_serious: true }] : [];
  return stored && [...own, ...stored.filter(({ kind }) => kind !== "unfinished scoring")];
}

function showFindings() {
  const findings = currentFindings();
  const { exclusion, period, why_read_only: whyReadOnly } = shown.lake;
  const count = findings?.length ? ` (${findings.length})` : "";
  button.textContent = exclusion ? `Excluded${count}` : `Findings${count}`;
  button.classList.toggle("serious", Boolean(exclusion || findings?.some((one) => one.is_serious)));
  const nothing = findings ? "There are no findings." : "";
  byId("findings").replaceChildren(...(findings?.length ? findings.map(lineOf) : [nothing]));
  byId("exclusion").textContent = exclusion
    ? `Excluded from group results: ${exclusion}`
    : "This night counts in group results.";
  byId("excluding").hidden = Boolean(whyReadOnly);
  byId("reason").hidden = Boolean(exclusion);
  byId("exclude").textContent = exclusion ? "Count it again" : "Exclude";
  byId("period").hidden = !period || period[1] - period[0] > shown.night.duration - 1;
  const [start, end] = (period ?? []).map((time) => clockAt(time));
  byId("period").textContent = `[period] limits the analysis to ${start}–${end}.`;
}

function exclusionEdit(was, reason) {
  return {
    name: "exclude",
    what: "the exclusion",
    fields: () => ({ was, reason }),
    begin() {
      shown.lake.exclusion = reason;
    },
  };
}

function toggleExclusion() {
  if (!mayEdit({ what: "the exclusion" })) return;
  const was = shown.lake.exclusion;
  const reason = was ? null : byId("reason").value.trim().replace(/\s+/g, " ");
  if (reason === "") {
    byId("reason").focus();
    return notify("A paper must say why a night was left out. Give the reason in a few words.");
  }
  notify("");
  byId("reason").value = "";
  document.activeElement.blur();
  make({ ...exclusionEdit(was, reason), reverse: exclusionEdit(reason, was) });
}

byId("exclude").addEventListener("click", toggleExclusion);
byId("reason").addEventListener("keydown", (event) => event.key === "Enter" && toggleExclusion());
on("night", () => {
  [stored, loadedFor] = [null, null];
  byId("reason").value = "";
});
on("night lake scoring", showFindings);
on("page", () => load().catch(report));
