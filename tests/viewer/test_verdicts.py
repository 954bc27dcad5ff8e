"""Verdicts on detected events, from the viewer's server to the tables."""

from pathlib import Path

import mne
import numpy as np
import pytest
from scipy.stats import binomtest, kstest

import sleeplake as sl
from sleeplake.errors import SleeplakeWarning, collected_notes
from sleeplake.recipes.registry import own_steps
from tests.viewer.helpers import RECIPE, Client

KEYS = ["channel", "start_s", "end_s"]


class Review:
    def __init__(self, client, **fields):
        self.client, self.fields = client, {"events": "slow_waves", "scorer": "anna"} | fields
        self.fields["detection"] = self.state()["detection"]

    def state(self):
        return self.client.ask("review", **self.fields)

    def event(self, place):
        return self.client.ask("detected", place=place, start=0, length=0, **self.fields)

    def first(self, count):
        return [tuple(map(self.event(place + 1).get, KEYS)) for place in range(count)]

    def judge(self, place, accepted, was=None):
        return self.client.post("judge", place=place, accepted=accepted, was=was, **self.fields)


def test_a_sample_is_random_and_the_same_for_every_viewer_and_person(lake, viewing, client):
    waves = lake.table("slow_waves").sort_values(["start_s", "channel"])
    by_time = list(waves[KEYS].itertuples(index=False, name=None))
    sample = Review(client, seed=1).first(40)
    assert Review(client).first(5) == by_time[:5]
    assert Review(Client(viewing(lake)), seed=1, scorer="ben").first(5) == sample[:5]
    assert Review(client, seed=2).first(5) != sample[:5]
    assert len(set(sample)) == 40
    assert kstest([by_time.index(one) / len(by_time) for one in sample], "uniform").pvalue > 0.01
    on_one = Review(client, seed=1, among="F4")
    assert on_one.state()["count"] == (waves.channel == "F4").sum()
    event = on_one.event(1)
    wave = waves[(waves.channel == "F4") & (waves.start_s == event["start_s"])].iloc[0]
    measures = {one["name"]: one["value"] for one in event["measures"]}
    assert (measures["ptp_uv"], measures["stage"]) == (wave.ptp_uv, wave.stage)


def test_precision_counts_a_sample_up_to_its_first_gap_with_the_last_verdicts(lake, client):
    review = Review(client, seed=7)
    for place in [*range(1, 11), 12]:
        review.judge(place, place > 2)
    review.judge(3, False, was=True)
    assert review.judge(3, False, was=True).status == 200  # a second try
    assert review.judge(4, False).status == 409  # from a tab that has not seen the first verdict
    Review(client, seed=7, scorer="ben").judge(1, True)
    anna, ben = lake.sql("from event_precision order by scorer").itertuples()
    assert (anna.n_judged, anna.n_counted, anna.n_accepted, anna.precision) == (11, 10, 7, 0.7)
    assert (anna.ci_low, anna.ci_high) == pytest.approx(binomtest(7, 10).proportion_ci())
    assert (ben.ci_low, ben.ci_high) == pytest.approx(binomtest(1, 1).proportion_ci())
    assert anna.n_detected == len(lake.table("slow_waves"))
    stored = lake.table("event_verdicts").query("scorer == 'anna'")
    assert list(stored[KEYS].itertuples(index=False, name=None))[:10] == review.first(10)
    review.judge(1, None, was=False)
    assert np.isnan(lake.table("event_precision").precision[0])


def test_in_order_of_time_precision_needs_every_verdict(lake, client):
    counts = lake.table("slow_waves").channel.value_counts()
    review, count = Review(client, among=counts.index[-1]), counts.iloc[-1]
    for place in range(1, count + 1):
        assert review.state()["tally"]["precision"] is None
        review.judge(place, place != 1)
    assert lake.table("event_precision").precision.item() == (count - 1) / count


def test_verdicts_reach_no_analysis_and_count_only_for_the_events_that_were_drawn(lake, client):
    review, scored = Review(client, seed=1), lake.table("scored_events")
    review.judge(1, True)
    review.judge(2, False)
    assert "Judge the rest" in client.post("adopt", **review.fields).fields["error"]
    assert lake.table("scored_events").equals(scored)
    assert "ran" not in set(lake.run(RECIPE, workers=1).status)
    assert lake.verify().empty
    lake.run(RECIPE | {"slow_waves": {"amp_ptp": [100, 350]}}, workers=1)
    assert review.judge(3, True).status == 409
    renewed = Review(client, seed=1).state()
    assert (renewed["accepted"], renewed["n_outdated"]) == ({}, 2)
    with pytest.warns(SleeplakeWarning, match="slow_waves of s01 have changed since"):
        assert lake.table("event_precision").empty
    lake.run(RECIPE, workers=1)
    assert lake.table("event_precision").precision.item() == 0.5


