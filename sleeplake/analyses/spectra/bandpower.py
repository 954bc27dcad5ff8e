"""Power in frequency bands, by stage and by epoch."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr
from numpy.typing import NDArray

from sleeplake.analyses.spectra.welch import psd
from sleeplake.engine.blocks import Block, reduce_blocks
from sleeplake.engine.signal import Signal
from sleeplake.errors import SleeplakeError, listed, unknown, warn
from sleeplake.model import options
from sleeplake.model.bands import Band, named_bands
from sleeplake.model.stage import StagesLike, stage_labels
from sleeplake.operations.epoch_grid import samples_in, window_starts
from sleeplake.operations.epoch_spectra import epoch_spectra
from sleeplake.operations.stage_choice import chosen_stages

USUAL_BANDS: dict[str, Band] = {
    "delta": (0.5, 4),
    "theta": (4, 8),
    "alpha": (8, 12),
    "sigma": (12, 16),
    "beta": (16, 30),
    "gamma": (30, 40),
}
_WINDOW_S, _OVERLAP, _EPOCH_S = 4.0, 0.5, 30.0
_SLACK_HZ = 1e-9


def bandpower(
    data: xr.DataArray,
    *,
    bands: Mapping[str, tuple[float, float]] | None = None,
    relative: bool = False,
    by: str = "stage",
    stages: StagesLike | None = None,
    window: float = _WINDOW_S,
    overlap: float = _OVERLAP,
    epoch: float = _EPOCH_S,
) -> xr.DataArray:
    """The power in each band, lazily: in µV², or if `relative` as a share of the total.

    `data` is a signal, or spectra from `psd`, `spectrogram` or `Lake.psd`, in which ``band`` then
    takes the place of ``frequency``. Power is the spectrum's integral by Simpson's rule, edges
    included, as in YASA's ``bandpower_from_psd``. The total runs from the lowest edge of `bands`
    to the highest. The default bands are YASA's: delta (0.5–4 Hz), theta (4–8), alpha (8–12),
    sigma (12–16), beta (16–30) and gamma (30–40), less any that the spectrum does not reach.

    A signal gives (stage, channel, band) from `psd` with `window` and `overlap`, or with
    ``by="epoch"`` (epoch, channel, band) for each `epoch` seconds. An epoch is NaN if more than
    half of its Welch windows hold NaN. Its coordinate ``seconds`` is the clean time behind it.

    >>> sl.bandpower(eeg, relative=True).sel(stage="N3", band="delta").dims
    ('channel',)
    >>> sl.bandpower(eeg, bands={"swa": (0.5, 4)}, by="epoch").dims
    ('epoch', 'channel', 'band')
    """
    if by not in ("stage", "epoch"):
        raise unknown("value of by", by, ["stage", "epoch"])
    options.flag("relative", relative)
    if isinstance(data, xr.DataArray) and "frequency" in data.dims:
        if (by, window, overlap, epoch) != ("stage", _WINDOW_S, _OVERLAP, _EPOCH_S) or (
            stages is not None
        ):
            raise SleeplakeError(
                "by, stages, window, overlap and epoch apply to a signal, and these are spectra. "
                "Select from them with .sel, or give the signal."
            )
        spectra = data
    elif by == "stage":
        spectra = psd(data, window=window, overlap=overlap, stages=stages)
    else:
        view = Signal.of(data)
        welch = EpochWelch.over(view, epoch, window, overlap, stages)
        chosen = fitting_bands(bands, welch.frequencies)
        power = welch.integrals(view, with_total(chosen))
        return view.shaped_like_input(named(power, chosen, relative=relative))
    chosen = fitting_bands(bands, frequencies_of(spectra))
    return named(integrals(spectra, with_total(chosen)), chosen, relative=relative)


def frequencies_of(spectra: xr.DataArray) -> NDArray[np.float64]:
    frequencies = spectra["frequency"].to_numpy()
    is_usable = "frequency" in spectra.coords and frequencies.dtype.kind in "fiu"
    if not (is_usable and len(frequencies) > 1 and (np.diff(frequencies) > 0).all()):
        raise SleeplakeError(
            "The spectra need a `frequency` coordinate in Hz, with two or more rising values."
        )
    return frequencies.astype(np.float64)


def fitting_bands(bands: Any, frequencies: NDArray[np.float64]) -> dict[str, Band]:
    """The user's bands, which must all fit the spectrum, or those of the usual ones that do."""
    wanted = USUAL_BANDS if bands is None else named_bands(bands)
    unfit = [name for name, band in wanted.items() if not fits(band, frequencies)]
    if not unfit:
        return wanted
    problem = (
        f"The spectrum runs from {frequencies[0]:g} to {frequencies[-1]:g} Hz in steps of "
        f"{frequencies[1] - frequencies[0]:.3g} Hz, so it cannot give "
        + listed(f"{name} ({wanted[name][0]:g}–{wanted[name][1]:g} Hz)" for name in unfit)
    )
    if bands is not None or len(unfit) == len(wanted):
        raise SleeplakeError(
            f"{problem}. Choose bands that lie inside it and hold two or more of its frequencies."
        )
    warn(f"{problem}. That is left out, also from the total behind relative power.")
    return {name: band for name, band in wanted.items() if name not in unfit}


def fits(band: Band, frequencies: NDArray[np.float64]) -> bool:
    """Whether the band holds two frequencies, and lacks none that a wider spectrum would give."""
    below, above = 2 * frequencies[[0, -1]] - frequencies[[1, -2]]
    is_covered = below < band[0] - _SLACK_HZ and above > band[1] + _SLACK_HZ
    return bool(is_covered and len(frequencies[_inside(band, frequencies)]) > 1)


