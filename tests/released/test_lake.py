"""The lake that the first release wrote opens whole, and can still be worked on."""

import json
import shutil

import numpy as np
import pandas as pd
import pytest

import sleeplake as sl
from tests.released.make_lake import ANSWERS, LAKE, answers

# Results of methods that were corrected since are stale, and say so.
pytestmark = pytest.mark.filterwarnings("ignore::sleeplake.errors.SleeplakeWarning")
TABLES = sorted({path.parent.name for path in LAKE.glob("results/default/*/*.parquet")})


@pytest.fixture
def lake(tmp_path):
    return sl.Lake(shutil.copytree(LAKE, tmp_path / "lake"))


def test_it_is_intact(lake):
    assert lake.verify().empty


def test_it_gives_the_answers_of_the_release(lake):
    found = answers(lake)
    for name, expected in json.loads(ANSWERS.read_text()).items():
        np.testing.assert_allclose(found[name], expected, rtol=1e-5, err_msg=name)


def test_every_table_is_what_its_files_hold(lake):
    assert len(TABLES) > 20
    for name in TABLES:
        files = sorted(LAKE.glob(f"results/default/{name}/*.parquet"))
        stored = pd.concat(map(pd.read_parquet, files), ignore_index=True)
        assert len(lake.sql(f"from {name}")) >= len(stored)
        if name != "hypnograms":  # the lake's own table of that name has every scorer
            read = lake.table(name)[stored.columns]
            pd.testing.assert_frame_equal(read, stored, check_dtype=False)
    assert len(lake.sql("from wide")) == 2


def test_marks_and_scorers(lake):
    assert lake.mark("s01").channel.tolist() == ["C3", "", "Fz"]
    assert lake.table("recordings").active_scorer.tolist() == ["manual", "yasa"]


def test_only_corrections_and_new_steps_make_it_stale(lake):
    reasons = lake.run(dry_run=True).query("status == 'stale'")
    kept = {lake.provenance(name)["step"].iloc[0] for name in TABLES}
    assert not reasons[reasons.step.isin(kept)].reason.str.contains("changed").any()


@pytest.mark.slow
def test_its_report_is_whole_and_it_can_be_run_again(lake):
    assert "cannot be shown" not in sl.write_report(lake).read_text("utf-8")
    assert "failed" not in set(lake.run().status)
    assert set(lake.run().reason) == {"up to date"}
    assert lake.verify().empty


def test_its_model_of_states_still_scores(lake):
    stored = lake.table("states").query("recording == 's02'")
    with pytest.warns(sl.SleeplakeWarning, match=r"stale .* the method of \[\w+\] was corrected"):
        model = sl.states.load(lake)
    # This night has no marks, so the corrected features are the same.
    np.testing.assert_allclose(model.scores.query("recording == 's02'").pc1, stored.pc1, atol=1e-4)
