import json
import re
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest

import sleeplake as sl
from tests.viewer.helpers import RECIPE, SCRIPT, SFREQ, Client
from tests.viewer.tab import expect

UNSCORED = -2
# For each column of pixels, the top and bottom of the dark ones between two heights.
INK = """([left, width, top, height]) => {
  const { data } = traces.getContext("2d").getImageData(left, top, width, height);
  return Array.from({ length: width }, (_, x) => {
    const dark = [...Array(height).keys()].filter((y) => {
      const at = 4 * (y * width + x);
      return ((255 - data[at]) * data[at + 3]) / 255 > 55;
    });
    return [top + dark[0], top + dark.at(-1) + 1];
  });
}"""


@contextmanager
def command(lake):
    words = [sys.executable, "-m", "sleeplake", "view", lake.path, "--no-browser"]
    with subprocess.Popen(words, stdout=subprocess.PIPE, text=True) as server:
        try:
            yield server, server.stdout.readline().strip()
        finally:
            server.kill()


@pytest.mark.core
@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::sleeplake.errors.SleeplakeWarning")
def test_work_survives_a_killed_server_and_reaches_the_next_run(lake, tab):
    wave = lake.table("slow_waves").query("channel == 'F4' and 332 < start_s < 355").iloc[0]
    with command(lake) as (server, url):
        scorer = tab(url).open()
        scorer.sign("copy:simulator", use=True)
        scorer.press("r", "1", "2", "3", "a", "w", "3", "Control+z")
        scorer.saved()
        scorer.shows("#epoch", "Epoch 7 of 20")
        scorer.press(*["ArrowRight"] * 5)
        scorer.drag(2, wave.start_s - 1, wave.start_s + 2)
        scorer.press("Control+b")
        scorer.saved()
        scorer.drag(4, 331, 332)
        scorer.press("Control+Shift+B", "z")
        scorer.saved()
        scorer.drag(3, 340, 343)
        scorer.page.fill("#label", SCRIPT)
        scorer.press("Enter")
        scorer.saved()
        scorer.hovers_over(3, 341, f"{SCRIPT} (anna)")
        scorer.drag(0, 350, 352)
        scorer.press("Enter")
        scorer.saved()
        scorer.hovers_over(0, 351, "(anna)")
        scorer.page.mouse.click(*scorer.spot(0, 351))
        scorer.press("Delete")
        scorer.saved()
        scorer.assert_clean()
        server.kill()
        scorer.shows("#connection", "connection to the viewer is lost")

    assert lake.hypnogram("s01").stages[:8].tolist() == [4, 1, 2, 3, -1, 0, 2, 2]
    (event,) = lake.table("scored_events").query("scorer == 'anna'").itertuples()
    assert (event.scorer, event.label, event.channel) == ("anna", SCRIPT, "C4")
    assert (event.start_s, event.end_s) == pytest.approx((340, 343), abs=0.03)
    assert set(lake.run(RECIPE | {"event_rates": {"scorer": "anna"}}).status) == {"ran"}
    (rate,) = lake.table("event_rates").itertuples()
    assert (rate.scorer, rate.label, rate.count) == ("anna", SCRIPT, 1)
    assert lake.table("sleep_stats")["rem_min"].item() == 1.5
    (span,) = lake.table("bad_spans").itertuples()
    assert (span.channel, span.reason) == ("F4", "marked by anna")
    assert span.start_s == pytest.approx(wave.start_s - 1, abs=0.03)
    waves = lake.table("slow_waves").query("channel == 'F4'")
    assert not waves.start_s.between(span.start_s, span.end_s).any()
    assert lake.verify().empty


