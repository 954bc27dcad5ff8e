"""The lake that release 5a14232 wrote opens whole, and can still be worked on."""

import json
import shutil

import numpy as np
import pandas as pd
import pytest

import sleeplake as sl
from sleeplake.recipes.registry import own_steps
from tests.released.make_second_lake import ANSWERS, LAKE, OWN_RECIPE, answers, define_step

# Results of methods that were corrected since are stale, and say so.
pytestmark = pytest.mark.filterwarnings("ignore::sleeplake.errors.SleeplakeWarning")
TABLES = sorted({path.parent.name for path in LAKE.glob("results/recommended/*/*.parquet")})


@pytest.fixture
def lake(tmp_path):
    yield sl.Lake(shutil.copytree(LAKE, tmp_path / "lake"))
    own_steps.clear()


def stored(name):
    files = sorted(LAKE.glob(f"results/recommended/{name}/*.parquet"))
    return pd.concat(map(pd.read_parquet, files), ignore_index=True)


def test_it_is_intact(lake):
    assert lake.verify().empty


def test_it_gives_the_answers_of_the_release(lake):
    found = answers(lake)
    for name, expected in json.loads(ANSWERS.read_text()).items():
        np.testing.assert_allclose(found[name], expected, rtol=1e-5, err_msg=name)


def test_every_table_is_what_its_files_hold(lake):
    assert len(TABLES) > 25
    for name in set(TABLES) - {"hypnograms"}:  # the lake's own table has every scorer
        files = stored(name)
        read = lake.table(name, analysis="recommended")[files.columns]
        pd.testing.assert_frame_equal(read, files, check_dtype=False)
    assert len(lake.sql("from wide", analysis="recommended")) == 2


def test_flips_and_scorers(lake):
    flipped = lake.table("channels").query("flipped")
    assert flipped[["recording", "channel"]].to_numpy().tolist() == [["s02", "C3"]]
    assert lake.table("recordings").active_scorer.tolist() == ["viewer", "manual"]


def test_only_corrections_make_the_users_step_stale(lake):
    define_step()
    reasons = lake.run(OWN_RECIPE, dry_run=True).reason
    assert reasons.str.contains("up to date|was corrected").all()
