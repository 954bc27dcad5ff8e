"""One recording, as a step is given it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
import pandas as pd
import xarray as xr

from sleeplake import catalog
from sleeplake.engine.signal import Signal
from sleeplake.engine.signal_cache import SignalCache
from sleeplake.model.hypnogram import Hypnogram
from sleeplake.operations.masking import BadSpan, masked
from sleeplake.recipes.registry import all_steps, signal_step
from sleeplake.store.hypnograms import load_hypnogram
from sleeplake.store.marked import marked_spans
from sleeplake.store.marks import bad_channels
from sleeplake.store.opening import Names, open_signal, select_channels
from sleeplake.store.recording import Recording
from sleeplake.store.results import Results
from sleeplake.store.staleness import staging_method

Value = TypeVar("Value")


@dataclass(frozen=True)
class Night:
    """One recording, as the steps of one analysis see it."""

    recording: Recording
    results: Results
    parameters: Mapping[str, Any]
    """Each step's options. A step that the recipe leaves out is absent or None."""
    is_validating: bool = False
    """The steps are only built, to check their options. Earlier steps have stored nothing."""
    get: Callable[..., Any] | None = None
    """Dask's scheduler for the run's own threads. None if the steps' tasks go to a cluster."""
    cache: SignalCache = field(default_factory=SignalCache)
    """Holds the cleaned signal from one wave of steps to the next, if there is room."""
    _shared: dict[Any, Any] = field(default_factory=dict)

    @property
    def id(self) -> str:
        return self.recording.id

    @property
    def scorer(self) -> str | None:
        return self.recording.scorer(staging_method(self.parameters))

    def options(self, step: str) -> dict[str, Any]:
        """A built-in step's options, with the defaults of any that the parameters lack."""
        given = self.parameters.get(step) or {}
        return {key: given.get(key, usual) for key, usual in all_steps()[step].defaults.items()}

    @cached_property
    def hypnogram(self) -> Hypnogram | None:
        return load_hypnogram(self.recording, self.scorer)

    def open(
        self, channels: Names | None = None, types: Names | None = None, sfreq: float | None = None
    ) -> xr.DataArray:
        """The signal as recorded, lazily, with NaN in bad channels and in what was marked bad."""
        signal, bad = self.raw(channels, types, sfreq), bad_channels(self.recording)
        signal = signal.assign_coords(bad=("channel", np.isin(signal["channel"].to_numpy(), bad)))
        whole = [BadSpan(0, self.recording.duration + 1, name) for name in bad]
        return masked(signal, [*marked_spans(self.recording), *whole])

    def raw(
        self, channels: Names | None = None, types: Names | None = None, sfreq: float | None = None
    ) -> xr.DataArray:
        """With nothing left out, for a step that applies the marks by itself."""
        chosen = select_channels(self.recording, channels, types)
        key = ("raw", *(channel.name for channel in chosen), repr(sfreq))
        if key not in self._shared:
            self._shared[key] = open_signal(self.recording, chosen, self.hypnogram, sfreq)
        return self._shared[key].copy(deep=False)  # type: ignore[no-any-return]

    def cleaned(self, reference: Any = None, *, causal: bool = False) -> xr.DataArray:
        """The EEG after the marks and the recipe's cleaning, lazily.

        `reference` takes the place of the recipe's own. With `causal`, its filters are causal.
        """
        key = ("cleaned", repr(reference), causal)
        if key not in self._shared:
            view = Signal.of(signal_step().signal(self, reference, causal))  # type: ignore[misc]
            self._shared[key] = view.with_data(self.cache.cached(view.data))
        return self._shared[key]  # type: ignore[no-any-return]

    def table(self, name: str) -> pd.DataFrame:
        """This recording's rows of a table that an earlier step wrote."""
        if self.is_validating:
            return catalog.table(name).conform()
        return self.results.read_table(name, self.id)

    def shared(self, make: Callable[["Night"], Value]) -> Value:
        """``make(night)``, made once, so that steps computed together share its tasks."""
        if make not in self._shared:
            self._shared[make] = make(self)
        return self._shared[make]  # type: ignore[no-any-return]
