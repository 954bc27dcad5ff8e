"""Cycles that are split where a REM period was skipped."""

import numpy as np
import pandas as pd
import pytest

import sleeplake as sl
from sleeplake.errors import Note, collected_notes


def night(*runs, epoch=30):
    """From each stage and its minutes."""
    stages = [stage for stage, minutes in runs for _ in range(round(minutes * 60 / epoch))]
    return sl.Hypnogram(stages, epoch=epoch)


def found(hypnogram, **options):
    return sl.cycles(hypnogram, **options).query("kind == 'cycle'")


def outline(hypnogram):
    rows = found(hypnogram, split_nrem_min=120)
    return list(zip(rows.start_s / 60, rows.end_s / 60, rows.ended_by, strict=True))


@pytest.mark.parametrize("epoch", [30, 20, 5])
def test_a_long_cycle_is_split_where_n3_returns(epoch):
    runs = [("N2", 20), ("N3", 40), ("W", 5), ("N2", 7), ("N3", 30), ("N2", 30), ("REM", 10)]
    assert outline(night(*runs, ("N2", 20), epoch=epoch)) == [
        (0, 72, "return of N3"),
        (72, 142, "REM"),
        (142, 162, "end of sleep"),
    ]


def test_without_n3_it_is_split_after_an_awakening():
    runs = [("N2", 70), ("W", 1), ("N1", 2), ("N2", 70)]
    assert outline(night(*runs)) == [(0, 73, "return of N2"), (73, 143, "end of sleep")]


@pytest.mark.parametrize(
    "runs",
    [
        [("N3", 50), ("N2", 20), ("N3", 50), ("W", 60)],  # wake does not make it long
        [("N3", 60), ("N2", 11.5), ("N3", 60)],
        [("N2", 70), ("N3", 70)],  # the first N3 is no return
        [("N2", 70), ("W", 2.5), ("N2", 70)],
        [("N3", 100), ("N2", 20), ("N3", 29)],
    ],
)
def test_what_is_not_split(runs):
    assert len(outline(night(*runs, ("REM", 10)))) == 1


def test_a_long_cycle_is_a_note_and_a_very_long_one_a_warning():
    with collected_notes() as notes:
        for minutes in (120, 150, 200):
            sl.cycles(night(("N2", minutes), ("REM", 10)))
    assert [isinstance(one, Note) for one in notes] == [True, False]
    assert "200 minutes" in notes[1]


@pytest.mark.parametrize("value", [True, 2, "120"])
def test_a_bad_limit_is_refused(value):
    with pytest.raises(sl.SleeplakeError, match="split_nrem_min"):
        sl.cycles(night(("N2", 30)), split_nrem_min=value)


def test_the_real_night_with_one_rem_period(data):
    scored = sl.Hypnogram(np.loadtxt(data / "sleep/ucddb/ucddb018.txt", dtype=int))
    with pytest.warns(sl.SleeplakeWarning, match="215 minutes .* split_nrem_min = 120"):
        assert found(scored).duration_min.tolist() == [248.5]
    rows = found(scored, split_nrem_min=120)
    assert rows.ended_by.tolist() == ["return of N2", "return of N2", "REM"]
    assert rows.n3_min.tolist() == [68.5, 0, 0]
    assert rows.duration_min.between(70, 100).all()


@pytest.mark.slow
def test_real_nights_keep_their_time_and_their_short_cycles(data):
    files, pieces = sorted(data.glob("hypnograms/boas/*events.tsv")), []
    for file in files:
        stages = pd.read_csv(file, sep="\t").stage_hum.to_numpy()
        scored = sl.Hypnogram(np.where(stages > 4, sl.Stage.UNSCORED, stages))
        with collected_notes():
            whole, split = found(scored), found(scored, split_nrem_min=120)
        minutes = ["duration_min", "nrem_min", "n3_min", "rem_min", "w_min"]
        pd.testing.assert_series_equal(whole[minutes].sum(), split[minutes].sum())
        assert set(whole.query("nrem_min <= 120").start_s) <= set(split.start_s)
        assert set(split.end_s[~split.ended_by.str.startswith("return")]) == set(whole.end_s)
        pieces.append(split[split.ended_by.str.startswith("return")])
    assert len(files) == 126
    assert pd.concat(pieces).nrem_min.min() >= 30


@pytest.mark.parametrize("gap", ["ARTEFACT", "UNSCORED"])
def test_a_disconnection_splits_no_cycle_and_a_very_long_one_warns(gap):
    night = sl.Hypnogram(["N2"] * 200 + [gap] * 30 + ["N2"] * 200 + ["REM"] * 20)
    with pytest.warns(sl.SleeplakeWarning, match="200 minutes of NREM.*stays whole"):
        table = sl.cycles(night, split_nrem_min=120)
    assert table.query("kind == 'cycle'").ended_by.tolist() == ["REM"]
