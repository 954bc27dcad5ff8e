"""Spectra as an aperiodic part and peaks, by specparam."""

import math
import threading
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from numbers import Integral
from typing import Any, NamedTuple

import dask
import dask.array as da
import numpy as np
import pandas as pd
import xarray as xr
from dask.delayed import Delayed
from numpy.typing import ArrayLike, NDArray

from sleeplake import catalog
from sleeplake.analyses.spectra.bandpower import fits, frequencies_of
from sleeplake.errors import SleeplakeError, unknown, warn
from sleeplake.model import options
from sleeplake.model.options import is_on

Values = NDArray[np.float64]

USUAL_RANGE = (1.0, 30.0)
_FEWEST_FREQUENCIES = 8
_SPECTRA_A_TASK = 64
# Between these bands, the power of real N2 and N3 falls with an exponent of 1.3 or more.
_TAIL_HZ, _FLAT_EXPONENT = ((25.0, 30.0), (35.0, 40.0)), 1.0
_FLOOR_SHARE = 0.5
_LABELS = ["recording", "channel", "stage"]
_PEAK_COLUMNS = ["frequency_hz", "power", "bandwidth_hz", "gaussian_height"]
# specparam swaps the process's warning filters while it fits. Two threads would leave them swapped.
_ONE_AT_A_TIME = threading.Lock()


class SpectralFits(NamedTuple):
    fits: pd.DataFrame
    """A row for each spectrum."""
    peaks: pd.DataFrame
    """A row for each peak."""


def parameterize(
    spectra: xr.DataArray,
    *,
    freq_range: tuple[float, float] | None = None,
    aperiodic_mode: str = "fixed",
    peak_width_limits: tuple[float, float] = (0.5, 12),
    max_n_peaks: int | None = 6,
    min_peak_height: float = 0.1,
    peak_threshold: float = 2.0,
) -> SpectralFits:
    """Fit each spectrum as an aperiodic part and Gaussian peaks: the tables ``fits, peaks``.

    The model and options are those of specparam (Donoghue et al., 2020). `spectra` are in µV²/Hz,
    not in decibels, with ``frequency`` and any other dimensions, each of which becomes a column.
    `freq_range` defaults to 1–30 Hz, and `aperiodic_mode` is ``"fixed"`` or ``"knee"``. Unlike
    specparam, the default keeps at most six peaks of at least 0.1 log units.

    The fits are computed at once. A spectrum that cannot be fitted has a row whose ``failure``
    says why. White noise lowers the exponent, and ``has_noise_floor`` says where the spectrum,
    which must reach 40 Hz for that, shows it.

    >>> fits, peaks = sl.parameterize(sl.psd(eeg).sel(channel="Cz", stage=["N2", "N3"]))
    >>> fits["stage"].tolist(), bool((fits["aperiodic_exponent"] > 0).all())
    (['N2', 'N3'], True)
    """
    tables = fit_spectra(
        spectra,
        freq_range=freq_range,
        aperiodic_mode=aperiodic_mode,
        peak_width_limits=peak_width_limits,
        max_n_peaks=max_n_peaks,
        min_peak_height=min_peak_height,
        peak_threshold=peak_threshold,
    )
    fitted = SpectralFits(*tables.compute())
    for message in fitted.fits.attrs.pop("notes"):
        warn(message)
    return fitted


def fit_spectra(
    spectra: xr.DataArray,
    *,
    freq_range: Any,
    aperiodic_mode: str,
    peak_width_limits: Any,
    max_n_peaks: Any,
    min_peak_height: float,
    peak_threshold: float,
) -> Delayed:
    """`parameterize`, delayed."""
    if not isinstance(spectra, xr.DataArray) or "frequency" not in spectra.dims:
        raise SleeplakeError(
            "parameterize takes spectra: an xarray.DataArray with the dimension frequency. "
            "Get them from sl.psd or Lake.psd."
        )
    if aperiodic_mode not in ("fixed", "knee"):
        raise unknown("aperiodic_mode", aperiodic_mode, ["fixed", "knee"])
    settings = {
        "aperiodic_mode": aperiodic_mode,
        "peak_width_limits": options.interval("peak_width_limits", peak_width_limits),
        "max_n_peaks": _most_peaks(max_n_peaks),
        "min_peak_height": options.number("min_peak_height", min_peak_height, least=0),
        "peak_threshold": options.number("peak_threshold", peak_threshold, least=0),
    }
    spectra = spectra.transpose(..., "frequency")
    frequencies = frequencies_of(spectra)
    model = _Model(frequencies, _fitted_bins(frequencies, freq_range), settings)
    rows = da.asarray(spectra.data).rechunk({-1: -1}, method="tasks")
    rows = rows.reshape(-1, len(frequencies))
    batches = rows.rechunk({0: _SPECTRA_A_TASK}, method="tasks").to_delayed().ravel()
    parts = [dask.delayed(partial(_fit_batch, model))(batch) for batch in batches]
    return dask.delayed(partial(_tables, _labels(spectra)))(*parts)


