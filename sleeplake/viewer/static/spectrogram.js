// The strip of one channel's spectrum along the night.

import { byId, fill, paste, penOf, write } from "./dom.js";
import { LEFT } from "./frame.js";
import { ask } from "./server.js";
import { shown } from "./state.js";
import { blend, quantile, stripOf } from "./strip.js";

const DARK_TO_BRIGHT = [
  [30, 10, 70],
  [55, 80, 140],
  [35, 145, 140],
  [110, 200, 90],
  [253, 231, 37],
];
let loaded = null;

export async function loadSpectrogram() {
  const { night } = shown;
  if (!night?.types.includes("eeg")) return;
  const answer = await ask("spectrogram", { recording: night.id });
  if (night !== shown.night) return;
  loaded = { ...answer, night, image: imageOf(new Float32Array(answer.numbers), answer.bands) };
  drawSpectrogram();
}

function imageOf(decibels, bands) {
  const image = new ImageData(decibels.length / bands, bands);
  const [low, high] = [0.08, 0.97].map((share) => quantile(decibels, share));
  for (const [i, value] of decibels.entries()) {
    if (!Number.isFinite(value)) continue;
    const pixel = (bands - 1 - (i % bands)) * image.width + Math.floor(i / bands);
    image.data.set([...blend(DARK_TO_BRIGHT, (value - low) / (high - low || 1)), 255], 4 * pixel);
  }
  return image;
}

export function drawSpectrogram() {
  byId("spectrogram").hidden = !shown.night.types.includes("eeg");
  const { pen, height } = penOf(byId("spectrogram"));
  const strip = stripOf();
  fill(pen, "#f3f5f7", LEFT, 0, strip.width, height);
  if (loaded?.night !== shown.night) return;
  const width = strip.xOf(loaded.image.width * loaded.column_s) - LEFT;
  paste(pen, loaded.image, LEFT, 0, width, height);
  write(pen, loaded.label, LEFT - 8, height / 2, { align: "right", room: LEFT - 12 });
  write(pen, `${Number(loaded.top_hz.toPrecision(2))} Hz`, LEFT + strip.width + 4, 6);
  write(pen, "0", LEFT + strip.width + 4, height - 5);
}
