"""What the source lacks shows in the tables of quality."""

import dask
import mne
import numpy as np
import pytest

import sleeplake as sl
from sleeplake.engine.block_size import BLOCK_SAMPLES
from sleeplake.query.concerns import concerns_of
from sleeplake.report.study import Study
from tests.examples import noise


@pytest.mark.parametrize("options", [{}, {"bad_spans": "auto", "bandpass": "auto"}])
def test_dropped_samples_and_a_hole(tmp_path, options):
    rows = noise(3, 12_050)[0]
    rows[:2, 500::1000] = np.nan  # one every 10 s
    rows[1, 2999:4001] = rows[2, -1] = np.nan
    info = mne.create_info(["F3", "C3", "O1"], 100, "eeg")
    lake = sl.Lake(tmp_path)
    lake.ingest(mne.io.RawArray(rows / 1e6, info, verbose="error"), id="s")
    with (
        dask.config.set({BLOCK_SAMPLES: 2**12}),
        pytest.warns(sl.SleeplakeWarning, match="short dropouts"),
    ):
        lake.run({"clean": options})

    channels, quality = lake.table("channel_quality"), lake.table("quality").iloc[0]
    np.testing.assert_allclose(channels.missing_share, np.isnan(rows).mean(axis=1), rtol=1e-6)
    interrupted = np.array([12 * 200, 11 * 200 + 1400, 50]) / 12_050
    np.testing.assert_allclose(channels.interrupted_share, interrupted, rtol=1e-6)
    assert quality.missing_share == pytest.approx(np.isnan(rows).mean())
    assert quality.interrupted_share == pytest.approx(interrupted.mean())
    (concern,) = concerns_of(lake._layout, "default")["s"]
    assert concern.is_serious
    assert concern.text.startswith("17% of the signal is missing")
    headlines = Study(lake, None).findings("s").headlines
    shown = {headline.title: value for (_, headline), value in headlines.items()}
    assert shown["Missing or interrupted"] == pytest.approx(100 * interrupted.mean())


@pytest.mark.filterwarnings("ignore::sleeplake.errors.SleeplakeWarning")
def test_a_gap_in_an_edf(tmp_path, data):
    lake = sl.Lake(tmp_path)
    lake.ingest(data / "awkward/gap.edf")  # with signal in 20 of its 80 s
    lake.run({"clean": {}})
    quality = lake.table("quality").iloc[0]
    assert (quality.missing_share, quality.interrupted_share) == (0.75, 0.75)