def model_curves(
    fit: Mapping[str, Any], peaks: pd.DataFrame, frequencies: ArrayLike
) -> tuple[Values, Values]:
    """The aperiodic part and the whole model in µV²/Hz, from a row of ``fits`` and its peaks."""
    hertz = np.asarray(frequencies, float)
    knee = 0 if pd.isna(fit["aperiodic_knee"]) else fit["aperiodic_knee"]
    aperiodic = 10 ** fit["aperiodic_offset"] / (knee + hertz ** fit["aperiodic_exponent"])
    centre, _, width, height = peaks[_PEAK_COLUMNS].to_numpy(float).T
    bumps = height * np.exp(-2 * ((hertz[:, None] - centre) / width) ** 2)
    return aperiodic, aperiodic * 10 ** bumps.sum(axis=1)


def _has_noise_floor(hertz: Values, power: Values, fit: Mapping[str, Any]) -> bool | None:
    """Whether a spectrum has a flat tail, with most of the power where the fit ends."""
    bands = [*_TAIL_HZ, (0.9 * fit["high_hz"], fit["high_hz"])]
    parts = [power[(hertz >= low) & (hertz <= high)] for low, high in bands]
    if not fits(_TAIL_HZ[-1], hertz) or not all(len(one) and (one > 0).all() for one in parts):
        return None
    lower, upper, at_end = map(np.median, parts)  # narrow lines do not move a median
    tail_exponent = np.log(lower / upper) / np.log(sum(_TAIL_HZ[1]) / sum(_TAIL_HZ[0]))
    return bool(tail_exponent < _FLAT_EXPONENT and upper > _FLOOR_SHARE * at_end)


def after_lowpass(table: pd.DataFrame, hertz: float) -> pd.DataFrame:
    """The fits, without a claim that there is no noise floor where a filter would hide one."""
    if hertz >= _TAIL_HZ[-1][1]:
        return table
    return table.assign(has_noise_floor=table["has_noise_floor"].map({True: True}))


def _floor_warnings(table: pd.DataFrame) -> list[str]:
    """Only N2 and N3 are judged, since in the other stages muscle often flattens the tail."""
    if "stage" not in table:
        return []
    judged = table[table["stage"].isin(["N2", "N3"])].dropna(subset="has_noise_floor")
    keys = [key for key in ("recording", "stage") if key in judged]
    shares = judged.astype({"has_noise_floor": float}).groupby(keys)["has_noise_floor"].mean()
    if not (shares > 0.5).any():
        return []
    return [
        "In N2 or N3, most spectra level off into a noise floor below 40 Hz. That makes the "
        "aperiodic exponent too low, often by 0.3 or more. See has_noise_floor, and end "
        "freq_range below the floor for all recordings."
    ]


def _most_peaks(most: Any) -> float:
    # TOML has no None, so a recipe writes false.
    if not is_on(most) or most == math.inf:
        return math.inf
    if most is True or not isinstance(most, Integral) or int(most) < 0:
        raise SleeplakeError(f"max_n_peaks is {most!r}. Give a whole number, or None for no limit.")
    return int(most)


def _fitted_bins(frequencies: Values, freq_range: Any) -> NDArray[np.bool_]:
    low, high = USUAL_RANGE if freq_range is None else options.interval("freq_range", freq_range)
    inside = (frequencies >= low - 1e-9) & (frequencies <= high + 1e-9) & (frequencies > 0)
    extent = f"The spectra run from {frequencies[0]:g} to {frequencies[-1]:g} Hz"
    if not fits((low, high), frequencies):
        if freq_range is not None:
            raise SleeplakeError(f"{extent}, so freq_range cannot be {freq_range}. Narrow it.")
        warn(f"{extent}, so the fit covers less than the usual {low:g}–{high:g} Hz.")
        inside[-1] = False  # At the Nyquist frequency a one-sided spectrum is halved.
    steps = np.diff(frequencies[inside])
    if inside.sum() < _FEWEST_FREQUENCIES or not np.allclose(steps, steps[0]):
        raise SleeplakeError(
            f"A fit needs {_FEWEST_FREQUENCIES} or more evenly spaced frequencies from {low:g} to "
            f"{high:g} Hz. Widen freq_range, or compute all spectra with one longer window."
        )
    return inside


