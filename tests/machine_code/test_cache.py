"""Kept machine code is used where it is right, and nowhere else."""

import importlib
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest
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
    monkeypatch.setattr(cache, "SHIPPED", tmp_path / "shipped")
    monkeypatch.setattr(cache, "writable_folders", lambda: [tmp_path / "own", tmp_path / "home"])
    toy = Toy(tmp_path / "toy_kernels")
    assert toy.run() == (2, "compiled")
    return toy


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


def test_shipped_code_needs_no_folder_that_can_be_written(toy, tmp_path):
    (tmp_path / "own").rename(tmp_path / "shipped")
    for name in ("own", "home"):
        (tmp_path / name).write_text("no folder can be made here")
    assert toy.run() == (2, "loaded")
    toy.write(gain=5)
    assert [toy.run(), toy.run()] == [(5, "compiled")] * 2
    (tmp_path / "home").unlink()
    assert [toy.run(), toy.run()] == [(5, "compiled"), (5, "loaded")]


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
