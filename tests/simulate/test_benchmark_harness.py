import sys

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from benchmarks import peer
from benchmarks.agreement import Counts, compare_events, spectrum_difference
from benchmarks.measure import measure
from sleeplake.simulate import SimulatedNight

HOLD = "import time; held = b'x' * 100_000_000; time.sleep(1)"


def test_memory_is_summed_over_children():
    children = f"[subprocess.Popen([sys.executable, '-c', {HOLD!r}]) for _ in range(2)]"
    code = f"import subprocess, sys; [child.wait() for child in {children}]"
    assert 200 < measure(sys.executable, "-c", code).peak_mb < 280


def test_the_memory_of_the_measuring_process_is_not_counted():
    cost = measure(sys.executable, "-c", "print('done')")
    assert (cost.output, cost.peak_mb < 40) == ("done\n", True)


def test_a_failed_command_gives_no_figure():
    with pytest.raises(SystemExit, match="ended with 1:\nbroken"):
        measure(sys.executable, "-c", "raise SystemExit('broken')")


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    folder = tmp_path_factory.mktemp("peer")
    night = SimulatedNight(channels=6, hypnogram=["N2"] * 4 + ["N3"] * 6, sfreq=100)
    peer.analyse(night.write(folder / "night.edf")[0], folder)
    return folder


def test_each_kind_of_disagreement_is_counted(saved):
    theirs = pd.read_parquet(saved / "slow_waves.parquet")
    names = "start_s neg_peak_s mid_crossing_s pos_peak_s end_s duration_s neg_peak_uv pos_peak_uv"
    names += " ptp_uv slope_uv_per_s frequency_hz stage channel"
    ours = theirs.iloc[:, :13].set_axis(names.split(), axis=1)
    n = len(ours)
    assert compare_events("slow_waves", ours, theirs, 100) == Counts(n, n, n, n)
    ours.loc[0, "start_s"] += 0.02
    ours.loc[1, "start_s"] += 0.03
    ours.loc[2, "end_s"] -= 0.03
    ours.loc[3, "channel"] = "Oz"
    ours.loc[4, "ptp_uv"] *= 1.02
    ours = pd.concat([ours, ours[-1:]])
    assert compare_events("slow_waves", ours, theirs, 100) == Counts(n + 1, n, n - 3, n - 4)


def test_spectra_are_compared_in_the_band_and_a_lost_stage_shows(saved):
    theirs, stages = dict(np.load(saved / "psd.npz")), ["W", "N1", "N2", "N3", "REM"]
    ours = xr.DataArray(
        [theirs.get(stage, theirs["N2"] * np.nan) for stage in stages],
        {"stage": stages, "channel": theirs["channel"], "frequency": theirs["frequency"]},
    )
    ours[2, 0, 50] *= 1.01
    ours[2, 0, -1] *= 2
    assert spectrum_difference(ours, saved / "psd.npz", (0.3, 40)) == pytest.approx(0.01)
    ours[3] = np.nan
    assert np.isnan(spectrum_difference(ours, saved / "psd.npz", (0.3, 40)))
