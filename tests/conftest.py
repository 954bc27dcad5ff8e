import os
from pathlib import Path

import dask
import pytest
from hypothesis import HealthCheck, settings

DATA = Path(__file__).resolve().parents[2] / "shared" / "data"
NO_DATA = "needs the real test data in ../shared/data"

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=25,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")
os.environ.setdefault("MPLBACKEND", "Agg")


@pytest.fixture(scope="session")
def data():
    """The folder of real recordings and hypnograms."""
    if not DATA.is_dir():
        pytest.skip(NO_DATA)
    return DATA


@pytest.fixture
def no_compute():
    """A context in which any dask computation fails."""

    def refuse(*args, **kwargs):
        raise AssertionError("something was computed")

    return lambda: dask.config.set(scheduler=refuse)


def pytest_addoption(parser):
    parser.addoption(
        "--no-skips", action="store_true", help="fail at any skip but for want of data"
    )
    parser.addoption("--list-skipped", type=Path, help="write the skipped tests' ids to this file")
    parser.addoption("--slow", action="store_true", help="also run the tests marked as slow")
    parser.addoption("--firefox", action="store_true", help="run all viewer tests in Firefox")


def pytest_collection_modifyitems(config, items):
    for item in items:
        if item.get_closest_marker("slow") and not config.getoption("--slow"):
            item.add_marker(pytest.mark.skip("slow: runs with --slow"))


def pytest_sessionfinish(session):
    reporter = session.config.pluginmanager.get_plugin("terminalreporter")
    if reporter is None or hasattr(session.config, "workerinput"):
        return
    reports = reporter.stats.get("skipped", [])
    skipped = [report.nodeid for report in reports if NO_DATA not in str(report.longrepr)]
    if file := session.config.getoption("--list-skipped"):
        # Without their parameters, which need not be the same in the next run.
        file.write_text("".join(sorted({f"{id.partition('[')[0]}\n" for id in skipped})))
    if session.config.getoption("--no-skips") and skipped:
        session.exitstatus = pytest.ExitCode.TESTS_FAILED
