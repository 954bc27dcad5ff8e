import json
import shutil
import subprocess
import sys
import warnings

import edfio
import mne
import numpy as np
import pytest
import scipy.signal

import sleeplake as sl
from tests.examples import SHORT_NIGHT, small_lake, snapshot, write_edf, write_night


@pytest.fixture
def lake(tmp_path):
    return small_lake(tmp_path, ["s01"])


def test_a_lake_writes_nothing_until_it_is_used(tmp_path):
    assert sl.Lake(tmp_path / "study").recordings() == []
    assert snapshot(tmp_path) == {}


def test_the_signal_equals_mne_and_is_labelled(lake, tmp_path, no_compute):
    raw = mne.io.read_raw_edf(tmp_path / "s01.edf", verbose="error")
    with no_compute():
        eeg = lake.open("s01")
        stages = eeg.stage.values
    assert (eeg.dims, eeg.dtype, stages.dtype) == (("channel", "time"), np.float32, np.int8)
    assert eeg.channel.values.tolist() == ["Fz", "Cz", "Pz"]
    np.testing.assert_allclose(eeg, raw.get_data()[:3] * 1e6, rtol=1e-7, atol=1e-9)
    np.testing.assert_allclose(eeg.time, raw.times)
    np.testing.assert_array_equal(stages, np.repeat([sl.Stage[s] for s in SHORT_NIGHT], 3000))
    assert lake.open("s01", types="eog").channel.values.tolist() == ["LOC", "ROC"]
    assert lake.open("s01", channels=["ecg", "Fz"]).type.values.tolist() == ["ecg", "eeg"]


def test_many_channels_across_chunks_and_shards(tmp_path, monkeypatch):
    monkeypatch.setattr("sleeplake.store.signals._SHARD_SAMPLES", 2**17)
    monkeypatch.setattr("sleeplake.store.signals._CHUNK_SAMPLES", 2**14)
    samples = np.random.default_rng(0).normal(0, 50, (50, 10_100))
    samples[:, 2000:8000] = 0
    path = write_edf(tmp_path / "a.edf", {f"EEG {i}": (x, 100) for i, x in enumerate(samples)})
    lake = sl.Lake(tmp_path / "lake")
    lake.ingest(path)
    expected = np.array([signal.data for signal in edfio.read_edf(path).signals], np.float32)
    np.testing.assert_array_equal(lake.open("a"), expected)
    some = [49, 3, 48, 17]
    np.testing.assert_array_equal(
        lake.open("a", channels=[f"EEG {i}" for i in some]), expected[some]
    )


def test_each_channel_keeps_its_rate_and_they_open_together(tmp_path):
    rng = np.random.default_rng(0)
    signals = {"C3": (rng.normal(0, 50, 6000), 100), "C4": (rng.normal(0, 50, 12_000), 200)}
    path = write_edf(tmp_path / "a.edf", signals)
    slow, fast = (signal.data for signal in edfio.read_edf(path).signals)
    lake = sl.Lake(tmp_path / "lake")
    lake.ingest(path)
    np.testing.assert_array_equal(lake.open("a", channels="C3")[0], slow.astype(np.float32))
    raised = scipy.signal.resample_poly(slow, 2, 1, padtype="reflect")
    np.testing.assert_allclose(lake.open("a"), [raised, fast], atol=1e-4)
    lowered = scipy.signal.resample_poly(fast, 1, 2, padtype="reflect")
    np.testing.assert_allclose(lake.open("a", sfreq=100), [slow, lowered], atol=1e-4)


@pytest.mark.slow
def test_every_real_recording_comes_back_as_its_reader_gave_it(data, tmp_path):
    from sleeplake.readers.recordings import is_recording, read_recording

    found = [*(data / "formats").rglob("*"), *(data / "awkward").iterdir()]
    paths = [p for p in sorted(found) if ".mff/" not in p.as_posix() and is_recording(p)]
    assert len(paths) >= 29
    lake = sl.Lake(tmp_path)
    warnings.simplefilter("ignore", sl.SleeplakeWarning)
    for i, path in enumerate(paths):
        lake.ingest(path, id=f"r{i}")
        for group in read_recording(path).groups:
            scales = np.array([(c.gain, c.offset) for c in group.channels])
            expected = group.read(0, group.n_samples) * scales[:, :1] + scales[:, 1:]
            for start, stop in group.gaps:
                expected[:, start:stop] = np.nan
            ours = lake.open(f"r{i}", channels=[c.name for c in group.channels])
            np.testing.assert_array_equal(ours, expected.astype(np.float32), err_msg=str(path))


