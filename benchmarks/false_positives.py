"""How often the tests find a difference between groups that differ in age alone.

python -m benchmarks.false_positives --cohorts 500
"""

import argparse
from collections.abc import Callable

import numpy as np
import pandas as pd
import xarray as xr

import sleeplake as sl
from benchmarks.measure import print_table
from benchmarks.permutations import noise, spectra
from sleeplake.errors import collected_notes

_SIZE = {"channels": 64, "frequencies": 3}
_LEVEL = 0.05
_EFFECT_SD = 1.5
_ADJUSTED = {"formula": "group + age + sex", "test": "group"}
KINDS = (
    "Gaussian",
    "10% of channels missing",
    "skewed",
    "twice the SD in the smaller group",
    "twice the SD in the larger group",
)


def cohort(seed: int, kind: str = "Gaussian", people: int = 30) -> xr.DataArray:
    """A third are patients. They are older, and age drives the values."""
    values, rng = spectra(seed, people=people, **_SIZE), np.random.default_rng([seed, 1])
    by_age = -(values["age"] - 50) / 10
    rest = values - by_age
    if kind == "skewed":
        rest = np.exp(rest)
    elif "SD" in kind:
        rest = rest * (1 + (values["group"] == ("patient" if "smaller" in kind else "control")))
    elif "missing" in kind:
        rest.data[rng.random(rest.shape[:2]) < 0.1] = np.nan
    return rest + by_age


def _found(test: pd.DataFrame) -> dict[str, float]:
    """The share of rows by their own p, and whether any row is left after each correction."""
    corrected = (test.filter(["p_fdr", "p_cluster"]) <= _LEVEL).any()
    return {"p": (test["p"] <= _LEVEL).mean(), **corrected}


def adjusted(
    seed: int, kind: str = "Gaussian", permutations: int = 60, robust: bool = False
) -> dict[str, float]:
    values = cohort(seed, kind)
    options = _ADJUSTED | {"permutations": permutations, "seed": seed, "robust": robust}
    found = _found(sl.stats.regression(values, clusters=True, **options))
    if kind == "Gaussian":
        by_tfce = sl.stats.regression(values, clusters="tfce", **options)
        found["tfce"] = _found(by_tfce)["p_cluster"]
    return found


def power(seed: int, robust: bool, permutations: int = 60) -> dict[str, float]:
    """What is found at the frontal channels, where the patients' values are truly higher."""
    values = cohort(seed)
    front = values["channel"][values["y"] > 0.06]
    values += _EFFECT_SD * (values["channel"].isin(front) & (values["group"] == "patient"))
    options = _ADJUSTED | {"permutations": permutations, "seed": seed, "robust": robust}
    test = sl.stats.regression(values, clusters=True, **options)
    return _found(test[test["channel"].isin(front.to_numpy())])


def unadjusted(seed: int, permutations: int = 60) -> dict[str, float]:
    options = {"clusters": True, "over": "all", "permutations": permutations, "seed": seed}
    return _found(sl.stats.independent(cohort(seed), by="group", **options))


def _mixed(seed: int) -> dict[str, float]:
    """Two nights of each person at one channel, of which a tenth are missing."""
    people, rng = cohort(seed).isel(channel=0, frequency=0), np.random.default_rng([seed, 2])
    people = people.assign_coords(subject=people["recording"]).drop_vars("recording")
    values = xr.concat([people, people], "recording") + noise(rng, 60, 64, 1)[:, 0, 0]
    values = values.assign_coords(night=("recording", np.repeat(["first", "second"], 30)))
    values, formula = values[rng.random(60) >= 0.1], "group * C(night, Sum) + age"
    tests = {
        test: sl.stats.mixed(values, formula=formula, test=test)
        for test in ("group", "group:night")
    }
    found = {f"mixed, {name}": test["p"][0] <= _LEVEL for name, test in tests.items()}
    return found | {"mixed, no fit": not tests["group"]["converged"][0]}


def repeated_nights(
    seed: int, kind: str = "Gaussian", channels: int = 4, size: int = 30
) -> xr.DataArray:
    """The cohort on two nights that differ. 15% of nights and 10% of channels are missing."""
    people = cohort(seed, kind, size).isel(frequency=0, drop=True)
    people = people.assign_coords(subject=people["recording"]).drop_vars("recording")
    rng = np.random.default_rng([seed, 4])
    values = xr.concat([people, people], "recording") + noise(rng, 2 * size, 64, 1)[..., 0]
    values = values.assign_coords(night=("recording", np.repeat(["first", "second"], size)))
    values.data[rng.random(values.shape) < 0.1] = np.nan
    return values[rng.random(2 * size) >= 0.15, :channels]


def mixed_clusters(
    seed: int, test: str, kind: str = "Gaussian", size: int = 30
) -> dict[str, float]:
    """The tested term has no effect, and the main effects beside it do."""
    values = repeated_nights(seed, kind, size=size)
    for name, level in (("group", "patient"), ("night", "second")):
        if name != test:
            values = values + (values[name] == level)
    formula = "group * night + age" if ":" in test else "group + night + age"
    options = {"clusters": True, "permutations": 200, "seed": seed}
    return _found(sl.stats.mixed(values, formula=formula, test=test, **options))


def _of_angles(seed: int) -> dict[str, float]:
    """Von Mises phases with κ = 2 and no effect at all, and uniform ones for Rayleigh's test."""
    like, rng = cohort(seed)[:, :8, 0], np.random.default_rng([seed, 3])
    first, second, uniform = (
        sl.stats.as_angle(like.copy(data=rng.vonmises(3, kappa, like.shape)), "rad")
        for kappa in (2, 2, 0)
    )
    tests = {
        "independent": sl.stats.independent(first, by="group"),
        "paired": sl.stats.paired(xr.concat([first, second], "stage"), by="stage"),
        "regression": sl.stats.regression(first, **_ADJUSTED),
        "rayleigh": sl.stats.rayleigh(uniform),
    }
    return {f"angles, {name}": _found(test)["p"] for name, test in tests.items()}


def rates(run: Callable[..., dict[str, float]], cohorts: int, **options: object) -> pd.Series:
    with collected_notes():
        return pd.DataFrame([run(seed, **options) for seed in range(cohorts)]).astype(float).mean()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--cohorts", type=int, default=500, help="how many (500)")
    cohorts = parser.parse_args().cohorts
    rows = {"independent, Gaussian": rates(unadjusted, cohorts)}
    for name, robust in (("regression", False), ("robust regression", True)):
        for kind in KINDS:
            rows[f"{name}, {kind}"] = rates(adjusted, cohorts, kind=kind, robust=robust)
        rows[f"{name}, a true effect"] = rates(power, cohorts, robust=robust)
    for test in ("group", "night", "group:night"):
        rows[f"mixed, {test}"] = rates(mixed_clusters, cohorts, test=test)
    rows["mixed, group:night, 75 people"] = rates(
        mixed_clusters, cohorts, test="group:night", size=75
    )
    for kind in ("skewed", "twice the SD in the smaller group"):
        rows[f"mixed, group, {kind}"] = rates(mixed_clusters, cohorts, test="group", kind=kind)
    table = pd.DataFrame(rows).T.map("{:.1%}".format, na_action="ignore").fillna("")
    print_table(("", *table.columns), table.itertuples())
    others = pd.concat([rates(_mixed, cohorts), rates(_of_angles, cohorts)])
    print_table(("", "p"), others.map("{:.1%}".format).items())


if __name__ == "__main__":
    main()
