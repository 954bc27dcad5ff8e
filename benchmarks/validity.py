"""What the recipe recommended, and each named method in it, says of real nights that were altered.

python -m benchmarks.validity [--methods]

It ends with status 1 if recommended misses one of its limits.
"""

import argparse
import tomllib
import warnings
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from itertools import zip_longest
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import sleeplake as sl
from benchmarks import alterations as alter
from benchmarks.alterations import RealNight
from benchmarks.experts import DATA
from benchmarks.measure import print_table, scratch
from sleeplake import catalog
from sleeplake.analyses.events import slow_wave_methods, spindle_methods

Recipe = dict[str, Any]

SAME, ROLLED = "same", "rolled"
ENOUGH_EVENTS = 100
"""A night's own change is judged only if it rests on so many. All nights count in the total."""

_ONLY_READING_EVENTS = ("event_locked", "time_frequency", "event_extent")
_LEAST_ROLLED_MIN = 5
_TABLES = {
    "spindles": "spindle_summary",
    "trains": "spindle_summary",
    "slow waves": "slow_wave_summary",
    "coupled": "cooccurrence_summary",
}
_FIXED: dict[str, Callable[[RealNight], RealNight]] = {
    SAME: lambda night: night,
    "gain0.5": partial(alter.with_gain, gain=0.5),
    "gain2": partial(alter.with_gain, gain=2),
    "slow0.7": partial(alter.with_slow_gain, gain=0.7),
    "slow0.5": partial(alter.with_slow_gain, gain=0.5),
    "less_n3": alter.with_less_n3,
    "half": alter.first_half,
}
_MISSING = {"spans": alter.with_bad_spans, "nan": alter.with_dropped_samples}
_NOISES = {"noise": False, "noise_with_peak": True}


class Change(NamedTuple):
    """How far a density may change, in percent. No limits means that it is only shown."""

    title: str
    alteration: str
    events: str
    stages: tuple[str, ...] = ("N2", "N3")
    limits: tuple[float, float] = (-np.inf, np.inf)


CHANGES = (
    Change("Half the gain", "gain0.5", "spindles", limits=(-5, 5)),
    Change("Twice the gain", "gain2", "spindles", limits=(-5, 5)),
    Change("Slow band at 0.7", "slow0.7", "spindles", limits=(-10, 10)),
    Change("Slow band at 0.5", "slow0.5", "spindles", limits=(-10, 10)),
    Change("Half of N3 called wake", "less_n3", "spindles", ("N2",), (-5, 5)),
    Change("N1 put into N2", "broken", "spindles", ("N2",), (-5, 5)),
    Change("First half alone", "half", "spindles", limits=(-5, 5)),
    Change("10% bad in 2 s spans", "spans", "spindles", limits=(-5, 5)),
    Change("One NaN every 10 s", "nan", "spindles", limits=(-5, 5)),
    Change("30% of spindles removed", "fewer30", "spindles"),
    Change("60% of spindles removed", "fewer60", "spindles"),
    Change("All spindles removed", "fewer100", "spindles"),
    Change("Slow band at 0.7", "slow0.7", "slow waves", limits=(-100, -25)),
    Change("Slow band at 0.5", "slow0.5", "slow waves", limits=(-100, -25)),
    Change("Half of N3 called wake", "less_n3", "slow waves", ("N2",), (-3, 3)),
    Change("First half alone", "half", "slow waves", limits=(-3, 3)),
    Change("10% bad in 2 s spans", "spans", "slow waves", limits=(-5, 5)),
    Change("One NaN every 10 s", "nan", "slow waves", limits=(-5, 5)),
    Change("10% bad in 2 s spans", "spans", "coupled", limits=(-5, 5)),
    Change("One NaN every 10 s", "nan", "coupled", limits=(-5, 5)),
    Change("10% bad in 2 s spans", "spans", "trains"),
    Change("One NaN every 10 s", "nan", "trains"),
)


class Row(NamedTuple):
    title: str
    value: str
    passes: bool = True


def built_in(name: str) -> Recipe:
    return tomllib.loads((catalog.FOLDER / "recipes" / f"{name}.toml").read_text("utf-8"))


def altered(night: RealNight, tries: int, draws: int) -> Iterator[tuple[str, RealNight]]:
    """The versions that suit the night, each with its id: ``night-alteration-number``."""
    rng, is_long = np.random.default_rng(0), night.minutes("N2") >= _LEAST_ROLLED_MIN
    for name, change in _FIXED.items():
        if name != "half" or is_long:
            yield f"{night.name}-{name}-0", change(night)
    for name, draw in _MISSING.items():
        # Which events a gap hits is chance, so a night that is judged by itself needs many draws.
        for i in range(draws if is_long else 2):
            yield f"{night.name}-{name}-{i}", draw(night, rng)
    if is_long and night.hypnogram.epoch == 30 and night.minutes("N1"):
        yield f"{night.name}-broken-0", alter.with_n1_intrusions(night)
    if is_long:
        for name, sigma_peak in _NOISES.items():
            yield f"{night.name}-{name}-0", alter.as_noise(night, rng, sigma_peak=sigma_peak)
        for i in range(tries):
            yield f"{night.name}-{ROLLED}-{i}", alter.without_coupling(night, rng)


