import shutil
from pathlib import Path

import dask
import mne
import numpy as np
import pandas as pd
import pytest

import sleeplake as sl
from sleeplake.engine.block_size import BLOCK_SAMPLES
from sleeplake.simulate import SimulatedNight
from sleeplake.viewer import pages, traces
from sleeplake.viewer.messages import Question
from sleeplake.viewer.study import Study
from tests.examples import write_edf
from tests.viewer.helpers import SFREQ, Client

PAGE = slice(60 * SFREQ, 70 * SFREQ)


def labels(page):
    return [row["label"] for row in page["rows"]]


def assert_rows(page, expected):
    np.testing.assert_allclose([row["values"] for row in page["rows"]], expected, atol=0.02)


def mne_filtered(samples, low, high):
    return mne.filter.filter_data(np.asarray(samples, float), SFREQ, low, high, verbose="error")


@pytest.mark.parametrize("start", [0, 60, 590])
def test_the_default_is_the_aasm_montage_with_its_filters(client, lake, start):
    page, raw = client.page(start=start), lake.open("s01", types="all").load()
    assert labels(page) == ["LOC", "ROC", "F4-M1", "C4-M1", "O2-M1", "Chin"]
    eeg = raw.sel(channel=["F4", "C4", "O2"]).values - raw.sel(channel="M1").values
    expected = [
        *mne_filtered([*raw.sel(channel=["LOC", "ROC"]), *eeg], 0.3, 35),
        mne_filtered(raw.sel(channel="Chin"), 10, None),
    ]
    assert_rows(page, np.array(expected)[:, start * SFREQ :][:, : 10 * SFREQ])


def test_the_notch_is_mnes(client, lake):
    page = client.page(montage="chosen", channels=["Cz"], band="none", notch=50)
    samples = lake.open("s01", channels="Cz").values.astype(float)
    assert_rows(page, mne.filter.notch_filter(samples, SFREQ, 50, verbose="error")[:, PAGE])


def test_references_and_regions(client, lake, monkeypatch):
    monkeypatch.setattr(traces, "_SAMPLES_AT_ONCE", 3 * 10 * SFREQ)
    client.mark(channel="Pz")
    raw = lake.open("s01").isel(time=PAGE).load()
    minus = {
        "average": raw.drop_sel(channel="Pz").mean("channel"),
        "Cz": raw.sel(channel="Cz", drop=True),
    }
    for reference, subtracted in minus.items():
        assert_rows(client.page(montage="eeg", band="none", reference=reference), raw - subtracted)
    m1, m2, c3, cz, c4 = raw.sel(channel=["M1", "M2", "C3", "Cz", "C4"]).values
    central, both = {"montage": "central", "band": "none"}, (m1 + m2) / 2
    assert_rows(client.page(reference="mastoids", **central), [c3 - m2, cz - both, c4 - m1])
    assert_rows(client.page(reference="linked_mastoids", **central), [c3, cz, c4] - both)
    assert labels(client.page(montage="central")) == ["C3", "Cz", "C4"]
    assert labels(client.page(montage="eeg", rows=3, first=99)) == ["O2", "M1", "M2"]


def test_channels_of_different_references_are_not_subtracted(tmp_path, viewing):
    noise = 20 * np.random.default_rng(0).standard_normal((2, 6000))
    lake = sl.Lake(tmp_path / "lake")
    signals = {"C3-M2": (noise[0], 100), "C4-M1": (noise[1], 100)}
    lake.ingest(write_edf(tmp_path / "s01.edf", signals))
    client = Client(viewing(lake))
    assert labels(client.page(start=0)) == ["C3-M2", "C4-M1"]
    for asked in ({"reference": "average"}, {"montage": "chosen", "channels": ["C3-C4"]}):
        page = client.page(start=0, **asked)
        assert labels(page) == ["C3-M2", "C4-M1"]
        assert "different references (M1, M2)" in page["unmet"][-1]


def test_the_other_side_stands_in_for_a_bad_electrode(client):
    client.mark(channel="C4")
    assert labels(client.page())[2:5] == ["F4-M1", "C3-M2", "O2-M1"]


