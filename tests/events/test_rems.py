import numpy as np
import pandas as pd
import pytest

import sleeplake as sl
from sleeplake.engine.signal import make_signal
from tests.events.recordings import EYES, eog
from tests.examples import in_blocks

YASA_NAMES = {
    "start_s": "Start",
    "peak_s": "Peak",
    "end_s": "End",
    "duration_s": "Duration",
    "left_peak_uv": "LOCAbsValPeak",
    "right_peak_uv": "ROCAbsValPeak",
    "left_rise_uv_per_s": "LOCAbsRiseSlope",
    "right_rise_uv_per_s": "ROCAbsRiseSlope",
    "left_fall_uv_per_s": "LOCAbsFallSlope",
    "right_fall_uv_per_s": "ROCAbsFallSlope",
}


def in_rem(samples, channels=EYES):
    return make_signal(samples, 256, channels, hypnogram=sl.Hypnogram(["REM"] * 29))


def assert_equal_to_yasa(found, expected):
    assert len(found) == len(expected) > 0
    for ours, theirs in YASA_NAMES.items():
        tolerance = 1e-9 if theirs in ("Start", "Peak", "End", "Duration") else 1e-3
        np.testing.assert_allclose(found[ours], expected[theirs], rtol=0, atol=tolerance)


@pytest.mark.parametrize("block", [1000, 50_001, 10**6])
def test_equal_to_yasa_in_any_blocks(data, block, no_compute):
    import yasa

    samples = eog(data)
    with no_compute():
        lazy = sl.rems(in_blocks(in_rem(samples), block))
    found = lazy.compute()
    assert len(found) == 241
    assert set(found["channel"]) == {"LOC/ROC"}
    assert_equal_to_yasa(found, yasa.rem_detect(*samples, 256).summary())


def test_options_and_stages_equal_yasa(data):
    import yasa

    samples = eog(data)
    signal = make_signal(samples, 256, EYES, hypnogram=sl.Hypnogram(["REM", "REM", "W"] * 10))
    options = {
        "amplitude": (30, 200),
        "duration": (0.2, 1.5),
        "relative_prominence": 0.5,
        "freq_rem": (0.4, 6),
        "remove_outliers": True,
    }
    expected = yasa.rem_detect(*samples, 256, hypno=signal["stage"].to_numpy(), **options).summary()
    found = sl.rems(in_blocks(signal, 9000), **options).compute()
    assert_equal_to_yasa(found, expected)
    assert found["stage"].tolist() == [sl.Stage(code).name for code in expected["Stage"]]


def test_sides_are_found_by_name_or_named(data):
    samples = eog(data)
    expected = sl.rems(in_rem(samples)).compute()
    pd.testing.assert_frame_equal(sl.rems(in_rem(samples[::-1], EYES[::-1])).compute(), expected)
    named = sl.rems(in_rem(samples, ["A", "B"]), channels=["A", "B"]).compute()
    assert named["left_peak_uv"].equals(expected["left_peak_uv"])


def test_a_gap_in_one_eye_removes_only_the_movements_near_it(data):
    samples = eog(data)
    whole = sl.rems(in_rem(samples)).compute()
    gap = whole["peak_s"][60], whole["peak_s"][90]
    samples[1, round(gap[0] * 256) : round(gap[1] * 256)] = np.nan
    found = sl.rems(in_blocks(in_rem(samples), 7000)).compute()
    assert not ((found["end_s"] >= gap[0] - 1 / 256) & (found["start_s"] <= gap[1])).any()
    far = [t.loc[~t["peak_s"].between(gap[0] - 5, gap[1] + 5), "peak_s"] for t in (found, whole)]
    assert far[0].tolist() == far[1].tolist()


def test_volts_are_reported(data):
    with pytest.warns(sl.SleeplakeWarning, match="LOC, ROC"):
        assert sl.rems(in_rem(eog(data) * 1e-6)).compute().empty


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "no left and right EOG"),
        ({"channels": "A"}, "left and the right"),
        ({"channels": ["A", "a"]}, "twice"),
        ({"channels": ["A", "C"]}, "Unknown channel"),
        ({"channels": ["A", "B"], "duration": (300, 1200)}, "in seconds"),
        ({"channels": ["A", "B"], "freq_rem": (1, 200)}, "Nyquist"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(sl.SleeplakeError, match=message):
        sl.rems(in_rem(np.zeros((2, 5000)), ["A", "B"]), **options)
