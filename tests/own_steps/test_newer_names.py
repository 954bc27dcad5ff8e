"""A user's step keeps working when a later release gives its name to something built in."""

import pandas as pd
import pytest
import xarray as xr

import sleeplake as sl
from sleeplake.recipes.recipe import Recipe

pytestmark = pytest.mark.filterwarnings("ignore::sleeplake.errors.SleeplakeWarning")


def as_table(night, level=3.0):
    """My own measure."""
    return pd.DataFrame({"mine_pct": [level]})


def as_array(night):
    return xr.DataArray([1.0, 2.0], {"place": [1, 2]}, "place")


@pytest.mark.parametrize("name", ["swa_decline", "swa_course", "period"])
def test_the_users_table_is_run_queried_and_reported(lake, name):
    sl.step(name=name)(as_table)
    recipe = {"name": "mine", name: {"level": 5}, "sleep_stats": {}}

    assert set(lake.run(recipe).status) == {"ran"}

    assert set(lake.run(recipe, dry_run=True).reason) == {"up to date"}
    assert lake.measure(name, "mine_pct").values.tolist() == [5, 5]
    assert lake.sql(f"from {name}").columns.tolist() == ["recording", "mine_pct"]
    assert lake.table("wide").tst_min.tolist() == [9, 9]
    assert f"own step {name} was run (level = 5): My own measure." in sl.methods_text(lake)
    assert lake.verify().empty


def test_the_users_array_is_stored_and_removed(lake):
    sl.step(name="swa_course")(as_array)
    lake.run({"name": "mine", "swa_course": {}})

    lake.remove("s01")

    assert lake.array("swa_course").values.tolist() == [[1, 2]]
    assert lake.verify().empty


def test_built_in_recipes_keep_their_own_step(lake):
    sl.step(name="swa_decline")(as_table)

    assert not Recipe.load("recommended").steps["swa_decline"].is_own


def test_one_analysis_cannot_have_both(lake):
    sl.step(name="swa_course")(as_table)
    lake.run({"name": "mine", "swa_course": {}})

    with pytest.raises(sl.SleeplakeError, match="swa_course would be both"):
        lake.run({"name": "mine", "bandpower": {}, "swa_decline": {}})


def test_the_users_tables_are_not_taken_for_the_built_in_ones(lake):
    names = ["oximetry", "leg_movements", "analysed_period", "analysed_channels", "period"]
    names += ["event_verdicts", "event_precision"]
    for name in names:
        sl.step(name=name)(as_table)
    sl.step(name="atonia")(as_array)
    lake.run({"name": "mine", "sleep_stats": {}, "atonia": {}} | {name: {} for name in names})

    for name in names:
        assert lake.table(name).mine_pct.tolist() == [3, 3]
    page = sl.plot.night_page(lake, "s01")
    assert "oximetry is a step of your own" in " ".join(text.get_text() for text in page.texts)
