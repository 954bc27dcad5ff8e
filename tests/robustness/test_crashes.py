"""A step that exits, crashes or takes too much memory, and a recording that is too short."""

import os
import shutil
import signal
import subprocess
import sys
import time
from asyncio import CancelledError
from pathlib import Path

import dask
import mne
import numpy as np
import pytest

import sleeplake as sl
from sleeplake.errors import collected_notes
from sleeplake.execution import processes
from sleeplake.execution.last_words import last_words
from sleeplake.recipes.registry import own_steps
from sleeplake.recipes.run_job import RunJob
from tests.examples import write_edf
from tests.robustness.servers import ROOT
from tests.robustness.test_processes import wait_until

IDS = ["s01", "s02", "s03", "s04"]
needs_signals = pytest.mark.skipif(os.name == "nt", reason="needs signals")


def tiny_lake(folder, ids, seconds=31):
    lake = sl.Lake(folder / "lake")
    samples = np.random.default_rng(0).normal(0, 20, round(100 * seconds))
    edf = write_edf(folder / "night.edf", {"EEG Cz": (samples, 100)})
    for id in ids:
        with collected_notes():
            lake.ingest(edf, id=id)
    return lake


@pytest.fixture(scope="module")
def four(tmp_path_factory):
    return tiny_lake(tmp_path_factory.mktemp("four"), IDS)


@pytest.fixture
def lake(four, tmp_path):
    yield sl.Lake(shutil.copytree(four.path, tmp_path / "lake"))
    own_steps.clear()


def failures(lake, recipe, **options):
    with collected_notes():
        rows = lake.run(recipe, **options)
    return {
        (row.recording, row.step): row.reason for row in rows[rows.status == "failed"].itertuples()
    }


def cancel():
    raise CancelledError


EXITS = {
    "sys.exit": (lambda night: sys.exit(), "exit()"),
    "os._exit": (lambda night: os._exit(0), "exit(0)"),
    "no Exception": (lambda night: cancel(), "CancelledError"),
    "lazy": (lambda night: dask.delayed(sys.exit)(3), "exit(3)"),
    "lazy os._exit": (lambda night: dask.delayed(lambda: os._exit(4))(), "exit(4)"),
    "epochs": (lambda night: sl.map_epochs(lambda x: sys.exit("no"), night.open()), "exit(no)"),
}


@pytest.mark.parametrize("workers", [1, 2])
@pytest.mark.parametrize("kind", EXITS)
def test_a_step_that_exits_fails_its_recording_alone(lake, kind, workers):
    (leave, said), real = EXITS[kind], os._exit

    @sl.step(version=1)
    def mine(night):
        return leave(night) if night.id == "s02" else {"n": 1}

    ((where, reason),) = failures(lake, {"mine": {}}, workers=workers).items()
    assert where == ("s02", "mine")
    assert reason.startswith("[mine] failed at test_crashes.py, line")
    assert said in reason
    with collected_notes():
        assert lake.table("mine").recording.tolist() == ["s01", "s03", "s04"]
    assert os._exit is real


def steps_file(folder, line):
    (folder / "steps.py").write_text(
        "import ctypes, os, sys, time\nimport sleeplake as sl\n"
        f"@sl.step(version=1)\ndef mine(night):\n    {line}\n    return {{'n': 1}}\n"
    )
    (folder / "recipe.toml").write_text("[mine]")
    return ["--steps", folder / "steps.py", "--recipe", folder / "recipe.toml"]


def test_the_exit_status_says_so(lake, tmp_path, sleeplake):
    options = steps_file(tmp_path, "night.id == 's02' and sys.exit(0)")
    assert sleeplake("run", lake.path, *options)[:2] == (
        1,
        "Steps for 4 recordings: 3 ran, 1 failed.\n",
    )
    (tmp_path / "steps.py").write_text("raise SystemExit(0)")
    status, _, errors = sleeplake("run", lake.path, *options)
    assert status == 1
    assert "cannot be loaded from steps.py, line 1" in errors


