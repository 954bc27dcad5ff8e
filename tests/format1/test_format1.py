"""A lake of format 1, which every later version must open. The answers come from its sines."""

import json
import shutil
import zlib

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import sleeplake as sl
from tests.format1.make import LAKE, RECIPE, WAVES, microvolts


@pytest.fixture
def lake(tmp_path):
    return sl.Lake(shutil.copytree(LAKE, tmp_path / "lake"))


def assert_spectra_are_the_sines(lake):
    power = lake.psd().sel(recording="s01", stage="N2").compute()
    for channel in ("Fz", "Cz"):
        _, frequency, amplitude = WAVES[channel]
        assert power.sel(channel=channel).idxmax("frequency") == frequency
        assert float(power.sel(channel=channel).sum()) == pytest.approx(amplitude**2 / 2, rel=0.01)


def test_it_is_intact(lake):
    assert lake.verify().empty


def test_signals_stages_and_descriptions(lake):
    for channel in WAVES:
        signal = lake.open("s01", channels=channel)
        np.testing.assert_allclose(signal[0], microvolts(channel), atol=1e-5)
        assert signal.stage.sel(time=[0, 30, 89, 90]).values.tolist() == [0, 2, 2, 4]
    row = lake.table("recordings").iloc[0]
    assert (row.age, row.duration_s, row.simulated) == (27, 120, True)
    assert row.start_time == pd.Timestamp("2020-01-01 23:00")
    assert lake.sql("select onset_s, description from annotations").to_numpy().tolist() == [
        [45, "cough"]
    ]


def test_results(lake):
    assert_spectra_are_the_sines(lake)
    assert lake.psd().seconds.sel(stage="REM").max() <= 20  # ten of its seconds are marked bad
    assert lake.table("sleep_stats").tst_min.tolist() == [1.5]
    assert set(lake.table("runs").status) == {"ran"}


def test_it_can_still_be_worked_on(lake):
    lake.add_hypnogram("s01", sl.Hypnogram(["N2"] * 4), replace=True)
    assert set(lake.run(RECIPE).status) == {"ran"}
    assert_spectra_are_the_sines(lake)
    assert lake.sql("select tst_min from sleep_stats").tst_min.tolist() == [2]
    assert lake.verify().empty


def test_the_format_page_is_enough_to_read_and_check_it():
    def checked(path):
        first_line, newline, others = path.read_bytes().partition(b"\n")
        assert first_line == b'{"crc32": "%08x",' % zlib.crc32(newline + others)
        return json.loads(path.read_bytes())

    signals = LAKE / "recordings/s01" / checked(LAKE / "recordings/s01/manifest.json")["signals"]
    for name, entry in checked(signals / "contents.json")["files"].items():
        assert zlib.crc32((signals / name).read_bytes()) == entry["crc32"]
    night = xr.open_zarr(signals / "100hz", consolidated=False).sel(channel="Cz")
    np.testing.assert_allclose(
        night.signal * night.gain + night.offset, microvolts("Cz"), atol=1e-9
    )
    table = (LAKE / "results/kept/sleep_stats/s01.parquet").read_bytes()
    at = table.rindex(b"sleeplake-crc32:") + 16
    assert table[at : at + 8] == b"%08x" % zlib.crc32(table[:at] + b"0" * 8 + table[at + 8 :])
