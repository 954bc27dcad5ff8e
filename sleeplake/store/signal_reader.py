"""Reading a stretch of a stored signal."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sleeplake.kernels.buffers import empty_block
from sleeplake.model.channel import Channel
from sleeplake.store.location import DamagedError, Location
from sleeplake.store.shards import decoded_chunks
from sleeplake.store.signals import StoredGroup

_REMEDY = (
    "If the recording was replaced, open it again. Otherwise run `sleeplake verify`, "
    "and ingest it again with --replace."
)
_WORTH_COMPILED_CODE = 2**15  # samples of time; a look at a few epochs need not wait for numba

Places = NDArray[np.int64]
"""Some rows of a chunk, each with its row in the result."""
Columns = tuple[int, int]


@dataclass(frozen=True, eq=False)
class SignalReader:
    """Reads some channels of a group in their physical unit, with NaN in gaps."""

    folder: Location
    stored: StoredGroup
    shard_sizes: list[int]
    channels: list[Channel]

    def __call__(self, start: int, stop: int) -> NDArray[np.float32]:
        out = empty_block(len(self.channels), stop - start)
        end = max(min(stop, self.stored.n_samples), start)
        scales = np.array([(c.gain, c.offset) for c in self.channels], float)
        places, calibrate = self._places(), _calibrator(end - start)
        for row, first, chunk, columns in self._chunks(places, start, end):
            calibrate(chunk, columns, places[row], scales, out, first - start)
        for low, high in [*self.stored.gaps, (end, stop)]:
            out[:, max(low - start, 0) : max(high - start, 0)] = np.nan
        return out

    def _places(self) -> dict[int, Places]:
        """For each row of chunks that holds any of the channels, where they go."""
        position = {name: i for i, name in enumerate(self.stored.channels)}
        places = defaultdict(list)
        for i, channel in enumerate(self.channels):
            row, place = divmod(position[channel.name], self.stored.chunk_shape[0])
            places[row].append((place, i))
        return {row: np.array(pairs, np.int64) for row, pairs in places.items()}

    def _chunks(
        self, places: dict[int, Places], start: int, stop: int
    ) -> Iterator[tuple[int, int, NDArray[Any], Columns]]:
        """Each chunk's row, first wanted sample, values (until the next) and wanted columns."""
        stored, (height, width) = self.stored, self.stored.chunk_shape
        chunk = np.empty((height, width), np.dtype(stored.dtype).newbyteorder("<"))
        lines = {row: range(own[:, 0].min(), own[:, 0].max() + 1) for row, own in places.items()}
        for shard in stored.shards(start, stop) if start < stop else ():
            firsts = shard * stored.shard_length + np.arange(0, stored.shard_length, width)
            wanted = np.zeros((-(-len(stored.channels) // height), len(firsts)), bool)
            wanted[list(places)] = (firsts < stop) & (firsts + width > start)
            file = self.folder / stored.shard_file(shard)
            size = self.shard_sizes[shard]
            try:
                for row, column in decoded_chunks(file, size, wanted, chunk, lines):
                    first = int(firsts[column])
                    columns = max(start - first, 0), min(stop - first, width)
                    yield row, max(first, start), chunk, columns
            except FileNotFoundError:
                raise DamagedError(f"{file} is missing. {_REMEDY}") from None
            except DamagedError as error:
                raise DamagedError(f"{error} {_REMEDY}") from None


def _calibrator(length: int) -> Callable[..., None]:
    """Both give the same values."""
    if length < _WORTH_COMPILED_CODE:
        return _calibrate_with_numpy
    from sleeplake.kernels.calibration import calibrate

    return calibrate


def _calibrate_with_numpy(
    chunk: NDArray[Any],
    columns: Columns,
    places: Places,
    scales: NDArray[np.float64],
    out: NDArray[np.float32],
    first: int,
) -> None:
    sources, targets = places.T
    values = chunk[sources, slice(*columns)].astype(np.float64)
    values *= scales[targets, :1]
    values += scales[targets, 1:]
    out[targets, first : first + values.shape[1]] = values
