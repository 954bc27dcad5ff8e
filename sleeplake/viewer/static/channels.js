// Choosing channels from a list, and keeping the choice for the next night.

import { byId, element } from "./dom.js";
import { GAINS } from "./gains.js";
import { move, on, place, recalled, remember, shown } from "./state.js";

const [dialog, search, typed] = ["choosing", "channel-search", "channels"].map(byId);

/** Commas divide the list, so the server takes a semicolon for one in a name. */
const typedName = (name) => name.replaceAll(",", ";");
const chosen = () =>
  typed.value
    .split(",")
    .map((name) => name.trim())
    .filter(Boolean);
const folded = (text) => text.normalize("NFD").replace(/\p{M}/gu, "").toLowerCase();

export function setMontage(montage, channels = place.channels) {
  remember("montage", montage);
  remember("channels", channels);
  move({ montage, channels, first: 0, extra: "" });
}

/** The first choice starts from the rows that are shown. */
export function chooseChannels() {
  const rows = shown.page?.rows.slice(0, 16).map((row) => row.derivation) ?? [];
  setMontage("chosen", place.channels || rows.join(", "));
  typed.value = place.channels;
  search.value = "";
  listChannels();
  dialog.showModal();
}

function listChannels() {
  const { channels, types } = shown.night;
  const [words, names] = [folded(search.value).split(/\s+/), chosen()];
  const entries = channels.flatMap((name, i) => {
    const type = (GAINS[types[i]] ?? GAINS.misc).name;
    if (!words.every((word) => folded(`${name} ${type}`).includes(word))) return [];
    const value = typedName(name);
    const box = element("input", { type: "checkbox", value, checked: names.includes(value) });
    const kind = element("span", { className: "faint" }, type);
    return [element("label", { title: name }, box, ` ${name} `, kind)];
  });
  byId("channel-list").replaceChildren(...(entries.length ? entries : ["No channel fits."]));
}

function choose(names) {
  typed.value = names.join(", ");
  for (const box of byId("channel-list").querySelectorAll("input")) {
    box.checked = names.includes(box.value);
  }
  setMontage("chosen", typed.value);
}

/** An address that names a montage or a time is somebody's view, and is shown as it is. */
function restore() {
  if (/[#&](montage|start)=/.test(location.hash)) return;
  for (const name of ["montage", "channels"]) place[name] = recalled(name) || place[name];
}

function showUnmet() {
  byId("unmet").textContent = shown.page?.unmet.join(" ") ?? "";
  byId("unmet").title = byId("unmet").textContent;
  byId("unmet").hidden = !byId("unmet").textContent;
}

byId("channel-list").addEventListener("change", ({ target: { value, checked } }) => {
  choose([...chosen().filter((name) => name !== value), ...(checked ? [value] : [])]);
});
search.addEventListener("input", listChannels);
search.addEventListener("keydown", (event) => {
  if (event.key !== "Enter") return;
  event.preventDefault();
  if (search.value) byId("channel-list").querySelector("input")?.click();
  search.select();
});
typed.addEventListener("change", () => choose(chosen()));
byId("no-channels").addEventListener("click", () => choose([]));
byId("choose").addEventListener("click", chooseChannels);
dialog.addEventListener("close", () => document.activeElement.blur());
on("night", restore);
on("page", showUnmet);
