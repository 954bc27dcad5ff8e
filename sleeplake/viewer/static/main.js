// The page's start: show what the address names.

import { showCohort, showUnopened } from "./cohort.js";
import "./controls.js";
import { byId, notify } from "./dom.js";
import { allSent, keepRefreshing } from "./edits.js";
import { goToEpoch, grid } from "./epochs.js";
import "./findings.js";
import "./goto.js";
import "./keys.js";
import "./marks.js";
import "./overview.js";
import "./paging.js";
import "./pointer.js";
import { ask, persistently } from "./server.js";
import { emit, move, place, readAddress, report, shown } from "./state.js";
import "./using.js";

async function followAddress() {
  readAddress();
  const { recording } = place;
  if (recording && recording === shown.night?.id) return move({});
  Object.assign(shown, { night: null, lake: null, page: null, other: null });
  notify("");
  document.title = recording ? `${recording} · sleeplake` : "sleeplake";
  byId("night").hidden = true;
  byId("cohort").hidden = Boolean(recording);
  return recording ? openNight(recording) : showCohort();
}

async function openNight(recording) {
  await allSent();
  const [night, lake] = await persistently(() =>
    Promise.all([ask("night", { recording }), ask("state", { recording })]),
  ).catch((error) => showUnopened(recording, error).then(() => []));
  if (!night || place.recording !== recording) return;
  Object.assign(shown, { night, lake });
  byId("night").hidden = false;
  emit("night");
  if (/[#&]start=/.test(location.hash)) move({});
  else goToEpoch(0, /[#&]length=/.test(location.hash) ? {} : { length: grid().epoch });
}

byId("notice").lastElementChild.addEventListener("click", () => notify(""));
addEventListener("hashchange", () => followAddress().catch(report));
followAddress().catch(report);
keepRefreshing();