def run(lake: sl.Lake, recipe: Recipe, ids: Iterable[str] | None = None) -> None:
    done = lake.run(recipe, recordings=ids)
    if len(failed := done[done["status"] == "failed"]):
        raise SystemExit(f"{failed['recording'].iloc[0]} failed: {failed['reason'].iloc[0]}")


def read(lake: sl.Lake, table: str, analysis: str) -> pd.DataFrame:
    """The table, with the columns ``night`` and ``alteration``."""
    rows = lake.table(table, analysis=analysis)
    parts = rows["recording"].str.split("-")
    return rows.assign(night=parts.str[0], alteration=parts.str[1])


def add_fewer_spindles(lake: sl.Lake, nights: list[RealNight], recipe: Recipe) -> None:
    """Remove shares of the spindles that this recipe found, and run it on the results."""
    found, ids = lake.table("spindles", analysis=recipe["name"]), []
    for night in (night for night in nights if len(night.channels) == 1):
        own = found[found["recording"] == f"{night.name}-{SAME}-0"]
        for percent in (30, 60, 100):
            ids.append(f"{night.name}-fewer{percent}-0")
            fewer = alter.with_fewer_spindles(night, own, percent / 100, np.random.default_rng(0))
            fewer.ingest(lake, ids[-1])
    run(lake, recipe, ids)


def changes(lake: sl.Lake, analysis: str, change: Change) -> pd.DataFrame:
    """For each night and stage: the ``count`` before, and the density's ``change`` in percent."""
    rows = read(lake, _TABLES[change.events], analysis)
    rows = rows[rows["stage"].isin(change.stages)]
    if change.events == "trains":
        rows = rows.assign(count=rows["trains_per_min"] * rows["clean_min"])
    before, after = (rows[rows["alteration"] == name] for name in (SAME, change.alteration))
    sums = [
        one.groupby(["night", "stage"])[["count", "clean_min"]].sum() for one in (before, after)
    ]
    if change.alteration == "half":
        sums[0] = _in_first_half(lake, analysis, change.events, sums[1])
    old, new = (one["count"] / one["clean_min"] for one in sums)
    # A dense cap sees each event on many channels.
    count = sums[0]["count"] / before.groupby("night")["channel"].nunique()
    return (
        pd.DataFrame({"count": count, "change": 100 * (new / old - 1)}).query("count > 0").dropna()
    )


def _in_first_half(lake: sl.Lake, analysis: str, events: str, half: pd.DataFrame) -> pd.DataFrame:
    """The whole night's events in its first half, over the clean time of that half."""
    rows = read(lake, events.replace(" ", "_"), analysis).query(f"alteration == '{SAME}'")
    lengths = lake.table("recordings").set_index("recording")["duration_s"]
    early = rows[rows["start_s"] < (rows["night"] + "-half-0").map(lengths)]
    return half.assign(count=early.groupby(["night", "stage"]).size())


def change_row(lake: sl.Lake, analysis: str, change: Change) -> Row:
    found = changes(lake, analysis, change)
    total = np.average(found["change"], weights=found["count"])
    each = found.loc[found["count"] >= ENOUGH_EVENTS, "change"]
    passes = all(change.limits[0] <= value <= change.limits[1] for value in (total, *each))
    spread = f" ({each.min():+.0f} to {each.max():+.0f})" if len(each) > 1 else ""
    return Row(f"{change.title}: {change.events}", f"{total:+.0f}%{spread}", passes)


def floor_rows(lake: sl.Lake, analysis: str) -> Iterator[Row]:
    rows = read(lake, "spindle_summary", analysis).query("stage == 'N2'")
    for name in _NOISES:
        density = rows.loc[rows["alteration"] == name, "density_per_min"].mean()
        yield Row(f"Spindles a minute in {name.replace('_', ' ')}", f"{density:.2f}")


def coupling_rows(lake: sl.Lake, analysis: str, nights: list[RealNight]) -> Iterator[Row]:
    rows = read(lake, "cooccurrence_summary", analysis)
    for stage in ("N2", "N3"):
        long = [night.name for night in nights if night.minutes(stage) >= _LEAST_ROLLED_MIN]
        own = rows[(rows["stage"] == stage) & rows["night"].isin(long)]
        rolled = own[own["alteration"] == ROLLED]
        for test in ("strength", "overlap"):
            share, z = (rolled[f"{test}_p"].dropna() < 0.05).mean(), rolled[f"{test}_z"].mean()
            passes = share <= 0.1 and abs(z) <= 1
            yield Row(f"No coupling: {test} in {stage}", f"{share:.0%}, z {z:+.1f}", passes)
        real = own[(own["alteration"] == SAME) & own["night"].isin(["dynamo", "ucd"])]
        words = " and ".join(f"{z:.1f}" for z in real["strength_z"])
        yield Row(f"True coupling: z in {stage}", words, bool((real["strength_p"] < 0.05).all()))


