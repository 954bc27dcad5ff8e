"""Random keys, undos, redos, reloads and cuts in two tabs of one scorer.

A tab says "Saved" only once it has read the lake after its last edit. The lake then holds what it
shows, and the tab has named every epoch that is not as the scorer last gave it or saw it.
"""

import os
import random
import re

import pytest

from tests.viewer.tab import expect

N_SEEDS = int(os.environ.get("SLEEPLAKE_VIEWER_SEEDS", "3"))
SEEDS = [0, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(1, N_SEEDS))]
STEPS, CONTESTED_EPOCHS = 25, 5
STAGE_OF = {"w": 0, "1": 1, "2": 2, "3": 3, "r": 4, "x": -2}
KEYS = [*STAGE_OF, "confirm", "confirm", "z", "z", "Z", "ArrowLeft", "Home"]
# All in one turn of the page, so that no answer comes between the key and the two looks.
PRESS = """async (key) => {
  const { mine, currentEpoch } = await import("./epochs.js");
  const [epoch, before] = [currentEpoch(), [...mine().stages]];
  const press = { key, shiftKey: key === "Z", bubbles: true };
  document.body.dispatchEvent(new KeyboardEvent("keydown", press));
  return [epoch, before, [...mine().stages], saved.textContent];
}"""
# The test looks only at a tab at rest. This watches each moment between.
TOO_EARLY = "Saved came too early"
WATCH = """complaint => {
  const plainFetch = fetch;
  let [sent, answered, read] = [0, 0, 0];
  const look = () => saved.textContent === "Saved" && read < sent && console.error(complaint);
  new MutationObserver(look).observe(saved, { childList: true });
  window.fetch = async (address, options) => {
    if (address === "score") sent += 1;
    look();
    const [own, known] = [sent, answered];
    const response = await plainFetch(address, options);
    if (address === "score") answered = own;
    if (address.startsWith("state?")) read = Math.max(read, known);
    return response;
  };
}"""


class Player:
    def __init__(self, tab):
        self.tab, self.page, self.cut, self.has_sent = tab, tab.page, None, False
        self.open_requests, self.touched, self.named = set(), set(), set()
        self.believed = self.shown()
        self.page.evaluate(WATCH, TOO_EARLY)
        self.page.on("dialog", lambda dialog: dialog.accept())
        self.page.on("request", self._note)
        for ending in ("requestfinished", "requestfailed"):
            self.page.on(ending, lambda request: self.open_requests.discard(request))
        tab.intercept(re.compile(r"/(score$|state\?|page\?)"), self._carry)

    def _note(self, request):
        if re.search(r"/(score$|state\?)", request.url):
            self.open_requests.add(request)

    def _carry(self, route):
        self.has_sent |= route.request.method == "POST"
        if self.cut == "answers" and route.request.method == "POST":
            route.fetch()
        route.abort() if self.cut else route.continue_()

    def shown(self):
        return self.page.evaluate("import('./epochs.js').then(m => m.mine().stages)")

    def press(self, key):
        if key == "confirm":
            epoch = self.page.evaluate("import('./epochs.js').then(m => m.currentEpoch())")
            key = {stage: key for key, stage in STAGE_OF.items()}[self.shown()[epoch]]
        epoch, before, after, said = self.page.evaluate(PRESS, key)
        assert said != "Saved" or (key not in STAGE_OF and after == before)
        meant = {i: stage for i, stage in enumerate(after) if stage != before[i]}
        for index, stage in (meant | ({epoch: STAGE_OF[key]} if key in STAGE_OF else {})).items():
            self.believed[index] = stage
            self.touched.add(index)
        if epoch >= CONTESTED_EPOCHS:
            self.page.evaluate(PRESS, "Home")

    def reload(self):
        """A new page owes no word on what others did, but does on what was asked of the old one."""
        self.cut = None
        self.page.reload()
        self.tab.settled()
        self.page.evaluate(WATCH, TOO_EARLY)
        self.open_requests.clear()
        shown = enumerate(self.shown())
        self.believed = [self.believed[i] if i in self.touched else stage for i, stage in shown]

    def until(self, is_reached):
        for _ in range(2000):
            if is_reached():
                return
            self.page.wait_for_timeout(10)
        pytest.fail("The tab does not get there.")

    def is_at_rest(self):
        is_busy = self.page.evaluate("saved.ariaBusy === 'true' || saved.innerText === 'Saving…'")
        return (self.cut or not is_busy) and not self.open_requests

    def check(self, held, *, has_edited):
        if not has_edited:  # then nothing tells when its regular check has been answered
            self.until(lambda: self.shown() == held)
        banners = self.page.inner_text("#banners")
        for listing in re.findall(r"[Ee]pochs? ([\d–, ]+)", banners):
            for first, last in re.findall(r"(\d+)(?:–(\d+))?", listing):
                self.named.update(range(int(first) - 1, int(last or first)))
        for button in self.page.locator("#banners button:visible").all()[::-1]:
            button.dispatch_event("click")
        expect(self.page.locator("#saved")).to_have_text(re.compile("^(Saved)?$"))
        assert TOO_EARLY not in self.tab.errors
        assert self.shown() == held
        assert {i for i, stage in enumerate(held) if stage != self.believed[i]} <= self.named
        self.believed, self.touched, self.named = list(held), set(), set()


@pytest.mark.parametrize("seed", SEEDS)
def test_saved_is_true(lake, viewing, tab, seed):
    chance, first = random.Random(seed), tab(viewing(lake))
    clock = first.page.clock  # of both tabs. It stands still, so they check only when it is run.
    clock.install()
    first.open().sign()
    players = [Player(first), Player(tab(first.url).open())]
    clock.pause_at(first.page.evaluate("Date.now() / 1000") + 5)

    def rest(*, seconds=0):
        for _ in range(seconds // 3):
            clock.run_for(3000)
            rest()
        for player in players:
            player.until(player.is_at_rest)

    def check(*checked, has_edited=False):
        for player in checked:
            if not player.cut:
                player.check(
                    lake.hypnogram("s01", scorer="anna").stages.tolist(), has_edited=has_edited
                )

    rest()
    for step in [*chance.choices(["one", "both", "cut", "reload"], [12, 3, 4, 2], k=STEPS), "end"]:
        player = chance.choice(players)
        player.has_sent = False
        if step in ("one", "both"):
            for key in chance.choices(KEYS, k=chance.randint(1, 5)):
                presser = player if step == "one" else chance.choice(players)
                presser.press(key)
                if chance.random() < 0.8:
                    presser.tab.settled()
            rest()
        if step == "reload":
            player.reload()
        elif step == "cut" and not player.cut:
            player.cut = chance.choice(["requests", "answers"])
        elif step == "one" and player.has_sent:
            check(player, has_edited=True)
        elif step != "one":
            for mended in {"cut": [player], "end": players}.get(step, []):
                mended.cut = None
            rest(seconds=6)  # a second try, and then the other tab's check
            check(*players)