def test_a_long_page_keeps_every_peak(client, lake):
    page = client.page(montage="eeg", band="none", start=0, length=300, pixels=1000)
    by_pixel = lake.open("s01").values[:, : 300 * SFREQ].reshape(10, 1000, -1)
    pairs = np.array([row["values"] for row in page["rows"]]).reshape(10, 1000, 2)
    np.testing.assert_allclose(pairs.min(axis=2), by_pixel.min(axis=2), atol=0.02)
    np.testing.assert_allclose(pairs.max(axis=2), by_pixel.max(axis=2), atol=0.02)


@pytest.mark.filterwarnings("ignore::sleeplake.errors.SleeplakeWarning")
def test_cleaned_pages_are_lake_cleaned_across_blocks(client, lake):
    lake.mark("s01", spans=[(80, 82)])
    lake.run({"clean": {"bandpass": [0.3, 40], "reference": "average"}})
    expected = lake.cleaned("s01").values[:, 78 * SFREQ : 88 * SFREQ]
    assert np.isnan(expected).any()
    with dask.config.set({BLOCK_SAMPLES: 10 * 2**13}):
        page = client.page(montage="eeg", band="none", cleaned=True, start=78)
    assert_rows(page, expected)
    mixed = client.page(cleaned=True)["rows"]
    assert [row["is_cleaned"] for row in mixed] == [False, False, True, True, True, False]


@pytest.mark.filterwarnings("ignore::sleeplake.errors.SleeplakeWarning")
def test_a_typed_derivation_outlasts_cleaning_against_the_mastoids(client, lake):
    lake.run({"clean": {"bandpass": [0.3, 40], "reference": "mastoids"}})
    page = client.page(montage="chosen", channels=["C4-M1"], band="none", cleaned=True)
    assert labels(page) == ["C4-M1"]
    assert_rows(page, lake.cleaned("s01").sel(channel=["C4"]).values[:, PAGE])
    for asked in ({"montage": "chosen", "channels": ["C4-M2"]}, {"reference": "M2"}):
        assert "The cleaned signal has no M2" in client.page(cleaned=True, **asked)["unmet"][-1]


def test_the_lake_of_the_release_is_shown_unchanged_and_can_be_scored(tmp_path, viewing):
    path = shutil.copytree(Path(__file__).parents[1] / "released/lake", tmp_path / "lake")

    def contents():
        return {file: file.read_bytes() for file in path.rglob("*") if file.is_file()}

    lake, before = sl.Lake(path), contents()
    client = Client(viewing(lake))
    assert len(client.ask("cohort")["recordings"]) == 2
    assert "spindles" in client.page(cleaned=True)["detected"]
    bad = client.ask("left-out")["channels"]
    assert (list(bad), client.ask("spectrogram")["label"]) == (["C3"], "Fz")
    assert contents() == before
    client.edit("start", copy="manual")
    client.edit("score", epoch=0, was=0, stage=4)
    assert lake.hypnogram("s01", scorer="anna").stages[:2].tolist() == [4, 0]
    assert lake.verify().empty


def test_events_are_those_of_the_table_on_the_page(client, lake):
    page = client.page(montage="eeg", start=310, length=30)
    waves = lake.table("slow_waves").query("end_s >= 310 and start_s < 340")
    drawn = [(labels(page)[row], start) for row, start, _ in page["detected"]["slow_waves"]]
    assert len(waves) > 5
    assert sorted(drawn) == sorted(zip(waves.channel, waves.start_s.round(4), strict=True))
    assert list(page["detected"]) == ["slow_waves"]


def test_a_selection_gives_amplitude_and_rhythm(tmp_path, viewing):
    times = np.arange(6000) / 100
    wave = 40 * np.sin(2 * np.pi * 12.5 * times)
    lake = sl.Lake(tmp_path / "lake")
    lake.ingest(write_edf(tmp_path / "s01.edf", {"Cz": (wave, 100), "Pz": (0 * wave, 100)}))
    client = Client(viewing(lake))
    asked = {"start": 20, "length": 2, "band": "none"}
    found = client.ask("selection", row=0, **asked)
    assert found["peak_to_peak"] == pytest.approx(80, abs=0.05)
    assert found["rhythm_hz"] == pytest.approx(12.5, abs=0.13)
    assert np.trapezoid(found["power"], found["hertz"]) == pytest.approx(40**2 / 2, rel=0.01)
    assert "power" not in client.ask("selection", row=1, **asked)
    spectrogram = client.ask("spectrogram")
    decibels = np.frombuffer(spectrogram["numbers"], "<f4").reshape(-1, spectrogram["bands"])
    peaks = decibels.argmax(axis=1) / (spectrogram["bands"] - 1) * spectrogram["top_hz"]
    np.testing.assert_allclose(peaks, 12.5, atol=0.5)


