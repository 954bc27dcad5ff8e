"""A person who withdraws leaves no trace in the lake, or the error says what is left."""

import errno
import os
import shutil
from pathlib import Path

import pandas as pd
import pytest

import sleeplake as sl
from sleeplake.recipes import run_job
from sleeplake.recipes.registry import own_steps
from sleeplake.store.report_folder import ReportFolder
from tests.robustness.study import RECIPE, flip


def traces(lake, id):
    """The files that have the id in their path or content."""
    found = []
    for path in Path(lake.path).rglob("*"):
        text = path.relative_to(lake.path).as_posix()
        if path.suffix == ".parquet":
            text += pd.read_parquet(path).to_csv()
        elif path.suffix in (".json", ".html", ".csv"):
            text += path.read_text("utf-8")
        if id in text:
            found.append(path)
    return found


def test_nothing_is_left(lake):
    @sl.step
    def uneven(night):
        return pd.DataFrame({"a" if night.id == "s01" else "b": [1.0]})

    with pytest.warns(sl.SleeplakeWarning, match="for s01. Return"):
        lake.run({"name": "own", "uneven": {}}, workers=1)
    own_steps.clear()
    unfinished = Path(lake.path, "results/study/psd/s01.00000000-1-0123abcd.zarr/zarr.json")
    unfinished.parent.mkdir()
    unfinished.write_text("{}")
    lake.mark("s01", channels="Cz")
    others = lake.table("runs", recordings="s02").drop(columns="reason")
    lake.remove("s01")
    assert traces(lake, "s01") == []
    pd.testing.assert_frame_equal(lake.table("runs").drop(columns="reason"), others)
    assert lake.verify().empty


def test_an_id_that_is_only_in_the_log_can_be_removed(lake):
    for path in [
        *Path(lake.path).glob("recordings/s01"),
        *Path(lake.path).glob("results/*/*/s01*"),
    ]:
        shutil.rmtree(path) if path.is_dir() else path.unlink()
    lake.remove("s01")
    assert traces(lake, "s01") == []


def test_a_file_that_cannot_be_deleted_is_named(lake, monkeypatch, sleeplake):
    (shard,) = Path(lake.path).glob("recordings/s01/*/*/signal/c/0/0")
    real = Path.unlink

    def unlink(path, *arguments, **options):
        if path == shard:
            raise PermissionError(errno.EACCES, "Permission denied", str(path))
        real(path, *arguments, **options)

    with monkeypatch.context() as patch:
        patch.setattr(Path, "unlink", unlink)
        status, out, errors = sleeplake("remove", lake.path, "s01")
    assert (status, out) == (1, "")
    assert f"not complete. Cannot delete {shard}: Permission denied" in errors
    assert lake.recordings() == ["s02"]
    assert "Remove it again." in set(lake.verify().remedy)
    lake.remove("s01")
    assert traces(lake, "s01") == []


@pytest.mark.parametrize(
    "pattern",
    ["recordings/s01", "results/study/spindles/s01.parquet", "results/study/psd", "runs/*"],
)
def test_copies_are_named(lake, pattern):
    (original,) = Path(lake.path).glob(pattern)
    copy = original.with_name(f"{original.stem} (1){original.suffix}")
    (shutil.copytree if original.is_dir() else shutil.copy)(original, copy)
    with pytest.raises(sl.SleeplakeError, match="delete these yourself") as caught:
        lake.remove("s01")
    assert str(copy) in str(caught.value)
    shutil.rmtree(copy) if copy.is_dir() else copy.unlink()
    lake.remove("s01")
    assert traces(lake, "s01") == []


def test_a_damaged_log_is_named(lake):
    flip(next(Path(lake.path, "runs").iterdir()))
    with pytest.raises(sl.SleeplakeError, match="damaged, and may hold ids"):
        lake.remove("s01")


@pytest.mark.parametrize("before", ["quality", "psd", "spindles"])
def test_a_run_in_progress_stores_nothing_afterwards(fresh, monkeypatch, before):
    real = run_job.store_result

    def store(results, id, provenance, declared, defaults, name, *values):
        if (id, name) == ("s01", before):
            fresh.remove("s01")
        return real(results, id, provenance, declared, defaults, name, *values)

    monkeypatch.setattr(run_job, "store_result", store)
    with pytest.warns(sl.SleeplakeWarning, match="s01: The recording 's01' was removed"):
        fresh.run(RECIPE, workers=1)
    assert traces(fresh, "s01") == []
    assert set(fresh.table("spindles").recording) == {"s02"}


def test_a_mark_that_arrives_too_late_is_refused(lake):
    from sleeplake.store.marks import Mark, add_marks
    from sleeplake.store.recording import load_recording

    opened = load_recording(lake._layout, "s01")
    assert opened.channels
    lake.remove("s01")
    with pytest.raises(sl.SleeplakeError, match="was removed"):
        add_marks(opened, [Mark("bad", "Cz")])
    assert traces(lake, "s01") == []


@pytest.mark.parametrize("pattern", ["recordings/s01", "recordings/s01/signals-*"])
def test_a_signal_behind_a_link_is_named(lake, tmp_path, pattern):
    (folder,) = Path(lake.path).glob(pattern)
    target = folder.rename(tmp_path / "other drive")
    folder.symlink_to(target)
    with pytest.raises(sl.SleeplakeError, match=r"is a link to .*other drive"):
        lake.remove("s01")
    shutil.rmtree(target)
    folder.unlink()
    lake.remove("s01")
    assert traces(lake, "s01") == []


def test_the_rest_of_the_lakes_folder_is_searched(lake):
    root = Path(lake.path)
    report = ReportFolder(root / "reports/june")
    for name in ("index.html", "pages/s01.html"):
        report.write(name, "s01")
    shutil.copytree(root / "recordings", root / "recordings (1)")
    for name in ("psd_s01.csv", "s010.edf"):
        (root / name).touch()
    with pytest.warns(sl.SleeplakeWarning, match=r"holds psd_s01.csv.* recordings \(1\)/s01\. "):
        lake.remove("s01")
    assert [path for path in traces(lake, "s01") if "reports" in path.parts] == []


def test_a_folder_that_is_closed_to_us_stops_nothing(lake, monkeypatch):
    closed = Path(lake.path, "lost+found")
    closed.mkdir()

    def refusing(real):
        def call(path, *arguments, **options):
            if Path(path).is_relative_to(closed):
                raise PermissionError(errno.EACCES, "Permission denied", str(path))
            return real(path, *arguments, **options)

        return call

    with monkeypatch.context() as patch:
        patch.setattr(os, "scandir", refusing(os.scandir))
        assert lake.verify().empty
        with pytest.warns(sl.SleeplakeWarning, match=r"may not read .*lost\+found"):
            lake.remove("s01")
    assert traces(lake, "s01") == []


def test_what_is_named_for_it_is_told_from_other_recordings(lake, nights):
    lake.ingest(nights / "other/s01.edf", id="s01_b")
    root = Path(lake.path)
    (root / "recordings/s01 copy").mkdir()  # whose manifest has not arrived
    for name in ("results/study/spindles/s01.csv", "results/study/s01_b.csv"):
        (root / name).touch()
    with pytest.warns(sl.SleeplakeWarning, match="still holds") as caught:
        lake.remove("s01")
    names = ["recordings/s01 copy", "spindles/s01.csv", "s01_b"]
    assert [name in str(caught[0].message) for name in names] == [True, True, False]