@pytest.mark.slow
@needs_signals
def test_a_crash_of_the_main_process_names_the_recording_and_no_other(lake, tmp_path):
    begun = str(tmp_path / "begun")
    line = (
        f"if night.id == 's01': os.mkdir({begun!r}); time.sleep(60)\n"
        f"    while not os.path.exists({begun!r}): time.sleep(0.01)\n"
        "    ctypes.string_at(0)"
    )
    words = ["run", lake.path, "--workers", "2", *steps_file(tmp_path, line)]
    environment = os.environ | {"PYTHONPATH": str(ROOT)}
    ended = subprocess.run(
        [sys.executable, "-m", "sleeplake", *words], capture_output=True, text=True, env=environment
    )
    assert ended.returncode == -signal.SIGSEGV
    assert "crashed (Segmentation fault) while it worked on s02 in [mine]." in ended.stderr
    assert "s01" not in ended.stderr


def test_after_a_kill_only_what_was_at_work_is_named():
    lines = [b'[1, "s01 in [a]"]\n', b'[2, "s02 in [b]"]\n', b"[1, null]\n", b"[2, null]\n"]
    assert "several recordings: s01 in [a]; s02 in [b]." in last_words(lines[:2])
    assert "worked on s02 in [b]." in last_words(lines[:3])
    assert last_words(lines) == ""


@pytest.mark.slow
@needs_signals
def test_a_crash_of_a_helper_names_the_step(lake, monkeypatch, capfd):
    def after_the_others(job, *rest):
        wait_until(Path(lake.path, "results/default/mine/s04.parquet").exists)
        return do(job, *rest)

    @sl.step(version=1)
    def mine(night):
        if night.id == "s02":
            os.kill(os.getpid(), signal.SIGSEGV)
        return sys.exit() if night.id == "s03" else {"n": 1}

    do = RunJob.do
    monkeypatch.setattr(RunJob, "do", after_the_others)
    monkeypatch.setattr(processes, "_WORTH_A_PROCESS_S", 0.01)
    failed = failures(lake, {"transitions": {}, "mine": {}}, workers=2)
    assert list(failed) == [("s02", "mine"), ("s03", "mine")]
    assert failed["s02", "mine"] == "Its process crashed in [mine], with SIGSEGV."
    assert "Fatal Python error" not in capfd.readouterr().err


def test_a_step_far_over_the_budget_is_named(lake):
    @sl.step
    def mine(night):
        ballast = np.ones(90_000_000 if night.id == "s03" else 1)
        time.sleep(0.2 if night.id == "s03" else 0)
        return {"n": len(ballast)}

    with pytest.warns(sl.SleeplakeWarning) as said:
        lake.run({"mine": {}}, workers=1, memory="600MB")
    assert [str(one.message)[:18] for one in said] == ["s03: [mine] took 7"]


@pytest.mark.parametrize("recipe", ["default", "recommended"])
def test_a_recording_of_two_seconds_is_skipped_once(tmp_path, recipe):
    lake = tiny_lake(tmp_path, ["s01"], seconds=2)
    with collected_notes():
        rows = lake.run(recipe).set_index("step")
    assert "failed" not in set(rows.status)
    assert rows.reason["psd"] == "The signal lasts 2 s, less than one window of 4 s."
    assert set(lake.run(recipe).reason) == {"up to date"}


def test_a_users_step_skips_it_too_but_a_count_of_samples_is_refused(lake):
    @sl.step
    def mine(night):
        return sl.map_epochs(lambda x: x.std(axis=1), night.open(), epoch=60)

    with pytest.warns(sl.SleeplakeWarning, match=r"\[mine\] was skipped: The signal lasts 31 s"):
        lake.run({"mine": {}})
    assert set(lake.run({"mine": {}}).reason) == {"up to date"}
    with pytest.raises(sl.SleeplakeError, match="seconds, not samples"):
        lake.run({"psd": {"window": 256}})


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_infinite_samples_raise_no_warning_of_numpys(tmp_path):
    samples = np.random.default_rng(0).normal(0, 2e-5, (2, 200 * 60))
    samples[0, 5000], samples[1, 7000:8000] = np.inf, -np.inf
    lake, info = sl.Lake(tmp_path / "lake"), mne.create_info(["C3", "C4"], 200, "eeg")
    with collected_notes():
        lake.ingest(mne.io.RawArray(samples, info, verbose=False), id="s01")
    cleaning = dict.fromkeys(["notch", "bad_spans", "muscle", "sweat", "pops"], "auto")
    assert failures(lake, {"clean": cleaning, "psd": {}}) == {}
