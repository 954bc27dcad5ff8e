"""Cohorts of random, spatially correlated values, and how often the tests find an effect in them.

``python -m tests.stats.null_cohorts`` prints the rates that docs/agreement.md gives.
"""

from functools import cache

import numpy as np
import pandas as pd
import xarray as xr

import sleeplake as sl
from sleeplake.errors import collected_notes
from sleeplake.readers.recordings.positions import recognised_positions

CHANNELS = [f"E{number}" for number in range(1, 65)]
TESTS = {
    "independent": {"by": "group"},
    "paired": {"by": "stage"},
    "correlation": {"covariate": "age"},
}


@cache
def _head():
    placed = recognised_positions(CHANNELS)
    points = np.array([placed[name.casefold()] for name in CHANNELS])
    distances = np.linalg.norm(points[:, None] - points, axis=-1)
    return points, np.linalg.cholesky(np.exp(-distances / 0.08))


def cohort(seed, *, people=24, nights=1, missing=0.0):
    """(recording, stage, channel). A person's nights are alike, and a third of people are older."""
    rng, (points, mixing) = np.random.default_rng(seed), _head()
    person = np.repeat(np.arange(people), rng.integers(1, nights + 1, people))
    trait = rng.standard_normal((people, 2, len(CHANNELS)))[person]
    values = (trait + 0.4 * rng.standard_normal(trait.shape)) @ mixing.T
    values[rng.random(values.shape) < missing] = np.nan
    columns = {
        "subject": [f"p{number:02}" for number in person],
        "group": np.where(person < people // 3, "older", "young"),
        "age": rng.uniform(20, 80, people)[person],
    }
    coords = {"recording": [f"r{row}" for row in range(len(person))]}
    coords |= {"stage": ["N2", "N3"], "channel": CHANNELS}
    coords |= {name: ("recording", column) for name, column in columns.items()}
    coords |= {axis: ("channel", points[:, i]) for i, axis in enumerate("xyz")}
    return xr.DataArray(values, coords, ("recording", "stage", "channel"))


def false_positive_rates(test, cohorts, **options):
    """For each channel; and of cohorts with any finding, after FDR and by clusters."""
    found = []
    for seed in range(cohorts):
        values = cohort(seed, nights=3, missing=0.05)
        values = values if test == "paired" else values.sel(stage="N2")
        with collected_notes():
            table = getattr(sl.stats, test)(values, seed=seed, **TESTS[test], **options)
        below = table.filter(["p", "p_fdr", "p_cluster"]) <= 0.05
        found.append({**below.any(), "p": below.p.mean()})
    return pd.DataFrame(found).mean()


if __name__ == "__main__":
    rates = {
        test: false_positive_rates(test, 500, clusters=True, permutations=40) for test in TESTS
    }
    rates["nights as people"] = false_positive_rates("independent", 500, subject="recording")
    print(pd.DataFrame(rates).T.round(3))
