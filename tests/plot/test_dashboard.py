import shutil

import numpy as np
import pytest
from scipy.integrate import simpson

import sleeplake as sl
from sleeplake.errors import collected_notes
from sleeplake.simulate import SimulatedNight
from tests.examples import write_edf
from tests.plot.looking import assert_legible, channels_marked, drawn, surface_at, words

pytestmark = pytest.mark.slow

NAP = ["W", "N2", "N2", "N3"]
RECIPE = {
    "name": "default",
    "clean": {"bandpass": [0.5, 35], "interpolate": "auto"},
    "psd": {},
    "overview": {},
}


@pytest.fixture(scope="module")
def lake(tmp_path_factory):
    folder = tmp_path_factory.mktemp("dashboard")
    lake = sl.Lake(folder / "lake")

    def ingest(id, channels, stages, scored=True):
        night = SimulatedNight(channels=channels, sfreq=100, hypnogram=stages)
        edf, hypnogram = night.write(folder / f"{id}.edf")
        lake.ingest(edf, hypnogram=hypnogram if scored else None)

    with collected_notes():
        ingest("whole", 32, [*NAP, "REM"])
        ingest("nap", 6, NAP)
        ingest("single", 1, NAP)
        ingest("unscored", 6, NAP, scored=False)
        noise = 20 * np.random.default_rng(0).standard_normal((2, 12_000))
        edf = write_edf(folder / "x.edf", {"EEG $a_$": (noise[0], 100), "EEG b": (noise[1], 100)})
        lake.ingest(edf, id="unplaced", hypnogram=sl.Hypnogram(NAP))
        lake.mark("whole", channels="F3", spans=[(65, 70)])
        lake.run(RECIPE)
        lake.run({"name": "spectra", "psd": {}}, recordings="nap")
        lake.run({"name": "repair", "clean": {"interpolate": True}}, recordings=["nap", "single"])
    return lake


def panels(figure, title):
    return [ax for ax in figure.axes if title in ax.get_title()]


def test_every_panel_shows_the_stored_results(lake):
    figure = sl.plot.dashboard(lake, "whole", "default")
    assert_legible(figure)
    power = lake.psd(recordings="whole", analysis="default").isel(recording=0).compute()
    assert channels_marked(figure.axes[0], "Interpolated", power) == {"F3"}
    for line in ("whole (simulated)", "Bad channels: 1 of 32", "5 s (3.3%)", "High-pass: 0.5 Hz"):
        assert line in words(figure)
    for stage, band in {"W": (8, 12), "N2": (12, 16), "N3": (0.5, 4), "REM": (4, 8)}.items():
        expected = simpson(power.sel(stage=stage, frequency=slice(*band)), dx=0.25)
        (ax,) = panels(figure, f"{stage}: ")
        np.testing.assert_allclose(surface_at(ax, power), expected, atol=0.03 * np.ptp(expected))
    before, after = (panels(figure, f"Pz {when} cleaning") for when in ("before", "after"))
    for (ax, _), blank_s in ((before, []), (after, [65, 66, 67, 68, 69])):
        assert not np.ma.is_masked(ax.images[0].get_array())
        cover = ax.images[1].get_array()[0, :, 3]
        seconds = np.interp(np.arange(150) + 0.5, np.linspace(0, 150, len(cover)), cover)
        assert np.flatnonzero(seconds > 0.5).tolist() == blank_s
    assert after[0].get_title() == "Pz after cleaning, 3.3% left out"
    assert before[0].images[0].get_clim() == after[0].images[0].get_clim()
    assert before[1].get_ylim() == after[1].get_ylim()
    for (_, ax), signal in (
        (before, lake.open("whole")),
        (after, lake.cleaned("whole", analysis="default")),
    ):
        wake = sl.psd(signal.sel(channel="Pz"), fmin=0.25, fmax=40).sel(stage="W")
        np.testing.assert_allclose(ax.lines[0].get_ydata(), 10 * np.log10(wake), atol=0.01)
    shaded = [(one.get_x(), one.get_width()) for one in drawn(after[1], "filtered")]
    assert (shaded, drawn(before[1], "filtered")) == ([(0, 0.5), (35, 5)], [])


@pytest.mark.parametrize(
    ("id", "analysis", "maps", "says"),
    [
        ("nap", "default", 3, "No map of REM theta"),
        ("single", "default", 0, "there is one channel"),
        ("unscored", "default", 4, "No hypnogram"),
        ("unplaced", "default", 0, "the channels have no positions"),
        ("nap", "spectra", 3, "No results of [clean]"),
        ("nap", "repair", 0, "No search for bad channels"),
        ("single", "repair", 0, "[clean] failed: "),
    ],
)
def test_what_is_lacking_leaves_a_note_and_no_empty_panel(lake, id, analysis, maps, says):
    figure = sl.plot.dashboard(lake, id, analysis)
    assert_legible(figure)
    assert len(panels(figure, "Hz)")) == maps
    assert len(panels(figure, " cleaning")) == (4 if analysis == "default" else 0)
    assert says in words(figure)
    assert ("simulated" in words(figure)) == (id != "unplaced")


def test_stale_results_are_called_stale_on_the_page(lake, tmp_path):
    copy = sl.Lake(shutil.copytree(lake.path, tmp_path / "lake"))
    copy.mark("single", spans=[(0, 5)])
    with pytest.warns(sl.SleeplakeWarning, match="stale"):
        assert "Stale: " in words(sl.plot.dashboard(copy, "single", "default"))


def test_a_recording_that_was_only_ingested_says_to_run_it(lake, tmp_path):
    edf, hypnogram = SimulatedNight(channels=1, sfreq=100, hypnogram=NAP).write(tmp_path / "x.edf")
    others_ran = sl.Lake(shutil.copytree(lake.path, tmp_path / "copy"))
    for one, analysis in ((sl.Lake(tmp_path / "new"), None), (others_ran, "default")):
        one.ingest(edf, hypnogram=hypnogram)
        figure = sl.plot.dashboard(one, "x", analysis)
        assert_legible(figure)
        assert "no results yet. Call lake.run()" in words(figure)
        assert "No head maps" not in words(figure)
    assert "no results yet" not in words(sl.plot.dashboard(lake, "single", "repair"))


def test_unknown_names_are_errors_and_not_empty_pages(lake):
    with pytest.raises(sl.SleeplakeError, match="Did you mean 'spectra'"):
        sl.plot.dashboard(lake, "nap", "spectre")
    with pytest.raises(sl.SleeplakeError, match="Unknown recording"):
        sl.plot.dashboard(lake, "nop")
