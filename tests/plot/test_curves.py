import dask
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib.figure import Figure
from scipy import stats

import sleeplake as sl
from sleeplake.engine.signal import make_signal
from tests.plot.looking import assert_legible, cap, drawn, legend_of, surface_at

HERTZ = np.arange(1, 40.25, 0.25)
FALLING = xr.DataArray(100 / HERTZ**2, {"frequency": HERTZ})
LEVELS = 20 - 20 * np.log10(HERTZ)


def along(dim, values):
    return xr.DataArray(list(values.values()), {dim: list(values)})


def test_spectra_are_in_decibels_with_each_stages_colour_and_share():
    power = FALLING * along("stage", {"W": 1, "N1": np.nan, "N2": np.nan, "N3": 100, "REM": np.nan})
    power = power.assign_coords(seconds=("stage", [100, 0, 0, 300, 0]))
    figure = sl.plot.spectra(power * along("channel", {"C3": 1, "C4": 19}))
    ax = figure.axes[0]
    np.testing.assert_allclose([line.get_ydata() for line in ax.lines], [LEVELS + 10, LEVELS + 30])
    assert [line.get_color() for line in ax.lines] == [
        sl.plot.STAGE_COLOURS[s] for s in ("W", "N3")
    ]
    assert legend_of(ax) == ["W (25%)", "N3 (75%)"]
    assert legend_of(sl.plot.spectra(power.sel(stage=["W", "N3"])).axes[0]) == ["W", "N3"]
    assert_legible(figure)


@pytest.mark.parametrize(("spread", "reach"), [("sd", 10), ("sem", 10 / 3**0.5)])
def test_groups_have_their_own_mean_spread_and_count(spread, reach):
    nights = along("recording", {"a": 1, "b": 10, "c": 100, "d": np.nan, "e": 1000})
    power = (FALLING * nights).assign_coords(group=("recording", ["$_$"] * 4 + ["_b"]), stage="N2")
    figure = sl.plot.spectra(power, by="group", spread=spread)
    ax = figure.axes[0]
    np.testing.assert_allclose([line.get_ydata() for line in ax.lines], [LEVELS + 10, LEVELS + 30])
    (band,) = ax.collections
    assert band.get_paths()[0].vertices[:, 1].max() == pytest.approx(30 + reach)
    assert legend_of(ax) == [r"N2, \$_\$, n = 3", "N2, _b, n = 1"]
    assert_legible(figure)
    with pytest.raises(sl.SleeplakeError, match="Did you mean 'group'"):
        sl.plot.spectra(power, by="groups")


@pytest.mark.parametrize("second", [10, 2.5])
def test_numbered_groups_keep_their_names_beside_a_missing_one(second):
    nights = along("recording", {"a": 1, "b": 10, "c": 100})
    power = (FALLING * nights).assign_coords(group=("recording", [1, second, np.nan]))
    with pytest.warns(sl.SleeplakeWarning, match="c: left out"):
        figure = sl.plot.spectra(power, by="group")
    assert legend_of(figure.axes[0]) == ["1, n = 1", f"{second}, n = 1"]


def test_a_fit_shows_the_planted_model_of_its_own_channel():
    bump = np.exp(-0.5 * (HERTZ - 13) ** 2)
    power = xr.concat([FALLING * 5, FALLING * 10**bump], pd.Index(["Fz", "Pz"], name="channel"))
    fits, peaks = sl.parameterize(power)
    figure = sl.plot.spectral_fit(power.sel(channel="Pz"), fits, peaks)
    data, model, aperiodic = (line.get_ydata() for line in figure.axes[0].lines[:3])
    np.testing.assert_allclose(data, (LEVELS + 10 * bump)[HERTZ <= 30], atol=1e-9)
    np.testing.assert_allclose([model, aperiodic], [data, LEVELS[HERTZ <= 30]], atol=0.2)
    (peak,) = drawn(figure.axes[0], "peak")
    assert (peak.get_xdata()[0], np.ptp(peak.get_ydata())) == pytest.approx((13, 10), abs=0.2)
    assert_legible(figure)
    with pytest.raises(sl.SleeplakeError, match="2 rows of fits"):
        sl.plot.spectral_fit(FALLING, fits, peaks)


def test_channels_are_pooled_by_their_events():
    wave = xr.DataArray([0, -1, 0], {"lag": [-1, 0, 1]})
    means = wave * along("channel", {"Fz": 100, "Cz": 20, "Oz": np.nan}) * along("stage", {"N3": 1})
    figure = sl.plot.waveform(means.assign_coords(count=("channel", [3, 1, 0])))
    np.testing.assert_allclose(figure.axes[0].lines[-1].get_ydata(), [0, -80, 0])
    assert legend_of(figure.axes[0]) == ["N3 (4 events)"]
    assert_legible(figure)


def test_time_frequency_in_decibels_and_against_a_baseline():
    power = xr.DataArray([[10, 10, 10], [1, 100, 1]], {"frequency": [5, 13], "lag": [-1, 0, 1]})
    for baseline, expected in ((None, [[10] * 3, [0, 20, 0]]), ((-1, -0.5), [[0] * 3, [0, 20, 0]])):
        figure = sl.plot.time_frequency(power.T, baseline=baseline)
        np.testing.assert_allclose(figure.axes[0].collections[0].get_array(), expected)
    assert figure.axes[0].collections[0].get_clim() == (-20, 20)
    assert_legible(figure)
    with pytest.raises(sl.SleeplakeError, match="between -1 and 1 s"):
        sl.plot.time_frequency(power, baseline=(-3, -2))


