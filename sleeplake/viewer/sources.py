"""Stretches of a night's samples, as they were recorded or as an analysis cleaned them."""

from collections import OrderedDict
from collections.abc import Collection, Mapping, Sequence
from functools import cached_property

import dask
import dask.array as da
import numpy as np
import xarray as xr
from numpy.typing import NDArray

from sleeplake.analyses.muscles.channels import is_untyped_muscle
from sleeplake.engine.signal import Signal, make_signal
from sleeplake.model.channel import Channel
from sleeplake.model.label import is_beside_spo2
from sleeplake.model.wiring import Site, Wiring
from sleeplake.store.opening import open_signal, reader_of
from sleeplake.store.recording import Recording

Samples = NDArray[np.float32]

_KEPT_BYTES = 80e6
"""A large block and its seams stay when the next is computed, so that paging back is quick."""


class Recorded:
    """Every channel at its own rate."""

    def __init__(self, recording: Recording) -> None:
        self._recording, self.duration = recording, recording.duration
        self.channels = {channel.name: channel for channel in recording.channels}
        self.rates = dict(recording.sfreqs)
        self.cleaned_names: frozenset[str] = frozenset()
        self.dropped_names: frozenset[str] = frozenset()
        self.origins: Mapping[str, str] = {}
        """For each channel that cleaning made, the recorded one whose place it takes."""

    @cached_property
    def outline(self) -> xr.DataArray:
        """The channels' coordinates, with no samples to speak of and none flagged as bad."""
        count = len(self.channels)
        outline = make_signal(np.zeros((count, 2)), 1, list(self.channels.values()))
        return outline.assign_coords(bad=("channel", np.zeros(count, bool)))

    def flagged(self, bad: Collection[str]) -> xr.DataArray:
        return self.outline.assign_coords(bad=("channel", [name in bad for name in self.channels]))

    @cached_property
    def types(self) -> dict[str, str]:
        """As the analyses take each channel."""
        return {name: _type_of(channel) for name, channel in self.channels.items()}

    def of_type(self, kind: str) -> list[str]:
        return [name for name, own in self.types.items() if own == kind]

    @cached_property
    def wiring(self) -> Wiring:
        """Of the recorded channels, on which marks and scored events are."""
        return Wiring.of(self._recording.channels)

    @cached_property
    def _sites(self) -> dict[str, Site]:
        wiring = self.wiring
        return {
            name: wiring.site(wiring.full_name(name)) or Site(channel.type, name)
            for name, channel in self.channels.items()
        }

    @cached_property
    def _copies(self) -> dict[Site, list[str]]:
        copies: dict[Site, list[str]] = {}
        for name, site in self._sites.items():
            copies.setdefault(site, []).append(name)
        return copies

    def copies(self, name: str) -> list[str]:
        """The channels of the same electrode, such as C4 and C4-M1, this one among them."""
        return self._copies[self._sites[name]]

    def is_pair(self, name: str) -> bool:
        return bool(self._sites[name].against)

    @cached_property
    def _aliases(self) -> dict[str, list[str]]:
        wiring, aliases = self.wiring, {}
        for name, site in self._sites.items():
            electrode = wiring.site(site.electrode)
            stands_for_it = not site.against or (electrode and name in wiring.copies(electrode))
            aliases[name] = [name, wiring.full_name(name), *wiring.copies(site)]
            aliases[name] += [site.electrode] if stands_for_it else []
            aliases[name] += [self.origins[name]] if name in self.origins else []
        return aliases

    def aliases(self, name: str) -> list[str]:
        """The names under which the lake may keep something about a channel, its own first."""
        return self._aliases[name]

    def is_one_kind(self, names: Collection[str]) -> bool:
        return len({self.kind(name) for name in names}) == 1

    def whole(self, name: str) -> Signal:
        """All of one recorded channel, lazily."""
        recorded = [one for one in self._recording.channels if one.name == name]
        return Signal.of(open_signal(self._recording, recorded, None))

    def kind(self, name: str) -> tuple[float, bool]:
        """Channels of one kind can be read together, and subtracted from each other."""
        return self.rates[name], name in self.cleaned_names

    def read(self, names: Sequence[str], start: int, stop: int) -> Samples:
        """Channels of one kind from a sample at or after 0, with NaN past the end."""
        return reader_of(self._recording, [self.channels[name] for name in names])[0](start, stop)


