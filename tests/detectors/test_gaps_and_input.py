import numpy as np
import pandas as pd
import pytest

import sleeplake as sl
from tests.examples import simulated

DETECTORS = pytest.mark.parametrize("detect", [sl.spindles, sl.slow_waves])


@pytest.fixture(scope="module")
def night():
    return simulated(hypnogram=["N2"] * 20 + ["N3"] * 20, sfreq=100)


def restaged(signal, start, stop, stage):
    inside = (signal.time >= start) & (signal.time < stop)
    return signal.assign_coords(stage=signal.stage.where(~inside, stage))


def away_from(events, start, stop):
    return events[(events.end_s < start - 15) | (events.start_s > stop + 15)].reset_index(drop=True)


@DETECTORS
@pytest.mark.parametrize("fault", ["nan", "artefact"])
def test_a_bad_stretch_is_left_out_and_spoils_nothing_else(night, detect, fault):
    spoilt = night.copy()
    if fault == "nan":
        spoilt[:, 48_000:72_000] = np.nan
    else:
        spoilt[:, 48_200:71_800] *= 8
        spoilt = restaged(spoilt, 480, 720, sl.Stage.ARTEFACT)
    ours = detect(spoilt).compute()
    expected = detect(restaged(night, 480, 720, sl.Stage.W)).compute()
    assert not ((ours.end_s >= 480) & (ours.start_s < 720)).any()
    assert len(away_from(expected, 480, 720)) > 50
    pd.testing.assert_frame_equal(
        away_from(ours, 480, 720), away_from(expected, 480, 720), rtol=0.02, atol=0.011
    )


@DETECTORS
def test_one_nan_sample_costs_only_the_event_that_holds_it(night, detect):
    whole = detect(night[:1]).compute()
    event = whole.iloc[len(whole) // 2]
    spoilt = night[:1].copy()
    spoilt[0, round(50 * (event.start_s + event.end_s))] = np.nan
    ours = detect(spoilt).compute()
    middle = (event.start_s + event.end_s) / 2
    assert not ((ours.start_s <= middle) & (ours.end_s >= middle)).any()
    assert ours.notna().all().all()
    assert len(away_from(ours, middle, middle)) == len(away_from(whole, middle, middle))


@DETECTORS
def test_no_events_is_an_empty_table_with_the_same_schema(night, detect):
    lazy = detect(night, stages=["REM"])
    assert lazy.compute().empty
    assert lazy.compute().dtypes.equals(detect(night).compute().dtypes)
    assert lazy.dtypes.equals(lazy.compute().dtypes)
    assert detect(night * np.nan).compute().empty


@DETECTORS
@pytest.mark.parametrize("factor", [0, 1e-6, 1e3])
def test_a_channel_that_cannot_be_in_microvolts_is_reported(night, detect, factor):
    scaled = night.copy()
    scaled[1] *= factor
    with pytest.warns(sl.SleeplakeWarning, match="No events were sought in Cz"):
        events = detect(scaled).compute()
    assert set(events.channel) == {"Fz", "Pz"}


@DETECTORS
def test_times_of_a_slice_count_from_the_start_of_the_recording(night, detect):
    part = night.sel(channel="Fz", time=slice(600, 900))
    ours = detect(part).compute()
    from_zero = detect(part.assign_coords(time=part.time.values - 600)).compute()
    assert len(ours) > 3
    np.testing.assert_allclose(ours.start_s, from_zero.start_s + 600)
    assert set(ours.channel) == {"Fz"}


@DETECTORS
def test_an_unscored_signal_is_searched_whole_and_says_so(night, detect):
    with pytest.warns(sl.SleeplakeWarning, match="no scored stages"):
        events = detect(night.drop_vars("stage")).compute()
    assert set(events.stage) == {"UNSCORED"}
    np.testing.assert_array_equal(events.start_s, detect(night).compute().start_s)


@pytest.mark.parametrize(
    ("detect", "options", "message"),
    [
        (sl.spindles, {"min_distance": 500}, "500 ms is 0.5"),
        (sl.spindles, {"freq_broad": (1, 60)}, "freq_broad reaches 60 Hz"),
        (sl.spindles, {"freq_sp": (15, 12)}, "lower value must come first"),
        (sl.spindles, {"freq_sp": (32, 35)}, "outside freq_broad"),
        (sl.spindles, {"thresh": {"relpow": 0.1}}, "Did you mean 'rel_pow'"),
        (sl.spindles, {"thresh": dict.fromkeys(["rms", "corr", "rel_pow"])}, "at least one"),
        (sl.spindles, {"multi_only": "yes"}, "true or false"),
        (sl.slow_waves, {"amp_neg": (-200, -40)}, "amp_neg is -200"),
        (sl.slow_waves, {"dur_neg": 1}, "two numbers"),
        (sl.slow_waves, {"stages": []}, "stages is empty"),
    ],
)
def test_bad_options_name_their_cause(night, detect, options, message):
    with pytest.raises(sl.SleeplakeError, match=message):
        detect(night, **options)
