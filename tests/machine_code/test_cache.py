"""Kept machine code is used where it is right, and nowhere else."""

import importlib
import shutil
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest
from joblib.externals.loky import ProcessPoolExecutor
from numba.core.codegen import JITCPUCodegen

from sleeplake.machine_code import cache

CALLEE = """
from sleeplake.kernels.compiled import inlined

@inlined
def gain():
    return {gain}
"""
CALLER = """
from typing import NamedTuple
from sleeplake.kernels.compiled import compiled
from toy_kernels.between import gain

class {pair}(NamedTuple):
    {first}: int
    {second}: int

@compiled
def scaled(pair):
    return gain() * pair.a

def run():
    return scaled({pair}(1, 10))
"""


class Toy:
    """A package of kernels, which each run imports anew as another process would."""

    def __init__(self, folder):
        self.folder = folder
        folder.mkdir()
        (folder / "between.py").write_text("from .callee import gain")
        self.write()

    def write(self, gain=2, pair="Pair", first="a", second="b"):
        (self.folder / "callee.py").write_text(CALLEE.format(gain=gain))
        (self.folder / "caller.py").write_text(CALLER.format(pair=pair, first=first, second=second))

    def run(self):
        for name in [name for name in sys.modules if name.startswith("toy_kernels")]:
            del sys.modules[name]
        importlib.invalidate_caches()
        module = importlib.import_module("toy_kernels.caller")
        return module.run(), "loaded" if module.scaled.stats.cache_hits else "compiled"


@pytest.fixture
def toy(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr(cache, "writable_folders", lambda: [tmp_path / "own", tmp_path / "home"])
    toy = Toy(tmp_path / "toy_kernels")
    assert toy.run() == (2, "compiled")
    return toy


@pytest.fixture
def unsaid(toy, monkeypatch):
    """As in a user's new process, which has said nothing yet."""
    monkeypatch.setattr("multiprocessing.parent_process", lambda: None)
    cache._say_once.cache_clear()


def test_code_is_kept_whatever_the_files_dates_and_other_files(toy):
    toy.write()
    (toy.folder / "unrelated.py").write_text("x = 1")
    assert toy.run() == (2, "loaded")


@pytest.mark.parametrize(
    ("edit", "expected"),
    [({"gain": 3}, 3), ({"pair": "Renamed"}, 2), ({"first": "b", "second": "a"}, 20)],
)
def test_an_edit_is_noticed(toy, edit, expected):
    toy.write(**edit)
    assert toy.run() == (expected, "compiled")


@pytest.mark.parametrize("part", range(3), ids=["system", "model", "instructions"])
def test_another_processor_compiles_its_own(toy, monkeypatch, part):
    usual = JITCPUCodegen.magic_tuple

    def other(codegen):
        return tuple(text[:-1] if i == part else text for i, text in enumerate(usual(codegen)))

    with monkeypatch.context() as patch:
        patch.setattr(JITCPUCodegen, "magic_tuple", other)
        assert toy.run() == (2, "compiled")
    assert toy.run() == (2, "loaded")


def test_another_numba_compiles_its_own(toy, monkeypatch):
    monkeypatch.setattr("numba.__version__", "0.1.0")
    assert toy.run() == (2, "compiled")


def test_code_is_kept_in_the_first_folder_that_can_be_written(toy, tmp_path, capsys, unsaid):
    shutil.rmtree(tmp_path / "own")
    for name in ("own", "home"):
        (tmp_path / name).write_text("no folder can be made here")
    assert [toy.run(), toy.run()] == [(2, "compiled")] * 2
    assert capsys.readouterr().err.count("Set NUMBA_CACHE_DIR") == 1
    (tmp_path / "home").unlink()
    assert [toy.run(), toy.run()] == [(2, "compiled"), (2, "loaded")]


@pytest.mark.filterwarnings("error")
def test_compiling_is_said_once_and_loading_never(toy, capsys, unsaid):
    capsys.readouterr()
    assert toy.run() == (2, "loaded")
    assert capsys.readouterr() == ("", "")
    for gain in (3, 4):
        toy.write(gain=gain)
        assert toy.run() == (gain, "compiled")
    out, err = capsys.readouterr()
    assert (out, err.count("Compiling"), err.count("\n")) == ("", 1, 1)


def test_a_worker_process_does_not_say_it_again(capfd):
    with ProcessPoolExecutor(1) as pool:
        pool.submit(exec, f"import {cache.__name__} as c; c._say_once('Compiling')").result()
    assert "Compiling" not in capfd.readouterr().err


def test_compiling_needs_no_stderr(toy, monkeypatch, unsaid):
    monkeypatch.setattr(sys, "stderr", None)  # as under pythonw
    toy.write(gain=3)
    assert toy.run() == (3, "compiled")


def test_a_damaged_file_is_replaced(toy, tmp_path):
    [file] = (tmp_path / "own").iterdir()
    content = bytearray(file.read_bytes())
    content[len(content) // 2] ^= 1
    file.write_bytes(content)
    assert [toy.run(), toy.run()] == [(2, "compiled"), (2, "loaded")]


@pytest.mark.skipif(sys.platform == "win32", reason="Windows refuses to replace an open file")
def test_a_file_is_whole_while_others_write_it(tmp_path):
    def write_and_read(value):
        cache._write(tmp_path / "new" / "one", bytes([value]) * 100_000)
        content = (tmp_path / "new" / "one").read_bytes()
        return len(content), len(set(content))

    with ThreadPoolExecutor(8) as pool:
        assert set(pool.map(write_and_read, range(64))) == {(100_000, 1)}
    assert [file.name for file in (tmp_path / "new").iterdir()] == ["one"]
