"""The named methods: against other implementations and experts, and whatever the blocks are."""

import mne
import numpy as np
import pandas as pd
import pytest
import scipy.io
import scipy.signal
from scipy.ndimage import uniform_filter1d

import sleeplake as sl
from benchmarks import experts, named_methods
from sleeplake.analyses.events import slow_wave_methods
from sleeplake.analyses.events.caveats import RELATIVE_METHODS
from sleeplake.engine.signal import make_signal
from sleeplake.kernels import a7
from sleeplake.kernels.stretches import true_spans
from tests.events.recordings import dreams
from tests.examples import in_blocks, simulated

pytestmark = pytest.mark.slow

SPINDLES = ["a7", "moelle", "moelle_warby", "wavelet", "combined", "contrast"]
RELATIVE = ["staresina", "ngo", "ngo_sleeptrip"]
SLOW_WAVES = [*RELATIVE, "carrier"]
METHODS = pytest.mark.parametrize("method", SPINDLES + SLOW_WAVES)


def detect(signal, method, **options):
    detector = sl.slow_waves if method in SLOW_WAVES else sl.spindles
    return detector(signal, method=method, **options)


@pytest.fixture(scope="module")
def night():
    stages = ["N2"] * 7 + ["W"] + ["N2"] * 3 + ["N3"] * 7
    return simulated(["Fz", "Pz"], hypnogram=stages, sfreq=128)


@pytest.fixture(scope="module")
def excerpts(data):
    return {id: sl.from_mne(raw, hypnogram=stages) for id, raw, stages in experts.excerpts(data)}


@pytest.mark.parametrize(
    ("method", "least"),
    [("a7", 0.7), ("moelle", 0.67), ("wavelet", 0.64), ("combined", 0.78), ("contrast", 0.72)],
)
def test_agreement_with_the_experts(data, excerpts, method, least):
    found = [detect(one, method).compute().assign(recording=id) for id, one in excerpts.items()]
    assert experts.against_both(experts.expert_marks(data), pd.concat(found)).f1 >= least


@pytest.mark.parametrize(
    ("method", "our_filter", "least"),
    [("moelle", False, 0.95), ("staresina", True, 0.98), ("ngo", True, 0.95), ("a7", False, 0.8)],
)
def test_agreement_with_wonambi(excerpts, method, our_filter, least):
    seconds = (300, 600) if method == "a7" else (600, 1800)  # its A7 is slow
    signal = named_methods.as_n2(excerpts["excerpt1"].sel(time=slice(*seconds))[:, :-1])
    theirs = named_methods.wonambi(method, signal, our_filter=our_filter)
    assert len(theirs) >= 10
    assert sl.event_agreement(theirs, detect(signal, method).compute()).f1 >= least


def test_a7_finds_the_spindles_of_its_authors_program(data):
    folder = data / "sleep" / "a7_reference"
    samples = scipy.io.loadmat(folder / "EEGvector.mat")["dataVector"].reshape(1, -1)
    theirs = pd.read_csv(folder / "EventDetection_example.txt", sep="\t", index_col=False)
    theirs = theirs.rename(columns={"start_sec": "start_s", "end_sec": "end_s"})
    signal = make_signal(samples, 100, ["C3"], hypnogram=sl.Hypnogram(["N2"] * 2))
    assert sl.event_agreement(theirs, detect(signal, "a7").compute()).f1 > 0.85


def test_the_limit_of_warby_is_a_multiple_of_the_filtered_signals_deviation(excerpts):
    signal = named_methods.as_n2(excerpts["excerpt2"])
    sigma = mne.filter.filter_data(
        signal.values[0].astype(float), 200, 12, 15, None, "auto", 1.5, 1.5, verbose="error"
    )
    rms = uniform_filter1d(np.sqrt(uniform_filter1d(sigma**2, 40)), 40)
    edges = detect(signal, "moelle_warby").compute()[["start_s", "end_s"]].to_numpy() * 200
    assert np.median(rms[edges.round().astype(int)]) == pytest.approx(1.5 * sigma.std(), rel=0.03)


