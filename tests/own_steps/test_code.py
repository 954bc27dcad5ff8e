"""Which changes to a user's code count, and that nothing else does."""

import importlib
import os
import pickle
import subprocess
import sys

import pytest

from sleeplake.engine.portable import Portable
from sleeplake.recipes.own.code import Code

HEAD = """
import abc, collections, dataclasses, enum, functools, re, types, typing
import numpy as np
def low(x): return 0
def high(x): return 9
def f(night): return X
"""
# Each has a value that the step depends on: the text `ONE`.
SOURCES = {
    "private constant": "class X:\n _LIMIT = ONE",
    "private class method": "class X:\n @classmethod\n def _a(cls): return ONE",
    "cached property": "class X:\n @functools.cached_property\n def a(self): return ONE",
    "abstract base": "class B(abc.ABC):\n def a(self): return ONE\nclass C(B): pass\nX = C()",
    "slots": "@dataclasses.dataclass(slots=True)\nclass C:\n a: object\nX = C({'a', 'b', ONE})",
    "frozen": "@dataclasses.dataclass(frozen=True)\nclass C:\n a: int = ONE\nX = C()",
    "named tuple": "class C(typing.NamedTuple):\n a: int\n def b(self): return ONE\nX = C(0)",
    "annotated class": "class X:\n a: int = ONE\n def b(self, c: int): pass",
    "inner class": "def f(night):\n class C:\n  a: int = ONE\n return C",
    "enumeration": "class C(enum.Enum):\n A = ONE\n B = 5\n D = 6\nX = {C.A, C.B, C.D}",
    "dict of its own": "class C(dict): pass\nX = C(a=ONE)",
    "namespace": "X = types.SimpleNamespace(a={'N2', 'N3', 'REM'}, f=lambda: ONE)",
    "a function twice": "X = {'a': low, 'b': high, 'c': [0, low, high][ONE]}",
    "attribute of a function": "X = low\nlow.limit = ONE",
    "default of a dict": "X = collections.defaultdict(lambda: ONE)",
    "dispatch": "X = functools.singledispatch(low)\nX.register(int, lambda x: ONE)",
    "vectorised": "X = np.vectorize(lambda x: ONE)",
    "cached": "X = functools.cache(lambda x: ONE)",
    "partial": "f = functools.partial(lambda night, a: a, a=ONE)",
    "array": "X = np.array([ONE]), re.compile('a')",
    "query": "LIMIT = ONE\ndef f(night): return night.table('a').query('b > @LIMIT')",
}
if sys.version_info[:2] == (3, 13):  # where its first line counts, as in stored fingerprints
    del SOURCES["inner class"]


def fingerprint(source, one="1"):
    names = {"__name__": "__main__"}
    exec(HEAD + source.replace("ONE", one), names)
    return Code(names["f"]).fingerprint


@pytest.mark.parametrize("source", SOURCES.values(), ids=SOURCES)
def test_a_change_counts_and_a_new_line_does_not(source):
    assert fingerprint(source) == fingerprint("\n\n" + source) != fingerprint(source, "2")
    assert fingerprint(source) == fingerprint("\n" * 300 + source)


@pytest.mark.parametrize(
    ("source", "is_whole"),
    [
        ("import lab_limits\ndef f(night): return lab_limits.A", False),
        ("def f(night):\n from lab_limits import A\n return A", False),
        ("def f(night):\n import lab_limits\n return lab_limits.A", True),
        ("import lab_limits\ndef f(night): return low(lab_limits)", True),
        ("import lab_limits\ndef f(night, name): return getattr(lab_limits, name)", True),
    ],
)
def test_the_users_modules(source, is_whole, tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    found = []
    for text in ("A, B = 1, 1", "A, B = 2, 1", "A, B = 1, 2"):
        (tmp_path / "lab_limits.py").write_text(text)
        importlib.invalidate_caches()
        found.append(fingerprint(source))
        del sys.modules["lab_limits"]
    assert found[0] != found[1]
    assert (found[0] != found[2]) == is_whole


def test_a_scheduler_in_this_process_leaves_the_users_classes_alone():
    names = {"__name__": "__main__", "LIMIT": 1}
    exec("class C:\n def a(self): return LIMIT\ndef f(): return C().a()", names)
    sent = Portable(names["f"])
    assert pickle.loads(pickle.dumps(sent))() == 1
    from_a_worker = pickle.dumps(Portable(names["f"]))
    assert pickle.dumps(pickle.loads(from_a_worker)) == from_a_worker
    names["LIMIT"] = 2
    assert names["f"]() == 2


@pytest.mark.slow
def test_another_process_agrees():
    program = f"from {__name__} import *; print(*map(fingerprint, SOURCES.values()))"
    environment = os.environ | {"PYTHONHASHSEED": "7", "PYTHONPATH": os.pathsep.join(sys.path)}
    printed = subprocess.check_output([sys.executable, "-c", program], env=environment, text=True)
    assert printed.split() == [fingerprint(source) for source in SOURCES.values()]
