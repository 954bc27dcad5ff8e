import gc
import weakref

import matplotlib as mpl
import numpy as np
import pandas as pd
import pytest
from matplotlib.colors import to_hex
from matplotlib.figure import Figure
from sklearn.metrics import confusion_matrix

import sleeplake as sl
from sleeplake.engine.signal import make_signal
from tests.plot.looking import assert_legible, drawn, legend_of

STAGES = ["W"] * 4 + ["N2"] * 40 + ["REM"] * 6 + ["ARTEFACT"] * 2 + ["N3"] * 30
NIGHT = sl.Hypnogram(STAGES, offset=360)


def test_each_run_is_a_bar_of_its_colour_on_its_own_row():
    ax = sl.plot.hypnogram(NIGHT).axes[0]
    rows = {tick.get_text(): tick.get_position()[1] for tick in ax.get_yticklabels()}
    for stage, seconds in {"W": (360, 480), "REM": (1680, 1860), "N3": (1920, 2820)}.items():
        (bars,) = drawn(ax, stage)
        box = bars.get_paths()[0].get_extents()
        assert box.intervalx * 3600 == pytest.approx(seconds)
        assert box.intervaly.mean() == pytest.approx(rows[stage])
        assert to_hex(bars.get_facecolor()[0]).upper() == sl.plot.STAGE_COLOURS[stage]
    assert np.isnan(ax.lines[0].get_ydata()[::2]).tolist() == [s == "ARTEFACT" for s in STAGES]


@pytest.mark.parametrize("cycles", [True, sl.cycles(NIGHT)])
def test_cycles_span_their_times_and_an_incomplete_one_is_dashed(cycles):
    lines = drawn(sl.plot.hypnogram(NIGHT, cycles=cycles).axes[0], "cycle")
    spans = np.array([line.get_xdata() for line in lines]) * 3600
    np.testing.assert_allclose(spans, [[480, 1860], [1920, 2820]])
    assert [line.get_linestyle() for line in lines] == ["-", "--"]
    assert not drawn(sl.plot.hypnogram(NIGHT, cycles=False).axes[0], "cycle")


def test_probabilities_are_stacked_by_epoch():
    shares = [[0.7, 0.3, 0, 0, 0], [0, 0.1, 0.5, 0.4, 0]]
    ax = sl.plot.probabilities(sl.Hypnogram(["W", "N2"], probabilities=shares)).axes[0]

    def layer_at(seconds, height):
        point = (seconds / 3600, height)
        return [one.get_paths()[0].contains_point(point) for one in ax.collections].index(True)

    assert [layer_at(15, 0.69), layer_at(15, 0.71), layer_at(45, 0.59), layer_at(45, 0.61)] == [
        0,
        1,
        2,
        3,
    ]
    assert legend_of(ax) == ["REM", "N3", "N2", "N1", "W"]


def test_transitions_run_from_rows_to_columns_and_pool_their_counts():
    night = sl.Hypnogram(["W", "N2", "N2", "N2", "N3"])
    shown = sl.plot.transitions(night).axes[0].images[0].get_array()
    np.testing.assert_allclose(shown[2], [0, 0, 2 / 3, 1 / 3, 0])
    assert shown.mask[3].all()
    other = sl.transitions(sl.Hypnogram(["N2", "W"])).assign(recording="b")
    ax = sl.plot.transitions(pd.concat([sl.transitions(night).assign(recording="a"), other])).axes[
        0
    ]
    np.testing.assert_allclose(ax.images[0].get_array()[2], [0.25, 0, 0.5, 0.25, 0])
    assert ax.get_title() == "2 recordings pooled"


def test_confusion_is_scikit_learns():
    first, second = np.random.default_rng(0).integers(0, 5, (2, 300))
    figure = sl.plot.confusion(sl.agreement(sl.Hypnogram(first), sl.Hypnogram(second)))
    expected = confusion_matrix(first, second, normalize="true")
    np.testing.assert_allclose(figure.axes[0].images[0].get_array(), expected)
    assert_legible(figure)


