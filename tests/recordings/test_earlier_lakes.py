"""Lakes whose recordings the first release read in another way."""

from contextlib import contextmanager
from importlib import import_module

import pytest
from numpy.testing import assert_allclose

import sleeplake as sl
from sleeplake.model.label import Label
from sleeplake.store.recording import Recording
from tests.recordings.reading import noise
from tests.recordings.writers import write_edf

PSD = {"psd": {}}
CAP = [f"{bank}{number}" for bank in "ABCD" for number in range(1, 33)]


@contextmanager
def first_release():
    """It took positions as they came, knew no LER, and wrote no version of its reader."""
    describe = import_module("sleeplake.readers.recordings.describe")
    interpret = describe.interpret

    def unparsed(labels, **options):
        pairs = zip(labels, interpret(labels, **options), strict=True)
        return [Label("eeg", (label,)) if "LER" in label else meaning for label, meaning in pairs]

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(describe, "_in_head_frame", lambda channels: channels)
        patch.setattr(describe, "interpret", unparsed)
        patch.setattr("sleeplake.store.writing.READER_VERSION", None)
        patch.setattr(Recording, "is_from_first_release", False)
        yield


def edf(path, labels, seed=0):
    return write_edf(path, dict.fromkeys(labels, noise(8, 100, seed)))


@pytest.mark.filterwarnings("ignore:.*no scored stages")
def test_positions_are_put_right_and_what_used_them_is_stale(tmp_path):
    lake, cap = sl.Lake(tmp_path / "lake"), edf(tmp_path / "cap.edf", CAP)
    with first_release():
        lake.ingest(cap, id="old", montage="biosemi128")
        lake.ingest(edf(tmp_path / "named.edf", ["F3", "C3", "C4", "Pz", "O1"]))
        lake.run(PSD)
    files = {path: path.read_bytes() for path in (tmp_path / "lake").rglob("*.json")}
    reasons = lake.run(PSD, dry_run=True).set_index("recording").reason.to_dict()
    assert reasons == {"old": "the electrodes' positions were corrected", "named": "up to date"}
    regions = lake.table("regions", recordings=["old"]).set_index("channel").region
    assert regions[["A1", "D19", "B22", "A19"]].tolist() == [*["central"] * 3, "parietal"]
    lake.ingest(cap, id="old", montage="biosemi128")
    assert files == {path: path.read_bytes() for path in files}
    lake.ingest(cap, id="new", montage="biosemi128")
    assert_allclose(lake.open("old").y, lake.open("new").y)
    lake.run(PSD)
    assert set(lake.run(PSD, dry_run=True).reason) == {"up to date"}
    with pytest.raises(sl.SleeplakeError, match="other options"):
        lake.ingest(cap, id="old", montage="biosemi160")


@pytest.mark.parametrize("is_copied", [False, True])
def test_ingesting_again_says_what_is_read_differently(tmp_path, is_copied):
    labels = ["EEG C3-LER", "EEG C4-LER"]
    lake, path = sl.Lake(tmp_path / "lake"), edf(tmp_path / "a.edf", labels)
    with first_release():
        lake.ingest(path)
    if is_copied:
        path = edf(tmp_path / "b.edf", labels)
    with pytest.warns(sl.SleeplakeWarning, match="read differently now: names .EEG C3-LER is C3"):
        lake.ingest(path, id="a")
    assert lake.table("channels").channel.tolist() == labels
    for source, options in (
        (edf(tmp_path / "c.edf", labels, 1), {}),
        (path, {"types": {"C3": "eog"}}),
    ):
        with pytest.raises(sl.SleeplakeError, match="already taken"):
            lake.ingest(source, id="a", **options)
    lake.ingest(path, id="a", replace=True)
    assert lake.open("a", channels=labels).channel.values.tolist() == ["C3", "C4"]
    lake.ingest(path, id="a")
