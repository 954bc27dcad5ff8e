"""What Windows, macOS and network drives do, acted out on any system."""

import builtins
import errno
import io
import sys
import threading
import unicodedata
from pathlib import Path

import numpy as np
import pytest

import sleeplake as sl
from sleeplake.analyses.staging import yasa_model
from sleeplake.cli import main
from sleeplake.export import staging
from sleeplake.kernels import fir
from sleeplake.store import location, writers
from sleeplake.store.location import Location
from sleeplake.store.writers import new_token
from tests.recordings.reading import noise
from tests.recordings.writers import write_edf


def edf(folder, name):
    return write_edf(folder / f"{name}.edf", {"C3": noise(2, 100)})


@pytest.fixture
def without_locks(monkeypatch):
    def refuse(*_):
        raise OSError(errno.ENOTSUP, "Operation not supported")

    monkeypatch.setattr("locket._Locker.acquire", refuse)
    monkeypatch.setattr(writers, "_PATIENCE_S", 0)


def test_a_share_without_locks_takes_a_lake(tmp_path, without_locks):
    lake = sl.Lake(tmp_path / "lake")
    lake.ingest(edf(tmp_path, "a"))
    assert lake.verify().empty


def test_writers_on_such_a_share_take_turns_after_dead_ones(tmp_path, without_locks):
    folder, inside, overlaps = Location.of(tmp_path, None), [], []
    dead = f"{new_token()[:8]}-999999999-"

    def work():
        for turn in range(100):
            with folder.locked():
                inside.append(1)
                (folder / "work").write(b"", durable=False)
                overlaps.append(len(inside) > 1)
                inside.pop()
                if turn % 5 == 0:  # as if the writer had died here
                    (folder / writers.LEASE).write(
                        f"{dead}{new_token()[-8:]}".encode(), durable=False
                    )

    threads = [threading.Thread(target=work) for _ in range(4)]
    for action in (threading.Thread.start, threading.Thread.join):
        for thread in threads:
            action(thread)
    assert overlaps == [False] * 400
    assert [path.name for path in tmp_path.iterdir()] == ["work"]


@pytest.mark.parametrize(("chosen", "shown"), [(None, "Łódź"), ("cp1252", r"\u0141ód\u017a")])
def test_redirected_output(tmp_path, monkeypatch, chosen, shown):
    sl.Lake(tmp_path / "lake").ingest(edf(tmp_path, "Łódź"))
    monkeypatch.setattr(sys, "stdout", stream := io.TextIOWrapper(io.BytesIO(), "cp1252"))
    monkeypatch.delenv("PYTHONIOENCODING", raising=False)
    if chosen:
        monkeypatch.setenv("PYTHONIOENCODING", chosen)
    assert main(["ls", str(tmp_path / "lake")]) == 0
    assert shown in stream.buffer.getvalue().decode(chosen or "utf-8")


@pytest.mark.parametrize("name", ["Zürich_01", "서울_01", "नींद_01"])
def test_a_name_is_one_id_however_it_is_encoded(tmp_path, name):
    lake, apart = sl.Lake(tmp_path / "lake"), unicodedata.normalize("NFD", name)
    lake.ingest(path := edf(tmp_path, apart))
    lake.ingest(path, id=name)
    assert lake.table("recordings").recording.tolist() == [name]
    assert lake.open(apart).shape == lake.open(name).shape == (1, 200)


@pytest.mark.parametrize("refusals", [2, 99])
def test_a_file_that_another_program_has_open(tmp_path, monkeypatch, refusals):
    replace, left = Path.replace, iter(range(refusals))

    def as_on_windows(draft, target):
        if next(left, None) is not None:
            raise PermissionError(errno.EACCES, "Access is denied")
        return replace(draft, target)

    (target := tmp_path / "a").write_bytes(b"old")
    monkeypatch.setattr(Path, "replace", as_on_windows)
    monkeypatch.setattr(staging, "_WAITS_S", (0, 0, 0))
    if refusals == 2:
        Location.of(target, None).write(b"new")
    else:
        with pytest.raises(sl.SleeplakeError, match="close it there"):
            Location.of(target, None).write(b"new")
        with pytest.raises(sl.SleeplakeError, match="close it"), staging.staged(target) as draft:
            draft.write_bytes(b"new")
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [
        b"new" if refusals == 2 else b"old"
    ]


def test_an_export_is_made_in_no_private_folder(tmp_path):
    (usual := tmp_path / "usual").mkdir()
    with staging.staged(tmp_path / "a.csv") as draft:
        assert draft.parent.stat().st_mode == usual.stat().st_mode
        draft.touch()


def test_an_id_that_is_too_long_for_windows(tmp_path, monkeypatch):
    lake, path = sl.Lake(tmp_path / "lake"), edf(tmp_path, "a")
    monkeypatch.setattr(location, "_longest_path", lambda: len(str(tmp_path)) + 200)
    lake.ingest(path)
    with pytest.warns(sl.SleeplakeWarning, match="too long for Windows"):
        lake.ingest(path, id="a" * 90)


def test_lightgbm_without_openmp(monkeypatch):
    usual = builtins.__import__

    def as_on_a_mac(name, *rest, **more):
        if name == "lightgbm":
            raise OSError("Library not loaded: @rpath/libomp.dylib")
        return usual(name, *rest, **more)

    monkeypatch.setattr(builtins, "__import__", as_on_a_mac)
    with pytest.raises(sl.SleeplakeError, match="brew install libomp"):
        yasa_model._load_lightgbm()


@pytest.mark.parametrize("fault", ["chosen", "wrong", "raises"])
def test_filters_fall_back_on_scipy(monkeypatch, fault):
    rng = np.random.default_rng(0)
    rows = rng.normal(3000, 20, (5, 4000)).astype(np.float32)
    rows[1, 700:900] = np.nan
    bank = fir.FilterBank([rng.standard_normal(n) / n for n in (101, 301)])
    expected = bank.apply(rows, 10, 3990).copy()

    def broken(plan, rows, out):
        out[:] = 1 / (fault == "wrong")

    monkeypatch.setattr(fir, "own_fft_works", fir.own_fft_works.__wrapped__)
    if fault == "chosen":
        monkeypatch.setenv("SLEEPLAKE_FFT", "scipy")
    else:
        assert fir.own_fft_works()
        monkeypatch.setattr(fir, "convolve", broken)
    assert not fir.own_fft_works()
    np.testing.assert_allclose(bank.apply(rows, 10, 3990), expected, atol=1e-3)