@pytest.mark.core
@pytest.mark.parametrize(("rows", "negative_up"), [(1, True), (1, False), (17, True)])
def test_the_ink_lies_where_lake_open_says(analysed, viewing, tab, rows, negative_up):
    names = ",".join(["Cz"] * rows)
    place = f"montage=chosen&channels={names}&band=none&start=95&length=5&guides=false"
    gain = 7 if rows == 1 else 100
    polarity = f"negativeUp={json.dumps(negative_up)}"
    looker = tab(viewing(analysed)).open(f"{place}&gain={gain}&{polarity}")
    row = rows // 2
    left, width, middle, height = looker.frame(
        f"[frame.xOf(95), frame.width, frame.yOf({row}), frame.rowHeight]"
    )
    heights = looker.page.evaluate(INK, [left, width, round(middle - height / 2), int(height)])
    samples = analysed.open("s01", channels="Cz").values[0, 95 * SFREQ : 100 * SFREQ]
    pixels = middle + (samples - samples.mean()) / gain * 96 / 25.4 * (1 if negative_up else -1)
    # The pen is a pixel wide, so a column holds the line as far as the middle of its neighbours.
    places = np.arange(width)[:, None] + np.linspace(-0.5, 1.5, 41)
    line = np.interp(places / width * len(samples), np.arange(len(samples)), pixels)[:-2]
    tops, bottoms = np.array(heights, float)[:-2].T
    assert np.ptp(line) > 3
    assert ((tops - 1 < line[:, 20]) & (line[:, 20] < bottoms + 1)).all()
    assert ((tops > line.min(axis=1) - 1.5) & (bottoms < line.max(axis=1) + 1.5)).all()
    looker.assert_clean()


@pytest.mark.core
@pytest.mark.slow
def test_every_view_keeps_names_as_text(analysed, viewing, tab):
    looker = tab(viewing(analysed))
    page = looker.page
    page.goto(looker.url)
    page.get_by_role("link", name="s01").click()
    looker.settled()
    page.select_option("#montage", "all")
    expect(page.locator("#quality")).to_have_attribute("aria-busy", "false")
    for strip, share, epoch in (
        ("hypnogram", 0.52, 11),
        ("spectrogram", 0.27, 6),
        ("quality", 0.12, 3),
    ):
        page.click(f"#{strip}", position={"x": 104 + 1200 * share, "y": 20})
        looker.shows("#epoch", f"Epoch {epoch} of 20")
    looker.settled()
    page.mouse.move(*looker.spot(13, 63))
    looker.shows("#pointer", f"{SCRIPT} · 00:01:03")
    page.mouse.click(50, looker.spot(13, 63)[1])
    looker.shows("#inspector h2", SCRIPT)
    looker.drag(3, 65, 67)
    looker.shows("#measures", "2.00 s")
    looker.shows("#measures", "µV peak to peak")
    page.mouse.click(*looker.spot(3, 61))
    page.wait_for_function("() => document.querySelector('#head').naturalWidth > 0")
    looker.press("Escape", "c", "-", "?")
    looker.shows("#keys", "artefact")
    page.wait_for_url("**length=60*signal=cleaned*")
    colleague = tab(looker.url)
    colleague.page.goto(page.url)
    colleague.settled().shows("#epoch", "Epoch 3 of 20")
    assert colleague.frame("traces.toDataURL()") == looker.frame("traces.toDataURL()")
    assert page.locator("body script, body img:not(#head)").count() == 0
    looker.assert_clean()


@pytest.mark.core
def test_jumps_kappa_and_blind_work(lake, viewing, tab):
    scorer = tab(viewing(lake)).open()
    scorer.sign("copy:model")
    scorer.shows("#kappa", "κ 1.00")
    scorer.press("u", "u")
    scorer.shows("#epoch", "Epoch 13 of")
    scorer.shows("#chances", "N2 50%, N3 45%")
    scorer.press("3", "x", "Home", "d")
    scorer.shows("#epoch", "Epoch 13 of")
    scorer.press("n")
    scorer.shows("#epoch", "Epoch 14 of")
    scorer.saved()
    scorer.shows("#kappa", f"κ {lake.agreement('anna', 'model').kappa:.2f}")
    with scorer.page.expect_download() as download:
        scorer.page.get_by_role("link", name="text").click()
    assert download.value.path().read_text().splitlines()[13] == "360\t30\tN3"
    scorer.press("h")
    scorer.open()
    for telling in ("#kappa", "#chances", "#other"):
        expect(scorer.page.locator(telling)).to_be_hidden()
    assert "slow waves" not in scorer.page.inner_text("#legend")
    scorer.assert_clean()


def test_an_undo_does_not_undo_another_tab(lake, viewing, tab):
    scorer = tab(viewing(lake)).open()
    scorer.sign()
    scorer.press("2")
    scorer.saved()
    Client(scorer.url).edit("score", epoch=0, was=2, stage=4)
    scorer.shows("#differences", "Another tab or program has changed epoch 1.")
    scorer.press("z")
    scorer.shows("#differences", "Not saved: epoch 1. Epoch 1 was set to REM in another tab")
    expect(scorer.page.locator("#stages [aria-pressed=true]")).to_have_text("R")
    assert lake.hypnogram("s01", scorer="anna").stages[0] == 4


