"""The report of a small simulated cohort with planted faults, as a laptop's browser shows it."""

import numpy as np
import pytest

import sleeplake as sl
from sleeplake.errors import collected_notes
from sleeplake.plot import reported
from sleeplake.query.concerns import ranked_recordings
from sleeplake.report import writing
from sleeplake.simulate import SimulatedNight
from tests.examples import write_edf
from tests.report.test_browser import page  # noqa: F401

pytestmark = pytest.mark.slow

CHANNELS = ("F3", "Fz", "F4", "C3", "Cz", "C4", "P3", "Pz", "P4", "O1", "O2")
STAGES = ["N2"] * 6


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    """All have a line at 14 Hz. `dead` has a flat F4, and `other` has another reference."""
    folder = tmp_path_factory.mktemp("reading")
    lake, maps = sl.Lake(folder / "lake"), []
    with collected_notes(), pytest.MonkeyPatch.context() as patch:
        for seed, id in enumerate(("a", "b", "dead", "other")):
            night = SimulatedNight(seed=seed, channels=CHANNELS, sfreq=100, hypnogram=STAGES)
            rows = night.read(0, 18_000)[: len(CHANNELS)]
            rows[seed:] += 20 * np.sin(2 * np.pi * 14 * np.arange(18_000) / 100)
            rows[2] *= id != "dead"
            to = "M2" if id == "other" else "M1"
            signals = {
                f"{name}-{to}": (row.clip(-499, 499), 100)
                for name, row in zip(CHANNELS, rows, strict=True)
            }
            lake.ingest(write_edf(folder / f"{id}.edf", signals), hypnogram=sl.Hypnogram(STAGES))
        clean = {"bad_channels": True, "interpolate": False, "reference": False}
        steps = ("signal_checks", "sleep_stats", "psd", "bandpower", "spindles", "slow_waves")
        lake.run({"clean": clean} | {step: {} for step in steps})
        draw = writing.pages._pictures
        # Only the cohort's figures, which are given a list of nights.
        patch.setattr(
            writing.pages, "_pictures", lambda *a: draw(*a) if isinstance(a[2], list) else {}
        )
        patch.setattr(reported, "head_map", lambda values, **_: maps.append(values))
        return lake, sl.write_report(lake), maps


@pytest.fixture
def index(study, page):  # noqa: F811
    page.set_viewport_size({"width": 1280, "height": 600})
    page.goto(study[1].as_uri())
    return page


def row(index, id):
    return index.locator("#recordings tr", has=index.get_by_role("link", name=id, exact=True))


def test_a_dead_electrode_is_named_and_what_all_share_is_said_once(study, index):
    lake, dead = study[0], "F4 is bad all night (flat), and has no results."
    assert index.inner_text("#first").split() == ["dead", *dead.split()]
    assert "2 warnings" in row(index, "dead").inner_text()
    worst = ranked_recordings(lake._layout, "default")[0]  # which is the viewer's list
    assert (worst.id, worst.concerns[0].text) == ("dead", dead)

    assert index.inner_text(".shared").startswith("4 of 4 recordings")
    assert index.inner_text("main").count("A narrow line at 14 Hz") == 2  # there, and in Messages
    index.click(".shared summary")
    each = index.locator(".shared li").all_inner_texts()
    assert [text.split(",")[0] for text in each] == ["a: F3", "b: Fz", "dead: C3", "other: C3"]

    index.click("#first a")
    index.get_by_text(dead).wait_for()
    assert len(lake.table("signal_checks", recordings="dead")) == 8
    (line,) = index.locator("h3:text('Signal checks') + div tbody tr").all_inner_texts()
    assert line.endswith("\t14\t" + ", ".join(CHANNELS[3:]))


def test_a_night_with_another_reference_is_in_no_group_map_and_is_marked(study, index):
    lake, _, (sigma, spindles) = study
    alike = ["a", "b", "dead"]
    power = lake.table("bandpower", recordings=alike).query("stage == 'N2' and band == 'sigma'")
    density = lake.table("spindle_summary", recordings=alike).query("stage == 'N2'")
    for drawn, rows, column in (
        (sigma, power, "absolute_uv2"),
        (spindles, density, "density_per_min"),
    ):
        expected = rows.groupby("channel")[column].mean()
        np.testing.assert_allclose(drawn.sel(channel=list(expected.index)), expected, rtol=1e-4)
    text = index.inner_text("main")
    assert text.count("other: left out, as [psd] measured against M2 there, and against M1") == 2
    assert "other: left out, as [spindles]" in text
    assert "other reference" in row(index, "other").inner_text()
    assert row(index, "other").locator(".unlike").count() == index.locator("td.unlike").count() > 1


def test_the_table_fits_a_laptop_and_keeps_its_labels_where_it_must_scroll(index):
    box = index.locator(".cohort")
    assert box.evaluate("box => box.scrollWidth <= box.clientWidth")
    index.set_viewport_size({"width": 500, "height": 160})
    moved = box.evaluate(
        """box => {
            box.scrollTo(1e4, 1e4);
            const place = (name) => box.querySelector(name).getBoundingClientRect();
            const { left, top } = box.getBoundingClientRect();
            const offsets = [place(".id").left - left, place("thead").top - top];
            return [box.scrollLeft > 0, box.scrollTop > 0, ...offsets.map(Math.round)];
        }"""
    )
    assert moved == [True, True, 0, 0]
