"""Cluster permutation over neighbouring electrodes (Maris and Oostenveld, 2007), by MNE."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray
from scipy import sparse, stats

from sleeplake.errors import SleeplakeError, listed, warn
from sleeplake.stats.means import positions, require_dimension

Floats = NDArray[np.float64]
_JOINS_BELOW_P = 0.05
_FEWEST_CHANNELS = 4


@dataclass(frozen=True)
class Permutations:
    count: int
    seed: int

    def __post_init__(self) -> None:
        for name, value, least in (("permutations", self.count, 20), ("seed", self.seed, 0)):
            if not isinstance(value, Integral) or value < least:
                raise SleeplakeError(f"{name} is {value!r}. Give a whole number from {least} up.")


@dataclass(frozen=True)
class Design:
    """What is permuted: the signs of one sample, or the people among several."""

    samples: Sequence[Floats]
    """Each is (person, test)."""
    t_of: Callable[..., Floats]
    """From the samples to each test's t."""
    parameters: int
    """How many fewer degrees of freedom than people there are."""


def cluster_columns(
    cells: xr.DataArray, tested: NDArray[np.bool_], design: Design, how: Permutations
) -> pd.DataFrame:
    """Each test's cluster and its p, from one permutation test for each map of the channels."""
    require_dimension(cells, "channel")
    points = positions(cells)
    placed = np.isfinite(points).all(axis=1)
    neighbours = _neighbours(tuple(map(tuple, points[placed])))
    if not placed.all():
        warn(f"{listed(cells['channel'].values[~placed])}: in no cluster, for want of a position.")
    number, p = pd.array([pd.NA] * len(tested), "Int64"), np.full(len(tested), np.nan)
    count = 0
    for tests in np.arange(len(tested)).reshape(-1, len(points))[:, placed]:
        kept = np.flatnonzero(tested[tests])
        found = _clusters(design, tests[kept], neighbours[kept][:, kept], how) if len(kept) else []
        for chance, members in sorted(found, key=lambda cluster: cluster[0]):
            count += 1
            number[tests[kept][members]], p[tests[kept][members]] = count, chance
    return pd.DataFrame({"cluster": number, "p_cluster": p})


@lru_cache(maxsize=8)
def _neighbours(points: tuple[tuple[float, ...], ...]) -> Any:
    """MNE's Delaunay triangulation of the electrodes, seen from above."""
    import mne

    if len(points) < _FEWEST_CHANNELS:
        raise SleeplakeError(
            f"Clusters need at least {_FEWEST_CHANNELS} channels with positions, and there are "
            f"{len(points)}. Use p_fdr, or ingest with montage=."
        )
    names = [str(row) for row in range(len(points))]
    placed = dict(zip(names, np.array(points), strict=True))
    with mne.use_log_level("error"):
        info = mne.create_info(names, 1.0, "eeg")
        info.set_montage(mne.channels.make_dig_montage(placed, coord_frame="head"))
        try:
            return sparse.csr_array(mne.channels.find_ch_adjacency(info, "eeg")[0])
        except (ValueError, RuntimeError) as error:
            raise SleeplakeError(
                "The channels have no neighbours, since some share a position or all lie in a "
                "line. Select other channels, or use p_fdr."
            ) from error


def _clusters(
    design: Design, tests: NDArray[np.intp], neighbours: Any, how: Permutations
) -> list[tuple[float, NDArray[np.intp]]]:
    import mne

    samples, size = [sample[:, tests] for sample in design.samples], len(tests)
    people = sum(int(np.isfinite(sample).any(axis=1).sum()) for sample in samples)
    options = {
        "threshold": stats.t.isf(_JOINS_BELOW_P / 2, people - design.parameters),
        "n_permutations": int(how.count),
        "rng": np.random.default_rng(how.seed),
        "buffer_size": None,
        "verbose": "error",
    }

    def t_of(*permuted: Floats) -> Floats:
        return np.nan_to_num(design.t_of(*(sample[:, :size] for sample in permuted)))

    def both_signs(*permuted: Floats) -> Floats:
        t = t_of(*permuted)
        return np.concatenate([t, -t])

    if len(samples) == 1:
        # People with no value would add sign patterns that change nothing.
        present = samples[0][np.isfinite(samples[0]).any(axis=1)]
        _, members, p, _ = mne.stats.permutation_cluster_1samp_test(
            present, tail=0, stat_fun=t_of, adjacency=sparse.coo_array(neighbours), **options
        )
    else:
        # With tail=0, MNE keeps each permutation's greatest signed mass, and so misses negative
        # ones, which doubles the false positives. So t and -t go side by side, as one tail.
        _, members, p, _ = mne.stats.permutation_cluster_test(
            [np.tile(sample, 2) for sample in samples],
            tail=1,
            stat_fun=both_signs,
            adjacency=sparse.block_diag([neighbours] * 2, "coo"),
            **options,
        )
    return [(float(chance), inside[0] % size) for chance, inside in zip(p, members, strict=True)]
