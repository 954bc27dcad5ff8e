"""Every file in a folder is used, of no use, or named."""

import gzip

import pytest

import sleeplake as sl
from sleeplake.readers.cohort import find_recordings, read_cohort
from tests.cohort_files.test_discovery import RECORDING, make, pairs

EEG = "sub-1/eeg/sub-1_task-sleep"
CLUTTER = {
    "README": "Three nights.\n",
    "notes.txt": "The amplifier was new.\n",
    "ages.csv": "id,age,weight\na,27,70\nb,31,81\n",
    "cohort.csv": "path,hypnogram,start\na.edf,a.txt,22\n",
    "a.json": '{"SamplingFrequency": 100}',
    "plots/a_hypnogram.png": b"\x89PNG",
    "Thumbs.db": b"\0",
    ".DS_Store": b"\0",
    "b.vhdr": "",
    "b.eeg": b"\0",
    "b.vmrk": "",
    "c.set": "",
    "c.fdt": b"\0",
}


def test_a_clean_folder_gives_no_warning_and_each_file_has_a_fate(tmp_path):
    make(tmp_path, "a.edf a.txt", CLUTTER)
    assert [entry.id for entry in find_recordings(tmp_path)] == ["a", "b", "c"]
    fates = {item.name: item.fate for item in read_cohort(tmp_path).account.items}
    assert set(fates) == {"a.edf", "a.txt", *CLUTTER}
    used = {name for name, fate in fates.items() if fate == "used"}
    assert used == {"a.edf", "a.txt", "b.vhdr", "b.eeg", "b.vmrk", "c.set", "c.fdt"}


@pytest.mark.parametrize(
    ("name", "content", "might_be"),
    [
        ("d.TRC", b"* MICROMED", "a recording"),
        ("d.edf.bak", RECORDING, "a recording"),
        ("d.fdt", b"\0", "a recording"),
        ("d.dat", b"\0", "a recording"),
        ("d-epo.fif", b"\0", "a recording"),
        ("more nights.zip", b"PK", "a recording"),
        ("d.mat", bytes(2**22), "a recording"),
        ("d.txt", "W\nN1\nN2\n", "stages"),
        ("d_hypnogram.npy", b"\x93NUMPY", "stages"),
        ("a_arousals.txt", "10 5\n80 4\n", "events"),
        ("a_second.csv", "onset,duration,label\n10,5,arousal\n", "events"),
    ],
    ids=lambda value: value[:16] if isinstance(value, str) else "",
)
@pytest.mark.parametrize("usual", ["a.edf a.txt", f"{EEG}_eeg.edf"])
def test_what_might_matter_is_named(tmp_path, usual, name, content, might_be):
    with pytest.warns(sl.SleeplakeWarning) as caught:
        assert len(find_recordings(make(tmp_path, usual, {name: content}))) == 1
    (message,) = (str(warning.message) for warning in caught)
    assert f"file {name!r}" in message
    assert f"might be {might_be}" in message


def test_a_recording_outside_the_places_of_bids_is_named(tmp_path):
    names = f"{EEG}_eeg.edf sub-2/sub-2_eeg.edf sourcedata/raw.edf sub-1/anat/sub-1_T1w.bval"
    with pytest.warns(
        sl.SleeplakeWarning, match=r": file 'sub-2/sub-2_eeg.edf', because"
    ) as caught:
        find_recordings(make(tmp_path, names))
    assert len(caught) == 1


def test_a_folder_of_unread_formats_says_so(tmp_path):
    make(tmp_path, "a.trc b.trc")
    with (
        pytest.warns(sl.SleeplakeWarning, match=r"files 'a.trc', 'b.trc'.*Micromed"),
        pytest.raises(sl.SleeplakeError, match="No recordings"),
    ):
        find_recordings(tmp_path)


def test_a_link_to_a_scoring_that_was_not_fetched_is_named(tmp_path):
    (make(tmp_path, "a.edf") / "a_hypnogram.txt").symlink_to(tmp_path / "absent")
    with pytest.warns(sl.SleeplakeWarning, match="cannot be opened"):
        find_recordings(tmp_path)


def test_samples_that_a_header_names_are_its_own(tmp_path):
    header = (
        "Brain Vision Data Exchange Header File Version 1.0\n[Common Infos]\nDataFile=old.eeg\n"
        "DataFormat=BINARY\nDataOrientation=MULTIPLEXED\nNumberOfChannels=1\n"
        "SamplingInterval=10000\n[Binary Infos]\nBinaryFormat=INT_16\n"
        "[Channel Infos]\nCh1=Cz,,1,uV\n"
    )
    account = read_cohort(make(tmp_path, "", {"new.vhdr": header, "old.eeg": bytes(400)})).account
    assert account.left_out() == []


@pytest.mark.parametrize("ending", [".xdf", ".edf.gz"])
def test_a_recording_keeps_its_id_and_hypnogram_beside_its_original(tmp_path, ending):
    original = gzip.compress(RECORDING)
    make(tmp_path / "plain", "edf/a.edf edf/a.txt", {f"edf/a{ending}": original})
    assert pairs(tmp_path / "plain") == {"a": "edf/a.txt"}
    make(tmp_path / "plain", "", {f"originals/a{ending}": original})
    with pytest.warns(sl.SleeplakeWarning, match=f"originals/a{ending}"):
        assert pairs(tmp_path / "plain") == {"a": "edf/a.txt"}
    make(tmp_path / "bids", f"{EEG}_eeg.edf", {f"{EEG}_eeg{ending}": original})
    assert pairs(tmp_path / "bids") == {"sub-1_task-sleep": None}
