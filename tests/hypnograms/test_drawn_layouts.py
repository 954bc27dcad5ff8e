"""Stages and events in drawn layouts come back right, or with a message, and never wrong."""

from collections import Counter

import pytest

from tests.hypnograms.drawn import RIGHT, SILENT, draw, outcome, read_back

DRAWS = [draw(seed) for seed in range(250)]


@pytest.mark.slow
def test_a_guess_is_never_wrong_in_silence(tmp_path):
    outcomes = [outcome(drawn, tmp_path / "a.txt") for drawn in DRAWS]
    assert [seed for seed, one in enumerate(outcomes) if one == SILENT] == []
    assert Counter(outcomes)[RIGHT] > 0.75 * len(DRAWS)


@pytest.mark.slow
def test_columns_reads_them_all(tmp_path):
    sound = [(seed, drawn) for seed, drawn in enumerate(DRAWS) if not drawn.has_fault]
    read = {seed: read_back(d, tmp_path / "a.txt", columns=d.columns) for seed, d in sound}
    assert {seed: found for seed, found in read.items() if found != (True, [])} == {}
