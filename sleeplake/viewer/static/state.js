// What the parts of the page share, and how they hear of changes.

import { byId, clamp, notify } from "./dom.js";
import { Unreachable } from "./server.js";

const USUAL_PLACE = {
  recording: "",
  start: 0,
  length: 30,
  montage: "aasm",
  channels: "",
  extra: "",
  reference: "",
  rows: 32,
  first: 0,
  signal: "raw",
  band: "usual",
  notch: 0,
  gain: 0,
  eogGain: 0,
  emgGain: 0,
  ecgGain: 0,
  breathingGain: 0,
  lowestSpo2: 0,
  otherGain: 0,
  negativeUp: true,
  guides: true,
  side: "",
  events: "",
  among: "",
  sample: 50,
  seed: 1,
};

/** What is shown. The address holds it, so that it can be sent to a colleague. */
export const place = { ...USUAL_PLACE };

export const shown = {
  /** What the recording holds. */
  night: null,
  /** Its scorings and all else that can change. */
  lake: null,
  /** The page of traces that is drawn. */
  page: null,
  /** The scoring to compare with. */
  other: null,
  hiddenLayers: new Set(),
};

/** Only a cookie outlasts a change of port. */
export function remember(name, text) {
  // One of over 4 kB is refused, and the old one would then stay.
  for (const value of ["", encodeURIComponent(text)]) {
    // biome-ignore lint/suspicious/noDocumentCookie: older browsers have no cookieStore
    document.cookie = `sleeplake-${name}=${value}; path=/; max-age=31536000; samesite=strict`;
  }
}

export const recalled = (name) =>
  new URLSearchParams(document.cookie.replaceAll("; ", "&")).get(`sleeplake-${name}`);

/** Who is at this browser. It is not in the address, or a colleague would score in that name. */
export const person = {
  name: sessionStorage.getItem("scorer") ?? localStorage.getItem("scorer") ?? "",
  isBlind: recalled("blind") === "true",
};

// A reload keeps this tab's name, though another person has since signed in another tab.
const keepName = () => person.name && sessionStorage.setItem("scorer", person.name);
keepName();

const bus = new EventTarget();
export const emit = (topic) => bus.dispatchEvent(new Event(topic));

export function on(topics, listener) {
  for (const topic of topics.split(" ")) {
    bus.addEventListener(topic, () => shown.lake && listener());
  }
}

export function report(error) {
  if (!(error instanceof Unreachable)) notify(error.message);
}

export function setPerson(changes) {
  Object.assign(person, changes);
  localStorage.setItem("scorer", person.name);
  keepName();
  remember("blind", person.isBlind);
  byId("cohort-blind").checked = person.isBlind;
  emit("scoring");
}

export function readAddress() {
  const given = new URLSearchParams(location.hash.slice(1));
  if (given.get("blind") === "true") setPerson({ isBlind: true });
  byId("cohort-blind").checked = person.isBlind;
  for (const [name, usual] of Object.entries(USUAL_PLACE)) {
    const text = given.get(name);
    if (text === null) place[name] = usual;
    else if (typeof usual === "string") place[name] = text;
    else if (typeof usual === "boolean") place[name] = text === "true";
    else place[name] = Number.isFinite(Number(text)) ? Number(text) : usual;
  }
}

let addressTimer;

export function move(changes) {
  Object.assign(place, changes);
  place.length = clamp(place.length, 5, 300);
  // Half a page may be empty, so that the first and last epoch can be in the middle.
  const start = clamp(place.start, -place.length / 2, shown.night.duration - place.length / 2);
  place.start = Math.round(start * 1000) / 1000;
  // Browsers limit how often the address may change, and a held key would pass that limit.
  clearTimeout(addressTimer);
  addressTimer = setTimeout(writeAddress, 100, location.hash);
  emit("place");
}

function writeAddress(earlier) {
  if (location.hash !== earlier) return;
  const unusual = Object.entries(place).filter(([name, value]) => value !== USUAL_PLACE[name]);
  history.replaceState(null, "", `#${new URLSearchParams(unusual)}`);
}
