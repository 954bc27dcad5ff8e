"""A second analysis takes cleaning's results from the first, unless anything differs."""

import shutil
import warnings

import pandas as pd
import pytest

import sleeplake as sl
from sleeplake import catalog
from sleeplake.analyses.cleaning.steps import clean as step
from sleeplake.recipes import plan
from sleeplake.store.layout import Layout
from sleeplake.store.location import Location
from sleeplake.store.results import Results
from tests.cleaning.nights import add, lake_of, simulated_raw, swing

CLEAN = {"bad_channels": "auto", "bad_spans": "auto", "pops": "auto", "leave_out": ["arousal"]}
RECIPE = {"clean": CLEAN, "period": {"within": "lights"}}
N2 = sl.Hypnogram(["N2"] * 4)
TABLES = ("bad_channels", "bad_spans", "quality", "channel_quality", "ica_components")


def run(lake, name, **sections):
    with warnings.catch_warnings(
        record=True, action="always", category=sl.SleeplakeWarning
    ) as said:
        lake.run({"name": name, **RECIPE, **sections})
    return sorted(str(one.message) for one in said if one.category is sl.SleeplakeWarning)


def results(folder, name):
    return Results(Layout(Location.of(folder, None)), name)


@pytest.fixture(scope="module")
def first(tmp_path_factory):
    folder, raw = tmp_path_factory.mktemp("reuse"), simulated_raw(["Fz", "Cz", "Pz", "Oz"])
    add(raw, None, 40, 43, swing)
    raw._data[2:] = 0
    run(lake_of(folder, raw, hypnogram=N2), "first")
    return folder / "lake"


@pytest.fixture
def folder(first, tmp_path):
    return shutil.copytree(first, tmp_path / "lake")


@pytest.fixture
def examined(monkeypatch):
    """The nights whose samples were examined."""
    calls, last = [], step._with_band_left
    monkeypatch.setattr(step, "_with_band_left", lambda *given: calls.append(1) or last(*given))
    return calls


def assert_same(folder, one, other, tables):
    one, other = results(folder, one), results(folder, other)
    for name in tables:
        assert one.file(name, "s").read() == other.file(name, "s").read()


def test_a_second_analysis_gets_the_same_files_and_warnings_without_examining(folder, examined):
    lake = sl.Lake(folder)
    shutil.rmtree(folder / "results")
    fresh = run(lake, "first", signal_checks={}, psd={})
    assert any("Over 25% of the channels" in text for text in fresh)
    assert any("no scored events" in text for text in fresh)
    examined.clear()
    assert run(lake, "second", signal_checks={}, psd={}) == fresh
    assert not examined
    assert_same(folder, "first", "second", (*TABLES, "signal_checks"))
    assert lake.verify().empty


def test_a_copy_tells_of_the_labels_that_the_night_has_now(folder, examined):
    lake = sl.Lake(folder)
    lake.add_events("s", pd.DataFrame({"start_s": [70], "end_s": [80], "label": ["Weckung"]}))
    said = run(lake, "second")
    assert not examined
    assert any("The labels are Weckung" in text for text in said)
    shutil.rmtree(folder / "results")
    assert run(lake, "second") == said


def test_the_components_of_ica_come_along(tmp_path, examined):
    lake = lake_of(tmp_path, simulated_raw(8, 60))
    options = {"ica": {"n_components": 3, "exclude": [0]}}
    fresh = run(lake, "first", clean=options)
    examined.clear()
    assert run(lake, "second", clean=options) == fresh
    assert not examined
    assert_same(tmp_path / "lake", "first", "second", TABLES)
    one, other = (results(tmp_path / "lake", name) for name in ("first", "second"))
    assert one.stored_array("ica", "s").load().identical(other.stored_array("ica", "s").load())
    assert one.provenance("ica", "s") == other.provenance("ica", "s")


CHANGES = {
    "mark": lambda lake: lake.mark("s", spans=[(10, 20)]),
    "flip": lambda lake: lake.flip("s"),
    "hypnogram": lambda lake: lake.add_hypnogram(
        "s", sl.Hypnogram(["W", "N2", "N2", "N3"]), replace=True
    ),
    "lights": lambda lake: lake.set_lights("s", off=30),
    "signal": lambda lake: lake.ingest(
        simulated_raw(["Fz", "Cz", "Pz", "Oz"]), id="s", hypnogram=N2, replace=True
    ),
    "events": lambda lake: lake.add_events(
        "s", pd.DataFrame({"start_s": [70], "end_s": [80], "label": ["arousal"]})
    ),
}


@pytest.mark.filterwarnings("ignore::sleeplake.SleeplakeWarning")
@pytest.mark.parametrize("change", CHANGES)
def test_a_changed_recording_is_examined_again_but_only_once(folder, examined, change):
    lake = sl.Lake(folder)
    CHANGES[change](lake)
    run(lake, "second")
    assert len(examined) == 1
    run(lake, "first")
    assert len(examined) == 1
    assert_same(folder, "first", "second", TABLES)


@pytest.mark.parametrize("section", [{"clean": CLEAN | {"pops": 50}}, {"period": {"to_s": 90}}])
def test_other_options_examine_again(folder, examined, section):
    run(sl.Lake(folder), "second", **section)
    assert examined


def test_a_corrected_method_examines_again(folder, examined, monkeypatch):
    raised = {**catalog.corrections(), "clean": 99}
    monkeypatch.setattr(catalog, "corrections", lambda: raised)
    run(sl.Lake(folder), "second")
    assert examined


@pytest.mark.parametrize("is_lost", [False, True])
def test_a_damaged_or_lost_result_is_made_anew(first, folder, examined, is_lost):
    file = folder / "results/first/bad_spans/s.parquet"
    content = file.read_bytes()
    file.unlink() if is_lost else file.write_bytes(content[:10] + b"damage" + content[16:])
    run(sl.Lake(folder), "second")
    assert examined
    assert results(folder, "second").file("bad_spans", "s").read() == content


@pytest.mark.filterwarnings("ignore::sleeplake.SleeplakeWarning")
def test_a_merged_result_is_reused_and_a_shared_one_is_not(folder, tmp_path, examined):
    merged = sl.Lake(tmp_path / "merged")
    merged.merge(folder)
    run(merged, "second")
    assert not examined
    sl.Lake(folder).share(tmp_path / "shared", key=tmp_path / "key.csv", signals=True)
    run(sl.Lake(tmp_path / "shared"), "second")
    assert examined


def test_only_what_pyprep_made_names_it_and_that_is_not_reused(tmp_path, examined, monkeypatch):
    lake = lake_of(tmp_path, simulated_raw(16, 60))
    released = plan.installed_versions() | {"pyprep": "0.9.0"}
    with monkeypatch.context() as patch:
        patch.setattr(plan, "installed_versions", lambda: released)
        run(lake, "older")
    examined.clear()
    run(lake, "newer")
    assert examined
    older, newer = (sl.methods_text(lake, analysis=name) for name in ("older", "newer"))
    assert "and with pyprep" in older
    assert "pyprep 0.9.0" in older
    assert "the tests of the PREP pipeline" in newer
    assert "pyprep" not in newer
