import numpy as np
import pytest
from scipy import stats

from benchmarks.false_positives import adjusted, rates, unadjusted


@pytest.mark.slow
def test_adjusting_for_age_keeps_false_positives_near_the_level():
    cohorts = 40
    found = rates(adjusted, cohorts, kind="10% of channels missing", permutations=20)
    most = stats.binom.ppf(0.99, cohorts, 0.05) / cohorts
    assert np.all(found[["p_fdr", "p_cluster"]] <= most)
    assert 0.035 < found.p < 0.065
    assert rates(unadjusted, 10, permutations=20).p_cluster > 0.6
