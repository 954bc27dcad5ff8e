"""Writing a recording: the data first, into a folder of its own, and then the manifest."""

import uuid
from collections.abc import Callable, Sequence
from dataclasses import asdict
from functools import partial
from typing import Any

import dask
import pandas as pd
from dask.delayed import Delayed

from sleeplake import catalog
from sleeplake.readers.recordings.source import Annotation, Source
from sleeplake.store.layout import fingerprint
from sleeplake.store.location import Location
from sleeplake.store.parquet import write_parquet
from sleeplake.store.recording import ANNOTATIONS, CONTENTS
from sleeplake.store.signals import StoredGroup, copy_shard, create_arrays, create_group

Compute = Callable[[Sequence[Delayed]], Sequence[Any]]


class SourceCopy:
    """A source on its way into a lake."""

    def __init__(self, source: Source) -> None:
        self.source = source
        self.groups: list[StoredGroup] = []
        for group in source.groups:
            self.groups.append(StoredGroup.plan(group, [g.name for g in self.groups]))
        by_name = {c.name: c for group in source.groups for c in group.channels}
        self.channels = [by_name[name] for name in source.order]
        self.contents = {
            "channels": [asdict(channel) for channel in self.channels],
            "groups": [asdict(group) for group in self.groups],
        }
        self.description = fingerprint([self.contents, source.annotations, source.start])

    @property
    def signature(self) -> str | None:
        """Stays the same while the files and the way they are read do. It costs no reading."""
        stats = [(path.name, path.stat().st_size, path.stat().st_mtime_ns) for path in self.files]
        return fingerprint([self.description, stats]) if stats else None

    @property
    def files(self) -> list[Any]:
        return [path for path in self.source.files if path.is_file()]

    def fingerprint(self, compute: Compute) -> str:
        """The fingerprint that the signal would get, from reading all of it."""
        return self._fingerprint(self._copy(None, compute))

    def write(self, folder: Location, id: str, compute: Compute) -> dict[str, Any]:
        """Store the samples in a new folder below `folder`. Returns the manifest's part on them."""
        signature = self.signature
        signals = folder / f"signals-{uuid.uuid4().hex[:8]}"
        try:
            create_group(signals)
            for group, stored in zip(self.source.groups, self.groups, strict=True):
                create_arrays(signals, stored, group.channels)
            shards = self._copy(signals, compute)
            annotations = pd.DataFrame(self.source.annotations, columns=Annotation._fields)
            table = catalog.table("annotations").to_arrow(annotations.assign(recording=id))
            write_parquet(signals / ANNOTATIONS, table)
            sizes = {name: [size for _, size in copied] for name, copied in shards.items()}
            (signals / CONTENTS).write_json(self.contents | {"shard_sizes": sizes})
        except BaseException:
            signals.remove()
            raise
        return self._summary() | {
            "signals": signals.name,
            "signature": signature,
            "description": self.description,
            "fingerprints": {"signal": self._fingerprint(shards)},
        }

    def _copy(self, signals: Location | None, compute: Compute) -> dict[str, list[Any]]:
        tasks = [
            dask.delayed(partial(copy_shard, group, stored, shard, signals), name="copy-shard")()
            for group, stored in zip(self.source.groups, self.groups, strict=True)
            for shard in stored.shards()
        ]
        copied = iter(compute(tasks))
        return {stored.name: [next(copied) for _ in stored.shards()] for stored in self.groups}

    def _fingerprint(self, shards: dict[str, list[Any]]) -> str:
        digests = [digest for copied in shards.values() for digest, _ in copied]
        return fingerprint([self.description, digests])

    def _summary(self) -> dict[str, Any]:
        source = self.source
        eeg = [g.sfreq for g in source.groups for c in g.channels if c.type == "eeg"]
        return {
            "start": None if source.start is None else source.start.isoformat(),
            "duration_s": float(source.duration),
            "n_channels": len(self.channels),
            "n_eeg": len(eeg),
            "n_samples": sum(len(g.channels) * g.n_samples for g in self.groups),
            "sfreq_hz": float(max(eeg or [group.sfreq for group in source.groups])),
            "source_format": source.format,
            "simulated": source.simulated,
        }
