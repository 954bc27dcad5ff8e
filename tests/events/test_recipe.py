"""The sections for events and spectra store what their functions give."""

import mne
import numpy as np
import pandas as pd
import pytest

import sleeplake as sl
from sleeplake.simulate import SimulatedNight
from sleeplake.store.results import Results
from tests.events.recordings import eog
from tests.examples import noise, write_edf, write_night

TWO_CYCLES = ["W"] * 2 + (["N2"] * 20 + ["N3"] * 12 + ["REM"] * 10) * 2
SECTIONS = {
    "spindles": {"bands": {"slow": [9, 12], "fast": [12, 15]}},
    "slow_waves": {"coupling": True},
    **dict.fromkeys(["cooccurrence", "event_locked", "time_frequency", "rems"], True),
    **dict.fromkeys(["psd", "bandpower", "parameterize", "spectrogram", "overview"], True),
}


@pytest.fixture(scope="module")
def lake(tmp_path_factory):
    folder = tmp_path_factory.mktemp("events")
    night = SimulatedNight(channels=["Fz", "Pz"], sfreq=100, hypnogram=TWO_CYCLES)
    edf, hypnogram = night.write(folder / "s01.edf")
    lake = sl.Lake(folder / "lake")
    lake.ingest(edf, hypnogram=hypnogram)
    lake.run(SECTIONS)
    return lake


def stored(lake, name):
    return Results(lake._layout, "default").stored_array(name, "s01").load()[name]


@pytest.mark.parametrize("kind", ["spindle", "slow_wave", "rem"])
def test_summaries_add_up(lake, kind):
    events, summary = lake.table(f"{kind}s"), lake.table(f"{kind}_summary")
    keys = [key for key in ("channel", "stage", "band") if key in summary]
    by_cycle = lake.table(f"{kind}_summary_by_cycle")
    assert summary["count"].sum() == len(events) > 0
    assert set(by_cycle["cycle"]) == {1, 2}
    assert by_cycle.query("cycle == 1")["count"].sum() == (events["start_s"] < 44 * 30).sum()
    sums = [table.groupby(keys)[["count", "clean_min"]].sum() for table in (summary, by_cycle)]
    pd.testing.assert_frame_equal(*sums)
    minutes = summary["stage"].map({"N1": 0, "N2": 20, "N3": 12, "REM": 10})
    np.testing.assert_allclose(summary["clean_min"], minutes)


def test_tables_by_cycle_follow_the_thresholds_of_cycles(tmp_path):
    edf, hypnogram = write_night(tmp_path, channels=["Fz"])
    lake = sl.Lake(tmp_path / "lake")
    lake.ingest(edf, hypnogram=hypnogram)
    recipe = {"spindles": True, "bandpower": True}
    lake.run(recipe)
    runs = lake.run(recipe | {"cycles": True})
    assert runs.query("status == 'ran'")["step"].tolist() == ["cycles"]
    assert set(lake.run(recipe)["status"]) == {"skipped"}
    assert lake.provenance("cycles")["stale"].isna().all()
    assert lake.table("spindle_summary_by_cycle").empty  # its 7.5 min of NREM make no cycle
    lake.run({"cycles": {"min_nrem_min": 5}})
    with pytest.warns(sl.SleeplakeWarning, match="stale for s01: cycles.min_nrem_min changed"):
        lake.table("slow_wave_activity")
    lake.run(recipe | {"cycles": {"min_nrem_min": 5}})
    assert lake.table("spindle_summary_by_cycle")["clean_min"].tolist() == [0, 5, 2.5]
    assert lake.table("slow_wave_activity")[["onset_s", "clean_min"]].values.tolist() == [[90, 7.5]]


@pytest.mark.filterwarnings("ignore:.*coupling can be false")
def test_cooccurrence_joins_its_events(lake):
    joined = lake.sql(
        """select count(*) as n from cooccurrence c
        join spindles s on (s.channel, s.band, s.peak_s) = (c.channel, c.band, c.spindle_peak_s)
        join slow_waves w on (w.channel, w.neg_peak_s) = (c.channel, c.slow_wave_neg_peak_s)"""
    )
    assert joined["n"].item() == lake.table("cooccurrence_summary")["count"].sum() > 0


def test_event_means(lake):
    eeg = lake.open("s01")
    waves = sl.event_locked(eeg, lake.table("slow_waves"), stages=["N2", "N3"])
    np.testing.assert_allclose(stored(lake, "slow_wave_waveform"), waves)
    assert stored(lake, "slow_wave_time_frequency").channel.values.tolist() == ["Fz"]
    maps = stored(lake, "spindle_time_frequency")
    assert maps["band"].to_numpy().tolist() == ["slow", "fast"]
    at_peak = maps.sel(band="fast", stage="N2", channel="Pz", lag=0, frequency=slice(8, None))
    assert 12 <= at_peak.idxmax() <= 15
    assert at_peak["count"] > 0


