"""Independent components: fitted by MNE on a sample of the night."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from itertools import combinations
from typing import Any

import dask
import numpy as np
import xarray as xr
from dask.delayed import Delayed
from numpy.typing import NDArray

from sleeplake.engine.first_imports import one_at_a_time
from sleeplake.engine.signal import Signal
from sleeplake.kernels.fir import FilterBank
from sleeplake.operations.filters import bandpass_taps
from sleeplake.operations.interpolation import is_eeg, positions_of
from sleeplake.operations.masking import BadSpan
from sleeplake.operations.quiet_mne import quiet_mne
from sleeplake.operations.sampling import blanked, longest_complete, read_windows, spread_windows

METHODS = ("fastica", "infomax", "picard")
BODY_BANDS_HZ = {"ecg": (8.0, 16.0), "eog": (1.0, 10.0)}
"""Where MNE correlates components with each kind of channel."""
_WINDOW_S, _EDGE_S, _WINDOWS = 14.0, 2.0, 40
_FIT_HZ = 100
_FEWEST_CHANNELS = 3
_SAMPLES_PER_WEIGHT = 5
_LEAST_KEPT = 0.5
_RANK_TOLERANCE = 1e-6

Floats = NDArray[np.float64]


@dataclass(frozen=True)
class IcaOptions:
    method: str = "fastica"
    n_components: int = 30
    highpass: float = 1.0
    seed: int = 0


def fit_ica(
    view: Signal, taps: Floats, options: IcaOptions, left_out: Delayed, avoid: Sequence[BadSpan]
) -> Delayed:
    """The components of an unfiltered signal's EEG, scored against its ECG and EOG channels.

    The sample is filtered with `taps` and the fit's high-pass, and lacks the spans that `left_out`
    gives. The result is a Dataset, which is empty if there was too little to fit.
    """
    step = max(int(view.sfreq // _FIT_HZ), 1)
    high = 0.4 * view.sfreq / step if step > 1 else None
    taps = np.convolve(taps, bandpass_taps(view.sfreq, options.highpass, high, name="ica.highpass"))
    windows = spread_windows(view, seconds=_WINDOW_S, most=_WINDOWS, spacing=_WINDOW_S, avoid=avoid)
    prepare = partial(_prepared, FilterBank([taps]), view.names, view.sfreq, step)
    pieces = [
        dask.delayed(partial(prepare, view.axis.seconds(start)), name="ica-sample")(one, left_out)
        for (start, _), one in zip(
            windows, read_windows(view.after(left_out), windows), strict=True
        )
    ]
    eeg = is_eeg(view)
    coordinates: dict[str, Any] = {"channel": np.array(view.names, object)[eeg]}
    coordinates |= {
        k: ("channel", v[eeg]) for k, v in zip("xyz", positions_of(view).T, strict=True)
    }
    types = view.along_channels("type", "eeg")
    fit = partial(_fit_sample, options, types, view.sfreq / step, coordinates)
    return dask.delayed(fit, name="ica")(pieces)  # type: ignore[no-any-return]


def model_of(fitted: Any) -> tuple[Floats, Floats, Floats]:
    """The maps, unmixing matrix and means of an MNE ``ICA``, for channels in µV."""
    scale = fitted.pre_whitener_ * 1e6
    unmixing = fitted.unmixing_matrix_ @ fitted.pca_components_[: fitted.n_components_] / scale.T
    return fitted.get_components() * scale, unmixing, fitted.pca_mean_ * scale[:, 0]


def _prepared(
    bank: FilterBank,
    names: list[str],
    sfreq: float,
    step: int,
    start: float,
    samples: Any,
    left_out: list[BadSpan],
) -> NDArray[np.float32]:
    samples = blanked(samples, start, sfreq, left_out, names)
    samples = samples[:, longest_complete(samples)]
    edge = round(_EDGE_S * sfreq)
    if samples.shape[1] <= 2 * edge:
        return samples[:, :0].copy()
    samples[~np.isfinite(samples).all(axis=1)] = np.nan
    return bank.apply(samples, edge, samples.shape[1] - edge)[0][:, ::step].copy()


def _fit_sample(
    options: IcaOptions, types: Any, sfreq: float, coordinates: Any, pieces: list[Any]
) -> xr.Dataset:
    sample = np.concatenate([np.empty((len(types), 0), np.float32), *pieces], axis=1)
    eeg = sample[types == "eeg"]
    rows, columns = _complete_part(np.isfinite(eeg))
    volts = eeg[rows][:, columns] * np.float64(1e-6)
    count = _component_count(volts, options.n_components)
    if count < _FEWEST_CHANNELS:
        return xr.Dataset(attrs={"notes": ["ICA was left out: there is too little clean EEG."]})
    fitted, notes = _mne_fit(volts, sfreq, count, options)
    if count < min(options.n_components, rows.sum()):
        notes.append(f"The clean EEG supports {count} components, not {options.n_components}.")
    maps, unmixing = np.full((len(eeg), count), np.nan), np.zeros((count, len(eeg)))
    means = np.zeros(len(eeg))
    maps[rows], unmixing[:, rows], means[rows] = model_of(fitted)
    sources = unmixing[:, rows] @ (eeg[rows] - means[rows, None])
    for row in np.flatnonzero(~rows):
        maps[row] = _regressed(sources, eeg[row])
    variance = (maps[rows] ** 2).sum(axis=0) * sources[:, columns].var(axis=1)
    scores = {
        f"{kind}_correlation": (
            "component",
            _correlation(sources, sample[types == kind], sfreq, hz),
        )
        for kind, hz in BODY_BANDS_HZ.items()
    }
    variables = {
        "maps": (("channel", "component"), maps),
        "unmixing": (("component", "channel"), unmixing),
        "mean": ("channel", means),
        "fitted": ("channel", rows),
        "variance_share": ("component", variance / eeg[rows][:, columns].var(axis=1).sum()),
    }
    attrs = {"method": options.method, "fitted_s": columns.sum() / sfreq, "notes": notes}
    return xr.Dataset(variables | scores, coordinates | {"component": np.arange(count)}, attrs)


def _complete_part(present: NDArray[np.bool_]) -> tuple[NDArray[np.bool_], NDArray[np.bool_]]:
    """Rows and columns with nothing missing: as many channels as leave half of the sample."""
    rows, columns = np.zeros(len(present), bool), np.asarray(present.any(axis=0))
    least = max(_LEAST_KEPT * columns.sum(), 1)
    for row in np.argsort(-present.sum(axis=1), kind="stable"):
        if (columns & present[row]).sum() >= least:
            rows[row], columns = True, columns & present[row]
    return rows, columns


def _component_count(volts: Floats, wanted: int) -> int:
    if min(volts.shape) < _FEWEST_CHANNELS:
        return 0
    variances = np.linalg.eigvalsh(np.cov(volts))
    rank = int((variances > _RANK_TOLERANCE * variances[-1]).sum())
    return min(wanted, rank, int(np.sqrt(volts.shape[1] / _SAMPLES_PER_WEIGHT)))


def _mne_fit(volts: Floats, sfreq: float, count: int, options: IcaOptions) -> tuple[Any, list[str]]:
    import mne

    with one_at_a_time:
        import sklearn.decomposition  # noqa: F401  (MNE and Picard import it while they fit)

    with quiet_mne(), warnings.catch_warnings():
        warnings.filterwarnings("ignore", message=".*did not converge")
        raw = mne.io.RawArray(volts, mne.create_info(len(volts), sfreq, "eeg"))
        fitted = mne.preprocessing.ICA(count, method=options.method, rng=options.seed).fit(raw)
    note = f"ICA did not converge with {options.method}. Try 'picard', or fewer components."
    return fitted, [note] * int(fitted.n_iter_ >= fitted.max_iter)


def _regressed(sources: Floats, channel: NDArray[np.float32]) -> Floats:
    """The map at a channel that was missing for too much of the sample to be fitted."""
    known = np.isfinite(channel) & np.isfinite(sources[0])
    if known.sum() < 10 * len(sources):
        return np.full(len(sources), np.nan)
    return np.linalg.lstsq(sources[:, known].T, channel[known].astype(float))[0]


def _correlation(sources: Floats, body: Any, sfreq: float, band: tuple[float, float]) -> Floats:
    """Each source's largest absolute correlation with these channels, or NaN with none.

    Their differences count too: those lack the brain activity that a shared reference brings in.
    """
    body = [*body, *(one - other for one, other in combinations(body, 2))]
    best = np.full(len(sources), np.nan)
    for channel in body if band[1] < sfreq / 2 else ():
        known = np.isfinite(channel) & np.isfinite(sources[0])
        if known.sum() > sfreq and np.ptp(channel[known]) > 1e-3:
            rows = np.vstack([channel, sources])[:, known].astype(np.float32, order="C")
            rows = FilterBank([bandpass_taps(sfreq, *band)]).apply(rows, 0, rows.shape[1])[0]
            best = np.fmax(best, np.abs(np.corrcoef(rows)[0, 1:]))
    return best
