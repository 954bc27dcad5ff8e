"""Each file operation of a command fails in turn, as on a network drive that drops out."""

import builtins
import errno
import io
import os
import random
import shutil
import warnings
from contextlib import ExitStack, contextmanager
from itertools import count
from pathlib import Path
from unittest import mock

import pandas as pd
import pyarrow as pa
import pytest

import sleeplake as sl
from sleeplake.simulate import SimulatedNight
from sleeplake.store.writers import TOKEN

pytestmark = pytest.mark.slow

RECIPE = {"name": "study", "psd": {"window": 1}, "sleep_stats": {}, "clean": False}
OPERATIONS = [
    *((os, name) for name in ("stat", "lstat", "scandir", "listdir", "mkdir", "rmdir", "unlink")),
    *((os, name) for name in ("replace", "open", "fsync")),
    (io, "open"),
    (builtins, "open"),
    (pa, "OSFile"),
]
ERRORS = [errno.EIO, errno.ESTALE, errno.EACCES, errno.ETIMEDOUT, errno.ELOOP]


def events(start):
    return pd.DataFrame({"label": "arousal", "start_s": [start], "end_s": [start + 3]})


COMMANDS = {
    "ingest": lambda lake, raw: lake.ingest(raw / "a.edf", id="new", hypnogram=raw / "a.txt"),
    "replace": lambda lake, raw: lake.ingest(
        raw / "a.edf", id="a", names={"Cz": "Pz"}, replace=True
    ),
    "run": lambda lake, _: lake.run(RECIPE | {"psd": {"window": 2}}, recordings="a", workers=1),
    "mark": lambda lake, _: lake.mark("a", spans=[(20, 25)]),
    "add_events": lambda lake, _: lake.add_events("a", events(30), scorer="second"),
    "add_hypnogram": lambda lake, _: lake.add_hypnogram(
        "a", sl.Hypnogram(["N1"] * 2), replace=True
    ),
    "remove": lambda lake, _: lake.remove("b"),
    "clean": lambda lake, _: lake.verify(clean=True, recordings="a", workers=1),
}


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    """Two short nights with results, a person's marks and events, and something to clean up."""
    folder = tmp_path_factory.mktemp("operations")
    extras = dict.fromkeys(["eog", "emg", "ecg"], False)
    night = SimulatedNight(seed=0, channels=["Cz"], sfreq=100, hypnogram=["N2", "N3"], **extras)
    night.write(folder / "a.edf")
    lake = sl.Lake(folder / "lake")
    for id in "ab":
        lake.ingest(folder / "a.edf", id=id, hypnogram=folder / "a.txt")
    lake.mark("a", spans=[(5, 10, "Cz")])
    lake.add_events("a", events(12), scorer="first")
    lake.run(RECIPE)
    draft = Path(lake.path, "recordings/a/.00000000-1-00000000.partial")
    draft.touch()
    os.utime(draft, (0, 0))
    return folder


@contextmanager
def failing(root, chosen, number):
    """Fail the `chosen` one of the operations below `root`. Yields the list of all that began."""
    seen = []

    def guarded(name, real):
        def operation(target, *arguments, **options):
            if name == "fsync" or str(target).startswith(str(root)):
                seen.append(f"{name} {target}")
                if len(seen) - 1 == chosen:
                    raise OSError(number, os.strerror(number), str(target))
            return real(target, *arguments, **options)

        return operation

    with ExitStack() as stack:
        for module, name in OPERATIONS:
            stack.enter_context(
                mock.patch.object(module, name, guarded(name, getattr(module, name)))
            )
        yield seen


def contents(root):
    """All that people put into the lake, and its results, as a reader finds them."""
    lake, found = sl.Lake(root), {}
    with warnings.catch_warnings(action="ignore"):
        for id in lake.recordings():
            signal, folder = lake.open(id), Path(root, "recordings", id)
            found[id, "signal"] = signal.values.tobytes(), str(signal.channel.values)
            found[id, "stages"] = signal.stage.values.tobytes()
            for file in (folder / "marks.csv", folder / "scored_events.parquet"):
                found[id, file.name] = file.exists() and file.read_bytes()
            if Path(root, f"results/study/psd/{id}.json").exists():
                found[id, "psd"] = lake.psd(recordings=id).values.tobytes()
    return found


def attempt(command, root, raw):
    """Do a command. Returns what it complained of, which must be worded for users."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        try:
            answer = COMMANDS[command](sl.Lake(root), raw)
        except sl.SleeplakeError as error:
            return str(error)
    if command == "clean" and "unreadable" in set(answer.status):
        return answer.problem.str.cat()
    return "".join(str(one.message) for one in caught)


@pytest.mark.parametrize("command", COMMANDS)
def test_any_failed_operation_gives_a_clear_error_or_the_right_result(study, tmp_path, command):
    rng, before = random.Random(command), contents(study / "lake")
    root = shutil.copytree(study / "lake", tmp_path / "undisturbed")
    assert not attempt(command, root, study)
    after, complaints = contents(root), 0
    for chosen in count():
        root = shutil.copytree(study / "lake", tmp_path / str(chosen))
        with failing(root, chosen, rng.choice(ERRORS)) as seen:
            complaint = attempt(command, root, study)
        if len(seen) <= chosen:
            break
        context = f"{TOKEN.sub('', seen[chosen])}: {complaint}"
        found = contents(root)
        if complaint:
            complaints += 1
            assert "Cannot " in complaint, context
            assert "damaged" not in complaint, context
            for key in {*before, *after}:
                assert found.get(key) in (before.get(key), after.get(key)), f"{key}, {context}"
        if complaint and command in ("remove", "replace"):  # these change several things
            assert not attempt(command, root, study), context
            found = contents(root)
        if not complaint or command in ("remove", "replace"):
            assert found == after, context
            assert command != "remove" or not [*root.rglob("b"), *root.rglob("b.*")], context
        shutil.rmtree(root)
    print(command, chosen, complaints)
    assert complaints >= 5
