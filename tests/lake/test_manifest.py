"""Manifests as typed records: what earlier and later versions wrote is read, and is not lost."""

from pathlib import Path

import pytest

import sleeplake as sl
from sleeplake.store.location import Location
from sleeplake.store.manifest import Manifest
from sleeplake.store.recording import load_recording
from tests.examples import small_lake

RELEASED = sorted(Path(__file__).parents[1].glob("*/*lake/recordings/*/manifest.json"))
MEANING_OF_ABSENCE = {"utc_offset_s": None, "first_sample_s": 0.0}


@pytest.fixture
def lake(tmp_path):
    return small_lake(tmp_path, ["s01"])


def test_released_manifests_are_rewritten_as_they_were():
    assert len(RELEASED) >= 5
    for path in RELEASED:
        stored = Location.of(path, None).read_json()
        manifest = Manifest.from_json(stored)
        assert not manifest.unknown_keys
        assert manifest.to_json() == MEANING_OF_ABSENCE | stored


def test_unknown_keys_survive_every_rewrite(lake, tmp_path):
    file = load_recording(lake._layout, "s01").folder / "manifest.json"
    stored = file.read_json() | {"site": {"room": 2}}
    stored["hypnograms"]["manual"]["licence"] = "CC0"
    file.write_json(stored)
    lake.flip("s01")
    lake.add_hypnogram("s01", lake.hypnogram("s01"), scorer="second", active=True)
    lake.ingest(tmp_path / "s01.edf", meta={"group": "a"})
    lake.ingest(tmp_path / "s01.edf", types={"Fz": "eog"}, replace=True)
    rewritten = file.read_json()
    assert rewritten["signals"] != stored["signals"]
    assert rewritten["site"] == {"room": 2}
    assert rewritten["hypnograms"]["manual"] == stored["hypnograms"]["manual"]


def test_unknown_keys_of_channels_and_groups_are_passed_over(lake):
    before = lake.open("s01").compute()
    file = load_recording(lake._layout, "s01").signals / "contents.json"
    stored = file.read_json()
    for part in (stored, *stored["channels"], *stored["groups"]):
        part["impedance"] = 5
    file.write_json(stored)
    assert lake.open("s01").identical(before)


def test_a_manifest_that_lacks_a_key_is_damaged(lake):
    file = load_recording(lake._layout, "s01").folder / "manifest.json"
    file.write_json({key: one for key, one in file.read_json().items() if key != "duration_s"})
    with pytest.raises(sl.SleeplakeError, match=r"damaged.*duration_s.*--replace"):
        lake.open("s01")