def people_rows(lake: sl.Lake, analysis: str) -> Iterator[Row]:
    """Slow waves in N3 across the scalp of nrem30, and across the people of ucd_n3."""
    same = f"stage == 'N3' and alteration == '{SAME}'"
    waves = read(lake, "slow_wave_summary", analysis).query(same)
    maps = waves.pivot(index="night", columns="channel", values="density_per_min")
    is_frontal = (maps["Fz"] > maps["O1"])[maps["O1"].notna()]
    yield Row("More slow waves at Fz than O1", f"{is_frontal.sum()} of 4", bool(is_frontal.all()))
    delta = read(lake, "bandpower", analysis).query(f"{same} and band == 'delta'")
    both = waves.merge(delta, on=["night", "channel"])
    both = both[both["night"].str.fullmatch(r"ucd\d+")]
    rank = both["density_per_min"].corr(both["absolute_uv2"], method="spearman")
    yield Row("Slow waves against delta power, by rank", f"{rank:.2f}", rank >= 0.6)


def assess(lake: sl.Lake, nights: list[RealNight], recipe: Recipe) -> dict[str, list[Row]]:
    """The rows that concern the method for spindles, and those for slow waves."""
    for id in (id for id in lake.recordings() if "-fewer" in id):
        lake.remove(id)
    run(lake, recipe)
    add_fewer_spindles(lake, nights, recipe)
    name = recipe["name"]
    of_waves = [one for one in CHANGES if one.events == "slow waves"]
    of_spindles = [change_row(lake, name, one) for one in CHANGES if one not in of_waves]
    return {
        "spindles": [*coupling_rows(lake, name, nights), *of_spindles, *floor_rows(lake, name)],
        "slow_waves": [
            *(change_row(lake, name, one) for one in of_waves),
            *people_rows(lake, name),
        ],
    }


def print_columns(columns: dict[str, list[Row]]) -> None:
    """A value that misses its limit is in bold."""
    lines = [
        [rows[0].title, *(row.value if row.passes else f"**{row.value}**" for row in rows)]
        for rows in zip(*columns.values(), strict=True)
    ]
    print_table(("", *(f"`{name}`" for name in columns)), lines)


def print_methods(lake: sl.Lake, nights: list[RealNight]) -> None:
    """Each method, with its own defaults, in recommended. Cleaning's results are used again."""
    recipe = built_in("recommended") | dict.fromkeys(_ONLY_READING_EVENTS, False)
    methods = {"spindles": spindle_methods.METHODS, "slow_waves": slow_wave_methods.METHODS}
    others = [[name for name in methods["spindles"] if name != "contrast"], methods["slow_waves"]]
    columns: dict[str, dict[str, list[Row]]] = {step: {} for step in methods}
    for pair in zip_longest(*others):
        chosen = {step: name for step, name in zip(methods, pair, strict=True) if name}
        swapped = {
            step: {k: v for k, v in recipe[step].items() if k != "freq_sw"} | {"method": name}
            for step, name in chosen.items()
        }
        rows = assess(lake, nights, recipe | swapped)
        for step, name in chosen.items():
            columns[step][name] = rows[step]
    for of_step in columns.values():
        print_columns(of_step)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--data", type=Path, default=DATA, help="the folder that holds sleep/")
    parser.add_argument("--tries", type=int, default=20, help="rolls of each night's slow band")
    parser.add_argument("--draws", type=int, default=24, help="of each kind of missing time")
    parser.add_argument("--recipes", nargs="+", default=["recommended", "recommended-1"])
    parser.add_argument("--methods", action="store_true", help="also try every named method")
    parser.add_argument("--keep", type=Path, help="keep the lake here, and use it again")
    options = parser.parse_args()
    if not (options.data / "sleep" / "ucd_n3").is_dir():
        parser.error(f"{options.data} has no sleep/ucd_n3. Name the test data with --data.")
    with scratch(options.keep) as folder, warnings.catch_warnings():
        warnings.simplefilter("ignore", sl.SleeplakeWarning)
        lake, nights = sl.Lake(folder / "lake"), list(alter.real_nights(options.data))
        if not (folder / "lake").exists():
            for night in nights:
                for id, version in altered(night, options.tries, options.draws):
                    version.ingest(lake, id)
            for night in alter.nights_in(options.data / "sleep" / "ucd_n3"):
                night.ingest(lake, f"{night.name}-{SAME}-0")
        found = {name: assess(lake, nights, built_in(name)) for name in options.recipes}
        columns = {name: [*rows["spindles"], *rows["slow_waves"]] for name, rows in found.items()}
        print_columns(columns)
        if options.methods:
            print_methods(lake, nights)
    raise SystemExit(not all(row.passes for row in columns.get("recommended", ())))


if __name__ == "__main__":
    main()
