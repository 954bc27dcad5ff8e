"""Whole jobs that are killed, interrupted or raced: ``python -m tests.robustness.jobs FOLDER``.

Each is a fork of this process, which has loaded the libraries once. It leaves its lake in FOLDER.
"""

import itertools
import json
import os
import random
import shutil
import signal
import sys
import traceback
import warnings
from pathlib import Path

import dask

import sleeplake as sl
from sleeplake.cli import main as command_line
from tests.robustness.study import RECIPE, SMALL_BLOCKS

KILLS = {"ingest": 7, "replace": 7, "run": 7}
_CHANGES = ("os.mkdir", "os.rename", "os.remove", "os.rmdir")


def do(job, lake, nights):
    if job == "run":
        return lake.run(RECIPE, recordings="s01", workers=1)
    night = nights / ("other" if job == "replace" else "raw") / "s01"
    edf, hypnogram = night.with_suffix(".edf"), night.with_suffix(".txt")
    return lake.ingest(edf, hypnogram=hypnogram, replace=job == "replace", workers=1)


def start(work):
    """Run `work` in a child process, whose exit status is what it returns."""
    if pid := os.fork():
        return pid
    try:
        os._exit(work())
    except BaseException:
        traceback.print_exc()
        os._exit(255)


def finish(pid):
    return os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1])


def before_change(lake, act):
    """Call ``act(number, event, paths)`` before each change to a file or folder of the lake."""
    numbers = itertools.count()

    def audit(event, arguments):
        # A tree is deleted by names relative to its folders.
        is_ours = event in _CHANGES and not os.path.relpath(arguments[0], lake).startswith("..")
        is_relative = event in _CHANGES and not Path(arguments[0]).is_absolute()
        if (is_ours or is_relative) and not (event == "os.mkdir" and Path(arguments[0]).exists()):
            act(next(numbers), event, str(arguments))

    sys.addaudithook(audit)


class Jobs:
    def __init__(self, folder, nights):
        self.folder, self.nights = folder, nights

    def before(self, job):
        """A run follows a replace, so that it has old results to take the place of."""
        return {"replace": self.folder / "finished", "run": self.folder / "replace"}.get(job)

    def lake(self, name, original):
        if original:
            shutil.copytree(original, self.folder / name)
        return sl.Lake(self.folder / name)

    def count_changes(self, job):
        """Do the job undisturbed. Returns, for each change, whether it commits something."""
        lake, commits = self.lake(job, self.before(job)), []
        names = ("manifest.json", "s01.json", "spindles/s01.parquet")
        before_change(lake.path, lambda _, e, paths: commits.append(any(n in paths for n in names)))
        do(job, lake, self.nights)
        return list(commits)

    def kill(self, job, index, point):
        lake = self.lake(f"{job}-{index}", self.before(job))

        def work():
            before_change(lake.path, lambda n, *_: n == point and os.kill(os.getpid(), 9))
            do(job, lake, self.nights)
            return 0

        return finish(start(work))

    def interrupt(self, name, sent):
        """Send the command line a signal as it stores its first spectrum."""
        lake = self.lake(name, self.nights / "ingested")
        recipe = self.folder / "recipe.toml"
        recipe.write_text('name = "study"\n[clean]\nbandpass = [0.3, 40]\n[psd]\nwindow = 2\n')
        signals = [sent]

        def act(number, event, paths):
            if "psd" in paths and signals:
                os.kill(os.getpid(), signals.pop())

        def work():
            signal.signal(signal.SIGINT, signal.default_int_handler)
            before_change(lake.path, act)
            sys.argv[1:] = ["run", lake.path, "--recipe", str(recipe), "--workers", "1"]
            return command_line()

        return finish(start(work))

    def race(self):
        """Three processes on one new lake, of which two take the same recording."""
        lake = self.lake("race", None)

        def work(id):
            night = self.nights / "raw" / id
            lake.ingest(night.with_suffix(".edf"), hypnogram=night.with_suffix(".txt"))
            lake.run(RECIPE, recordings=id)
            return 0

        children = [start(lambda id=id: work(id)) for id in ("s01", "s01", "s02")]
        return [finish(child) for child in children]


def kill_points(commits, count, rng):
    """Just before and just after the first commit, and others at random."""
    near = [commits.index(True), commits.index(True) + 1]
    return near + rng.sample([n for n in range(len(commits)) if n not in near], count - 2)


def main(folder, nights):
    warnings.simplefilter("error", sl.SleeplakeWarning)
    jobs, rng, statuses = Jobs(folder, nights), random.Random(9), {}
    changes = {"ingest": jobs.count_changes("ingest")}
    do("run", jobs.lake("finished", folder / "ingest"), nights)
    changes |= {job: jobs.count_changes(job) for job in ("replace", "run")}
    for job, count in KILLS.items():
        for index, point in enumerate(kill_points(changes[job], count, rng)):
            statuses[f"{job}-{index}"] = jobs.kill(job, index, point)
    for sent in (signal.SIGINT, signal.SIGTERM):
        statuses[sent.name] = jobs.interrupt(sent.name, sent)
    statuses["race"] = jobs.race()
    (folder / "statuses.json").write_text(json.dumps(statuses))


if __name__ == "__main__":
    with dask.config.set(SMALL_BLOCKS):
        main(*map(Path, sys.argv[1:]))
