"""Reviewing events, going to a time, the list of marks, findings and exclusion, in a browser."""

import datetime

import mne
import numpy as np
import pytest

import sleeplake as sl
from tests.viewer.helpers import RECIPE, SCRIPT, Client
from tests.viewer.tab import expect
from tests.viewer.test_verdicts import Review

pytestmark = pytest.mark.filterwarnings("ignore::sleeplake.errors.SleeplakeWarning")


def arrived(reviewer, place):
    reviewer.shows("#review-place", f"{place} · ")
    expect(reviewer.settled().page.locator("#reviewed")).to_be_visible()


def test_a_sample_is_judged_by_key_and_gives_the_precision_that_the_lake_has(lake, viewing, tab):
    anna = tab(viewing(lake)).open("sample=4")
    anna.sign("none")
    anna.press("v")
    for place, key in enumerate("kjk", 1):
        arrived(anna, f"{place} of 4")
        anna.press(key)
    anna.saved()
    arrived(anna, "4 of 4")
    last = anna.page.inner_text("#review-place")
    anna.page.wait_for_url("**side=events**")
    anna.page.reload()
    anna.shows("#review-place", last)
    arrived(anna, "4 of 4")
    box, traces = (anna.page.locator(id).bounding_box() for id in ("#reviewed", "#traces"))
    assert traces["width"] * traces["height"] > 0.45 * 1366 * 700
    row = anna.frame(f"frame.rowAt({box['y'] + box['height'] / 2 - traces['y']})")
    start = anna.frame(f"frame.timeAt({box['x']})")
    rows = anna.page.evaluate("import('./state.js').then(m => m.shown.page.rows)")
    anna.press("k")
    anna.shows("#precision", "Done. Precision 75% (95% interval 19% to 99%): 3 of 4 accepted")
    judged = lake.table("event_verdicts").iloc[-1]
    assert (rows[row]["channel"], start) == (
        judged.channel,
        pytest.approx(judged.start_s, abs=0.05),
    )
    wave = lake.table("slow_waves").merge(judged[["channel", "start_s"]].to_frame().T).iloc[0]
    anna.shows("#event-measures", f"ptp_uv{wave.ptp_uv:.3g} µV")

    expect(anna.page.locator("#adopt")).to_be_hidden()  # a sample is no scoring
    anna.press("j")
    anna.shows("#notice", "That was the last event")

    anna.press(",")
    arrived(anna, "3 of 4")
    expect(anna.page.locator("#accept")).to_have_attribute("aria-pressed", "true")
    anna.press("j")
    anna.shows("#precision", "Precision 50%")
    assert lake.table("event_verdicts").accepted.tolist() == [True, False, False, True]
    anna.press("z")
    anna.shows("#precision", "Precision 75%")
    arrived(anna, "3 of 4")
    assert lake.table("event_precision").precision.item() == 0.75
    anna.assert_clean()


def test_an_unseen_event_gets_no_verdict_and_blind_hides_what_would_sway_one(lake, viewing, tab):
    anna = tab(viewing(lake)).open("side=events")
    anna.sign("none")
    arrived(anna, "1 of 50")
    expect(anna.page.locator("#review-raw")).to_be_visible()
    anna.press("c")
    expect(anna.page.locator("#review-raw")).to_be_hidden()
    arrived(anna, "1 of 50")
    anna.press("Home")
    expect(anna.page.locator("#reviewed")).to_be_hidden()
    anna.press("k")
    anna.shows("#differences", "the verdict on event 1. The event was not on the screen.")
    arrived(anna, "1 of 50")
    assert lake.table("event_verdicts").empty
    anna.shows("#event-measures", "stage")
    anna.press("k")
    anna.shows("#precision", "Precision 100%")
    anna.press("h")
    expect(anna.page.locator("#event-measures")).to_be_empty()
    expect(anna.page.locator("#precision")).to_have_text("49 left.")
    lake.run(RECIPE | {"slow_waves": {"amp_ptp": [90, 350]}}, workers=1)
    anna.shows("#precision", "Verdicts on an earlier run's events (1) do not count.")
    anna.shows("#review-place", "1 of ")


def test_a_whole_review_becomes_scored_events_and_names_another_tabs_verdict(lake, viewing, tab):
    @sl.step
    def pauses(night):
        return {"channel": ["Pz", "LOC/ROC"], "start_s": [50.0, 400.0], "end_s": [52.0, 401.0]}

    lake.run(RECIPE | {"pauses": {}}, workers=1)
    url, own = viewing(lake), "from scored_events where scorer = 'anna'"
    anna = tab(url).open("side=events&events=pauses&sample=0&montage=all&rows=4")
    anna.sign("none")
    for place in (1, 2):
        arrived(anna, f"{place} of 2")  # on rows that the first page lacks
        anna.press("k")
    anna.page.click("#adopt")
    anna.saved()
    assert lake.sql(own).channel.fillna("").tolist() == ["Pz", ""]
    Review(Client(url), events="pauses").judge(2, False, was=True)
    anna.shows("#differences", "has changed the verdict on event 2")
    anna.shows("#precision", "Precision 50%")
    anna.page.click("#adopt")
    anna.saved()
    assert lake.sql(own)[["label", "start_s"]].to_numpy().tolist() == [["pauses", 50]]
    anna.press("z")
    anna.saved()
    assert lake.sql(own).empty
    anna.assert_clean()