@pytest.mark.core
def test_an_edit_waits_out_a_lost_connection(lake, viewing, tab):
    scorer = tab(viewing(lake)).open()
    scorer.sign()
    scorer.intercept("**/score", lambda route: route.abort())
    scorer.press("3")
    scorer.shows("#saved", "1 edit not saved")
    scorer.shows("#waiting", "epoch 1.")
    assert lake.hypnogram("s01", scorer="anna").stages[0] == UNSCORED
    scorer.page.unroute("**/score")
    scorer.saved()
    assert lake.hypnogram("s01", scorer="anna").stages[0] == 3


def test_a_stalled_tunnel_is_said_and_takes_no_further_edit(lake, viewing, tab):
    scorer, held = tab(viewing(lake)), []
    scorer.page.clock.install()
    scorer.open().sign()
    scorer.intercept("**/score", lambda route: held.append(route))
    scorer.press("3")
    scorer.shows("#saved", "Saving")
    scorer.page.clock.fast_forward(11_000)
    scorer.shows("#connection", "does not answer")
    scorer.shows("#waiting", "epoch 1.")
    scorer.press("2")
    held[0].continue_()
    expect(scorer.page.locator("#connection")).to_be_hidden()
    expect(scorer.page.locator("#saved")).to_have_text("1 edit not saved")
    scorer.shows("#differences", "Not saved: epoch 2. There was no connection.")
    assert lake.hypnogram("s01", scorer="anna").stages[:2].tolist() == [3, UNSCORED]


def test_traces_do_not_wait_for_events_and_the_map_outlasts_a_break(analysed, viewing, tab):
    looker, held = tab(viewing(analysed)), []
    page = looker.page
    looker.intercept(re.compile("bare%22%3Afalse"), lambda route: held.append(route), times=1)
    looker.intercept(re.compile("/amplitude"), lambda route: route.abort(), times=1)
    with page.expect_request(re.compile("bare%22%3Afalse")):
        page.goto(f"{looker.url}#recording=s01")
    looker.hovers_over(3, 5, "C4-M1")
    assert "slow waves" not in page.inner_text("#legend")
    held[0].continue_()
    looker.shows("#legend", "slow waves")
    expect(page.locator("#quality")).to_have_attribute("aria-busy", "false")


@pytest.mark.filterwarnings("ignore::sleeplake.errors.SleeplakeWarning")
def test_a_late_scoring_of_20_s_epochs_sets_the_pages(lake, viewing, tab):
    lake.add_hypnogram("s01", sl.Hypnogram([2] * 10, 20, 207), scorer="late")
    lake.use_scorer("s01", "late")
    scorer = tab(viewing(lake)).open()
    scorer.shows("#epoch", "Epoch 1 of 29 · 00:00:07")
    expect(scorer.page.locator("#length")).to_have_value("20")
    scorer.page.click("#spectrogram", position={"x": 104 + 1200 * 97 / 600, "y": 20})
    scorer.shows("#epoch", "Epoch 5 of 29")
    scorer.sign("copy:late")
    scorer.press("-", "ArrowRight", "ArrowRight", "r")
    scorer.saved()
    scoring = lake.hypnogram("s01", scorer="anna")
    assert scoring.onsets[scoring.stages == sl.Stage.REM].tolist() == [127]
    assert scoring.onsets[scoring.stages == sl.Stage.N2].tolist() == list(range(207, 407, 20))


def test_a_damaged_table_is_named_and_does_not_keep_the_night_shut(lake, viewing, tab):
    (file,) = Path(lake.path).glob("results/*/slow_waves/s01.parquet")
    file.write_bytes(file.read_bytes()[:100])
    looker = tab(viewing(lake)).open()
    looker.shows("#legend", "slow_waves is damaged")
    looker.hovers_over(3, 5, "C4-M1")
    looker.assert_clean()


def test_a_read_only_lake_is_said(analysed, viewing, tab):
    looker = tab(viewing(analysed, read_only=True)).open()
    looker.shows("#saved", "Read-only")
    looker.press("2")
    looker.shows("#notice", "nothing can be scored")