def with_total(bands: Mapping[str, Band]) -> list[Band]:
    lows, highs = zip(*bands.values(), strict=True)
    return [*bands.values(), (min(lows), max(highs))]


def integrals(spectra: xr.DataArray, ranges: Sequence[Band]) -> xr.DataArray:
    """The spectra with ``band`` in the place of ``frequency``, one for each range."""
    return xr.apply_ufunc(
        partial(_integrate, frequencies_of(spectra), ranges),
        spectra if spectra.chunks is None else spectra.chunk(frequency=-1),
        input_core_dims=[["frequency"]],
        output_core_dims=[["band"]],
        dask="parallelized",
        output_dtypes=[np.float32],
        dask_gufunc_kwargs={"output_sizes": {"band": len(ranges)}},
    )


def named(power: xr.DataArray, bands: Mapping[str, Band], *, relative: bool) -> xr.DataArray:
    """The bands of integrals over `with_total`, labelled."""
    values = power.isel(band=slice(len(bands)))
    if relative:
        total = power.isel(band=len(bands))
        values = values.copy(data=(values.variable / total.where(total > 0).variable).data)
    lows, highs = np.array(list(bands.values()), float).T
    labels = np.array(list(bands), object)
    values = values.assign_coords(band=labels, low_hz=("band", lows), high_hz=("band", highs))
    values.attrs = {"units": "1" if relative else "µV²"}
    return values.rename("bandpower")


def _inside(band: Band, frequencies: NDArray[np.float64]) -> slice:
    return slice(*np.searchsorted(frequencies, [band[0] - _SLACK_HZ, band[1] + _SLACK_HZ]))


def _integrate(
    frequencies: NDArray[np.float64], ranges: Sequence[Band], power: NDArray[Any]
) -> NDArray[np.float32]:
    parts = (_inside(band, frequencies) for band in ranges)
    areas = [power[..., part] @ _simpson_weights(frequencies[part]) for part in parts]
    return np.stack(areas, axis=-1).astype(np.float32)


def _simpson_weights(points: NDArray[np.float64]) -> NDArray[np.float64]:
    """As SciPy's ``simpson``: a parabola over each pair of steps, and over a last single one."""
    steps, weights = np.diff(points), np.zeros(len(points))
    if len(steps) == 1:
        return weights + steps / 2
    paired = len(steps) // 2 * 2
    a, b = steps[0:paired:2], steps[1:paired:2]
    weights[0:paired:2] += (a + b) / 6 * (2 - b / a)
    weights[1:paired:2] += (a + b) ** 3 / (6 * a * b)
    weights[2 : paired + 1 : 2] += (a + b) / 6 * (2 - a / b)
    if paired < len(steps):
        a, b = steps[-2:]
        weights[-3:] += (
            b / 6 * np.array([-(b**2) / (a * (a + b)), 3 + b / a, (2 * b + 3 * a) / (a + b)])
        )
    return weights


@dataclass(frozen=True)
class EpochWelch:
    """Welch's method within each epoch."""

    starts: NDArray[np.int64]
    size: int
    offsets: NDArray[np.int64]
    """Where an epoch's windows start in it."""
    taper: NDArray[np.float32]
    sfreq: float

    @classmethod
    def over(
        cls, view: Signal, epoch: float, window: float, overlap: float, stages: StagesLike | None
    ) -> "EpochWelch":
        from scipy.signal import get_window

        length = samples_in("window", options.positive("window", window), view)
        size = round(options.positive("epoch", epoch) * view.sfreq)
        if size < length:
            raise SleeplakeError(
                f"window is {window:g} s, longer than an epoch of {epoch:g} s. Shorten it."
            )
        shared = int(options.number("overlap", overlap, least=0, most=0.99) * length + 1e-9)
        starts = window_starts(view, size, epoch)
        if stages is not None:
            chosen = chosen_stages(view, stages, ())
            starts = starts[np.isin(view.stages.at(starts + size // 2), chosen)]
        offsets = np.arange(0, size - length + 1, max(length - shared, 1))
        return cls(starts, size, offsets, get_window("hamming", length).astype("f4"), view.sfreq)

    @property
    def frequencies(self) -> NDArray[Any]:
        return np.arange(len(self.taper) // 2 + 1) * (self.sfreq / len(self.taper))

    def integrals(self, view: Signal, ranges: Sequence[Band]) -> xr.DataArray:
        """Lazy (epoch, channel, band), with a band for each range."""
        merged = reduce_blocks(
            partial(_epoch_block, self, ranges),
            np.concatenate,
            view.data,
            margin=self.size,
            within=np.column_stack([self.starts, self.starts + self.size]),
        )
        shape = (len(self.starts), len(view.names), len(ranges) + 1)
        values = da.from_delayed(merged, shape, np.float32)
        return xr.DataArray(
            values[..., :-1],
            dims=("epoch", "channel", "band"),
            coords=view.timeless_coordinates
            | {
                "onset_s": ("epoch", view.axis.seconds(self.starts)),
                "stage": ("epoch", stage_labels(view.stages.at(self.starts + self.size // 2))),
                "seconds": (("epoch", "channel"), values[..., -1]),
            },
        )


def _epoch_block(welch: EpochWelch, ranges: Sequence[Band], block: Block) -> NDArray[np.float32]:
    """(epoch, channel, each range and then the clean seconds)."""
    epochs = welch.starts[slice(*np.searchsorted(welch.starts, [block.start, block.stop]))]
    if not len(epochs):
        return np.empty((0, len(block.data), len(ranges) + 1), np.float32)
    starts = epochs[:, None] - block.first + welch.offsets
    power, share = epoch_spectra(block.data, starts, welch.taper, welch.sfreq)
    means = _integrate(welch.frequencies, ranges, power)
    return np.dstack([means, share * welch.size / welch.sfreq]).astype(np.float32)