def test_the_head_map_has_the_voltages_of_that_moment(analysed):
    study = Study(analysed._layout, analysis=None, read_only=True)
    asked = Question({"recording": "s01", "start": 61.5, "length": 0, "band": "none"})
    expected = analysed.open("s01").sel(time=61.5).load()
    values = pages.head_values(study, asked)
    np.testing.assert_allclose(values, expected - expected.mean(), atol=1e-4)
    np.testing.assert_array_equal(values["x"], expected["x"])


def test_the_map_needs_no_run(ingested, viewing):
    client = Client(viewing(ingested))
    part = client.ask("amplitude", first=0)
    expected = np.ptp(ingested.open("s01").values.reshape(10, -1, 2 * SFREQ), axis=2)
    np.testing.assert_array_equal(np.frombuffer(part["numbers"], "<f4").reshape(10, -1), expected)
    refused = client.get("page", start=0, length=30, pixels=100, cleaned=True)
    assert "has not been cleaned" in refused.fields["error"]


def test_the_cohort_lists_a_damaged_recording_first(lake, viewing, tmp_path):
    lake.ingest(write_edf(tmp_path / "s02.edf", {"Cz": (np.arange(6000) % 99, 100)}))
    Path(lake.path, "recordings", "s02", "manifest.json").write_text("{}")
    worst, other = Client(viewing(lake)).ask("cohort")["recordings"]
    assert (worst["id"], other["id"], other["active"]) == ("s02", "s01", "simulator")
    assert worst["findings"][0]["is_serious"]
    assert "damaged" in worst["findings"][0]["text"]


def test_an_open_night_follows_a_flip_and_a_new_table(client, lake):
    @sl.step(uses=["signal"])
    def blinks(night):
        return pd.DataFrame({"channel": ["Cz", None], "start_s": [0, 65.0], "end_s": [61, 66.0]})

    asked = {"montage": "chosen", "channels": ["Cz"], "band": "none"}
    before = client.page(**asked)["rows"][0]["values"]
    lake.flip("s01")
    lake.run({"blinks": {}})
    client.ask("state")
    page = client.page(**asked)
    assert_rows(page, [-before])
    assert page["rows"][0]["is_flipped"]
    assert page["detected"]["blinks"] == [[0, 0, 61], [-1, 65, 66]]


def test_a_net_gets_the_electrodes_that_stand_for_the_aasms(tmp_path, viewing):
    night = SimulatedNight(channels=256, sfreq=50, hypnogram=["N2"])
    lake = sl.Lake(tmp_path / "lake")
    lake.ingest(night.write(tmp_path / "s01.edf")[0])
    # EGI's table of 10-20 equivalents has these for F4, C4, O2 and the left mastoid.
    assert labels(Client(viewing(lake)).page(start=0))[2:5] == ["E224-E94", "E183-E94", "E150-E94"]


@pytest.mark.filterwarnings("ignore::sleeplake.errors.SleeplakeWarning")
@pytest.mark.parametrize(
    "file",
    [
        "awkward/gap.edf",
        "formats/edfio/short_psg.edf",
        "formats/mne_python/test_uneven_samp.edf",
        "formats/rsleep/subject1.edf",
    ],
)
def test_real_files_show_every_channel_at_its_own_rate(data, tmp_path, viewing, file):
    lake = sl.Lake(tmp_path / "lake")
    lake.ingest(data / file, id="s01")
    client = Client(viewing(lake))
    page = client.page(montage="all", band="none", start=5, pixels=4096)
    for row in page["rows"][::7]:
        first = round(row["first_s"] / row["step_s"])
        expected = lake.open("s01", channels=row["channel"]).values[0, first:][: row["count"]]
        np.testing.assert_allclose(row["values"][: len(expected)], expected, atol=row["gain"])
    assert client.page(start=0)["rows"]
    assert client.ask("spectrogram")["numbers"]
    assert client.ask("amplitude", first=0)["numbers"]
