from datetime import datetime, time
from itertools import combinations

import numpy as np
import pytest
from scipy import stats
from sklearn import metrics

import sleeplake as sl
from sleeplake.readers.hypnograms import fit_to_recording


@pytest.fixture
def dreem(data):
    files = sorted(data.glob("hypnograms/dreem_json/scorer_*/*.json"))
    assert len(files) == 5
    return [sl.read_hypnogram(file, codes="dreem") for file in files]


def assert_is_scikit_learns(result, first, second):
    both = (first >= 0) & (second >= 0)
    pair = first[both], second[both]
    assert result.accuracy == pytest.approx(metrics.accuracy_score(*pair))
    assert result.kappa == pytest.approx(metrics.cohen_kappa_score(*pair))
    assert result.mcc == pytest.approx(metrics.matthews_corrcoef(*pair))
    assert result.f1_macro == pytest.approx(metrics.f1_score(*pair, average="macro"))
    np.testing.assert_allclose(result.f1, metrics.f1_score(*pair, average=None))
    np.testing.assert_array_equal(result.confusion, metrics.confusion_matrix(*pair))


def test_each_pair_of_dreem_scorers(dreem):
    for first, second in combinations(dreem, 2):
        assert_is_scikit_learns(sl.agreement(first, second), first.stages, second.stages)


def test_a_cohort_pools_its_epochs(dreem):
    with pytest.warns(sl.SleeplakeWarning, match="has scored c"):
        result = sl.agreement(dict(zip("abc", dreem)), dict(zip("ab", dreem[3:])))  # noqa: B905
    pooled = [np.r_[dreem[i].stages, dreem[i + 1].stages] for i in (0, 3)]
    assert_is_scikit_learns(result, *pooled)
    assert result.by_recording["kappa"][1] == sl.agreement(dreem[1], dreem[4]).kappa


def test_the_vote_is_the_mode(dreem):
    stages = np.array([one.stages for one in dreem])
    mode, count = stats.mode(stages)
    vote = sl.majority_vote(dreem)
    np.testing.assert_array_equal(vote.stages[count >= 3], mode[count >= 3])
    whole = (stages >= 0).all(axis=0)
    np.testing.assert_allclose(vote.probabilities.max(axis=1)[whole], count[whole] / 5)


def test_a_tie_goes_to_the_scorer_who_agrees_most():
    scorings = [[0, 0, 1, -2, -2], [2, 2, 3, 4, -2], [2, 0, 4, -2, -2]]
    assert sl.majority_vote(map(sl.Hypnogram, scorings)).stages.tolist() == [2, 0, 4, 4, -2]


def test_epochs_are_matched_by_time():
    stages = np.repeat([0, 2, 3, 4], 10)
    night = sl.Hypnogram(stages)
    finer = sl.agreement(night, sl.Hypnogram(np.repeat(stages[2:], 6), epoch=5, offset=60))
    assert (finer.accuracy, finer.n_epochs) == (1, 38 * 6)
    with pytest.warns(sl.SleeplakeWarning, match="do not line up"):
        assert sl.agreement(night, sl.Hypnogram(np.repeat([0, 2, 3, 4], 15), epoch=20)).kappa == 1
    with pytest.warns(sl.SleeplakeWarning, match="same night"):
        sl.agreement(night, sl.Hypnogram(stages[:20]))
    with pytest.raises(sl.SleeplakeError, match="No epoch"):
        sl.agreement(night, sl.Hypnogram(stages, offset=3000))
    with pytest.raises(sl.SleeplakeError, match="start at"):
        sl.agreement(*(sl.Hypnogram(stages, start=time(22, minute)) for minute in (0, 5)))


def test_one_stage_has_no_kappa():
    result = sl.agreement(sl.Hypnogram(["W"] * 7), sl.Hypnogram(["W"] * 7))
    assert result.accuracy == result.f1_macro == 1
    assert np.isnan([result.kappa, result.mcc, result.f1["N2"]]).all()


@pytest.mark.parametrize("start", [time(23, 0, 30), datetime(2024, 1, 1, 23, 0, 30)])
def test_a_vote_is_placed_by_its_scorers_clock(start):
    vote = sl.majority_vote([sl.Hypnogram(["W", "N2", "N3"], 30, start=start)] * 3)
    assert fit_to_recording(vote, duration=120, start=datetime(2024, 1, 1, 23)).offset == 30
