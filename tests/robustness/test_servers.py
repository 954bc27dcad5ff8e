"""Worker processes and S3. They share one module, since starting the servers is what takes time."""

import logging
import os
import signal
import socket
import threading
import time
import traceback
import urllib.request
from contextlib import ExitStack
from dataclasses import replace
from importlib.util import find_spec
from pathlib import Path
from unittest import mock

import dask
import numpy as np
import pandas as pd
import pytest
from distributed import Client, WorkerPlugin
from threadpoolctl import threadpool_info

import sleeplake as sl
from sleeplake.execution.scheduling import scheduling
from sleeplake.ingest.job import _IngestJob
from sleeplake.recipes.registry import own_steps
from sleeplake.store.location import Location
from tests.robustness import servers
from tests.robustness.servers import KEY, SECRET
from tests.robustness.study import RECIPE, assert_same_results, cohort_of_three

pytestmark = pytest.mark.slow
HAS_S3 = bool(find_spec("moto") and find_spec("s3fs") and find_spec("flask"))
needs_s3 = pytest.mark.skipif(not HAS_S3, reason="needs s3fs and moto[server]")


@pytest.fixture(scope="module")
def logs(tmp_path_factory):
    return tmp_path_factory.mktemp("servers")


@pytest.fixture(scope="module", autouse=True)
def endpoint(logs):
    with ExitStack() as stack:
        url = stack.enter_context(servers.moto_server(logs)) if HAS_S3 else None
        sealed = servers.sealed_environment(logs, url)
        stack.enter_context(mock.patch.dict(os.environ, sealed, clear=True))
        yield url


@pytest.fixture(scope="module")
def options(endpoint):
    import s3fs

    given = {"key": KEY, "secret": SECRET, "endpoint_url": endpoint}
    s3fs.S3FileSystem(**given).mkdir("bucket")
    return given


@pytest.fixture(scope="module")
def address(logs, endpoint):
    environment = {**os.environ, "OPENBLAS_NUM_THREADS": "2"}
    with ExitStack() as stack:
        address = stack.enter_context(servers.dask_scheduler(logs, environment))
        for name in ("first", "second"):
            stack.enter_context(servers.dask_worker(logs, environment, address, name))
        with Client(address) as client:
            client.wait_for_workers(2, timeout=120)
        yield address


@pytest.fixture
def client(address):
    with Client(address, set_as_default=False) as client:
        yield client


def tasks_done(client):
    return client.run(lambda dask_worker: dask_worker.state.executed_count)


def test_workers_give_the_same_tables_and_no_signal_passes_here(
    address, client, nights, undisturbed, tmp_path, monkeypatch
):
    def refuse(*_):
        raise AssertionError("the client touched a shard")

    lake, before = sl.Lake(tmp_path / "lake"), tasks_done(client)
    monkeypatch.chdir(nights)  # the workers are in another folder
    with monkeypatch.context() as patch:
        patch.setattr("sleeplake.store.signals.encoded_shard", refuse)
        patch.setattr("sleeplake.store.opening.decoded_chunks", refuse)
        lake.ingest("raw", scheduler=address)
        with Client(address):
            lake.run(RECIPE)
    assert all(count > before[worker] for worker, count in tasks_done(client).items())
    assert_same_results(lake, undisturbed)
    assert lake.verify(scheduler=address).empty
    pools = [pool for info in client.run(threadpool_info).values() for pool in info]
    assert {pool["num_threads"] for pool in pools} == {1}


def test_each_of_many_recordings_is_one_task(
    address, client, nights, undisturbed, tmp_path, monkeypatch
):
    def tasks_of(work, *given, **options):
        before = sum(tasks_done(client).values())
        assert "failed" not in set(work(*given, scheduler=address, **options).status)
        return sum(tasks_done(client).values()) - before

    lake = sl.Lake(tmp_path / "lake")
    lake.ingest(nights / "other/s01.edf", id="first")
    lake.remove("first")
    monkeypatch.chdir(nights)  # the workers are in another folder
    assert tasks_of(lake.ingest, cohort_of_three(nights).name) == 3
    assert tasks_of(lake.run, RECIPE) == 3
    assert tasks_of(lake.run, RECIPE) == 0
    Path(lake.path, "results/study/psd/s02.json").unlink()
    assert tasks_of(lake.run, RECIPE) > 4  # the only night with work left is spread out
    lake.remove("s00")
    assert_same_results(lake, undisturbed)


