// The list of recordings, worst first.

import { byId, element } from "./dom.js";
import { ask } from "./server.js";
import { place } from "./state.js";
import { lengthText } from "./times.js";

const OPEN_FINDINGS = 3;

export async function showCohort() {
  const { lake, analysis, recordings } = await ask("cohort");
  const results = analysis ? `the analysis “${analysis}”` : "no results yet";
  const count = `${recordings.length} ${recordings.length === 1 ? "recording" : "recordings"}`;
  const excluded = recordings.filter((one) => one.exclusion).length;
  const counts = excluded ? `${count} (${excluded} excluded)` : count;
  if (!place.recording) show(lake, `${counts}, worst first, with ${results}.`, recordings);
}

/** In place of a night that has no signal, is damaged or is unknown. */
export async function showUnopened(id, error) {
  const { recordings } = await ask("cohort", { only: id }).catch(() => ({ recordings: [] }));
  if (place.recording === id) show(id, error.message, recordings);
}

function show(title, sentence, recordings) {
  const view = byId("cohort");
  view.hidden = false;
  byId("whole-cohort").hidden = !place.recording;
  view.querySelector("h1").textContent = title;
  view.querySelector("p").textContent = sentence;
  view.querySelector("tbody").replaceChildren(...recordings.map(rowOf));
}

function rowOf({ id, duration, scorers, active, findings, exclusion, has_signal: hasSignal }) {
  const link = element("a", { href: `#${new URLSearchParams({ recording: id })}` }, id);
  const names = scorers.map((name) => (name === active ? `${name} (in use)` : name));
  const length = lengthText(duration) + (hasSignal === false ? ", no signal" : "");
  const state = exclusion
    ? [element("p", { className: "excluded" }, `Excluded: ${exclusion}`)]
    : [];
  const cells = [[link], [length], [names.join(", ") || "none"], [...state, ...listOf(findings)]];
  return element("tr", {}, ...cells.map((content) => element("td", {}, ...content)));
}

export const lineOf = ({ text, is_serious }) =>
  element("p", { className: is_serious ? "serious" : "" }, text);

function listOf(findings) {
  const lines = findings.map(lineOf);
  if (!lines.length) return [element("span", { className: "faint" }, "none")];
  if (lines.length <= OPEN_FINDINGS + 1) return lines;
  const rest = lines.splice(OPEN_FINDINGS);
  return [...lines, element("details", {}, element("summary", {}, `${rest.length} more`), ...rest)];
}
