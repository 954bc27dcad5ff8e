"""Applying a fitted ICA lazily: the components' time courses, and the signal without some."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import dask.array as da
import numpy as np
import xarray as xr
from numpy.typing import NDArray

from sleeplake.engine.blocks import Block, map_blocks
from sleeplake.engine.signal import Signal
from sleeplake.kernels.buffers import empty_block
from sleeplake.kernels.missing import copied, fill_missing, product

_NOISE_SHARE = 1e-3


def without_components(
    signal: xr.DataArray, model: xr.Dataset, components: Sequence[int]
) -> xr.DataArray:
    """Subtract these components, as MNE's ``ICA.apply`` does."""
    view = Signal.of(signal)
    maps = model["maps"].isel(component=list(components)).reindex(channel=view.names).fillna(0)
    unmixer = _Unmixer.of(view, model, components)
    work = partial(_removal_block, unmixer, maps.to_numpy().astype(np.float32))
    return view.with_data(map_blocks(work, view.data))


def component_sources(signal: xr.DataArray, model: xr.Dataset) -> xr.DataArray:
    """Give the components' time courses, lazily: (component, time)."""
    view, components = Signal.of(signal), model["component"].to_numpy()
    unmixer = _Unmixer.of(view, model, components.tolist())
    data: da.Array = map_blocks(unmixer.sources, view.data, n_channels=len(components))
    timed = view.array.isel(channel=0, drop=True).coords
    return xr.DataArray(data, timed, ("component", "time")).assign_coords(component=components)


@dataclass(frozen=True)
class _Unmixer:
    rows: NDArray[np.intp]
    """The signal's rows that were fitted."""
    weights: NDArray[np.float32]
    offsets: NDArray[np.float32]
    precision: NDArray[np.float64]

    @classmethod
    def of(cls, view: Signal, model: xr.Dataset, components: Sequence[int]) -> "_Unmixer":
        fitted = model.isel(channel=model["fitted"].to_numpy().astype(bool))
        rows = np.array(view.find(fitted["channel"].to_numpy()))
        unmixing, maps = fitted["unmixing"].to_numpy()[list(components)], fitted["maps"].to_numpy()
        weights = np.zeros((len(unmixing), len(view.names)), np.float32)
        weights[:, rows] = unmixing
        covariance = maps @ maps.T
        covariance += _NOISE_SHARE * covariance.diagonal().mean() * np.eye(len(rows))
        offsets = (unmixing @ fitted["mean"].to_numpy())[:, None].astype(np.float32)
        return cls(rows, weights, offsets, np.linalg.inv(covariance))

    def sources(self, block: Block) -> NDArray[np.float32]:
        """Unmix a block. Where a channel is NaN, the others' prediction of it stands in."""
        data = block.data
        if np.isnan(data.sum(axis=1)[self.rows]).any():
            data = copied(data)
            fill_missing(data, self.rows, self.precision, 1)
        return product(self.weights, data, self.rows) - self.offsets


def _removal_block(
    unmixer: _Unmixer, maps: NDArray[np.float32], block: Block
) -> NDArray[np.float32]:
    artefact = empty_block(*block.data.shape)
    np.matmul(maps, np.nan_to_num(unmixer.sources(block)), out=artefact)
    return np.subtract(block.data, artefact, out=artefact)