class Cleaned(Recorded):
    """The cleaned channels, and as recorded the eyes, chin and others that cleaning leaves."""

    def __init__(
        self,
        recording: Recording,
        signal: xr.DataArray,
        origins: Mapping[str, str],
        blocks: "Blocks",
    ) -> None:
        super().__init__(recording)
        self.origins = origins
        view = Signal.of(signal)
        self._data, self._blocks = view.data, blocks
        self._rows = {name: row for row, name in enumerate(view.names)}
        others = {n: c for n, c in self.channels.items() if c.type != "eeg" and n not in self._rows}
        self.channels = {channel.name: channel for channel in _channels_of(view)} | others
        self.rates |= dict.fromkeys(view.names, view.sfreq)
        self.cleaned_names = frozenset(view.names)
        self.dropped_names = frozenset(recording.sfreqs) - frozenset(self.channels)

    def read(self, names: Sequence[str], start: int, stop: int) -> Samples:
        if names[0] not in self.cleaned_names:
            return super().read(names, start, stop)
        rows = [self._rows[name] for name in names]
        out = np.full((len(rows), stop - start), np.nan, np.float32)
        for first, block in self._blocks.covering(self._data, start, stop):
            part = block[rows, max(start - first, 0) : stop - first]
            out[:, max(first - start, 0) :][:, : part.shape[1]] = part
        return out


def _type_of(channel: Channel) -> str:
    if channel.type == "misc" and is_untyped_muscle(channel.label):
        return "emg"
    if channel.type == "spo2" and is_beside_spo2(channel.label, channel.unit):
        return "misc"
    return channel.type


def _channels_of(view: Signal) -> list[Channel]:
    fields = {"label": "", "type": "eeg", "unit": "uV", "reference": "", "bad": False}
    columns = {name: view.along_channels(name, usual).tolist() for name, usual in fields.items()}
    places = zip(*(view.along_channels(axis, np.nan).tolist() for axis in "xyz"), strict=True)
    return [
        Channel(
            name,
            position=place if np.isfinite(place).all() else None,
            **{field: values[row] for field, values in columns.items()},
        )
        for row, (name, place) in enumerate(zip(view.names, places, strict=True))
    ]


class Blocks:
    """The blocks of lazy signals that were last used. Each holds minutes, and many pages."""

    def __init__(self) -> None:
        self._kept: OrderedDict[tuple[str, int], Samples] = OrderedDict()

    def covering(self, data: da.Array, start: int, stop: int) -> list[tuple[int, Samples]]:
        """The blocks that hold any of ``start:stop``, each with its first sample."""
        edges = np.cumsum([0, *data.chunks[1]])
        numbers = np.flatnonzero((edges[:-1] < stop) & (edges[1:] > start)).tolist()
        keys = [(data.name, number) for number in numbers]
        if missing := [key for key in keys if key not in self._kept]:
            self._make_room(spared=keys)
            lazy = [data.blocks[0, number] for _, number in missing]
            self._kept.update(zip(missing, dask.compute(*lazy, scheduler="sync"), strict=True))
        for key in keys:
            self._kept.move_to_end(key)
        return [(int(edges[key[1]]), self._kept[key]) for key in keys]

    def _make_room(self, spared: list[tuple[str, int]]) -> None:
        for key in [key for key in self._kept if key not in spared]:
            if sum(block.nbytes for block in self._kept.values()) > _KEPT_BYTES:
                del self._kept[key]
