"""Files, objects and state outside a user's code never leave its results up to date unseen."""

import os
import warnings
from pathlib import Path

import pytest

import sleeplake as sl
from sleeplake.recipes.own import external
from sleeplake.recipes.own.code import Code
from sleeplake.recipes.recipe import Recipe
from tests.own_steps.test_code import HEAD, SOURCES
from tests.own_steps.test_steps import define, reasons

RECIPE = {"scored": {}}


class Session:
    """As ONNX's: it reads its file out of sight, and cannot be pickled."""

    __module__ = "a_library"

    def __init__(self, path):
        self.weight = float(Path(path).read_text())

    def __reduce__(self):
        raise TypeError("cannot pickle")


@pytest.fixture
def model(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "model.txt").write_text("1")
    return tmp_path / "model.txt"


@pytest.fixture(autouse=True)
def _no_other_warning():
    with warnings.catch_warnings(action="error", category=sl.SleeplakeWarning):
        yield


def scored(expression, before="", arguments="", options=""):
    source = f"{before}\n@sl.step({arguments})\ndef scored(night{options}):\n"
    body = f"    return {{'value': float({expression})}}"
    return define(source + body, Session=Session, Path=Path, os=os)


def values(lake):
    return lake.table("scored").value.tolist()


@pytest.mark.parametrize(
    ("expression", "before"),
    [
        ("Session('model.txt').weight", ""),
        ("np.loadtxt('model.txt')", ""),
        ("MODEL.read_text()", "MODEL = Path('model.txt').absolute()"),
        ("Session(HERE / 'model.txt').weight", "HERE = Path.cwd()"),
        ("Session(MODELS['a']).weight", "MODELS = {'a': 'model.txt'}"),
        ("load_it()", "def load_it():\n    with open('model.txt') as f: return f.read()"),
    ],
)
def test_a_file_that_the_code_names_is_fingerprinted(lake, model, expression, before):
    scored(expression, before)
    lake.run(RECIPE)
    model.write_text("1")
    assert set(lake.run(RECIPE).reason) == {"up to date"}
    model.write_text("2")
    assert set(lake.run(RECIPE).reason) == {"the code of [scored] changed"}
    assert values(lake) == [2, 2]


@pytest.mark.parametrize("path", ["Path('all') / 'v2' / 'net.txt'", "f'{ALL}/v2/net.txt'"])
def test_so_is_one_whose_path_is_in_pieces(lake, model, path):
    Path("all/v2").mkdir(parents=True)
    scored(f"Session({path}).weight", "ALL = 'all'")
    for weight in (1, 2):
        Path("all/v2/net.txt").write_text(str(weight))
        lake.run(RECIPE)
        assert values(lake) == [weight] * 2


@pytest.mark.parametrize("version", ["Path('all')", "'all'", "Path('linking')"])
def test_files_that_change_places_in_a_versions_folder(lake, model, version):
    for folder in ("all/s01", "all/s02", "linking"):
        Path(folder).mkdir(parents=True)
    Path("linking/link").symlink_to("../all")
    scored("np.loadtxt(f'all/{night.id}/score.txt')", arguments=f"version={version}")
    for scores in ([1, 2], [2, 1]):
        for id, score in zip(("s01", "s02"), scores, strict=True):
            Path(f"all/{id}/score.txt").write_text(str(score))
        lake.run(RECIPE)
        assert values(lake) == scores
    assert set(lake.run(RECIPE).reason) == {"up to date"}


def test_so_is_one_that_an_option_names(lake, model):
    scored("Session(file).weight", options=", *, file")
    recipe = {"scored": {"file": str(model)}}
    lake.run(recipe)
    assert set(lake.run(recipe).reason) == {"up to date"}
    model.write_text("2")
    lake.run(recipe)
    assert values(lake) == [2, 2]


def test_a_loaded_model_without_a_version_is_never_up_to_date(lake, model):
    sl.step(name="after", uses="scored")(lambda night: night.table("scored"))
    recipe, message = RECIPE | {"after": {}}, r"\[scored\] uses an object .*Session.*version="
    for weight in (1, 2):
        model.write_text(str(weight))
        scored("SESSION.weight", "SESSION = Session('model.txt')")
        with pytest.warns(sl.SleeplakeWarning, match=message):
            rows = lake.run(recipe)
        assert values(lake) == lake.table("after").value.tolist() == [weight] * 2
    assert reasons(rows, "scored") == ["what [scored] uses may have changed"] * 2

    with pytest.warns(sl.SleeplakeWarning, match=message):
        lake.run(recipe, recordings="s01")
    with pytest.warns(sl.SleeplakeWarning, match="stale for s02"):
        lake.table("after")


@pytest.mark.parametrize("version", ["Path('model.txt')", "'model.txt'", "Path('.') / 'all'", "{}"])
def test_with_a_version_it_runs_when_that_changes(lake, model, version):
    Path("all").mkdir()
    for weight in (1, 2):
        model.write_text(str(weight))
        Path("all/weights").write_text(str(weight))
        for expected in ("ran", "skipped"):
            arguments = f"version={version.format(weight)}"
            scored("SESSION.weight", "SESSION = Session('model.txt')", arguments)
            assert set(lake.run(RECIPE).status) == {expected}
        assert values(lake) == [weight] * 2


