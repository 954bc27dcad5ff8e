"""The named methods in recipes, and the recipe recommended on real recordings."""

import numpy as np
import pandas as pd
import pytest

import sleeplake as sl
from benchmarks import experts
from sleeplake.report.study import Study
from tests.examples import small_lake

pytestmark = pytest.mark.slow

RECIPE = {
    "spindles": {"method": "a7", "bands": "individual", "trains": True},
    "slow_waves": {"method": "ngo", "thresh": {"ptp": 1}},
    "cooccurrence": {"shuffles": 100},
}
LAX = pytest.mark.filterwarnings("ignore::sleeplake.errors.SleeplakeWarning")


@pytest.fixture(scope="module")
def lake(tmp_path_factory):
    lake = small_lake(tmp_path_factory.mktemp("methods"), ["s01"])
    lake.run(RECIPE)
    return lake


@LAX
def test_the_sections_store_what_the_functions_give(lake):
    signal = lake.open("s01")
    pd.testing.assert_frame_equal(lake.table("spindle_bands"), sl.spindle_bands(signal).compute())
    for name in ("spindles", "slow_waves"):
        expected = getattr(sl, name)(signal, **RECIPE[name]).compute()
        assert len(expected) > 10
        pd.testing.assert_frame_equal(lake.table(name), expected, rtol=1e-3)
    tested = lake.table("cooccurrence_summary").query("count > 0")
    assert tested["overlap_p"].between(1 / 101, 1).all()


@LAX
def test_summaries_have_the_trains_and_the_limits(lake):
    spindles, summary = lake.table("spindles"), lake.table("spindle_summary")
    in_trains = (spindles["train_size"] > 1).sum()
    assert (summary["share_in_trains"] * summary["count"]).sum() == pytest.approx(in_trains)
    sizes = summary["trains_per_min"] * summary["clean_min"] * summary["spindles_per_train"]
    assert sizes.sum() == pytest.approx(in_trains) != 0
    limits = lake.table("slow_waves").groupby("channel")["ptp_limit_uv"].first()
    summary = lake.table("slow_wave_summary")
    np.testing.assert_allclose(summary["ptp_limit_uv"], limits[summary["channel"]])


def test_the_methods_name_what_ran(lake):
    text = " ".join(Study(lake, None).findings("s01").sentences.values())
    assert "own slow and fast band, 0.3–2.5 s" in text
    assert "Lacourse" in text
    assert "in the form of Wonambi" in text
    assert "not used" not in text
    assert "0.16–3.5 Hz, 0.833–2 s, a trough beyond 1.25" in text
    assert "above 1 times" in text
    assert "100 shuffles" in text
    assert "YASA" not in text


def test_only_what_depends_on_the_bands_is_stale_with_them(lake):
    plan = lake.run(RECIPE | {"spindle_bands": {"stages": ["N2"]}}, dry_run=True)
    stale = set(plan.query("status == 'stale'")["step"])
    assert stale == {"spindle_bands", "spindles", "cooccurrence"}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"spindle_bands": False}, r"needs \[spindle_bands\]"),
        ({"slow_waves": {"method": "Ngo2015"}}, "Unknown method"),
        ({"cooccurrence": {"shuffles": 5}}, "1000 is usual"),
        ({"cooccurrence": {"shuffles": True}}, "must be a number"),
        ({"cooccurrence": {"seed": 0.5}}, "whole number"),
    ],
)
def test_bad_sections_are_refused(lake, change, message):
    with pytest.raises(sl.SleeplakeError, match=message):
        lake.run(RECIPE | change | {"name": "bad"})


@LAX
def test_recommended_agrees_with_the_experts_as_they_do_with_each_other(data, tmp_path):
    lake = experts.dreams_lake(data, tmp_path / "lake")
    assert "failed" not in set(lake.run("recommended")["status"])
    assert experts.against_both(experts.expert_marks(data), lake.table("spindles")).f1 >= 0.72
