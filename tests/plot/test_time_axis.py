import numpy as np
import pandas as pd
import pytest

import sleeplake as sl
from sleeplake.plot.style import new_figure


def ticks(ax):
    """The unit, and the time in seconds at which each number stands."""
    ax.figure.draw_without_rendering()
    left, right = ax.get_xlim()
    shown = [one for one in ax.get_xticklabels() if left <= one.get_position()[0] <= right]
    places = {one.get_text(): round(3600 * one.get_position()[0], 3) for one in shown}
    return ax.get_xlabel().rpartition(" ")[2], places


def night(seconds):
    return sl.Hypnogram(["W", "N2"] * (seconds // 60))


def figures(seconds):
    times = np.linspace(0, seconds, 50)
    beats = {"peak_s": times, "stage": "N2", "interval_ms": 900.0}
    yield sl.plot.hypnogram(night(seconds))
    yield sl.plot.probabilities(sl.majority_vote([night(seconds)] * 2))
    yield sl.plot.heart(pd.DataFrame(beats | {"is_ectopic": False, "is_normal_interval": True}))
    yield sl.plot.oximetry(pd.DataFrame({"onset_s": times, "spo2_pct": 95.0}))
    yield sl.plot.scored_events(pd.DataFrame({"start_s": times, "scorer": "a", "kind": "arousal"}))


@pytest.mark.parametrize(
    ("seconds", "unit", "size"), [(60, "(s)", 1), (480, "(min)", 60), (8 * 3600, "(h)", 3600)]
)
def test_ticks_are_whole_numbers_of_a_unit_that_suits_the_night(seconds, unit, size):
    for figure in figures(seconds):
        said, places = ticks(figure.axes[0])
        assert said == unit
        assert len(places) >= 4
        assert all(int(text) * size == at for text, at in places.items())


def test_the_unit_follows_limits_that_are_set_later_on_shared_axes():
    upper, lower = new_figure(8, 4).subplots(2, sharex=True)
    sl.plot.hypnogram(night(8 * 3600), cycles=False, ax=lower)
    sl.plot.hypnogram(night(8 * 3600), cycles=False, ax=upper)
    upper.set_xlim(1, 1.5)
    unit, places = ticks(lower)
    assert (unit, places["70"]) == ("(min)", 4200)
    lower.set_xlabel("My own (hours)")
    assert ticks(lower)[0] == "(hours)"
