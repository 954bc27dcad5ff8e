"""Published hypnograms, against the counts in the test data's README."""

import subprocess
import sys
from datetime import datetime, time

import numpy as np
import pytest

from sleeplake.errors import Note, SleeplakeError, SleeplakeWarning, collected_notes
from sleeplake.model.stage import SCORED, Stage
from sleeplake.readers.hypnograms import read_hypnogram

ST7011, ST7022, NAP = (204, 101, 529, 136, 122), (74, 74, 353, 284, 159), (62, 11, 100, 0, 0)
UCDDB, XML = (328, 58, 280, 137, 19), (2, 1, 4, 2, 3)
BOAS = {"column": "stage_hum", "codes": "boas"}
FILES = [
    ("hypnograms/sleep_edf/SC4001EC*", {}, (1997, 58, 250, 220, 125), None),
    ("hypnograms/sleep_edf/ST7011*", {}, ST7011, None),
    ("hypnograms/polyman_csv/ST7011*", {}, ST7011, None),
    ("hypnograms/sleep_edf/ST7022*", {}, ST7022, None),
    ("hypnograms/polyman_csv/ST7022*", {}, ST7022, None),
    ("hypnograms/polyman_edf/*.edf", {}, NAP, None),
    ("hypnograms/polyman_edf/*.csv", {}, NAP, None),
    ("hypnograms/anphy/*", {}, (46, 74, 471, 185, 176), None),
    ("hypnograms/bids_events/*.tsv", BOAS, (200, 57, 398, 172, 87), None),
    ("hypnograms/domino/*", {}, (567, 98, 96, 48, 39), None),
    ("hypnograms/remlogic/*", {}, (106, 91, 482, 167, 179), None),
    ("hypnograms/noxturnal/*", {}, (213, 66, 466, 364, 249), "no stage for 139 epochs"),
    ("hypnograms/isruc/*", {}, (264, 73, 194, 231, 118), None),
    ("hypnograms/dreem_json/scorer_1/*", {}, (184, 79, 384, 146, 175), "YASA's codes"),
    ("hypnograms/misc/lattype*", {}, (24, 19, 66, 33, 59), None),
    ("hypnograms/visbrain/*", {}, (1315, 666, 9575, 5425, 4848), None),
    ("sleep/ucddb/ucddb018.txt", {}, UCDDB, "YASA's codes"),
    ("sleep/ucddb/ucddb018.txt", {"codes": "yasa"}, UCDDB, None),
    ("sleep/ucddb/ucddb018_stage.txt", {"codes": "ucddb"}, UCDDB, None),
    ("awkward/nsrr.xml", {}, XML, None),
    ("awkward/nsrr_sdo.xml", {}, XML, None),
    ("awkward/profusion.xml", {}, XML, None),
]


def quietly(data, pattern, **options):
    with collected_notes():
        return read_hypnogram(next(data.glob(pattern)), **options)


@pytest.mark.parametrize(("pattern", "options", "counts", "note"), FILES)
def test_counts(data, pattern, options, counts, note):
    with collected_notes() as notes:
        hypnogram = read_hypnogram(next(data.glob(pattern)), **options)
    assert tuple(np.sum(hypnogram.stages == stage) for stage in SCORED) == counts
    assert hypnogram.epoch == (1 if "visbrain" in pattern else 30)
    warned = [text for text in notes if not isinstance(text, Note)]
    assert [note in text for text in warned] == [True] if note else warned == []


@pytest.mark.parametrize(
    ("pattern", "stage", "count"),
    [
        ("hypnograms/sleep_edf/SC4001EC*", Stage.UNSCORED, 230),
        ("hypnograms/domino/*", Stage.ARTEFACT, 2),
        ("hypnograms/dreem_json/scorer_2/*", Stage.UNSCORED, 3),
        ("awkward/profusion.xml", Stage.UNSCORED, 1),
    ],
)
def test_epochs_without_a_stage(data, pattern, stage, count):
    assert np.sum(quietly(data, pattern).stages == stage) == count


@pytest.mark.parametrize(
    ("pattern", "start"),
    [
        ("hypnograms/domino/*", datetime(2024, 5, 29, 22, 10)),
        ("hypnograms/noxturnal/*", datetime(2016, 1, 15, 22, 30)),
        ("hypnograms/remlogic/*", time(22, 18, 17)),
        ("hypnograms/sleep_edf/SC4001EC*", datetime(1989, 4, 24, 16, 13)),
    ],
)
def test_clock_time_of_the_first_epoch(data, pattern, start):
    assert quietly(data, pattern).start == start


def test_lights(data):
    isruc, anphy = quietly(data, "hypnograms/isruc/*"), quietly(data, "hypnograms/anphy/*")
    assert (isruc.lights_off, isruc.lights_on) == (0, 879 * 30)
    assert (anphy.lights_off, anphy.lights_on) == (None, 952 * 30)


def test_onsets_alone_give_the_same_night_up_to_the_last_change(data):
    with pytest.warns(SleeplakeWarning, match="how long its last stage"):
        onsets = read_hypnogram(data / "hypnograms/misc/ST7011JP-Hypnogram_annotations.txt")
    whole = quietly(data, "hypnograms/sleep_edf/ST7011*")
    np.testing.assert_array_equal(onsets.stages, whole.stages[: 31500 // 30 + 1])


def test_dreams_needs_its_codes(data):
    path = data / "hypnograms/dreams_subjects/HypnogramAASM_subject1.txt"
    with pytest.raises(SleeplakeError, match="codes='dreams' and epoch=5"):
        read_hypnogram(path)
    with pytest.warns(SleeplakeWarning, match="48 h"):
        read_hypnogram(path, codes="dreams")
    values = np.loadtxt(path, skiprows=1)
    expected = [np.sum(values == code) * 5 / 60 for code in (5, 3, 2, 1, 4)]
    assert list(read_hypnogram(path, codes="dreams", epoch=5).minutes().values()) == expected


@pytest.mark.parametrize(
    ("pattern", "options", "message"),
    [
        ("sleep/ucddb/ucddb018_stage.txt", {}, "codes=.*'ucddb'"),
        ("hypnograms/bids_events/*.tsv", {}, "'stage_hum', 'stage_ai'.*column="),
        ("hypnograms/bids_events/*.tsv", {"column": "stage_hum"}, "codes=.*'boas'"),
        ("sleep/dreams/Visual_scoring2_excerpt1.txt", {}, "No sleep stages"),
        ("awkward/units.edf", {}, "no sleep stages"),
    ],
)
def test_refusals(data, pattern, options, message):
    with pytest.raises(SleeplakeError, match=message):
        quietly(data, pattern, **options)


def test_text_needs_no_heavy_library(tmp_path):
    (tmp_path / "night.csv").write_text("onset,stage\n0,W\n30,N1\n")
    script = (
        "import sys; from sleeplake.readers.hypnograms import read_hypnogram as read;"
        "print(len(read(sys.argv[1])), {'pandas', 'mne', 'openpyxl', 'scipy'} & set(sys.modules))"
    )
    command = [sys.executable, "-c", script, tmp_path / "night.csv"]
    assert subprocess.check_output(command, text=True).strip() == "2 set()"
