"""Lakes in folders that people browse and programs sync."""

import os
import shutil
import warnings
from pathlib import Path

import pandas as pd
import pytest

import sleeplake as sl
from tests.examples import snapshot
from tests.robustness.study import RECIPE, assert_same_results, flip

COPY = " (conflicted copy)"
ELSEWHERE = "00000000-1-0123abcd"


def copy_beside(path):
    copy = path.with_name(path.stem + COPY + path.suffix)
    (shutil.copytree if path.is_dir() else shutil.copy)(path, copy)
    return copy


def make_old(folder):
    for file in [folder, *folder.rglob("*")]:
        os.utime(file, (0, file.stat().st_mtime - 48 * 3600))


def test_other_files_change_nothing_and_are_never_deleted(lake, undisturbed, nights, sleeplake):
    root = Path(lake.path)
    for folder in [root, *(one for one in root.glob("r*/**") if "zarr" not in str(one))]:
        (folder / "desktop.ini").write_text("[.ShellClassInfo]")
    for name in [
        "runs/my notes.txt",
        "runs/mine.parquet",
        "runs/old/log.txt",
        "results/figures/maps/s01.png",
        "results/study/figures/s01.json",
        "results/study/spindles/all.parquet",
        "results/study/psd/settings.json",
        "recordings/@eaDir/thumbnail.jpg",
        "models/mine.json",
    ]:
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_text("the user's own")
    before = snapshot(root)
    assert lake.verify(clean=True).empty
    assert snapshot(root) == before
    assert repr(lake).endswith("2 recordings; analyses: study>")
    assert_same_results(lake, undisturbed)
    pd.testing.assert_frame_equal(lake.table("runs"), undisturbed.table("runs"))
    assert lake.table("failures").empty
    assert sleeplake("ls", root)[::2] == (0, "")
    assert set(lake.ingest(nights / "raw").status) == {"unchanged"}
    assert set(lake.run(RECIPE).reason) == {"up to date"}
    lake.remove("s02")
    assert (
        sum(file.read_bytes() == b"the user's own" for file in root.rglob("*.*") if file.is_file())
        == 9
    )


def test_a_copy_of_a_recording_is_not_counted(lake, undisturbed, sleeplake):
    copy = copy_beside(Path(lake.path, "recordings/s01"))
    join = "select count(*) from spindles join recordings using (recording)"
    with pytest.warns(sl.SleeplakeWarning, match=r"s01 \(conflicted copy\) is a copy of 's01'"):
        assert lake.sql(join).equals(undisturbed.sql(join))
    with pytest.warns(sl.SleeplakeWarning, match="is a copy"):
        assert lake.recordings() == ["s01", "s02"]
    with pytest.warns(sl.SleeplakeWarning, match="is a copy"):
        assert set(lake.run(RECIPE).reason) == {"up to date"}
    with pytest.raises(sl.SleeplakeError, match="is a copy"):
        lake.open(copy.name)
    status, out, _ = sleeplake("verify", lake.path, "--clean")
    assert (status, out.splitlines()[0]) == (1, f"duplicate: recordings/{copy.name}")
    lake.remove(copy.name)
    assert lake.verify().empty
    assert_same_results(lake, undisturbed)


@pytest.mark.parametrize(
    "pattern",
    [
        "results/study/analysis.json",
        "results/study/spindles",
        "results/study/spindles/s01.parquet",
        "results/study/psd/s01.json",
        "recordings/s01/manifest.json",
        "runs/*.parquet",
    ],
)
def test_a_conflicted_copy_is_named_and_kept_but_not_read(lake, undisturbed, pattern):
    (original,) = Path(lake.path).glob(pattern)
    copy = copy_beside(original)
    before, report = snapshot(Path(lake.path)), lake.verify(clean=True)
    assert set(report.status) == {"duplicate"}
    assert all(path.startswith(copy.relative_to(lake.path).as_posix()) for path in report.path)
    assert snapshot(Path(lake.path)) == before
    with warnings.catch_warnings(record=True, action="always") as caught:
        assert_same_results(lake, undisturbed)
        pd.testing.assert_frame_equal(lake.table("runs"), undisturbed.table("runs"))
    assert bool(caught) == ("/s01." in pattern)  # where other programs would read it
    assert set(lake.run(RECIPE).reason) == {"up to date"}