def test_gaps_keep_their_time_and_repairs_are_kept(data, tmp_path):
    lake = sl.Lake(tmp_path)
    with pytest.warns(sl.SleeplakeWarning) as caught:
        lake.ingest([data / "awkward/gap.edf", data / "awkward/cut_short.edf"])
    present = lake.open("gap")[0].notnull().values
    np.testing.assert_array_equal(present, np.repeat([True, False, True], [2000, 12_000, 2000]))
    kept = lake.table("recordings", recordings="cut_short").warnings[0]
    assert kept
    assert any(kept in str(warning.message) for warning in caught)


@pytest.mark.slow
def test_xarray_reads_the_store_without_sleeplake(lake):
    script = """
import json, pathlib, sys, xarray
folder = pathlib.Path(sys.argv[1], "recordings", "s01")
signals = json.loads((folder / "manifest.json").read_text())["signals"]
night = xarray.open_zarr(folder / signals / "100hz", consolidated=False)
at = night.sel(channel="Cz").sel(time=100, method="nearest").compute()
assert "sleeplake" not in sys.modules
print(json.dumps([float(at.signal * at.gain + at.offset), int(at.stage), str(at.signal.dtype)]))
"""
    printed = subprocess.run(
        [sys.executable, "-c", script, lake.path], capture_output=True, check=True
    )
    value = float(lake.open("s01").sel(channel="Cz", time=100))
    assert json.loads(printed.stdout) == [pytest.approx(value), 2, "int16"]


def test_a_lake_can_be_moved(lake, tmp_path):
    expected = lake.open("s01").values
    moved = sl.Lake(shutil.move(lake.path, tmp_path / "it's [new]"))
    np.testing.assert_array_equal(moved.open("s01"), expected)


def test_names_in_the_header_stay_out(tmp_path):
    signal = edfio.EdfSignal(50 * np.sin(np.arange(1000)), 100, label="Cz", physical_dimension="uV")
    edfio.Edf([signal], patient=edfio.Patient(name="Withheld", code="Secret")).write(
        tmp_path / "a.edf"
    )
    sl.Lake(tmp_path / "lake").ingest(tmp_path / "a.edf")
    stored = b"".join(content or b"" for content in snapshot(tmp_path / "lake").values())
    assert b"Withheld" not in stored
    assert b"Secret" not in stored


def test_the_same_content_again_is_skipped(lake, tmp_path):
    before = snapshot(tmp_path / "lake")
    copy = shutil.copy(tmp_path / "s01.edf", tmp_path / "copy.edf")
    for source in (tmp_path / "s01.edf", copy):
        report = lake.ingest(source, id="s01", hypnogram=tmp_path / "s01.txt")
        assert report.status.tolist() == ["unchanged"]
    assert snapshot(tmp_path / "lake") == before


def test_replace_swaps_the_signal_and_drops_the_old_one(lake, tmp_path):
    edf, hypnogram = write_night(tmp_path, "other", seed=9)
    lake.ingest(edf, id="s01", hypnogram=hypnogram, replace=True)
    np.testing.assert_allclose(lake.open("s01")[0], edfio.read_edf(edf).signals[0].data, atol=1e-4)
    assert len(list((tmp_path / "lake/recordings/s01").glob("signals-*"))) == 1
    assert lake.table("recordings").age.tolist() == [30]


def test_another_signal_does_not_inherit_the_hypnogram(lake, tmp_path):
    with pytest.warns(sl.SleeplakeWarning, match="kept but no longer used"):
        lake.ingest(write_night(tmp_path, "other", seed=9)[0], id="s01", replace=True)
    assert (lake.open("s01").stage == sl.Stage.UNSCORED).all()
    lake.use_scorer("s01", "manual")
    assert lake.hypnogram("s01").minutes()["N3"] == 2.5


def test_several_scorers_with_one_active(lake, tmp_path):
    signal = snapshot(next((tmp_path / "lake").rglob("signal")))
    lake.add_hypnogram("s01", sl.Hypnogram(["N1"] * 20), scorer="second")
    assert lake.open("s01").stage[0] == sl.Stage.W
    assert lake.open("s01", scorer="second").stage[0] == sl.Stage.N1
    with pytest.raises(sl.SleeplakeError, match="replace=True"):
        lake.add_hypnogram("s01", sl.Hypnogram(["N2"] * 20))
    lake.add_hypnogram("s01", sl.Hypnogram(["N2"] * 20), replace=True)
    assert lake.open("s01").stage[0] == sl.Stage.N2
    assert lake.table("hypnograms").groupby("scorer").size().to_dict() == {
        "manual": 20,
        "second": 20,
    }
    assert snapshot(next((tmp_path / "lake").rglob("signal"))) == signal