def test_a_worker_hands_back_a_recording_whose_files_it_cannot_see(address, nights, tmp_path):
    lake = sl.Lake(tmp_path / "lake")
    lake.ingest(nights / "other/s01.edf", id="first")
    sheet, real = cohort_of_three(nights), _IngestJob.for_worker

    def elsewhere(job, request):
        return replace(real(job, request), hypnogram=tmp_path / "on-the-client-alone.txt")

    with mock.patch.object(_IngestJob, "for_worker", elsewhere):
        assert set(lake.ingest(sheet, scheduler=address).status) == {"ingested"}
    assert set(lake.table("hypnograms").recording) == {"s00", "s01", "s02"}


def test_a_users_step_runs_inside_its_recordings_task(address, client, nights, tmp_path):
    @sl.step
    def spread(night):
        assert night.id != "s00", "not this one"
        return night.open().std("time").rename("sd_uv")

    lake = sl.Lake(tmp_path / "lake")
    lake.ingest(cohort_of_three(nights))
    before = sum(tasks_done(client).values())
    with pytest.warns(sl.SleeplakeWarning, match=r"s00: .spread. failed at test_servers.py, line"):
        lake.run({"spread": {}}, scheduler=address)
    own_steps.clear()
    assert sum(tasks_done(client).values()) - before == 3
    expected = lake.open("s01").std("time")
    stored = lake.array("spread", recordings="s01").squeeze()
    np.testing.assert_allclose(stored, expected, rtol=1e-5)


def test_an_error_on_a_worker_is_the_users_error(address, fresh):
    next(Path(fresh.path).glob("recordings/s01/*/*/signal/c/0/0")).unlink()
    with pytest.warns(sl.SleeplakeWarning, match=r"s01: \S+/c/0/0 is missing"):
        report = fresh.run(RECIPE, scheduler=address)
    assert set(report[report.status == "failed"].recording) == {"s01"}


def test_stopping_cancels_what_the_cluster_has_not_begun(address, client):
    before = sum(tasks_done(client).values())
    naps = [dask.delayed(time.sleep)(0.2) for _ in range(200)]
    with scheduling(address=address) as scheduler:
        threading.Timer(0.5, scheduler.stopping.set).start()
        with pytest.raises(KeyboardInterrupt):
            scheduler.compute(naps, print)
        scheduler.cluster.client.submit(int, priority=-1).result()
    assert sum(tasks_done(client).values()) - before < 100


def test_a_scheduler_that_does_not_answer(fresh, monkeypatch, sleeplake):
    monkeypatch.setattr("sleeplake.execution.cluster._CONNECT_S", 0.3)
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{held.getsockname()[1]}"
        status, _, errors = sleeplake("run", fresh.path, "--scheduler", address)
    assert status == 1
    assert errors.startswith(f"error: No dask scheduler answers at '{address}'")


@needs_s3
def test_s3_gives_the_same_tables_and_keeps_no_credentials(
    options, address, nights, undisturbed, logs, caplog, sleeplake, tmp_path
):
    caplog.set_level(logging.INFO)
    lake = sl.Lake("s3://bucket/study", storage_options=options)
    lake.ingest(nights / "other/s01.edf", hypnogram=nights / "other/s01.txt")
    lake.ingest(nights / "raw", replace=True, scheduler=address)
    lake.run(RECIPE, recordings="s01")
    lake.run(RECIPE, scheduler=address)
    assert_same_results(lake, undisturbed)
    query = "select * from spindles order by all"
    pd.testing.assert_frame_equal(lake.sql(query), undisturbed.sql(query), check_exact=True)
    assert sleeplake("verify", lake.path)[:2] == (0, "Every file matches its checksum.\n")
    root = Location.of(lake.path, options)
    stored = b"".join(root.fs.cat([f"{root.path}/{name}" for name in root.files()]).values())
    told = [repr(lake), lake._repr_html_(), caplog.text, *map(Path.read_text, logs.glob("*.log"))]
    assert "s01" in sl.write_report(lake, tmp_path).read_text("utf-8")
    told += [page.read_text("utf-8") for page in tmp_path.rglob("*.html")]
    for secret in (KEY, SECRET):
        assert secret.encode() not in stored
        assert secret not in "".join(told)