def _labels(spectra: xr.DataArray) -> pd.DataFrame:
    """What tells the spectra apart, a row for each."""
    dims = [str(dim) for dim in spectra.dims[:-1]]
    one = spectra.isel(frequency=0, drop=True)
    scalars = [name for name in _LABELS if name in one.coords and not one[name].dims]
    columns = {name: one[name].variable.set_dims(one.sizes) for name in [*scalars, *dims]}
    flat = {name: values.to_numpy().ravel() for name, values in columns.items()}
    return pd.DataFrame(flat, index=pd.RangeIndex(one.size))


@dataclass(frozen=True)
class _Model:
    frequencies: Values
    inside: NDArray[np.bool_]
    """Those that are fitted."""
    settings: dict[str, Any]

    def fit(self, power: Values) -> tuple[dict[str, Any], Values]:
        """The row of ``fits``, and the peaks."""
        from specparam import SpectralModel

        failure = _unusable(power[self.inside])
        if not failure:
            model = SpectralModel(debug=True, verbose=False, **self.settings)
            try:
                return self._fitted(model, power)
            except Exception as error:  # specparam passes on whatever SciPy's optimiser raises
                failure = str(error) or type(error).__name__
        return {"failure": failure}, np.empty((0, len(_PEAK_COLUMNS)))

    def _fitted(self, model: Any, power: Values) -> tuple[dict[str, Any], Values]:
        fitted = self.frequencies[self.inside]
        with _ONE_AT_A_TIME, np.errstate(all="ignore"):
            model.fit(fitted, power[self.inside])
        results = model.results
        offset, *knee, exponent = results.get_params("aperiodic")
        peaks = np.reshape(results.get_params("periodic"), (-1, 3))
        gaussians = np.reshape(results.get_params("periodic", version="fit"), (-1, 3))
        if not np.isfinite(results.model.modeled_spectrum).all():
            raise ArithmeticError("The fitted model is not finite.")
        row = {
            "aperiodic_offset": offset,
            "aperiodic_exponent": exponent,
            "aperiodic_knee": knee[0] if knee else np.nan,
            "n_peaks": len(peaks),
            "r_squared": results.metrics.results["gof_rsquared"],
            "mean_error": results.metrics.results["error_mae"],
            "low_hz": fitted[0],
            "high_hz": fitted[-1],
        }
        row["has_noise_floor"] = _has_noise_floor(self.frequencies, power, row)
        return row, np.column_stack([peaks, gaussians[:, 1]])


def _unusable(power: Values) -> str | None:
    if np.isnan(power).all():
        return "There is no spectrum: the stage or channel has no clean signal."
    if not np.isfinite(power).all():
        return "The spectrum is missing or infinite at some of the frequencies."
    if (power <= 0).any():
        return "Power is zero or negative: the channel is flat, or the spectrum is in decibels."
    return None


def _fit_batch(model: _Model, rows: NDArray[Any]) -> list[tuple[dict[str, Any], Values]]:
    return [model.fit(row) for row in rows.astype(np.float64)]


def _tables(labels: pd.DataFrame, *parts: list[tuple[dict[str, Any], Values]]) -> SpectralFits:
    found = [one for part in parts for one in part]
    definition = catalog.table("spectral_fits")
    columns = [column.name for column in definition.columns]
    rows = definition.conform(pd.DataFrame([row for row, _ in found], columns=columns))
    table = pd.concat([labels, rows.drop(columns=_LABELS)], axis=1)
    table.attrs["notes"] = _floor_warnings(table)
    peaks = np.vstack([np.empty((0, len(_PEAK_COLUMNS))), *(peaks for _, peaks in found)])
    owners = labels.loc[labels.index.repeat([len(peaks) for _, peaks in found])]
    return SpectralFits(
        table,
        owners.reset_index(drop=True).assign(**dict(zip(_PEAK_COLUMNS, peaks.T, strict=True))),
    )