@pytest.mark.parametrize("lost", [["manifest.json"], ["manifest.json", ".committed"], []])
def test_a_lost_or_damaged_manifest_leaves_out_its_recording_aloud(lake, lost):
    folder = Path(lake.path, "recordings/s01")
    flip(folder / "manifest.json")
    for name in lost:
        (folder / name).unlink()
    for read in (lambda: lake.table("recordings"), lambda: lake.sql("from spindles")):
        with pytest.warns(sl.SleeplakeWarning, match=r"Only 1 of 2 .* leaves out s01. .*manifest"):
            assert set(read().recording) == {"s02"}
    with pytest.raises(sl.SleeplakeError, match=r"manifest.json is (missing|damaged)"):
        lake.table("spindles", recordings=["s01", "s02"])


def test_results_whose_recording_has_not_arrived_are_named(lake):
    shutil.rmtree(Path(lake.path, "recordings/s01"))
    with pytest.warns(
        sl.SleeplakeWarning, match="s01.parquet, for which the lake has no recording"
    ):
        assert set(lake.table("spindles").recording) == {"s02"}


@pytest.mark.parametrize("has_results", [True, False])
def test_a_signal_is_kept_until_its_manifest_arrives(lake, fresh, has_results):
    root = Path((lake if has_results else fresh).path)
    folder = root / "recordings/s01"
    (signals,) = folder.glob("signals-*")
    signals.rename(folder / f"signals-{ELSEWHERE}")
    if has_results:  # which tell of the manifest even before the signal is whole
        (folder / f"signals-{ELSEWHERE}/contents.json").unlink()
    for name in ("manifest.json", ".committed"):
        (folder / name).unlink()
    make_old(root)
    assert not sl.Lake(root).verify(clean=True).empty
    assert next(folder.glob("signals-*/100hz/signal/c/0/0"))


def test_newer_data_from_another_machine_is_kept_beside_an_older_manifest(
    lake, nights, monkeypatch
):
    folder = Path(lake.path, "recordings/s01")
    older = (folder / "manifest.json").read_bytes()
    with monkeypatch.context() as patch:
        patch.setattr("sleeplake.store.writers._machine", lambda: "00000000")
        lake.add_hypnogram("s01", sl.Hypnogram(["N1"] * 20), scorer="second")
    (signals,) = folder.glob("signals-*")
    shutil.copytree(signals, folder / f"signals-{ELSEWHERE}", copy_function=shutil.copy)
    (folder / "manifest.json").write_bytes(older)
    make_old(folder)
    os.utime(folder / "manifest.json", (0, 0))
    report = lake.verify(clean=True)
    assert report.status.tolist() == ["leftover"] * 2
    (folder / "manifest.json").touch()  # one that is newer, and names neither
    assert lake.verify(clean=True).status.tolist() == ["cleared"] * 2


def test_default_is_read_among_several_analyses_with_a_warning(lake, sleeplake):
    lake.run({"psd": {}, "spindles": {}})
    reads = [
        lambda **named: lake.table("spindles", **named),
        lambda **named: lake.sql("from spindles, spindle_summary order by all", **named),
        lambda **named: lake.psd(**named),
        lambda **named: lake.measure("spindle_summary", "count", **named),
    ]
    for read in reads:
        with pytest.warns(sl.SleeplakeWarning, match="default, study. None was named") as caught:
            assert read().equals(read(analysis="default"))
        assert len(caught) == 1
    assert len(lake.sql("from recordings join regions using (recording)"))
    assert sleeplake("sql", lake.path, "from spindles")[2].count("warning") == 1
