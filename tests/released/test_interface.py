"""Whatever a release offered is still there. Only additions pass."""

import json
from pathlib import Path

import pytest

import sleeplake as sl
from tests.released.interface import FOLDER, PROJECT, interface

RELEASES = {path.stem: json.loads(path.read_text("utf-8")) for path in FOLDER.glob("*.json")}
VERSIONS = {kept.pop("version", "0.1.0") for kept in RELEASES.values()}


def losses(released, present):
    lost = []
    for part, entries in released.items():
        for name, items in entries.items():
            now = present[part].get(name)
            if now is None:
                lost.append(name)
                continue
            lost += [f"{name}: {item}" for item in items if item not in now]
            if part == "names":
                lost += [f"{name}: {fault}" for fault in broken_calls(items, now)]
    return lost


def broken_calls(before, now):
    positional = [item for item in before if "POSITIONAL" in item]
    if now[: len(positional)] != positional:
        yield "the order of its arguments"
    for item in now:
        if item not in before and " = " not in item and "VAR_" not in item:
            yield f"{item} is new and has no default"


@pytest.mark.parametrize("release", sorted(RELEASES))
def test_nothing_is_lost(release):
    assert losses(RELEASES[release], interface()) == []


def test_the_version_is_no_earlier_release_s_and_is_the_one_to_cite():
    assert PROJECT["version"] not in VERSIONS, "raise it in pyproject.toml and CITATION.cff"
    citation = (Path(__file__).parents[2] / "CITATION.cff").read_text("utf-8")
    assert f"version: {PROJECT['version']}" in citation.splitlines()
    assert sl.__version__ == PROJECT["version"], "install the package again"


@pytest.mark.parametrize(
    ("now", "passes"),
    [
        (["a POSITIONAL_OR_KEYWORD", "b KEYWORD_ONLY = 1", "c KEYWORD_ONLY = 2"], True),
        (["a POSITIONAL_OR_KEYWORD"], False),
        (["a POSITIONAL_OR_KEYWORD", "b KEYWORD_ONLY = 2"], False),
        (["a POSITIONAL_OR_KEYWORD", "b KEYWORD_ONLY = 1", "c KEYWORD_ONLY"], False),
        (["c POSITIONAL_OR_KEYWORD = 0", "a POSITIONAL_OR_KEYWORD", "b KEYWORD_ONLY = 1"], False),
    ],
)
def test_only_additions_pass(now, passes):
    before = {"names": {"f": ["a POSITIONAL_OR_KEYWORD", "b KEYWORD_ONLY = 1"]}}
    assert (not losses(before, {"names": {"f": now}})) == passes
