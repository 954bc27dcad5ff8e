"""Options reach the stages inside a recording, and the channels of a BIDS data set."""

import edfio
import numpy as np
import pytest

import sleeplake as sl
from sleeplake.cli import main
from tests.examples import noise, write_edf


def write(path, annotations=()):
    wave = 50 * np.sin(np.arange(12_000))
    signals = [edfio.EdfSignal(wave, 100, label=n, physical_dimension="uV") for n in ("C3", "C4")]
    path.parent.mkdir(parents=True, exist_ok=True)
    edfio.Edf(signals, annotations=[edfio.EdfAnnotation(*a) for a in annotations]).write(path)
    return path


def test_codes_and_offset_apply_to_stages_inside_an_edf(tmp_path):
    edf = write(tmp_path / "a.edf", [(0, 30, "0"), (30, 30, "2"), (60, 30, "5")])
    assert main(["ingest", str(tmp_path / "lake"), str(edf), "--codes=rk", "--offset=30"]) == 0
    assert sl.Lake(tmp_path / "lake").open("a").stage[::3000].values.tolist() == [-2, 0, 2, 4]


def test_stages_that_were_not_used_are_reported_and_the_report_is_kept(tmp_path):
    edf = write(tmp_path / "a.edf", [(0, 30, "Sleep stage W"), (0, 30, "Sleep stage 1")])
    lake = sl.Lake(tmp_path / "lake")
    with pytest.warns(sl.SleeplakeWarning, match="were not used"):
        lake.ingest(edf)
    assert "were not used" in lake.table("recordings")["warnings"][0]


def test_bids_marks_bad_channels_and_yields_to_the_user(tmp_path):
    edf = write(tmp_path / "bids/sub-1/eeg/sub-1_eeg.edf")
    rows = "name\ttype\tstatus\nC3\tEEG\tbad\nC4\tEEG\tgood\n"
    edf.with_name("sub-1_channels.tsv").write_text(rows)
    lake = sl.Lake(tmp_path / "lake")
    lake.ingest(tmp_path / "bids", types={"C4": "eog"})
    signal = lake.open("sub-1", types="all")
    assert signal.bad.values.tolist() == [True, False]
    assert signal.type.values.tolist() == ["eeg", "eog"]


def test_confirming_the_codes_clears_the_kept_warning(tmp_path):
    edf = write_edf(tmp_path / "s.edf", {"C3": (noise(1, 9000)[0][0], 100)})
    (tmp_path / "s.txt").write_text("0\n2\n3\n")
    lake = sl.Lake(tmp_path / "lake")
    with pytest.warns(sl.SleeplakeWarning, match="Confirm"):
        lake.ingest(edf, hypnogram=tmp_path / "s.txt")
    assert "Confirm" in lake.table("recordings")["warnings"].item()
    lake.ingest(edf, hypnogram=tmp_path / "s.txt", codes="yasa")
    assert not lake.table("recordings")["warnings"].item()


def test_names_for_a_cohort_rename_the_nights_that_have_the_label(tmp_path):
    for seed, (id, label) in enumerate({"a": "EEG", "b": "C4-A1"}.items()):
        samples = np.random.default_rng(seed).normal(0, 20, 1000)
        write_edf(tmp_path / f"{id}.edf", {label: (samples, 100)})
    (tmp_path / "cohort.csv").write_text("id,file\na,a.edf\nb,b.edf")
    lake, names = sl.Lake(tmp_path / "lake"), {"EEG": "C3-A2"}
    with pytest.raises(sl.SleeplakeError, match="Unknown channel in names="):
        lake.ingest(tmp_path / "b.edf", names=names)
    with pytest.warns(sl.SleeplakeWarning, match="b: It has no channel 'EEG'"):
        lake.ingest(tmp_path / "cohort.csv", names=names)
    assert lake.table("channels")["channel"].tolist() == ["C3-A2", "C4"]


@pytest.mark.parametrize("label", ["C3-A2", "EEG C3-M2"])
def test_a_channel_that_would_not_line_up_with_a_new_name_is_warned_of(tmp_path, label):
    for seed, (id, own) in enumerate({"a": "EEG", "b": label}.items()):
        samples = np.random.default_rng(seed).normal(0, 20, 1000)
        write_edf(tmp_path / f"{id}.edf", {own: (samples, 100)})
    lake, files = sl.Lake(tmp_path / "lake"), sorted(tmp_path.glob("*.edf"))
    with pytest.warns(sl.SleeplakeWarning, match=f"b: .* is named C3.*Add '{label}': 'C3-A2'"):
        lake.ingest(files, names={"EEG": "C3-A2"})
    lake.ingest(files, names={"EEG": "C3-A2", label: "C3-A2"}, replace=True)
    assert lake.table("channels")["channel"].tolist() == ["C3-A2", "C3-A2"]
    assert not any(lake.table("recordings")["warnings"])


@pytest.mark.parametrize(
    ("names", "labels"),
    [
        ({"EEG C3-A2": "C4", "EEG C4-A1": "C3"}, ["EEG C3-M2", "EEG C4-M1"]),
        ({"EEG C3-A2": "C4-A1", "EEG C4-A1": "C3-A2"}, ["EEG C3-M2", "EEG C4-M1"]),
        ({"EOG LOC-A2": "ROC", "EOG ROC-A1": "LOC"}, ["LOC", "ROC"]),
        ({"EEG 1": "EEG2", "EEG 2": "EEG1"}, ["EEG1", "EEG2"]),
        ({"Left": "C4", "Right": "C3"}, ["C3", "C4"]),
    ],
)
def test_a_swap_that_misses_a_night_is_warned_of(tmp_path, names, labels):
    for seed, (id, own) in enumerate({"a": [*names], "b": labels}.items()):
        samples = np.random.default_rng(seed).normal(0, 20, (2, 1000))
        signals = {label: (one, 100) for label, one in zip(own, samples, strict=True)}
        write_edf(tmp_path / f"{id}.edf", signals)
    lake, files = sl.Lake(tmp_path / "lake"), sorted(tmp_path.glob("*.edf"))
    if "Left" in names:  # no swap: the second night has the right names already
        lake.ingest(files, names=names)
        assert not any(lake.table("recordings")["warnings"])
    else:
        with pytest.warns(sl.SleeplakeWarning, match="b: It has no channel .* to rename"):
            lake.ingest(files, names=names)