@pytest.fixture(scope="module")
def tone():
    """Four epochs of 10 Hz from 60 s on, of which the third has a gap."""
    samples = 20 * np.sin(2 * np.pi * 10 * np.arange(18_000) / 100)
    samples += np.random.default_rng(0).standard_normal(18_000)
    samples[13_000] = np.nan
    night = sl.Hypnogram(["W", "W", "W", "N2", "N2", "REM"])
    signal = make_signal(samples[None], 100, ["Cz"], hypnogram=night)
    return sl.spectrogram(signal.sel(time=slice(60, None))).compute()


def test_spectrogram_places_power_blanks_and_stages(tone):
    ax = sl.plot.spectrogram(tone).axes[0]
    (image,) = ax.images
    assert np.multiply(image.get_extent(), [3600, 3600, 1, 1]) == pytest.approx(
        [60, 180, 0.5, 30], abs=0.02
    )
    columns = image.get_array()[:, :: image.get_array().shape[1] // 4]
    expected = 10 * np.log10(tone.sel(channel="Cz", frequency=slice(0.5, 30)).T)
    np.testing.assert_allclose(columns.filled(np.nan), expected, atol=1e-4)
    assert columns.mask.all(axis=0).tolist() == [False, False, True, False]
    side = ax.child_axes[0]
    names = dict(zip(side.get_yticks(), side.get_yticklabels(), strict=True))
    heights = drawn(ax, "hypnogram")[0].get_ydata()[::2]
    assert [names[height].get_text() for height in heights] == ["W", "N2", "N2", "REM"]
    assert not drawn(sl.plot.spectrogram(tone, hypnogram=False).axes[0], "hypnogram")


def test_windows_that_were_dropped_stay_blank(tone):
    shown = sl.plot.spectrogram(tone.isel(time=[0, 1, 3])).axes[0].images[0].get_array()
    whole = sl.plot.spectrogram(tone).axes[0].images[0].get_array()
    np.testing.assert_array_equal(shown.filled(0), whole.filled(0))


def test_the_real_night_is_legible(data):
    night = sl.read_hypnogram(data / "sleep/ucddb/ucddb018.txt", codes="yasa")
    assert_legible(sl.plot.hypnogram(night))
    assert_legible(sl.plot.transitions(night))


def test_figures_show_in_notebooks_and_leave_nothing_behind():
    import matplotlib.pyplot as plt

    settings, held = dict(mpl.rcParams), plt.get_fignums()
    figure = sl.plot.hypnogram(NIGHT)
    assert figure._repr_png_().startswith(b"\x89PNG")
    reference = weakref.ref(figure)
    del figure
    gc.collect()
    assert reference() is None
    assert (dict(mpl.rcParams), plt.get_fignums()) == (settings, held)


def test_given_axes_are_drawn_on_and_their_whole_figure_is_returned():
    figure = Figure()
    ax = figure.subfigures(1, 2)[1].subplots()
    assert sl.plot.hypnogram(NIGHT, ax=ax) is figure
    assert drawn(ax, "N2")


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda _: sl.plot.hypnogram(NIGHT, ax=Figure()), "Give one matplotlib Axes"),
        (lambda _: sl.plot.probabilities(NIGHT), "no probabilities"),
        (lambda _: sl.plot.confusion(NIGHT), "sl.agreement"),
        (lambda _: sl.plot.transitions(STAGES), "Expected a table"),
        (lambda tone: sl.plot.spectrogram(tone.isel(channel=[0, 0])), "several values of channel"),
        (lambda tone: sl.plot.spectrogram(tone * np.nan), "nothing to draw"),
        (lambda tone: sl.plot.spectrogram(np.log10(tone)), "not in decibels"),
        (lambda tone: sl.plot.spectrogram(tone, fmin=70, fmax=90), "run from 0 to 50 Hz"),
        (lambda tone: sl.plot.spectrogram(tone, limits=(5, 0)), "limits is"),
    ],
)
def test_mistakes_are_explained(tone, call, message):
    with pytest.raises(sl.SleeplakeError, match=message):
        call(tone)