def test_the_box_goes_to_an_epoch_a_clock_time_or_a_time_from_the_start(tmp_path, viewing, tab):
    noise = np.random.default_rng(0).normal(0, 2e-5, (1, 61_500))
    raw = mne.io.RawArray(noise, mne.create_info(["Cz"], 100, "eeg"), verbose="error")
    raw.set_meas_date(datetime.datetime(2020, 1, 1, 23, 55, tzinfo=datetime.UTC))
    lake = sl.Lake(tmp_path / "lake")
    lake.ingest(raw, id="s01")
    reader = tab(viewing(lake)).open()

    def go_to(text):
        reader.press("t")
        reader.page.keyboard.type(text)
        reader.press("Enter")

    epochs = {"12": 12, "23:56": 3, "0:01:45": 14, "+0:02": 5, "95 s": 4, "7.5min": 16, "0.1 h": 13}
    for text, epoch in epochs.items():
        go_to(text)
        reader.shows("#epoch", f"Epoch {epoch} of 20")
    faults = {"21": "from 1 to 20", "23:50": "23:55:00 to 00:05:15", "1.5": "is no time"}
    for text, message in faults.items():
        go_to(text)
        reader.shows("#notice", message)
        reader.shows("#epoch", "Epoch 13 of 20")
        reader.page.locator("#go-to").blur()
    go_to("0:05:10")  # after the last whole epoch
    assert reader.page.evaluate("import('./state.js').then(m => m.place.start)") == 595
    reader.assert_clean()


def test_only_ones_own_mark_is_removed_and_undo_puts_it_back_in_its_place(lake, viewing, tab):
    url = viewing(lake)
    Client(url).mark(channel="F4", start_s=400, end_s=410)
    Client(url).mark("good", scorer="ben", channel="F4", start_s=402, end_s=404, note=SCRIPT)
    marks = lake.mark("s01", channels="O1")
    anna = tab(url).open()
    anna.sign("none")
    anna.press("m")
    expect(anna.page.locator("#marks li")).to_have_count(3)
    anna.shows("#marks", f"{SCRIPT} (ben)")
    anna.page.get_by_role("link", name="Bad: F4, 00:06:40, 10.0 s").click()
    anna.shows("#epoch", "Epoch 14 of 20")
    anna.page.locator("#marks").get_by_role("button").click()  # which fails if there are two
    expect(anna.page.locator("#marks li")).to_have_count(2)
    anna.saved()
    assert lake.mark("s01").note.tolist() == marks.note.tolist()[1:]
    anna.press("z")
    expect(anna.page.locator("#marks li")).to_have_count(3)
    assert lake.mark("s01").equals(marks)
    anna.assert_clean()


def test_a_night_repeats_its_findings_and_is_excluded_with_a_reason(lake, viewing, tab):
    lake.mark("s01", channels=["F3", "F4", "O1"])
    lake.run(RECIPE | {"period": {"from_s": 60, "to_s": 540}}, workers=1)
    anna = tab(viewing(lake)).open()
    anna.shows("#sides", "Findings (")
    anna.press("f")
    anna.shows("#findings", "of the channels are bad.")
    assert all("only" in url for url in anna.requests if "/cohort?" in url)  # not a thousand nights
    anna.shows("#period", "00:01:00–00:09:00")
    anna.page.click("#exclude")
    anna.shows("#notice", "must say why")
    anna.page.keyboard.type(f"Three {SCRIPT}")
    anna.press("Enter")
    anna.saved()
    assert lake.table("exclusions").reason.tolist() == [f"Three {SCRIPT}"]
    anna.page.locator("#night").get_by_role("link", name="Cohort").click()
    anna.shows("#cohort", "1 recording (1 excluded)")
    anna.shows("#cohort tbody", f"Excluded: Three {SCRIPT}")

    reader = tab(viewing(lake, read_only=True)).open("side=findings")
    reader.shows("#exclusion", "Excluded from group results: Three")
    expect(reader.page.locator("#exclude")).to_be_hidden()
    anna.open("side=findings").page.get_by_role("button", name="Count it again").click()
    anna.saved()
    assert lake.table("exclusions").empty
    anna.assert_clean()


def test_a_night_without_a_signal_is_named_so_and_opens_to_a_reason(lake, viewing, tab):
    lake.ingest(None, hypnogram=sl.Hypnogram([0, 2, 2, 4], 30), id="diary")
    reader = tab(viewing(lake))
    reader.page.goto(reader.url)
    reader.shows("#cohort tbody", "2 min, no signal")
    reader.page.get_by_role("link", name="diary").click()
    reader.shows("#cohort > p", "'diary' has no signal, only its scoring")
    expect(reader.page.locator("#cohort tbody tr")).to_have_count(1)
    reader.page.click("#whole-cohort")
    expect(reader.page.locator("#cohort tbody tr")).to_have_count(2)
