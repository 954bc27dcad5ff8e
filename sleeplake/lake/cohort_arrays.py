"""The cohort's stored arrays, lined up across recordings."""

from collections.abc import Iterable
from typing import TYPE_CHECKING

from sleeplake.lake.querying import Querying
from sleeplake.store.recording import load_recordings

if TYPE_CHECKING:
    import xarray as xr


class CohortArrays(Querying):
    def psd(
        self, *, recordings: str | Iterable[str] | None = None, analysis: str | None = None
    ) -> "xr.DataArray":
        """The stored spectra: lazy (recording, stage, channel, frequency), in µV²/Hz.

        The coordinate ``seconds`` gives the time behind each spectrum.

        >>> lake.psd().sel(stage="N2").mean("recording").dims
        ('channel', 'frequency')
        """
        import xarray as xr

        from sleeplake.store.queries import checked_results
        from sleeplake.store.results import Results

        chosen = load_recordings(self._layout, recordings)
        results = Results(self._layout, self._layout.analysis(analysis))
        ids = checked_results(results, "psd", chosen)
        stored = [results.stored_array("psd", id) for id in ids]
        parts = [one.load()["psd"].chunk() for one in stored if one]
        stacked = xr.concat(parts, "recording", join="outer", coords="all")
        return stacked.assign_coords(recording=ids)