def test_verdicts_on_a_replaced_signal_are_not_silent_and_go_with_the_recording(lake, client):
    Review(client, seed=1).judge(1, True)
    noise = np.random.default_rng(0).normal(0, 2e-5, (1, 6000))
    raw = mne.io.RawArray(noise, mne.create_info(["Cz"], 100, "eeg"), verbose="error")
    with collected_notes() as notes:
        lake.ingest(raw, id="s01", replace=True)
    assert any("verdicts on its detected events" in note for note in notes)
    with pytest.warns(SleeplakeWarning, match="'slow_waves' .* is stale for s01"):
        lake.table("event_precision")
    file = Path(lake.path, "recordings/s01/verdicts.parquet")
    file.write_bytes(file.read_bytes()[:-9])
    assert "review the events again" in lake.verify().to_string()
    lake.remove("s01")
    assert not file.parent.exists()


def test_a_shared_lake_has_each_verdict_on_the_event_that_was_judged(tmp_path, viewing):
    @sl.step
    def pauses(night):
        starts = np.repeat(np.arange(20.0), 2)
        return {"channel": ["Fz", "Ann's"] * 20, "start_s": starts, "end_s": starts + 1}

    noise = np.random.default_rng(0).normal(0, 2e-5, (2, 6000))
    raw = mne.io.RawArray(noise, mne.create_info(["Fz", "Ann's"], 100, "eeg"), verbose="error")
    lake = sl.Lake(tmp_path / "lake")
    with collected_notes():
        lake.ingest(raw, id="s01")
        lake.run({"pauses": {}}, workers=1)
        review = Review(Client(viewing(lake)), events="pauses", seed=1)
        for place in range(1, 11):
            review.judge(place, True)
        lake.share(tmp_path / "out", key=tmp_path / "key.csv", signals=True, steps=["pauses"])
    own_steps.clear()
    shared = sl.Lake(tmp_path / "out")
    stored = shared.table("event_verdicts")
    assert "Ann's" not in set(stored.channel)
    review = Review(Client(viewing(shared)), events="pauses", seed=1, recording=stored.recording[0])
    assert review.first(10) == list(stored[KEYS].itertuples(index=False, name=None))


def test_an_event_is_saved_once_though_a_later_run_finds_it_at_another_time(lake, client):
    @sl.step
    def pauses(night, starts=(10.0, 50.0)):
        return {"channel": "Pz", "start_s": starts, "end_s": np.add(starts, 2)}

    for starts in ([10.0, 50.0], [10.5, 50.0, 90.0]):
        lake.run(RECIPE | {"pauses": {"starts": starts}}, workers=1)
        review = Review(client, events="pauses")
        for place in range(len(starts)):
            review.judge(place + 1, True)
        answer = client.edit("adopt", **review.fields)
    assert lake.sql("from scored_events where scorer = 'anna'").start_s.tolist() == [10, 50, 90]
    assert "already cover 1 of the 3" in answer["notice"]


def test_a_table_without_channels_can_be_reviewed_and_is_kept_by_analysis(lake, viewing):
    @sl.step
    def pauses(night):
        return {"start_s": [50.0, 10.0], "end_s": [60.0, 20.0], "depth": [np.nan, 2.0]}

    lake.run({"name": "own", "pauses": {}}, workers=1)
    client = Client(viewing(lake, analysis="own"))
    assert client.ask("event-tables")["tables"] == ["pauses"]
    review = Review(client, events="pauses")
    assert [review.event(place)["measures"][0]["value"] for place in (1, 2)] == [2, None]
    review.judge(1, True)
    assert lake.table("event_verdicts", analysis="own").start_s.tolist() == [10]
    assert lake.table("event_verdicts", analysis="default").empty


def test_wrong_and_read_only_edits_are_refused(lake, viewing, client):
    lake.mark("s01", channels="F3", note="loose (ben)")
    mark = client.ask("marks")["marks"][0] | {"index": 0, "version": client.ask("marks")["version"]}
    assert "not made here by 'anna'" in client.post("unmark", **mark).fields["error"]
    assert client.post("unmark", **mark | {"scorer": "ben", "version": "old"}).status == 409
    assert "must say why" in client.post("exclude", reason=" ").fields["error"]
    assert client.post("exclude", reason="Loose", was="Other").status == 409
    assert Review(client).judge(0, True).status == 400
    assert Review(client, scorer="").judge(1, True).status == 400
    assert "Unknown table" in client.get("review", events="bad_spans").fields["error"]
    for name in ("judge", "adopt", "unmark", "exclude"):
        reply = Client(viewing(lake, read_only=True)).post(name, reason="Loose", **mark)
        assert "read-only" in reply.fields["error"]
    assert len(lake.mark("s01")) == 1
    assert lake.table("exclusions").empty
    assert lake.table("event_verdicts").empty
