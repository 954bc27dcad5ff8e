// The panel beside the traces, which shows one thing at a time. It takes width, which is less scarce.

import { byId } from "./dom.js";
import { move, on, place } from "./state.js";

const TITLES = new Map([
  ["events", "Review events"],
  ["marks", "Marks"],
  ["findings", "Findings"],
]);

export const toggleSide = (side) => move({ side: place.side === side ? "" : side });

function showSide() {
  const panel = byId("side");
  panel.hidden = !TITLES.has(place.side);
  panel.querySelector("h2").textContent = TITLES.get(place.side) ?? "";
  for (const part of panel.querySelectorAll("section")) {
    part.hidden = part.dataset.side !== place.side;
  }
  for (const button of byId("sides").children) {
    button.ariaPressed = button.dataset.side === place.side;
  }
}

for (const button of byId("sides").children) {
  button.addEventListener("click", () => toggleSide(button.dataset.side));
}
byId("close-side").addEventListener("click", () => move({ side: "" }));
on("night place", showSide);
