// The bottom line: which scoring the analyses use, and its export.

import { byId, element, offer } from "./dom.js";
import { allSent, make, mayEdit } from "./edits.js";
import { mine, other } from "./epochs.js";
import { addressOf } from "./server.js";
import { on, person, shown } from "./state.js";

const USING = { name: "use", what: "the choice of the scoring in use" };

/** With no `scorer`, none is used. An automatic one that `isChosen` by nobody stays a stand-in. */
function useEdit(scorer, isChosen, was) {
  return {
    ...USING,
    fields: () => ({ scorer, is_default: Boolean(scorer) && !isChosen, was }),
    begin: () => Object.assign(shown.lake, { active: scorer || null, is_active_chosen: isChosen }),
  };
}

function use(scorer) {
  const [was, wasChosen] = [shown.lake.active ?? "", shown.lake.is_active_chosen];
  if (!mayEdit(USING)) return showUse();
  make({ ...useEdit(scorer, Boolean(scorer), was), reverse: useEdit(was, wasChosen, scorer) });
}

function showUse() {
  const { scorings, active, unfinished, why_read_only: whyReadOnly } = shown.lake;
  const choices = [...Object.keys(scorings).map((name) => [name, name]), ["", "no scoring"]];
  offer(byId("active"), choices, active ?? "");
  byId("active").disabled = Boolean(whyReadOnly);
  byId("use").hidden = !mine() || active === person.name || Boolean(whyReadOnly);
  byId("unfinished").hidden = !unfinished;
  byId("unfinished").textContent = `Only ${unfinished?.scored} of ${unfinished?.epochs} scored`;
  byId("unfinished").title = unfinished?.warning ?? "";
  byId("stale").hidden = !shown.lake.why_stale;
  byId("stale").title = `Since the last run, ${shown.lake.why_stale}. Run the recipe again.`;
  showExports(mine() ? person.name : other() && shown.other);
}

function showExports(scorer) {
  byId("export").hidden = !scorer;
  byId("export").firstElementChild.textContent = `Export ${scorer}:`;
  for (const link of byId("export").querySelectorAll("a")) {
    link.href = addressOf("download", { recording: shown.night.id, scorer, ...link.dataset });
  }
}

byId("use").addEventListener("click", () => use(person.name));
byId("active").addEventListener("change", (event) => use(event.target.value));
for (const link of byId("export").querySelectorAll("a")) {
  link.addEventListener("click", async (event) => {
    event.preventDefault();
    const download = element("a", { href: link.href, download: "" });
    await allSent();
    download.click();
  });
}
on("night lake scoring", showUse);
