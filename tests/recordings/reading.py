"""Look at a whole small `Source`."""

import numpy as np

from sleeplake.errors import collected_notes
from sleeplake.readers.recordings import read_recording


def read_noting(source, **options):
    """The recording, and its warnings as one text."""
    with collected_notes() as notes:
        return read_recording(source, **options), "\n".join(notes)


def channels(source):
    found = {channel.name: channel for group in source.groups for channel in group.channels}
    return {name: found[name] for name in source.order}


def physical(source):
    """Each channel's values by name, in the file's order, with NaN in the gaps."""
    found = {}
    for group in source.groups:
        stored = group.read(0, group.n_samples)
        assert stored.dtype == group.dtype
        for channel, row in zip(group.channels, stored.astype(np.float64), strict=True):
            for start, stop in group.gaps:
                row[start:stop] = np.nan
            found[channel.name] = row * channel.gain + channel.offset
    return {name: found[name] for name in source.order}


def matrix(source):
    return np.array(list(physical(source).values()))


def noise(n_records, samples, seed=0):
    """Integers that are about 20 µV in a range of ±500 µV."""
    return np.random.default_rng(seed).normal(0, 1300, (n_records, samples)).astype(np.int16)
