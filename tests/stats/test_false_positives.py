import numpy as np
import pytest
from scipy import stats

from benchmarks.false_positives import adjusted, power, rates, unadjusted


@pytest.mark.slow
def test_adjusting_for_age_keeps_false_positives_near_the_level():
    cohorts = 40
    found = rates(adjusted, cohorts, kind="10% of channels missing", permutations=20)
    most = stats.binom.ppf(0.99, cohorts, 0.05) / cohorts
    assert np.all(found[["p_fdr", "p_cluster"]] <= most)
    assert 0.035 < found.p < 0.065
    assert rates(unadjusted, 10, permutations=20).p_cluster > 0.6


@pytest.mark.slow
def test_robust_regression_holds_its_level_if_the_smaller_group_varies_more():
    cohorts, kind = 40, "twice the SD in the smaller group"
    found = rates(adjusted, cohorts, kind=kind, permutations=20, robust=True)
    assert np.all(found[["p_fdr", "p_cluster"]] <= stats.binom.ppf(0.99, cohorts, 0.05) / cohorts)
    assert 0.035 < found.p < 0.07
    assert rates(power, 10, robust=True, permutations=20).p_cluster > 0.6
