import pickle

import dask.array as da
import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import sleeplake as sl
from sleeplake.engine.signal import make_signal
from sleeplake.engine.time_axis import LAZY_FROM, TimeIndex, stage_runs
from tests.examples import noise

HYPNOGRAM = sl.Hypnogram(["W", "N2", "N3", "REM"] * 20, offset=7)
SAMPLES, LAZY = noise(2, 3 * LAZY_FROM, 250, hypnogram=HYPNOGRAM)
TIMES = np.arange(SAMPLES.shape[1]) / 250
EPOCHS = np.floor((TIMES - 7) / 30).astype(int)
STAGES = np.where((EPOCHS >= 0) & (EPOCHS < 80), HYPNOGRAM.stages[EPOCHS.clip(0, 79)], -2)
EAGER = xr.DataArray(LAZY.values, dims=LAZY.dims, coords={"time": TIMES, "stage": ("time", STAGES)})
SECONDS = st.none() | st.floats(-10, 3300).map(lambda value: round(value, 3))


def assert_same(ours, theirs):
    for name in ("time", "stage"):
        np.testing.assert_allclose(ours[name], theirs[name], rtol=1e-14)
    np.testing.assert_array_equal(ours, theirs)


@given(SECONDS, SECONDS, st.sampled_from([None, 2, 7]))
def test_slices_select_what_a_pandas_index_would(start, stop, step):
    chosen = slice(start, stop, step)
    assert_same(LAZY.sel(time=chosen), EAGER.sel(time=chosen))


@pytest.mark.parametrize(
    "use",
    [
        lambda x: x.sel(time=600),
        lambda x: x.sel(time=[0.004, 700]),
        lambda x: x.sel(time=600.001, method="nearest"),
        lambda x: x.sel(time=x.stage == sl.Stage.N2),
        lambda x: x.where(x.stage == sl.Stage.N3, drop=True),
        lambda x: x.isel(time=slice(None, None, -3)),
        lambda x: x.isel(time=slice(5, None)).sel(time=slice(100, 2000)),
        lambda x: x - x.mean("channel"),
        lambda x: x[:, 10:] + x[:, :-10],
        lambda x: xr.concat([x[:, :LAZY_FROM], x[:, LAZY_FROM:]], "time"),
        lambda x: pickle.loads(pickle.dumps(x.copy())),
        lambda x: x.T,
    ],
)
def test_ordinary_xarray_works(use):
    assert_same(use(LAZY), use(EAGER))


def test_grouping_by_stage_works():
    np.testing.assert_array_equal(LAZY.groupby("stage").max(), EAGER.groupby("stage").max())


def test_a_month_of_signal_holds_no_time_or_stage_array():
    month = make_signal(da.zeros((1, 30 * 86400 * 1000), chunks=2**27), 1000, ["Cz"])
    assert isinstance(month.xindexes["time"], TimeIndex)
    last = month.sel(time=slice(29 * 86400, 29 * 86400 + 1))
    assert last.time.values[[0, -1]].tolist() == [29 * 86400, 29 * 86400 + 1]


@pytest.mark.parametrize("signal", [LAZY, LAZY[:, :20_000]], ids=["lazy", "eager"])
def test_the_rate_follows_a_decimating_slice(signal):
    power = sl.psd(signal.isel(time=slice(None, None, 2)))
    assert float(power.frequency[-1]) == 62.5


@pytest.mark.parametrize("chosen", [slice(None), slice(None, None, -1), slice(9000, None)])
def test_the_runs_of_stages_follow_a_selection(chosen):
    runs = stage_runs(LAZY.isel(time=chosen))
    np.testing.assert_array_equal(runs.expand(0, runs.size), STAGES[chosen])