def test_band_tables(lake):
    eeg = lake.open("s01")
    table = lake.table("bandpower").set_index(["stage", "channel", "band"])
    expected = sl.bandpower(eeg, relative=True).to_series()
    np.testing.assert_allclose(table["relative"][expected.index], expected)
    epochs = lake.table("bandpower_by_epoch")
    expected = sl.bandpower(eeg, by="epoch").swap_dims(epoch="onset_s").to_series()
    found = epochs.set_index(["onset_s", "channel", "band"])["absolute_uv2"]
    np.testing.assert_allclose(found[expected.index], expected)
    deep = epochs.query("band == 'delta' and stage in ('N2', 'N3')")
    means = deep.groupby(["channel", deep["onset_s"] >= 44 * 30])["absolute_uv2"].mean()
    activity = lake.table("slow_wave_activity")
    np.testing.assert_allclose(activity["swa_uv2"], means, rtol=1e-5)
    np.testing.assert_allclose(activity.groupby("channel")["swa_percent"].mean(), 100)


def test_fits(lake):
    expected = sl.parameterize(sl.psd(lake.open("s01")))
    for name, table in zip(("spectral_fits", "spectral_peaks"), expected, strict=True):
        pd.testing.assert_frame_equal(lake.table(name), table, check_like=True)
    assert set(expected.fits.dropna(subset="failure")["stage"]) == {"N1"}


def test_overview_shows_both_sides_of_cleaning(tmp_path):
    edf, hypnogram = write_night(tmp_path, sfreq=200)
    lake = sl.Lake(tmp_path / "lake")
    lake.ingest(edf, hypnogram=hypnogram)
    lake.run({"clean": {"resample": 64, "bandpass": [4, 25]}, "overview": True})
    raw = lake.open("s01", channels=["Pz"])
    maps, spectra = stored(lake, "overview_spectrogram"), stored(lake, "overview_psd")
    np.testing.assert_allclose(maps.sel(cleaning="before"), sl.spectrogram(raw, fmax=40))
    np.testing.assert_allclose(spectra.sel(cleaning="before"), sl.psd(raw))
    for both in (maps, spectra):
        passed = both.sel(cleaning="after") / both.sel(cleaning="before")
        np.testing.assert_allclose(passed.sel(frequency=12).median(), 1, atol=0.02)
        assert passed.sel(frequency=1).median() < 0.05
        assert passed.sel(frequency=35).isnull().all()


@pytest.mark.parametrize(
    ("eyes", "reason"),
    [
        ({}, "no left and right EOG"),
        ({"LOC": 10, "ROC": 10}, "10 Hz"),
        ({"LOC": 50, "ROC": 50}, "hypnogram"),
    ],
)
def test_a_short_unscored_recording_runs_and_says_what_it_skips(tmp_path, eyes, reason):
    rates = {"C3": 50, **eyes}
    signals = {name: (noise(1, 20 * rate)[0][0], rate) for name, rate in rates.items()}
    lake = sl.Lake(tmp_path / "lake")
    lake.ingest(write_edf(tmp_path / "s01.edf", signals))
    sections = SECTIONS | {"spindles": {"freq_broad": [1, 20]}, "spectrogram": False}
    with pytest.warns(sl.SleeplakeWarning):
        runs = lake.run(sections).set_index("step")
    assert set(runs.query("status != 'ran'").index) == {"rems", "overview"}
    assert reason in runs.loc["rems", "reason"]


def test_rems_need_no_eeg_and_leave_out_marked_spans(tmp_path, data):
    left, right = np.clip(eog(data), -500, 500)
    lake = sl.Lake(tmp_path / "lake")
    edf = write_edf(
        tmp_path / "s01.edf", {"LOC": (left[: 840 * 256], 256), "ROC": (right[: 840 * 256], 256)}
    )
    lake.ingest(edf, hypnogram=sl.Hypnogram(["REM"] * 28))
    lake.run({"rems": True})
    assert lake.table("rems")["peak_s"].between(120, 300).any()
    lake.mark("s01", spans=[(120, 300)])
    lake.run({"rems": True})
    assert not lake.table("rems")["peak_s"].between(120, 300).any()
    assert lake.table("rem_summary")["clean_min"].item() == pytest.approx(11, abs=0.001)


def test_rems_leave_out_what_the_file_calls_bad_on_one_eye(tmp_path, data):
    eyes = np.stack(eog(data))[:, : 840 * 256]
    info = mne.create_info(["LOC", "ROC", "C3"], 256, ["eog", "eog", "eeg"])
    raw = mne.io.RawArray(1e-6 * np.vstack([eyes, noise(1, eyes.shape[1])[0]]), info)
    raw.set_annotations(mne.Annotations(120, 180, "BAD_lead", ch_names=[["LOC"]]))
    lake = sl.Lake(tmp_path / "lake")
    lake.ingest(raw, id="s01", hypnogram=sl.Hypnogram(["REM"] * 28))
    lake.run({"rems": True, "clean": {"bad_spans": "file"}})
    assert not lake.table("rems")["peak_s"].between(120, 300).any()
    assert lake.table("rem_summary")["clean_min"].item() == pytest.approx(11, abs=0.001)