@needs_s3
def test_damage_on_s3_is_found_and_a_recording_can_be_removed(options, nights):
    lake = sl.Lake("s3://bucket/damaged", storage_options=options)
    lake.ingest(nights / "raw/s01.edf")
    root = Location.of(lake.path, options)
    (shard,) = (name for name in root.files() if name.endswith("signal/c/0/0"))
    (root / shard).remove()
    assert lake.verify()[["path", "status"]].to_numpy().tolist() == [[shard, "missing"]]
    with pytest.raises(sl.SleeplakeError, match="is missing"):
        lake.open("s01")[:, :10].compute()
    lake.remove("s01")
    assert list(root.files()) == ["lake.json"]


@needs_s3
def test_writers_on_s3_take_turns_and_outlive_a_stuck_one(options, monkeypatch):
    folder = Location.of("s3://bucket/turns", options)
    (folder / "count").write(b"0")

    def add_one():
        with folder.locked():
            (folder / "count").write(b"%d" % (int((folder / "count").read()) + 1))

    threads = [threading.Thread(target=add_one) for _ in range(4)]
    for action in (threading.Thread.start, threading.Thread.join):
        for thread in threads:
            action(thread)
    (folder / ".lease").write(b"00000000-1-00000000")
    monkeypatch.setattr("sleeplake.store.writers._LONGEST_LOCK_S", 0.1)
    add_one()
    assert (folder / "count").read() == b"5"


@needs_s3
def test_a_missing_bucket(options, nights):
    lake = sl.Lake("s3://absent/study", storage_options=options)
    with pytest.raises(sl.SleeplakeError, match="its bucket exists"):
        lake.ingest(nights / "raw/s01.edf")
    with pytest.raises(sl.SleeplakeError, match="There is no lake at s3://absent/study"):
        lake.table("recordings")


@needs_s3
def test_refused_credentials(options, endpoint):
    def allow(count):
        text = {"Content-Type": "text/plain"}
        request = urllib.request.Request(f"{endpoint}/moto-api/reset-auth", count, text)
        urllib.request.urlopen(request).close()

    allow(b"0")
    try:
        with pytest.raises(sl.SleeplakeError, match="Check the credentials") as caught:
            sl.Lake("s3://bucket/study", storage_options=options).recordings()
    finally:
        allow(b"inf")
    assert KEY not in "".join(traceback.format_exception(caught.value))


@pytest.mark.parametrize("form", ["s3://{}:{}/x@bucket/study", "s3://bucket/a?key={}&secret={}"])
def test_credentials_in_a_url_are_refused_and_not_repeated(form, sleeplake):
    status, out, errors = sleeplake("ls", form.format(KEY, SECRET))
    assert status == 1
    assert "as storage_options" in errors
    assert SECRET not in out + errors


def test_a_worker_killed_in_mid_run_costs_nothing(address, client, fresh, undisturbed):
    """This comes last, as it leaves the cluster with one worker."""

    class DieWhileHoldingResults(WorkerPlugin):
        def setup(self, worker):
            self.left = 3 if worker.name == "second" else -1

        def transition(self, key, start, finish, **_):
            self.left -= (start, finish) == ("executing", "memory")
            if self.left == 0:
                os.kill(os.getpid(), signal.SIGKILL)

    client.register_plugin(DieWhileHoldingResults())
    assert "failed" not in set(fresh.run(RECIPE, scheduler=address).status)
    assert len(client.nthreads()) == 1
    assert_same_results(fresh, undisturbed)
    assert fresh.verify().empty
