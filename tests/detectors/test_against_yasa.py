"""Our detectors against YASA's, one channel at a time."""

import mne
import numpy as np
import pandas as pd
import pytest
import yasa

import sleeplake as sl
from benchmarks.agreement import COLUMNS
from sleeplake.engine.signal import make_signal
from tests.examples import in_blocks, simulated

DETECTORS = {"spindles": yasa.spindles_detect, "slow_waves": yasa.sw_detect}


def assert_agrees(name, signal, fewest=20, **options):
    """99.5% of the events both ways, and each feature within 1% on 99% of them."""
    detect, columns = DETECTORS[name], COLUMNS[name]
    ours = getattr(sl, name)(in_blocks(signal, 40_001), **options).compute()
    first = ["recording", "channel", "stage", *columns.values()]
    assert [column for column in ours.columns if column in first] == first
    if "stages" in options:
        options["include"] = [sl.Stage[stage].value for stage in options.pop("stages")]
    if options.get("min_distance"):
        options["min_distance"] *= 1000
    names, stages = list(signal.channel.values), signal.stage.values.astype(int)
    found = detect(signal.values, signal.sfreq, names, stages, verbose="error", **options)
    theirs = found.summary().rename(columns=columns | {"Channel": "channel"})
    assert len(theirs) >= fewest

    two_samples = 2.001 / signal.sfreq
    pairs = pd.merge_asof(
        theirs.astype({"channel": object}).assign(key=theirs.start_s).sort_values("key"),
        ours.astype({"channel": object}).assign(key=ours.start_s).sort_values("key"),
        on="key",
        by="channel",
        direction="nearest",
        tolerance=two_samples,
    )
    pairs = pairs[(pairs.end_s_x - pairs.end_s_y).abs() <= two_samples]
    assert len(pairs) >= 0.995 * max(len(ours), len(theirs))
    assert (pairs.stage == [sl.Stage(code).name for code in pairs.Stage]).mean() >= 0.99
    for column in columns.values():
        limits = {"rtol": 0.01, "atol": 0}
        if column.endswith("_s") and column not in ("duration_s", "slope_uv_per_s"):
            limits = {"rtol": 0, "atol": two_samples}
        close = np.isclose(pairs[f"{column}_y"], pairs[f"{column}_x"], **limits)
        assert close.mean() >= 0.99, column


@pytest.fixture(scope="module")
def night():
    return simulated(hours=1, sfreq=100, seed=3)


@pytest.mark.parametrize("name", DETECTORS)
def test_the_real_night(data, name):
    raw = mne.io.read_raw_edf(data / "sleep/ucddb/ucddb018.edf", verbose="error")
    hypnogram = sl.Hypnogram(np.loadtxt(data / "sleep/ucddb/ucddb018.txt"))
    signal = make_signal(raw.get_data() * 1e6, 128, ["C3"], hypnogram=hypnogram)
    assert_agrees(name, signal, fewest=300)


@pytest.mark.parametrize("name", DETECTORS)
@pytest.mark.parametrize(("excerpt", "sfreq"), [(1, 100), (2, 200), (5, 200)])
def test_the_dreams_excerpts(data, name, excerpt, sfreq):
    folder = data / "sleep/dreams"
    samples = np.loadtxt(folder / f"excerpt{excerpt}.txt", skiprows=1)
    codes = np.loadtxt(folder / f"Hypnogram_excerpt{excerpt}.txt", skiprows=1, dtype=int)
    labels = np.array(["N3", "N3", "N2", "N1", "REM", "W"])[codes]
    signal = make_signal(samples[None], sfreq, ["C3"], hypnogram=sl.Hypnogram(labels, epoch=5))
    assert_agrees(name, signal, fewest=3)


@pytest.mark.slow
@pytest.mark.parametrize("sfreq", [100, 128, 200, 250, 256, 500])
def test_simulated_nights(sfreq):
    signal = simulated(hours=0.6, sfreq=sfreq, seed=sfreq)
    for name in DETECTORS:
        assert_agrees(name, signal)


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [
        {"stages": ["N2"]},
        {"freq_sp": (11, 16), "freq_broad": (0.5, 35)},
        {"duration": (0.3, 3), "min_distance": 0.2},
        {"min_distance": None, "duration": (0.05, 2)},
        {"thresh": {"rel_pow": None}},
        {"thresh": {"corr": None, "rms": 1}},
        {"thresh": {"rms": None}},
        {"thresh": {"rel_pow": None, "corr": None, "rms": 3}},
        {"thresh": {"rms": None, "corr": None}},
        {"thresh": {"rel_pow": None, "rms": None}},
        {"multi_only": True},
        {"remove_outliers": True},
    ],
    ids=str,
)
def test_spindle_options(night, options):
    assert_agrees("spindles", night, **options)


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [
        {"stages": ["N3"]},
        {"freq_sw": (0.5, 2), "dur_neg": (0.2, 1), "dur_pos": (0.2, 2)},
        {"amp_neg": (5, np.inf), "amp_pos": (3, 60), "amp_ptp": (20, np.inf)},
        {"remove_outliers": True},
    ],
    ids=str,
)
def test_slow_wave_options(night, options):
    assert_agrees("slow_waves", night, **options)
