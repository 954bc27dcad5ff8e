"""What people have added survives a second ingest, and automatic stages stay marked as such."""

import edfio
import numpy as np
import pandas as pd
import pytest

import sleeplake as sl
from sleeplake.store.recording import load_recording
from tests.examples import write_edf

ROWS = np.random.default_rng(0).normal(0, 20, (3, 12000))
FILE, OTHER = ["W", "N1", "N2", "N2"], ["W", "W", "N3", "N3"]
STAGED = sl.Hypnogram(["N2"] * 4, offset=0, model="yasa")


@pytest.fixture
def edf(tmp_path):
    (tmp_path / "raw").mkdir()
    (tmp_path / "raw/s.txt").write_text("\n".join(FILE))
    signals = {label: (row, 100) for label, row in zip(("C3", "C4", "Cz"), ROWS, strict=True)}
    return write_edf(tmp_path / "raw/s.edf", signals)


@pytest.fixture
def lake(edf, tmp_path):
    lake = sl.Lake(tmp_path / "lake")
    lake.ingest(edf.parent)
    return lake


def active(lake):
    return lake.table("recordings").active_scorer[0], lake.hypnogram("s").stages.tolist()


@pytest.mark.parametrize("options", [{"montage": "easycap-M1"}, {"types": {"Cz": "eog"}}])
def test_other_options_leave_the_persons_choice_active(lake, edf, options):
    lake.add_hypnogram("s", sl.Hypnogram(OTHER), scorer="second", active=True)
    for source in (edf, edf.parent):
        lake.ingest(source, replace=True, **options)
        assert active(lake) == ("second", [0, 0, 3, 3])


def test_the_same_waves_from_another_file_keep_the_scoring(lake, tmp_path):
    again = write_edf(tmp_path / "again.edf", {"C4": (2 * ROWS[1], 100)})
    lake.ingest(again, id="s", replace=True)
    assert active(lake) == ("manual", [0, 1, 2, 2])
    shifted = write_edf(tmp_path / "again.edf", {"C4": (np.roll(ROWS[1], 100), 100)})
    with pytest.warns(sl.SleeplakeWarning, match="kept but no longer used"):
        lake.ingest(shifted, id="s", replace=True)


def test_marks_events_and_flips_follow_their_channels(lake, edf):
    lake.mark("s", spans=[(10, 20, "C3")])
    event = {"label": ["Arousal"], "channel": "C3", "start_s": 5, "end_s": 9}
    lake.add_events("s", pd.DataFrame(event), scorer="a")
    lake.flip("s", channels="C3")
    lake.ingest(edf, replace=True, names={"C3": "C4", "C4": "C3"})
    assert lake.table("scored_events").channel.tolist() == ["C4"]
    assert pd.read_csv(f"{lake.path}/recordings/s/marks.csv").channel.tolist() == ["C4"]
    assert lake.table("channels").query("flipped").channel.tolist() == ["C4"]


def test_a_correction_made_in_the_lake_is_not_overwritten(lake, edf):
    lake.add_hypnogram("s", sl.Hypnogram(OTHER), replace=True)
    assert lake.ingest(edf.parent).status.tolist() == ["unchanged"]
    with pytest.warns(sl.SleeplakeWarning, match="the changed one is kept"):
        lake.ingest(edf.parent, replace=True, montage="easycap-M1")
    assert active(lake) == ("manual", [0, 0, 3, 3])
    edf.with_suffix(".txt").write_text("W\nW\nW\nN3")
    with pytest.raises(sl.SleeplakeError, match="1 epochs have another stage"):
        lake.ingest(edf.parent, montage="easycap-M1")
    with pytest.warns(sl.SleeplakeWarning, match="kept as 'manual-earlier'"):
        lake.ingest(edf.parent, replace=True)
    assert active(lake) == ("manual", [0, 0, 0, 3])
    assert lake.hypnogram("s", scorer="manual-earlier").stages.tolist() == [0, 0, 3, 3]


@pytest.mark.parametrize("is_of_the_release", [False, True])
def test_a_late_first_record_is_remembered_for_later_scoring(tmp_path, is_of_the_release):
    signal = edfio.EdfSignal(ROWS[0], 100, label="C3", physical_dimension="uV")
    content = edfio.Edf([signal], data_record_duration=30, annotations=[]).to_bytes()
    for old, new in ((b"+90\x14", b"+91\x14"), (b"+60\x14", b"+61\x14"), (b"+30\x14", b"+31\x14")):
        content = content.replace(old + b"\x14", new + b"\x14")
    (tmp_path / "s.edf").write_bytes(content.replace(b"+0\x14\x14", b"+1\x14\x14"))
    (tmp_path / "late.csv").write_text("onset,duration,stage\n1,60,W\n61,60,N2")
    lake = sl.Lake(tmp_path / "lake")
    lake.ingest(tmp_path / "s.edf")
    if is_of_the_release:
        file = load_recording(lake._layout, "s").folder / "manifest.json"
        file.write_json({k: v for k, v in file.read_json().items() if k != "first_sample_s"})
        lake.ingest(tmp_path / "s.edf")
    with pytest.warns(sl.SleeplakeWarning, match="1 s after the start in its header"):
        lake.add_hypnogram("s", tmp_path / "late.csv")
    assert lake.hypnogram("s").offset == 0


@pytest.mark.slow
def test_automatic_stages_are_shown_as_such_and_give_way_to_a_persons(edf, tmp_path):
    lake = sl.Lake(tmp_path / "lake")
    lake.ingest(edf, hypnogram=STAGED)
    lake.run({"sleep_stats": {}})
    assert active(lake)[0] == "automatic"
    assert lake.sql("select automatic_stages from wide").automatic_stages.tolist() == [True]
    assert sl.plot.hypnogram(lake.hypnogram("s")).axes[0].get_title() == "Automatic stages (yasa)"
    index = sl.write_report(lake)
    assert "scored automatically (method yasa)" in index.read_text()
    assert "<small>automatic stages</small>" in index.read_text()
    lake.add_hypnogram("s", edf.with_suffix(".txt"))
    assert active(lake)[0] == "manual"
    assert lake.table("recordings").automatic_stages.tolist() == [False]


def test_automatic_stages_never_replace_a_persons(lake, edf):
    lake.add_hypnogram("s", STAGED, replace=True)
    lake.add_hypnogram("s", edf.with_suffix(".txt"), scorer="u", model="U-Sleep")
    assert active(lake) == ("manual", [0, 1, 2, 2])
    models = [lake.hypnogram("s", scorer=name).model for name in ("manual", "automatic", "u")]
    assert models == [None, "yasa", "U-Sleep"]
