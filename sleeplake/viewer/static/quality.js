// The strip of channels by time: where the raw amplitude is unusual, and what is left out.

import { byId, clamp, paste, penOf, write } from "./dom.js";
import { LEFT, rounded, unitOf } from "./frame.js";
import { ask } from "./server.js";
import { person, shown } from "./state.js";
import { blend, quantile, stripOf } from "./strip.js";

const USUAL = [243, 245, 247];
const FLAT_TO_LARGE = [
  [0, 114, 178],
  [150, 200, 230],
  USUAL,
  USUAL,
  USUAL,
  [245, 175, 95],
  [205, 60, 0],
];
/** The colours end at this many times the night's median, and at its inverse. */
const WIDEST_RATIO = 16;
const LEFT_OUT = [34, 34, 34];
const NO_SIGNAL = [160, 135, 195];
const REDRAW_MS = 500;

let map = null;
let leftOut = null;

export async function loadAmplitude() {
  const { night } = shown;
  let [first, drawn] = [0, 0];
  while (night && night === shown.night && (first === 0 || first < map.columns)) {
    const part = await ask("amplitude", { recording: night.id, first });
    if (night !== shown.night) return;
    if (first === 0) {
      const values = new Float32Array(part.channels.length * part.columns).fill(Number.NaN);
      map = { ...part, night, values };
    }
    for (let row = 0; row < part.channels.length; row += 1) {
      const cells = new Float32Array(part.numbers, 4 * row * part.count, part.count);
      map.values.set(cells, row * part.columns + first);
    }
    first += part.count;
    map.filled = first;
    if (first === map.columns || performance.now() - drawn > REDRAW_MS) {
      map.median = quantile(map.values, 0.5);
      drawQuality();
      drawn = performance.now();
    }
    byId("quality").ariaBusy = first < map.columns;
  }
}

export async function loadLeftOut() {
  const { night, lake } = shown;
  if (!night) return;
  const blind = person.isBlind;
  const version = `${night.id} ${lake.results_version} ${lake.marks.version} ${blind}`;
  if (leftOut?.version === version) return;
  const found = await ask("left-out", { recording: night.id, blind });
  if (night !== shown.night) return;
  if (blind !== person.isBlind) return loadLeftOut();
  leftOut = { channels: found.channels, percents: new Uint8Array(found.numbers), version };
  drawQuality();
}

/** From -1 for flat to 1 for far too large. */
const oddnessOf = (value) =>
  Math.max(-1, Math.log(value / (map.median || 1)) / Math.log(WIDEST_RATIO));

const bandCount = () => Math.min(map.channels.length, byId("quality").clientHeight);

/** Where channels share a row of pixels it shows the worst of them, so that none can hide. */
function worstIn(band, column, bands) {
  const { channels, columns, values } = map;
  const [from, to] = [band, band + 1].map((edge) => Math.ceil((edge * channels.length) / bands));
  const worst = { row: from, oddness: Number.NaN, percent: 0 };
  for (let row = from; row < to; row += 1) {
    const oddness = oddnessOf(values[row * columns + column]);
    if (Math.abs(oddness) > Math.abs(worst.oddness) || Number.isNaN(worst.oddness)) {
      Object.assign(worst, { row, oddness });
    }
    worst.percent = Math.max(worst.percent, leftOut.percents[row * columns + column]);
  }
  return worst;
}

/** At its full height, since stretching would blur one channel into the next. */
function imageOfMap(height) {
  const [width, bands] = [map.columns, bandCount()];
  const image = new ImageData(width, height);
  for (let pixel = 0; pixel < width * height; pixel += 1) {
    const band = Math.floor((Math.floor(pixel / width) * bands) / height);
    const { oddness, percent } = worstIn(band, pixel % width, bands);
    if (pixel % width >= map.filled) continue;
    const colour = Number.isNaN(oddness) ? NO_SIGNAL : blend(FLAT_TO_LARGE, (oddness + 1) / 2);
    // By the root, so that a few seconds show in a cell of half a minute.
    image.data.set([...blend([colour, LEFT_OUT], Math.sqrt(percent / 100)), 255], 4 * pixel);
  }
  return image;
}

export function drawQuality() {
  // An oximeter alone has no waves, and a value that stays the same is no fault there.
  const { types } = shown.night;
  const isOximeter = types.every((type) => ["spo2", "stim", "misc"].includes(type));
  byId("quality").hidden = isOximeter && types.includes("spo2");
  const { pen, height } = penOf(byId("quality"));
  const strip = stripOf();
  if (map?.night !== shown.night) {
    byId("quality").ariaBusy = true;
    write(pen, "Reading the night…", LEFT, height / 2);
  }
  if (map?.night !== shown.night || !height) return;
  const whole = (map.columns * map.cell_s * strip.width) / shown.night.duration;
  paste(pen, imageOfMap(height), LEFT, 0, whole, height);
  pen.clearRect(LEFT + strip.width, 0, whole, height);
  const title = map.channels.length > 1 ? `${map.channels.length} channels` : "amplitude";
  write(pen, title, LEFT - 8, height / 2, { align: "right" });
  const key = { large: FLAT_TO_LARGE.at(-1), flat: FLAT_TO_LARGE[0], "left out": LEFT_OUT };
  for (const [line, [text, colour]] of [...Object.entries(key), ["gap", NO_SIGNAL]].entries()) {
    write(pen, text, LEFT + strip.width + 4, 6 + 11 * line, { colour: `rgb(${colour})` });
  }
}

export function cellAt(time, y) {
  if (map?.night !== shown.night) return null;
  const [column, bands] = [Math.floor(time / map.cell_s), bandCount()];
  const band = clamp(Math.floor((y / byId("quality").clientHeight) * bands), 0, bands - 1);
  const { row } = worstIn(band, column, bands);
  const [channel, cell] = [map.channels[row], row * map.columns + column];
  const [value, percent] = [map.values[cell], leftOut.percents[cell]];
  const texts = [
    channel,
    Number.isNaN(value) ? "no signal" : `${rounded(value)} ${unitOf(map)} peak to peak`,
  ];
  if (Object.hasOwn(leftOut.channels, channel)) texts.push(`bad: ${leftOut.channels[channel]}`);
  else if (percent) texts.push(`${percent}% left out`);
  return { channel, texts };
}
