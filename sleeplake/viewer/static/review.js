// Stepping through detected events, in order of time or as a random sample, and judging each.

import { byId, clamp, element, notify, offer } from "./dom.js";
import { allSent, drop, make, mayEdit } from "./edits.js";
import { goToSpan } from "./epochs.js";
import { frameOf, LEFT } from "./frame.js";
import { viewFields } from "./paging.js";
import { ask, persistently } from "./server.js";
import { askToSign } from "./signing.js";
import { move, on, person, place, report, shown } from "./state.js";
import { clockAt } from "./times.js";
import { nameAsChanged, placed } from "./unsaved.js";

const SAMPLES = [20, 50, 100, 200, 500, 0];
const CHOICES = ["events", "among", "sample", "seed"];

/** The server's answer, with the `fields` that name the review, the place `at` and its `event`. */
let review = null;
let tables = [];
let wanted = "";
let loads = 0;

const sizeOf = ({ count }) => Math.min(place.sample || count, count);

function chosenFields() {
  const { recording, among, sample, seed } = place;
  const events = tables.includes(place.events) ? place.events : usualTable();
  return { recording, events, among, seed: sample ? seed : null, scorer: person.name };
}

const usualTable = () => (tables.includes("spindles") ? "spindles" : tables[0]);

/** Begin again if another review is chosen, or if a run has changed the events. */
function follow() {
  const choice = [place.recording, person.name, ...CHOICES.map((id) => place[id])];
  const now = place.side === "events" ? JSON.stringify(choice) : "";
  const isRearranged = review?.visit && review.visit.montage !== montageOf(viewFields());
  if (now === wanted) return isRearranged && goToEvent(review.at);
  [wanted, review] = [now, null];
  showReview();
  load().catch(report);
}

async function load() {
  loads += 1;
  const mine = loads;
  if (!wanted) return;
  await allSent();
  ({ tables } = await persistently(() => ask("event-tables", { recording: place.recording })));
  const fields = chosenFields();
  const answer = fields.events && (await persistently(() => ask("review", fields)));
  // An answer may lack a verdict that was given meanwhile. Saving that one asks again.
  if (mine !== loads || !shown.lake) return;
  if (answer && answer.detection === review?.fields.detection) take(answer);
  else if (answer) {
    review = { ...answer, fields: { ...fields, detection: answer.detection } };
    if (answer.count) goToEvent(firstOpen(0) ?? 1);
  } else review = null;
  showReview();
  if (!answer) byId("review-place").textContent = "No events were detected. Run a recipe.";
}

function take(answer) {
  const places = Object.keys({ ...review.accepted, ...answer.accepted });
  const changed = places.filter((at) => review.accepted[at] !== answer.accepted[at]);
  nameAsChanged(changed.map(ofVerdict).map(placed));
  Object.assign(review, answer);
}

/** The next place without a verdict, going round at the end. */
function firstOpen(after) {
  const size = sizeOf(review);
  for (let step = 0; step < size; step += 1) {
    const at = ((after + step) % size) + 1;
    if (!(at in review.accepted)) return at;
  }
  return null;
}

function goToEvent(at) {
  const view = viewFields();
  const visit = { at, montage: montageOf(view) };
  Object.assign(review, { at, visit, event: null, hasEnded: false });
  showReview();
  const arrive = (event) => {
    if (review?.visit !== visit || !shown.lake) return;
    review.event = event;
    reveal(event);
    showReview();
  };
  const asked = { ...view, ...review.fields, place: at, start: 0, length: 0, extra: "" };
  persistently(() => ask("detected", asked)).then(arrive, report);
}

/** What decides which rows there are, but for the one that an event may add. */
const montageOf = ({ montage, channels, reference, cleaned }) =>
  JSON.stringify([montage, channels, reference, cleaned]);

function reveal({ channel, rows, extra, ...span }) {
  if (rows?.length === 0) notify(`No row shows ${channel}. Choose it, or the cleaned signal.`);
  const first = Math.max((rows?.[0] ?? 0) - Math.floor(place.rows / 2), 0);
  goToSpan(span, rows ? { first, extra } : {});
}

/** The event's box on the traces, or null if they do not show it. */
function boxOf({ rows: numbers, extra, start_s: start, end_s: end }) {
  const { page } = shown;
  if (!page || end < page.start || start > page.start + page.length) return null;
  if (montageOf(page.fields) !== review.visit.montage) return null;
  if (extra && extra !== page.fields.extra) return null;
  const rows = [...page.rows.keys()].filter((row) => numbers?.includes(page.first + row) ?? true);
  if (!rows.length) return null;
  const frame = frameOf();
  const edge = (row, side) => frame.yOf(row) + (side * frame.heightOf(row)) / 2;
  const [left, top] = [Math.max(frame.xOf(start), LEFT), edge(rows[0], -1)];
  const width = Math.min(frame.xOf(end), LEFT + frame.width) - left;
  return { left, top, width, height: edge(rows.at(-1), 1) - top };
}

function outline() {
  const box = review?.event && boxOf(review.event);
  byId("reviewed").hidden = !box;
  for (const [side, pixels] of Object.entries(box ?? {})) {
    byId("reviewed").style[side] = `${pixels}px`;
  }
}

export function stepEvent(step) {
  if (review?.at) goToEvent(clamp(review.at + step, 1, sizeOf(review)));
}

const ofVerdict = (at) => ({ what: `the verdict on event ${at}` });