@pytest.mark.parametrize(
    ("source", "options", "message"),
    [
        ("nowhere.edf", {}, "nowhere.edf"),
        ("text.edf", {}, "text.edf"),
        ("other.edf", {"id": "s01"}, "'s01' is already taken"),
        ("s01.edf", {"hypnogram": sl.Hypnogram(["W"] * 20)}, "different hypnogram"),
        ("other.edf", {"id": "S01"}, "only in letter case"),
        *[
            ("other.edf", {"id": id}, "not safe")
            for id in ("../x", "a/b", "", "_a", "NUL", "a*", "a\n")
        ],
        ("other.edf", {"id": 7}, "must be text"),
        ("other.edf", {"hypnogram": "nowhere.txt"}, "nowhere.txt"),
        ("other.edf", {"meta": {"Recording": 1}}, "already a column"),
        ("other.edf", {"meta": {"ages": [1, 2]}}, "one number, text or date"),
        ("other.edf", {"types": {"Cx": "eog"}}, "Unknown channel"),
    ],
)
def test_bad_input_leaves_the_lake_as_it_was(lake, tmp_path, source, options, message):
    write_night(tmp_path, "other", seed=9)
    (tmp_path / "text.edf").write_text("not a recording\n" * 40)
    before = snapshot(tmp_path / "lake")
    with pytest.raises(sl.SleeplakeError, match=message):
        lake.ingest(tmp_path / source, **options)
    assert snapshot(tmp_path / "lake") == before


@pytest.mark.parametrize(
    ("id", "options", "message"),
    [
        ("s1", {}, "Unknown recording 's1'. Did you mean 's01'"),
        (["s01"], {}, "id is text"),
        ("../recordings/s01", {}, "Unknown recording"),
        ("s01", {"channels": ["Czz"]}, "Did you mean 'Cz'"),
        ("s01", {"types": "eye"}, "Unknown channel type"),
        ("s01", {"types": "resp"}, "has no resp channels"),
        ("s01", {"scorer": "nobody"}, "Unknown scorer"),
    ],
)
def test_opening_what_is_not_there(lake, id, options, message):
    with pytest.raises(sl.SleeplakeError, match=message):
        lake.open(id, **options)


def test_a_cohort_sheet_with_a_bad_row(tmp_path):
    for seed, name in enumerate("ab"):
        write_night(tmp_path / "raw", name, seed)
    (tmp_path / "cohort.csv").write_text(
        "id,file,hypnogram,age,code\n007,raw/a.edf,raw/a.txt,27,01\n"
        "008,raw/lost.edf,,30,02\n009,raw/b.edf,raw/b.txt,64.5,=1+1\n"
    )
    lake = sl.Lake(tmp_path / "lake")
    for status in ("ingested", "unchanged"):
        with pytest.warns(
            sl.SleeplakeWarning, match=r"1 of 3 recordings failed:\s+008: .*lost.edf"
        ):
            assert lake.ingest(tmp_path / "cohort.csv").status.tolist() == [
                status,
                "failed",
                status,
            ]
    table = lake.table("recordings", columns=["recording", "age", "code", "active_scorer"])
    assert table.to_numpy().tolist() == [
        ["007", 27, "01", "manual"],
        ["009", 64.5, "=1+1", "manual"],
    ]


def test_an_mne_raw_needs_an_id_and_round_trips(lake, tmp_path):
    raw = mne.io.read_raw_edf(tmp_path / "s01.edf", preload=True, verbose="error").pick(["Cz"])
    with pytest.raises(sl.SleeplakeError, match="Give id="):
        lake.ingest(raw)
    lake.ingest(raw, id="raw")
    np.testing.assert_allclose(lake.open("raw"), raw.get_data() * 1e6, rtol=2e-7, atol=1e-9)


@pytest.mark.parametrize("suffix", ["edf", "fif"])
def test_an_exported_signal_comes_back_with_its_stages(lake, tmp_path, suffix):
    path = tmp_path / f"out_raw.{suffix}"
    lake.export_signal("s01", path)
    with pytest.raises(sl.SleeplakeError, match="already exists"):
        lake.export_signal("s01", path)
    warnings.simplefilter("ignore", sl.SleeplakeWarning)
    lake.ingest(path, id="back")
    np.testing.assert_allclose(lake.open("back"), lake.open("s01"), atol=0.02)
    np.testing.assert_array_equal(lake.open("back").stage, lake.open("s01").stage)
