import numpy as np
import pytest

import sleeplake as sl
from benchmarks.cleaning_real import headband_verdicts, ingest_scored
from sleeplake.analyses.cleaning.spectrum_faults import SpectrumFaults, find_spectrum_faults
from sleeplake.engine.signal import Signal, make_signal
from tests.cleaning.nights import AUTO, add, clean, lake_of, nan_spans, simulated_raw, swing
from tests.examples import in_blocks, write_edf

SFREQ = 100
CLINICAL = ["F3-M2", "C3-M2", "C4-M1", "O1-M2"]


@pytest.fixture(scope="module")
def sleep():
    return 1e6 * simulated_raw(4, 600).get_data()


def white(size, rms=30):
    return rms * np.random.default_rng(0).standard_normal(size)


def faults_of(rows, stages=("N2",) * 20, blocks=60_000):
    scored = sl.Hypnogram(stages) if stages else None
    signal = make_signal(rows, SFREQ, list("abcd")[: len(rows)], hypnogram=scored)
    return find_spectrum_faults(Signal.of(in_blocks(signal, blocks))).compute()


def test_noise_and_a_wrong_gain_are_found_on_a_clinical_montage(tmp_path, sleep):
    lake = sl.Lake(tmp_path / "lake")
    for id, c3 in {"right": sleep[1], "noise": white(60_000), "weak": sleep[1] / 10}.items():
        rows = zip(CLINICAL, [sleep[0], c3, *sleep[2:]], strict=True)
        edf = write_edf(tmp_path / f"{id}.edf", {name: (row, SFREQ) for name, row in rows})
        lake.ingest(edf, hypnogram=sl.Hypnogram(["N2"] * 20))
    assert clean(lake, **AUTO) == ""
    found = lake.table("bad_channels")[["recording", "channel", "reason", "whole_night"]]
    assert found.values.tolist() == [["noise", "C3", "noise", True], ["weak", "C3", "weak", True]]


@pytest.mark.parametrize("stages", [("N2",) * 20, ()])
@pytest.mark.parametrize("rms", [3, 30])
def test_a_lone_channel_of_noise_is_found(stages, rms):
    assert faults_of(white((1, 60_000), rms), stages).channels == {"a": "noise"}


@pytest.mark.parametrize("gain", [0.1, 1, 10])
def test_a_gain_that_all_channels_share_is_no_fault_of_one(sleep, gain):
    assert faults_of(gain * sleep) == SpectrumFaults({}, [])


def test_large_slow_waves_on_one_channel_are_no_fault(sleep):
    rows = sleep.copy()
    rows[0] += 8 * sl.bandpass(make_signal(sleep, SFREQ, list("abcd")), 0.5, 4).values[0]
    assert faults_of(rows) == SpectrumFaults({}, [])


def test_tense_wake_is_no_fault_scored_or_not(sleep):
    rows = sleep.copy()
    rows[:, :30_000] += white((4, 30_000), 60)
    for stages in (["W"] * 5 + ["N1"] * 5 + ["N2"] * 10, ()):
        assert faults_of(rows, stages) == SpectrumFaults({}, [])


def test_a_fault_of_part_of_the_night_is_timed_wherever_blocks_end(sleep):
    rows = sleep.copy()
    rows[2, 35_000:] += white(25_000)
    rows[:, 10_000:11_000] = np.nan
    found = faults_of(rows)
    ((start, end, *what),) = found.spans
    assert (found.channels, what, end) == ({}, ["c", "noise", "auto", False], 600)
    assert start == pytest.approx(350, abs=10)
    assert faults_of(rows, blocks=(17, 4983, 55_000)) == faults_of(rows, blocks=7001) == found


def test_noisy_channels_do_not_take_the_good_ones_with_them(tmp_path):
    raw = simulated_raw(7)
    raw._data[:4] += 1e-6 * white((4, raw.n_times))
    add(raw, raw.ch_names[:4], 50, 55, swing)
    lake = lake_of(tmp_path, raw)
    clean(lake, bad_channels="auto", bad_spans="auto")
    assert lake.table("bad_channels").channel.tolist() == raw.ch_names[:4]
    assert nan_spans(lake.cleaned("s")[4]) == []


def test_a_rhythm_at_two_electrodes_is_no_deviation_but_a_wrong_gain_is(tmp_path):
    raw = simulated_raw(19, 60)
    add(raw, ["O1", "O2"], 0, 60, lambda t: 90 * np.sin(2 * np.pi * 10 * t))
    raw._data[raw.ch_names.index("Cz")] *= 4
    lake = lake_of(tmp_path, raw)
    clean(lake, bad_channels="auto")
    assert lake.table("bad_channels").channel.tolist() == ["Cz"]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::sleeplake.SleeplakeWarning")  # many clips are mostly bad
def test_most_marked_headband_channels_are_found(data, tmp_path):
    verdicts = headband_verdicts(sl.Lake(tmp_path), data / "sleep/lode", every=2)
    assert verdicts.found[verdicts.marked].mean() >= 0.7
    assert verdicts.found[~verdicts.marked].mean() <= 0.05


@pytest.mark.slow
def test_forehead_muscle_and_alpha_flag_no_channel_of_a_real_cap(data, tmp_path):
    lake = sl.Lake(tmp_path)
    ingest_scored(lake, [data / f"sleep/nrem30/{id}.edf" for id in ("S03", "S07")])
    clean(lake, bad_channels="auto")
    assert lake.table("bad_channels").empty