@pytest.mark.parametrize(
    ("expression", "before"),
    [
        ("SESSION.weight", "SESSION = Session('model.txt')"),
        ("get()", "import functools\n@functools.cache\ndef get(): return np.loadtxt('model.txt')"),
    ],
)
def test_a_model_in_memory_is_not_taken_for_the_file_that_replaced_it(
    lake, model, expression, before
):
    scored(expression, before, "version=Path('model.txt')")
    lake.run(RECIPE)
    model.write_text("2")
    with pytest.warns(sl.SleeplakeWarning, match="model.txt has changed since.*earlier content"):
        lake.run(RECIPE)
    scored(expression, before, "version=Path('model.txt')")
    lake.run(RECIPE)
    assert values(lake) == [2, 2]


def test_a_version_that_names_no_file(lake, model):
    with pytest.raises(sl.SleeplakeError, match=r"depends on .*lost.onnx, which cannot be read"):
        scored("1", arguments="version=Path('lost.onnx')")


def test_large_files_count_by_size_and_time(model, monkeypatch):
    monkeypatch.setattr(external, "_MOST_HASHED_BYTES", 0)
    before = external.file_fingerprints([model])
    assert external.file_fingerprints([model]) == before
    os.utime(model, (1, 1))
    assert external.file_fingerprints([model]) != before


WRAPPER = """
class Wrapper:
    def __init__(self): self.session = Session('model.txt')
    def __getstate__(self): return {}
W = Wrapper()
"""


@pytest.mark.parametrize(
    ("expression", "before", "named"),
    [
        ("W.session.weight", WRAPPER, "the type Session"),
        ("next(G)", "G = (x for x in [1])", "the type generator"),
        ("np.load(f'{night.id}.npy')", "", "what `load` reads in scored"),
        ("np.load(night.id) + np.loadtxt('model.txt')", "", "`load`"),
        ("open(night.id).read().count('a')", "", "`open`"),
        ("(Path() / night.id).open().read()", "", "`open`"),
        ("get(night)", "def get(n):\n import torch\n return torch.jit.load(n.id)", "`load`.* get"),
        ("get(night)", "def get(n):\n from pandas import read_csv\n read_csv(n.id)", "`read_csv`"),
        ("load(night)", "def load(n): return np.load(n.id)", "`load` reads in load"),
        ("read_text(night)", "def read_text(n): return Path(n.id).read_text()", "`read_text`"),
        ("fetch(night.id)", "from numpy import load as fetch", "`fetch`"),
        ("R(night.id)", "import functools\nR = functools.partial(np.loadtxt, ndmin=1)", "`R`"),
        ("pd.ExcelFile(night.id)", "import pandas as pd", "`ExcelFile`"),
        ("Z[0]", "import zarr\nZ = zarr.open('z.zarr', mode='w', shape=1)", "the type Array"),
        ("os.environ['LIMIT']", "", "`os.environ`"),
        ("globals()['LIMIT']", "", "`globals`"),
        ("len(LAKE.table('spindles'))", "LAKE = sl.Lake('other')", "`LAKE.table`"),
    ],
)
def test_what_needs_a_version(lake, model, expression, before, named):
    scored(expression, before)
    with pytest.warns(sl.SleeplakeWarning, match=named):
        first, second = (Recipe.load(RECIPE).sections for _ in range(2))
    assert first != second
    scored(expression, before, "version=1")
    assert Recipe.load(RECIPE).sections == Recipe.load(RECIPE).sections


@pytest.mark.parametrize(
    ("expression", "before"),
    [
        ("night.open().load().mean()", ""),
        ("get(night)", "def get(n, input=1): return n.open().mean() * input"),
        ("load()", "def load(): return np.loadtxt('model.txt')"),
        ("M().load_it()", "class M:\n def load_it(self): return 1"),
        ("LOCK.locked()", "import threading\nLOCK = threading.Lock()"),
        ("LOG.info('a') or 1", "import logging\nLOG = logging.getLogger('lab')"),
        ("print(file=OUT) or 1", "from sys import stderr as OUT"),
        ("MISSING is None", "MISSING = object()"),
        ("Path('model.txt').write_text(night.id)", ""),
        ("log()", "def log():\n with open('model.txt', 'a') as f: return f.write('1')"),
    ],
)
def test_what_needs_none(lake, model, expression, before):
    scored(expression, before)
    lake.run(RECIPE, recordings="s01")
    assert set(lake.run(RECIPE, recordings="s01").reason) == {"up to date"}


@pytest.mark.parametrize("source", SOURCES.values(), ids=SOURCES)
def test_ordinary_code_needs_none(source):
    assert Code(define(HEAD + source.replace("ONE", "1"))["f"]).untracked == []


def test_a_list_that_is_also_read_is_no_log(lake):
    for first in (1, 2):
        scored("LIMITS.append(0) or LIMITS[0]", f"LIMITS = [{first}]")
        lake.run(RECIPE)
        assert values(lake) == [first] * 2


def test_an_option_from_zero_to_false(lake):
    scored("flag is False", options=", *, flag=0")
    lake.run(RECIPE)
    assert set(lake.run({"scored": {"flag": False}}).reason) == {"scored.flag changed"}
    assert values(lake) == [1, 1]


@pytest.mark.slow
def test_a_pytorch_model_counts_by_its_weights_and_not_by_their_address():
    torch = pytest.importorskip("torch", reason="needs the extra sleeplake[gssc]")
    nets = []
    for seed in (0, 0, 1):
        torch.manual_seed(seed)
        nets.append(torch.nn.Sequential(torch.nn.Linear(3, 2), torch.nn.ReLU()))
    codes = [Code(define("def f(night): return NET(night)", NET=net)["f"]) for net in nets]
    assert codes[0].fingerprint == codes[1].fingerprint != codes[2].fingerprint
    assert codes[0].untracked == []