export function judge(isAccepted) {
  if (!review?.at) return;
  const { at, event, fields, accepted, hasEnded } = review;
  if (!mayEdit(ofVerdict(at))) return;
  if (!person.name) return askToSign({ onlyMarks: true });
  if (hasEnded) return notify("That was the last event. To judge it again, press Z first.");
  if (!event || byId("traces").ariaBusy === "true" || !boxOf(event)) {
    if (event) reveal(event);
    return drop(ofVerdict(at), "The event was not on the screen.");
  }
  const was = accepted[at] ?? null;
  const leave = () => {
    const next = was === null ? firstOpen(at) : at < sizeOf(review) && at + 1;
    if (next) goToEvent(next);
    else review.hasEnded = true;
  };
  const reverse = verdictEdit(fields, at, isAccepted, was, () => goToEvent(at));
  make({ ...verdictEdit(fields, at, was, isAccepted, leave), reverse });
}

function verdictEdit(fields, at, was, accepted, afterwards) {
  return {
    name: "judge",
    ...ofVerdict(at),
    fields: () => ({ ...fields, place: at, was, accepted }),
    begin() {
      if (JSON.stringify(review?.fields) !== JSON.stringify(fields)) {
        return notify(`That changed a verdict on ${fields.events}, in a review that is not open.`);
      }
      loads += 1;
      if (accepted === null) delete review.accepted[at];
      else review.accepted[at] = accepted;
      afterwards();
    },
  };
}

function adopt() {
  const [{ fields }, what] = [review, "the accepted events"];
  const edit = (undo) => ({ name: "adopt", what, fields: () => ({ ...fields, undo }) });
  if (mayEdit({ what })) make({ ...edit(false), reverse: edit(true) });
}

function showReview() {
  const orders = [...new Set([...SAMPLES, place.sample])];
  const channels = [...new Set(["", ...(review?.channels ?? []), place.among])];
  const choices = {
    events: tables.map((name) => [name, name.replaceAll("_", " ")]),
    among: channels.map((name) => [name, name || "All channels"]),
    sample: orders.map((size) => [size, size ? `${size} at random` : "All, by time"]),
  };
  const values = { ...place, events: chosenFields().events };
  for (const [id, offered] of Object.entries(choices)) offer(byId(id), offered, values[id]);
  if (document.activeElement !== byId("seed")) byId("seed").value = place.seed;
  byId("seed").disabled = !place.sample;
  byId("review-place").textContent = review ? placeText(review) : "";
  byId("precision").textContent = review?.count ? precisionText(review) : "";
  byId("verdicts").hidden = !review?.count;
  const isRaw = shown.lake.is_cleaned && place.signal === "raw";
  byId("review-raw").hidden = !(isRaw && review?.channels.length);
  const isWhole = review?.count && review.tally.n_judged === review.count;
  byId("adopt").hidden = !isWhole || Boolean(shown.lake.why_read_only);
  for (const [id, verdict] of Object.entries({ accept: true, reject: false })) {
    byId(id).ariaPressed = review?.accepted[review.at] === verdict;
    byId(id).disabled = Boolean(shown.lake.why_read_only);
  }
  // The measures would sway a blind verdict, and one of them is the other scoring's stage.
  const measures = person.isBlind ? [] : (review?.event?.measures ?? []);
  byId("event-measures").replaceChildren(...measures.flatMap(measureOf));
  outline();
}

function placeText({ count, at, event }) {
  if (!count) return "There are no such events.";
  const where = event ? [event.channel, clockAt(event.start_s)] : [];
  return [`${at} of ${sizeOf(review)}`, ...where].filter(Boolean).join(" · ");
}

function precisionText({ count, tally, accepted, n_outdated: outdated }) {
  const percent = (share) => `${Math.round(100 * share)}%`;
  const size = sizeOf(review);
  const left = size - Object.keys(accepted).filter((at) => at <= size).length;
  const texts = [left ? `${left} left.` : "Done."];
  if (tally.n_counted && !(person.isBlind && left)) {
    const interval = `95% interval ${percent(tally.ci_low)} to ${percent(tally.ci_high)}`;
    const counts = `${tally.n_accepted} of ${tally.n_counted} accepted, from ${count} detected`;
    texts.push(`Precision ${percent(tally.precision)} (${interval}): ${counts}.`);
  }
  if (!place.sample && left) texts.push("In order of time, precision needs all of them.");
  else if (tally.n_judged > tally.n_counted) {
    texts.push(`Later verdicts count once event ${tally.n_counted + 1} has one.`);
  }
  if (outdated) texts.push(`Verdicts on an earlier run's events (${outdated}) do not count.`);
  return texts.join(" ");
}

function measureOf({ name, value, unit = "", meaning = "" }) {
  const isTime = unit === "s" && typeof value === "number";
  const number = typeof value === "number" && (isTime ? value.toFixed(2) : value.toPrecision(3));
  const text = value === null ? "–" : `${number ? Number(number) : value} ${unit}`;
  return [element("dt", { title: meaning }, name), element("dd", {}, text)];
}

for (const id of CHOICES) {
  byId(id).addEventListener("change", ({ target }) => {
    const value = typeof place[id] === "number" ? Number(target.value) : target.value;
    target.blur();
    if (Number.isNaN(value)) notify(`The seed is “${target.value}”. Give a whole number.`);
    else move({ [id]: value, ...(id === "events" && { among: "" }) });
  });
}
byId("accept").addEventListener("click", () => judge(true));
byId("reject").addEventListener("click", () => judge(false));
byId("adopt").addEventListener("click", adopt);
byId("event-before").addEventListener("click", () => stepEvent(-1));
byId("event-after").addEventListener("click", () => stepEvent(1));
on("night", () => {
  [wanted, review, tables] = ["", null, []];
  loads += 1;
  showReview();
});
on("page place signed", () => shown.page && follow());
on("lake", () => load().catch(report));
on("scoring", () => wanted && showReview());
on("page", outline);
new ResizeObserver(() => shown.lake && outline()).observe(byId("traces"));