def test_time_frequency_names_a_channel_without_events_and_pools_the_others():
    axes = {"stage": ["N2", "N3"], "channel": ["Pz", "Fz"], "frequency": [5, 13], "lag": [-1, 1]}
    power = xr.DataArray(np.full((2, 2, 2, 2), 100.0), axes)
    power = power.assign_coords(count=(("stage", "channel"), [[0, 0], [0, 7]]))
    power = power.where(power["count"] > 0)
    with pytest.raises(sl.SleeplakeError, match=r"Pz had no events in N2, N3.*\[time_frequency\]"):
        sl.plot.time_frequency(power.sel(channel=["Pz"]))
    ax = sl.plot.time_frequency(power).axes[0]
    np.testing.assert_allclose(ax.collections[0].get_array(), 20)
    assert "7 events" in ax.get_title()


def test_coupling_has_scipys_circular_mean():
    phases = np.random.default_rng(0).vonmises(-3, 4, 500)
    events = pd.DataFrame({"phase_at_sigma_peak_rad": [*phases, np.nan]})
    figure = sl.plot.coupling(events)
    ax = figure.axes[0]
    angle, length = drawn(ax, "mean")[0].get_xydata()[1]
    assert angle == pytest.approx(stats.circmean(phases, np.pi, -np.pi))
    assert length / ax.get_rmax() == pytest.approx(1 - stats.circvar(phases))
    bar = ax.patches[12]
    inside = (phases >= -np.pi) & (phases < -np.pi * 11 / 12)
    assert (bar.get_x(), bar.get_height()) == pytest.approx((np.pi, 100 * inside.mean()))
    assert_legible(figure)
    with pytest.raises(sl.SleeplakeError, match="polar"):
        sl.plot.coupling(events, ax=Figure().subplots())
    with pytest.raises(sl.SleeplakeError, match="coupling=True"):
        sl.plot.coupling(pd.DataFrame({"start_s": [1.0]}))


@pytest.fixture
def eeg():
    samples = 10 * np.random.default_rng(0).standard_normal((3, 6000)) + 500
    samples[2] = np.nan
    return make_signal(samples, 100, ["LOC", "$C_$", "Oz"], recording="s01")


@pytest.mark.filterwarnings("ignore:.*noise floor")  # the signal is white noise
def test_lazy_spectra_are_computed_once(eeg):
    passes = []

    def counting(*arguments, **options):
        passes.append(1)
        return dask.get(*arguments, **options)

    signal = make_signal(eeg.values, 100, ["C3", "C4", "Oz"], hypnogram=sl.Hypnogram(["W", "N2"]))
    power = sl.psd(signal)
    with dask.config.set(scheduler=counting):
        assert legend_of(sl.plot.spectra(power).axes[0]) == ["W (50%)", "N2 (50%)"]
    assert len(passes) == 1
    one = power.sel(stage="N2", channel="C3")
    assert sl.plot.spectral_fit(one, *sl.parameterize(one)).axes[0].get_title() == "C3, N2"


def test_a_stretch_shows_its_samples_and_each_event_on_its_own_channel(eeg):
    rows = [
        ("s01", "$C_$", 21, 22),
        ("s01", "LOC/ROC", 19, 20.5),
        ("s01", "", 25, 26),
        ("s01", "LOC", 40, 41),
        ("s02", "LOC", 23, 24),
    ]
    events = pd.DataFrame(rows, columns=["recording", "channel", "start_s", "end_s"])
    figure = sl.plot.signal(eeg, start=20, duration=10, events={"$x_$": events}, spacing=80)
    ax, second = figure.axes[0], eeg.values[1, 2000:3001]
    np.testing.assert_allclose(ax.lines[1].get_xdata(), np.arange(2000, 3001) / 100)
    np.testing.assert_allclose(ax.lines[1].get_ydata(), second - np.median(second) - 80, atol=1e-3)
    assert (np.ptp(drawn(ax, "scale")[0].get_ydata()), ax.texts[0].get_text()) == (40, "40 µV")
    for name, own in {"LOC": [[19, 20.5]], "$C_$": [[21, 22]], "Oz": []}.items():
        spans = [path.get_extents().intervalx.tolist() for path in drawn(ax, name)[0].get_paths()]
        assert spans == [*own, [25, 26]]
    assert_legible(figure)
    with pytest.raises(sl.SleeplakeError, match="recording among the events"):
        sl.plot.signal(eeg, events=events.tail(1))
    with pytest.raises(sl.SleeplakeError, match="Choose another start"):
        sl.plot.signal(eeg, start=100)


@pytest.mark.parametrize("has_positions", [True, False])
def test_components_keep_each_map_with_its_spectrum_and_course(has_positions):
    seconds = np.arange(6000) / 100
    tones = np.sin(2 * np.pi * np.outer([5, 12], seconds))
    tones[:, -5:] = np.nan
    maps = xr.concat([cap() + cap().x, cap() + cap().y], "component").T * 100
    ica = xr.Dataset(
        {
            "maps": maps,
            "sources": (("component", "time"), tones),
            "removed": ("component", [False, True]),
        },
        {"time": seconds, "component": [0, 1]},
    )
    figure = sl.plot.components(ica if has_positions else ica.drop_vars("x"), numbers=1, start=20)
    head, spectrum, course = figure.axes[:3]
    shown = surface_at(head, maps) if has_positions else [b.get_height() for b in head.patches]
    np.testing.assert_allclose(shown, 100 * cap().y, atol=0.2)
    assert spectrum.lines[0].get_xdata()[spectrum.lines[0].get_ydata().argmax()] == pytest.approx(
        12
    )
    np.testing.assert_allclose(course.lines[0].get_ydata(), tones[1, 2000:3001])
    assert course.get_title("left") == "Component 1, removed"
    assert_legible(figure)
    with pytest.raises(sl.SleeplakeError, match="Unknown component 7"):
        sl.plot.components(ica, numbers=[7])