def test_contrast_is_its_rule_written_plainly(excerpts):
    signal = named_methods.as_n2(excerpts["excerpt1"])
    sigma, broad = (
        mne.filter.filter_data(signal.values[0].astype(float), 100, *band, verbose="error")
        for band in [(11.5, 15.5, None, "auto", 1, 1), (5, 30, None, "auto", 1)]
    )
    power, rest = (pd.Series(uniform_filter1d(one**2, 50)) for one in (sigma, broad - sigma))
    strong, pure = (
        (one > factor * one.rolling(5000, min_periods=1, center=True).median()).to_numpy()
        for one, factor in [(power, 4), (power / rest, 6)]
    )
    spans = [(a, b) for a, b in true_spans(strong) if 50 <= b - a <= 300 and pure[a:b].any()]
    expected = pd.DataFrame(np.array(spans) / 100, columns=["start_s", "end_s"])
    found = detect(signal, "contrast").compute()
    assert sl.event_agreement(expected, found, iou=0.7).f1 > 0.93
    starts, peaks, ends = (
        (found[["start_s", "peak_s", "end_s"]].to_numpy().T * 100).round().astype(int)
    )
    highest = [sigma[start : end + 1].max() for start, end in zip(starts, ends, strict=True)]
    np.testing.assert_allclose(sigma[peaks], highest, rtol=1e-4)


def test_carrier_is_its_rule_written_plainly(excerpts):
    signal = named_methods.as_n2(excerpts["excerpt1"])
    slow = mne.filter.filter_data(
        signal.values[0].astype(float), 100, 0.3, 4, None, "auto", 0.2, 0.2, verbose="error"
    )
    below = true_spans(slow <= 0)
    troughs = [
        start + slow[start:middle].argmin()
        for (start, middle), end in zip(below[1:-1], below[2:, 0], strict=True)
        if 12.5 < middle - start < 150 and end - middle < 100
        if slow[start:middle].min() < -40 and np.ptp(slow[start:end]) > 75
    ]
    assert len(troughs) > 50
    np.testing.assert_allclose(detect(signal, "carrier").compute()["neg_peak_s"] * 100, troughs)


