import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import sleeplake as sl
from sleeplake.plot.heads import flat_positions
from tests.plot.looking import assert_legible, cap, channels_marked, drawn, surface_at, words


def slope(channels=19):
    """Values that rise towards the nose."""
    zeros = cap(channels)
    return (zeros + 20 + 100 * zeros.y).rename("amplitude_uv").assign_attrs(units="µV")


def test_the_nose_is_up_and_left_is_left():
    names = ["Cz", "Fpz", "Oz", "T7", "T8", "C3", "C4", "Fz", "Pz"]
    places = flat_positions(cap(names))[:5]
    np.testing.assert_allclose(
        places, [(0, 0), (0, 0.9), (0, -0.9), (-0.9, 0), (0.9, 0)], atol=0.16
    )


@pytest.mark.parametrize("channels", [19, 256])
def test_the_colour_under_each_electrode_is_its_value(channels):
    values = slope(channels)
    values[[2, 7]] = np.nan
    figure = sl.plot.head_map(values, marked=values.channel.values[:2])
    ax, known = figure.axes[0], values.notnull().values
    np.testing.assert_allclose(surface_at(ax, values)[known], values[known], atol=0.2)
    assert ax.images[0].get_clip_path() is not None
    assert np.abs(flat_positions(values)).max() < ax.get_xlim()[1]
    assert channels_marked(ax, "NaN", values) == set(values.channel.values[[2, 7]])
    assert channels_marked(ax, "marked", values) == set(values.channel.values[:2])
    assert figure.axes[1].get_ylabel() == "Amplitude (µV)"
    assert figure.axes[1].get_ylim() == pytest.approx((np.nanmin(values), np.nanmax(values)))
    assert_legible(figure)


@pytest.mark.parametrize(
    "values",
    [
        slope(1),
        slope(6),
        slope(["Fpz", "AFz", "Fz", "FCz", "Cz", "CPz", "Pz", "POz", "Oz"]),
        (slope() / 10).assign_attrs(units="rad"),
    ],
)
def test_few_electrodes_one_line_of_them_and_angles_are_not_interpolated(values):
    ax = sl.plot.head_map(values).axes[0]
    assert not ax.images
    np.testing.assert_allclose(drawn(ax, "discs")[0].get_array(), values)


def test_mastoids_are_discs_beside_the_head():
    assert channels_marked(sl.plot.head_map(slope()).axes[0], "discs", slope()) == {"M1", "M2"}


def test_a_map_with_no_values_is_all_crosses():
    values = slope() * np.nan
    assert len(channels_marked(sl.plot.head_map(values).axes[0], "NaN", values)) == 19


def test_both_signs_are_centred_on_zero():
    low, high = sl.plot.head_map(slope() - 15).axes[0].images[0].get_clim()
    assert -low == high == pytest.approx(slope().max() - 15)


def test_channels_without_positions_are_named():
    values = slope()
    values = values.assign_coords(x=values.x.where(values.channel != "Cz"))
    with pytest.warns(sl.SleeplakeWarning, match="Cz: not on the head map"):
        sl.plot.head_map(values)
    with pytest.raises(sl.SleeplakeError, match="montage="):
        sl.plot.head_map(values.drop_vars("x"))


def test_the_grid_has_each_stage_with_its_share_and_no_absent_one():
    stages = xr.DataArray([np.nan, np.nan, 1, 3, np.nan], {"stage": ["W", "N1", "N2", "N3", "REM"]})
    bands = xr.DataArray([10, 1], {"band": ["delta", "$^$"]})
    power = (slope() * stages * bands).assign_coords(seconds=("stage", [0, 0, 300, 100, 0]))
    figure = sl.plot.band_maps(power)
    maps = [ax for ax in figure.axes if ax.images]
    assert [ax.get_ylabel() for ax in maps] == ["N2 (75%)", "", "N3 (25%)", ""]
    for ax, factor in zip(maps, [10, 1, 30, 3], strict=True):
        np.testing.assert_allclose(surface_at(ax, power) / factor, slope(), atol=0.2)
    assert_legible(figure)
    shared = [ax.images[0].get_clim() for ax in sl.plot.band_maps(power, scale="band").axes[:4]]
    assert (
        shared[0]
        == shared[2]
        == pytest.approx((10 * slope().values.min(), 30 * slope().values.max()))
    )


def test_event_features_are_averaged_by_channel_and_angles_on_the_circle():
    events = pd.DataFrame(
        {
            "channel": ["C4", "C3", "C3"],
            "frequency_hz": [14, 12, 13],
            "phase_at_sigma_peak_rad": [1, 3, -3],
        }
    )
    figure = sl.plot.event_maps(events, cap(3), features=events.columns[1:])
    frequency, phase = (drawn(ax, "discs")[0].get_array() for ax in figure.axes[::2])
    np.testing.assert_allclose([frequency, np.abs(phase)], [[12.5, 14], [np.pi, 1]])
    assert [ax.get_title("left") for ax in figure.axes[1::2]] == ["Hz", "rad"]
    assert channels_marked(figure.axes[0], "NaN", cap(3)) == {"Fz"}
    for mixed in ({"band": ["slow", "fast", "fast"]}, {"count": 1, "stage": ["N2", "N2", "N3"]}):
        with pytest.raises(sl.SleeplakeError, match="several values of"):
            sl.plot.event_maps(events.assign(**mixed), cap(3))
    cohort = sl.plot.event_maps([slope(3)]).axes[0]
    np.testing.assert_allclose(drawn(cohort, "discs")[0].get_array(), slope(3))


def test_a_difference_marks_the_electrodes_that_scipy_finds():
    numbers = np.random.default_rng(0).standard_normal((20, 19))
    numbers[:10, :3] += 4
    people = {
        "recording": np.arange(20).astype(str),
        "group": ("recording", ["$a_$"] * 10 + ["b"] * 10),
    }
    values = (xr.DataArray(numbers, people, ("recording", "channel")) + cap()).assign_attrs(
        units="µV"
    )
    test = sl.stats.independent(values, by="group")
    figure = sl.plot.difference(test.iloc[::-1], values)
    adjusted = stats.false_discovery_control(
        stats.ttest_ind(numbers[:10], numbers[10:], equal_var=False).pvalue
    )
    expected = set(values.channel.values[adjusted < 0.05])
    assert channels_marked(figure.axes[0], "marked", values) == expected >= {"C3", "C4", "Fz"}
    effect = numbers[:10].mean(axis=0) - numbers[10:].mean(axis=0)
    np.testing.assert_allclose(surface_at(figure.axes[0], values), effect, atol=0.1)
    assert f"FDR p < 0.05: {len(expected)} electrodes" in words(figure)
    assert_legible(figure)
    clustered = test.assign(p_cluster=np.where(test.channel == "O1", 0.01, np.nan))
    assert channels_marked(sl.plot.difference(clustered, values).axes[0], "marked", values) == {
        "O1"
    }
    with pytest.raises(sl.SleeplakeError, match="several values of stage"):
        sl.plot.difference(pd.concat([test.assign(stage="N2"), test.assign(stage="N3")]), values)
