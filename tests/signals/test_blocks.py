"""Results depend on neither the blocks nor the workers, and memory not on the night's length."""

import dask
import numpy as np
import pandas as pd
import pytest
from dask.callbacks import Callback
from hypothesis import example, given, settings
from hypothesis import strategies as st

import sleeplake as sl
from sleeplake.engine.reading import from_reader
from sleeplake.engine.signal import make_signal
from tests.examples import SHORT_NIGHT, in_blocks, simulated

NIGHT = simulated(hypnogram=SHORT_NIGHT, sfreq=100)
SIZE = NIGHT.sizes["time"]

cuts = st.lists(st.integers(1, SIZE - 1), min_size=1, max_size=12, unique=True)
gaps = st.lists(
    st.tuples(st.sampled_from([0, 2, slice(None)]), st.integers(0, SIZE), st.integers(1, 3000)),
    max_size=4,
)


def analyse(signal, workers):
    clean = sl.rereference(sl.bandpass(signal, 0.3, 40))
    lazy = [clean, sl.resample(clean, 64), sl.psd(clean), sl.spindles(clean)]
    lazy.append(sl.slow_waves(sl.bandpass(signal), coupling=True))
    with dask.config.set(scheduler="threads", num_workers=workers):
        return [one.compute() for one in lazy]


@pytest.mark.slow
@settings(max_examples=10)
@given(cuts, gaps, st.integers(1, 4))
@example([SIZE - 1], [], 2)
@example(list(range(997, SIZE, 997)), [(0, 997 * 20, 1), (slice(None), 30_000, 2500)], 3)
@example([20_000, 20_001, 20_003], [(2, 19_000, 1000)], 1)
def test_results_do_not_depend_on_blocks_or_workers(cuts, gaps, workers):
    signal = NIGHT.copy()
    for rows, start, length in gaps:
        signal[rows, start : start + length] = np.nan
    sizes = tuple(np.diff([0, *sorted(cuts), SIZE]).tolist())
    whole, split = analyse(signal, 1), analyse(in_blocks(signal, sizes), workers)
    for one, other in zip(whole[:2], split[:2], strict=True):
        np.testing.assert_allclose(one, other, atol=1e-4)
    np.testing.assert_allclose(
        whole[2].sel(frequency=slice(1, 40)), split[2].sel(frequency=slice(1, 40)), rtol=1e-5
    )
    np.testing.assert_array_equal(whole[2].seconds, split[2].seconds)
    for one, other in zip(whole[3:], split[3:], strict=True):
        assert len(one) > 10
        pd.testing.assert_frame_equal(one, other, rtol=1e-4, atol=1e-4)


def test_the_number_of_workers_changes_no_bit():
    signal = in_blocks(NIGHT, 5000)
    for one, other in zip(analyse(signal, 1), analyse(signal, 4), strict=True):
        assert one.equals(other)


def counted_signal(reads, blocks=60, length=6000):
    def read(start, stop):
        reads.append(start)
        return NIGHT.values[:, np.arange(start, stop) % SIZE]

    data = from_reader(read, (3, blocks * length), length, f"counted-{id(reads)}")
    hypnogram = sl.Hypnogram(np.repeat([0, 2, 2, 2], blocks * length // 12_000))
    return make_signal(data, 100, ["Fz", "Cz", "Pz"], hypnogram=hypnogram)


def test_building_a_chain_reads_no_samples(no_compute):
    reads = []
    with no_compute():
        clean = sl.notch(sl.bandpass(counted_signal(reads), 0.3, 40), 45, harmonics=False)
        clean = sl.resample(sl.rereference(clean * 2), 80).sel(time=slice(60, None))
        results = [sl.psd(clean), sl.spindles(clean), sl.slow_waves(clean)]
    assert reads == []
    assert len(results[1].compute()) > 0
    assert reads


def test_stages_that_are_not_asked_for_are_not_read():
    reads = []
    sl.slow_waves(counted_signal(reads)).compute()
    assert sorted(reads) == list(range(14 * 6000, 60 * 6000, 6000))


class MostBlocksHeld(Callback):
    most = 0

    def _posttask(self, key, result, graph, state, worker):
        arrays = [v for v in state["cache"].values() if isinstance(v, np.ndarray)]
        self.most = max(self.most, sum(array.size for array in arrays) / (3 * SIZE))


@pytest.mark.parametrize("change", [lambda x: x, lambda x: x.isel(channel=[2, 0, 1]) * 2])
@pytest.mark.parametrize("analysis", [sl.spindles, sl.slow_waves, sl.psd])
def test_no_pass_holds_the_night(analysis, change):
    signal = change(counted_signal([], blocks=40, length=SIZE))
    with MostBlocksHeld() as held, dask.config.set(num_workers=2):
        analysis(sl.rereference(sl.bandpass(signal, 0.3, 40))).compute()
    assert 0 < held.most <= 6
