"""The one channel that stands for a recording in figures."""

import numpy as np
import xarray as xr

from sleeplake.engine.signal import Signal

_PREFERRED = ("Pz", "Cz")
_UNFIT = ("bad", "interpolated", "is_reference")
_PZ_M = (0.0, -0.05, 0.12)  # in MNE's head frame


def representative_channel(signal: xr.DataArray) -> str:
    """Pz or Cz, else the nearest to Pz, else the first. Bad channels come last."""
    view = Signal.of(signal)
    unfit = np.any([view.along_channels(flag, False) for flag in _UNFIT], axis=0)
    places = np.column_stack([view.along_channels(axis, np.nan) for axis in "xyz"])
    distances = np.nan_to_num(np.linalg.norm(places - _PZ_M, axis=1), nan=np.inf)
    ranks = [_PREFERRED.index(n) if n in _PREFERRED else len(_PREFERRED) for n in view.names]
    return view.names[np.lexsort([distances, ranks, unfit])[0]]