def test_the_hypnogram_only_chooses_among_the_waves_of_carrier(excerpts):
    signal, method = named_methods.as_n2(excerpts["excerpt1"]), "carrier"
    every = detect(signal, method).compute()
    stages = np.where(signal["time"] // 30 % 2, sl.Stage.W, sl.Stage.N2)
    some = detect(in_blocks(signal.assign_coords(stage=("time", stages)), 20_000), method).compute()
    troughs = every["neg_peak_s"]
    np.testing.assert_allclose(some["neg_peak_s"], troughs[troughs // 30 % 2 == 0])


def test_options_that_the_method_sets_can_be_taken_back(night):
    night = night.copy()
    night[:, ::1000] = np.nan
    usual, broad = (detect(night, "contrast", **one).compute() for one in ({}, {"peak": "broad"}))
    assert (usual["peak_s"] != broad["peak_s"]).any()
    assert len(detect(night, "carrier", gap_margin=False)) > len(detect(night, "carrier"))


def test_queries_know_which_methods_are_relative():
    methods = slow_wave_methods.METHODS
    relative = [name for name in methods if issubclass(methods[name], slow_wave_methods.Relative)]
    assert relative == list(RELATIVE_METHODS)


def test_the_wavelet_marks_where_that_of_mne_passes_its_limits(excerpts):
    from mne.time_frequency import tfr_array_morlet

    signal = named_methods.as_n2(excerpts["excerpt2"])
    power = tfr_array_morlet(signal.values[None], 200, [13.5], 7, output="power").ravel()
    power = np.convolve(power / power.mean(), np.ones(21) / 21, "same")
    found = detect(signal, "wavelet").compute()
    edges = (found[["start_s", "end_s"]].to_numpy() * 200).round().astype(int)
    assert len(found) > 30
    np.testing.assert_allclose(np.median(power[edges], axis=0), 2, rtol=0.05)
    assert all((power[start:end] > 4.5).sum() > 0.27 * 200 for start, end in edges)


@pytest.mark.parametrize("method", ["wavelet", "combined", "contrast"])
def test_most_bursts_of_muscle_are_rejected_though_moelle_takes_them(data, method):
    rng, noisy = np.random.default_rng(0), dreams(data)[1].copy()
    starts = np.arange(50, 1750, 85)
    sos = scipy.signal.butter(2, 12, "highpass", fs=200, output="sos")
    for start in starts * 200:
        noisy[0, start : start + 300] += 80 * scipy.signal.sosfilt(sos, rng.standard_normal(300))
    bursts = pd.DataFrame({"start_s": starts, "end_s": starts + 1.5})
    moelle, chosen = (detect(noisy, name).compute() for name in ("moelle", method))
    assert sl.event_agreement(bursts, moelle).recall > 0.7
    assert sl.event_agreement(bursts, chosen).recall < 0.35


@pytest.mark.parametrize("sfreq", [100, 250, 512])
def test_the_relative_power_of_a7_is_that_of_a_periodogram(data, sfreq):
    piece = dreams(data)[1].sel(time=slice(900, 960))
    row = sl.bandpass(sl.resample(piece, sfreq), 0.3, 30).values[0]
    starts = a7.window_starts(sfreq, 0, len(row))
    windows = row[starts[:, None] + np.arange(a7.window_size(sfreq))]
    power = scipy.signal.periodogram(windows, sfreq, "hann", 2 * sfreq)[1]
    shares = a7.ShareBasis.of(sfreq, (11, 16), (4.5, 30)).shares(row, starts)
    errors = np.abs(shares / (power[:, 22:33].sum(axis=1) / power[:, 9:61].sum(axis=1)) - 1)
    assert np.median(errors) < 0.02


@METHODS
def test_results_do_not_depend_on_the_blocks(night, method):
    night = night.copy()
    night[0, 9_000:9_300] = night[1, 30_000:36_000] = np.nan
    options = {"trains": True} if method in SPINDLES else {}
    whole = detect(night, method, **options).compute()
    assert len(whole) > 5
    for size in (2_999, 30_011):
        cut = detect(in_blocks(night, size), method, **options).compute()
        pd.testing.assert_frame_equal(cut, whole, rtol=1e-3)


@METHODS
def test_it_is_lazy_and_has_the_columns_of_the_default(night, method, no_compute):
    with no_compute():
        lazy = detect(in_blocks(night, 30_000), method, stages=["REM"])
    usual = sl.slow_waves(night) if method in SLOW_WAVES else sl.spindles(night)
    assert lazy.compute().empty
    assert lazy.compute().dtypes.equals(usual.dtypes)


@METHODS
def test_what_is_bad_or_not_searched_shapes_no_limit(night, method):
    loud, missing = night.copy(), night.copy()
    loud[:, 222 * 128 : 228 * 128] *= 3  # in wake
    missing[0], missing[1, 222 * 128 : 228 * 128] = np.nan, np.nan
    expected = detect(night, method).compute()
    assert sl.event_agreement(expected, detect(loud, method).compute()).f1 > 0.97
    found = detect(missing, method).compute()
    assert set(found["channel"]) == {"Pz"}
    assert sl.event_agreement(expected.query("channel == 'Pz'"), found).f1 > 0.97


@pytest.mark.parametrize("method", ["moelle", "moelle_warby", "wavelet", "contrast", *RELATIVE])
def test_relative_methods_ignore_gain_and_offset(night, method):
    changed = night.copy(data=night.values / 4 + 3000)
    found = (detect(one, method).compute() for one in (night, changed))
    assert sl.event_agreement(*found, iou=0.9).f1 > 0.97


def test_combined_still_finds_spindles_that_are_too_small_for_a7(data):
    signal = dreams(data)[1]
    small = signal.copy(data=signal.values / 4)
    assert len(detect(small, "a7").compute()) < 5
    assert (
        sl.event_agreement(*(detect(one, "combined").compute() for one in (signal, small))).f1 > 0.7
    )


@pytest.mark.parametrize("method", SPINDLES)
def test_fifty_samples_a_second_are_enough(data, method):
    signal = dreams(data)[1]
    found = (detect(one, method).compute() for one in (signal, sl.resample(signal, 50)))
    assert sl.event_agreement(*found).f1 > 0.85


def test_an_option_that_equals_yasas_default_is_still_obeyed(night):
    usual, given = (detect(night, "a7", **one).compute() for one in ({}, {"duration": (0.5, 2)}))
    assert usual["duration_s"].min() < 0.5 <= given["duration_s"].min()


@pytest.mark.parametrize("method", RELATIVE)
def test_the_limits_are_those_of_the_candidates(data, method):
    signal = dreams(data)[1]
    nothing = {"percentile": 0} if method == "staresina" else {"neg": 0, "ptp": 0}
    every = detect(signal, method, thresh=nothing).compute()
    neg = 0 if method == "staresina" else 1.25 * every["neg_peak_uv"].mean()
    deep = every[every["neg_peak_uv"] < neg]
    ptp = deep["ptp_uv"].quantile(0.75) if method == "staresina" else 1.25 * deep["ptp_uv"].mean()
    ptp = 1.25 * every["ptp_uv"].mean() if method == "ngo_sleeptrip" else ptp
    found = detect(signal, method).compute()
    np.testing.assert_allclose(found[["neg_limit_uv", "ptp_limit_uv"]].mean(), [neg, ptp], 0.005)
    assert abs(len(found) - (deep["ptp_uv"] > ptp).sum()) <= 1
    coupled = detect(signal, method, coupling=True).compute()
    pd.testing.assert_frame_equal(coupled[found.columns], found, rtol=1e-3)
    assert detect(signal, method, amp_ptp=(0, 150)).compute()["ptp_uv"].max() < 150


@pytest.mark.parametrize("method", ["yasa", "carrier", "staresina", "ngo"])
def test_slopes_and_transition_of_a_lopsided_wave(method):
    def wave(t):
        return -80 * np.sin(2 * np.pi * 0.6 * t) - 20 * np.sin(2 * np.pi * 1.2 * t)

    times = np.arange(120 * 200) / 200
    signal = make_signal(wave(times)[None], 200, ["Fz"], hypnogram=sl.Hypnogram(["N3"] * 4))
    everything = {"staresina": {"percentile": 0}, "ngo": {"neg": 0, "ptp": 0}}.get(method)
    found = sl.slow_waves(signal, method=method, thresh=everything).compute()
    cycle = np.linspace(0, 1 / 0.6, 10_000)
    trough, peak, depth = (
        cycle[wave(cycle).argmin()],
        cycle[wave(cycle).argmax()],
        wave(cycle).max(),
    )
    np.testing.assert_allclose(
        found[["down_slope_uv_per_s", "slope_uv_per_s", "transition_hz"]].median(),
        [depth / trough, depth / (0.5 / 0.6 - trough), 0.5 / (peak - trough)],
        rtol=0.03,
    )


@pytest.mark.parametrize(
    ("detector", "options", "message"),
    [
        (sl.spindles, {"method": "molle"}, "Did you mean 'moelle'"),
        (sl.spindles, {"method": ["a7"]}, "Unknown method"),
        (sl.spindles, {"method": "moelle", "thresh": {"corr": 0.5}}, "choices are: rms"),
        (sl.spindles, {"method": "wavelet", "thresh": {"core": None}}, "must be a number"),
        (sl.spindles, {"method": "a7", "thresh": {"abs_pow": 400}}, "abs_pow.* is 400"),
        (sl.spindles, {"peak": "highest"}, "choices are: broad, sigma"),
        (sl.spindles, {"gap_margin": -1}, "gap_margin is -1"),
        (sl.slow_waves, {"gap_margin": True}, "gap_margin must be a number"),
        (sl.slow_waves, {"method": "carrier", "duration": (1, 2)}, "belong to the methods"),
        (sl.spindles, {"bands": "own"}, "Give 'individual'"),
        (sl.spindles, {"bands": "individual", "freq_sp": (9, 16)}, "Keep one"),
        (sl.spindles, {"trains": True, "train_interval": 0}, "above zero"),
        (sl.slow_waves, {"thresh": {"percentile": 50}}, "belong to the methods"),
        (sl.slow_waves, {"method": "staresina", "thresh": {"percentile": 101}}, "to 100"),
        (sl.slow_waves, {"method": "ngo", "duration": (833, 2000)}, "in seconds"),
    ],
)
def test_bad_options_are_refused_at_once(night, detector, options, message):
    with pytest.raises(sl.SleeplakeError, match=message):
        detector(night, **options)
