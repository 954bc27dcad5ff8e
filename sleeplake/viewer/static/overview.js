// The whole night in strips, each of which jumps to where it is clicked.

import { byId, clamp, fill, penOf, write } from "./dom.js";
import { goToTime } from "./epochs.js";
import { LEFT } from "./frame.js";
import { drawHypnogram } from "./hypnogram.js";
import { drawOxygen, loadBreathing, loadOxygen, oxygenAt } from "./oxygen.js";
import { cellAt, drawQuality, loadAmplitude, loadLeftOut } from "./quality.js";
import { persistently } from "./server.js";
import { drawSpectrogram, loadSpectrogram } from "./spectrogram.js";
import { on, place, report, shown } from "./state.js";
import { stripOf } from "./strip.js";
import { clockAt, multiples, tickStep } from "./times.js";

const overview = byId("overview");
let loadedFor = null;

function drawHours() {
  const { pen } = penOf(byId("hours"));
  const { duration, clock } = shown.night;
  const step = tickStep(duration, 16);
  for (const time of multiples(step, 0, duration, clock ?? 0)) {
    const x = stripOf().xOf(time);
    fill(pen, "#888", x, 0, 1, 3);
    write(pen, clockAt(time, { seconds: step < 60 }), x, 8, { align: "center" });
  }
}

function placeCursor() {
  const { xOf } = stripOf();
  const left = xOf(Math.max(place.start, 0));
  const right = xOf(Math.min(place.start + place.length, shown.night.duration));
  Object.assign(byId("cursor").style, { left: `${left}px`, width: `${right - left}px` });
}

function drawAll() {
  if (!shown.lake || overview.hidden) return;
  const parts = [drawHypnogram, drawSpectrogram, drawQuality, drawOxygen, drawHours, placeCursor];
  for (const draw of parts) draw();
}

/** After the first page, which must not wait for a pass over the whole night. */
async function load() {
  if (loadedFor === shown.night || shown.page?.fields.bare) return;
  loadedFor = shown.night;
  await persistently(loadLeftOut);
  await persistently(loadOxygen).catch(report);
  await persistently(loadBreathing).catch(report);
  await persistently(loadSpectrogram).catch(report);
  await persistently(loadAmplitude);
}

/** A channel that is clicked on the map comes onto the page. */
export function showing(channel) {
  const row = shown.page?.channels.indexOf(channel) ?? -1;
  if (row < 0) return { extra: channel, first: shown.page?.channels.length ?? 0 };
  return { first: Math.max(row - Math.floor(place.rows / 2), 0) };
}

function spotOf(event) {
  const time = clamp(stripOf().timeAt(event.offsetX), 0, shown.night.duration - 1e-3);
  return { time, cell: event.target.id === "quality" ? cellAt(time, event.offsetY) : null };
}

overview.addEventListener("click", (event) => {
  if (event.offsetX < LEFT) return;
  const { time, cell } = spotOf(event);
  goToTime(time, cell ? showing(cell.channel) : {});
});
overview.addEventListener("pointermove", (event) => {
  const { time, cell } = spotOf(event);
  const texts = event.target.id === "oxygen" ? oxygenAt(time) : (cell?.texts ?? []);
  byId("pointer").textContent = [clockAt(time), ...texts].join(" · ");
});
overview.addEventListener("pointerleave", () => byId("pointer").replaceChildren());

on("night", drawAll);
on("lake scoring", drawHypnogram);
on("lake scoring", () => persistently(loadLeftOut).catch(report));
on("lake", () => loadedFor === shown.night && persistently(loadOxygen).catch(report));
on("lake", () => persistently(loadBreathing).catch(report));
on("scoring", drawOxygen);
on("place", placeCursor);
on("page", () => load().catch(report));
new ResizeObserver(drawAll).observe(overview);
