"""S3 servers that answer otherwise than moto does: with refusals, and MinIO's own."""

import os
import shutil
import threading
from contextlib import contextmanager
from importlib.util import find_spec
from unittest import mock

import pandas as pd
import pytest

import sleeplake as sl
from sleeplake.store.location import Location
from tests.robustness import servers
from tests.robustness.servers import KEY, SECRET
from tests.robustness.study import RECIPE, assert_same_results

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(
        not (find_spec("s3fs") and shutil.which("minio")), reason="needs s3fs and the program minio"
    ),
]
LAKE = "s3://bucket/study"
SPINDLES = "results/study/spindles/s01.parquet"


def options(endpoint):
    once = {"retries": {"max_attempts": 0}}
    return {"key": KEY, "secret": SECRET, "endpoint_url": endpoint, "config_kwargs": once}


@pytest.fixture(scope="module")
def endpoint(tmp_path_factory):
    import s3fs

    folder = tmp_path_factory.mktemp("minio")
    with (
        servers.minio_server(folder) as url,
        mock.patch.dict(os.environ, servers.sealed_environment(folder, url), clear=True),
    ):
        s3fs.S3FileSystem(**options(url)).mkdir("bucket")
        yield url


@pytest.fixture(scope="module")
def remote(endpoint, undisturbed):
    lake = sl.Lake(LAKE, storage_options=options(endpoint))
    local = Location.of(undisturbed.path, None)
    for name in local.files():
        (lake._layout.root / name).write((local / name).read())
    return lake


@contextmanager
def refusing(endpoint, answer):
    with servers.faulty_proxy(endpoint, answer) as url:
        yield sl.Lake(LAKE, storage_options=options(url))


def test_a_study_from_ingest_to_removal(endpoint, nights, undisturbed):
    lake = sl.Lake("s3://bucket/whole", storage_options=options(endpoint))
    lake.ingest(nights / "raw")
    assert "failed" not in set(lake.run(RECIPE).status)
    assert_same_results(lake, undisturbed)
    query = "from spindles order by all"
    pd.testing.assert_frame_equal(lake.sql(query), undisturbed.sql(query), check_exact=True)
    assert lake.verify().empty
    lake.remove(["s01", "s02"])
    assert set(lake._layout.root.files()) == {"lake.json", "results/study/analysis.json"}


def test_writers_take_turns(endpoint):
    folder = Location.of("s3://bucket/turns", options(endpoint))
    (folder / "count").write(b"0")

    def add_one():
        with folder.locked():
            (folder / "count").write(b"%d" % (int((folder / "count").read()) + 1))

    threads = [threading.Thread(target=add_one) for _ in range(6)]
    for action in (threading.Thread.start, threading.Thread.join):
        for thread in threads:
            action(thread)
    assert (folder / "count").read() == b"6"


def test_a_lease_that_meets_a_conflict_is_tried_again(endpoint, remote):
    conflicts = [(409, "ConditionalRequestConflict")] * 2

    def answer(method, path):
        return method == "PUT" and path.endswith(".lease") and conflicts and conflicts.pop()

    with refusing(endpoint, answer) as lake:
        assert lake.flip("s02", undo=True) == {"s02": []}
    assert not conflicts


def test_a_refused_read_is_not_damage_and_names_its_file(endpoint, remote):
    reads = [lambda k: k.table("spindles"), lambda k: k.sql("select count(start_s) from spindles")]
    for read, refusal in zip(reads, [(500, "InternalError"), (403, "AccessDenied")], strict=True):
        requests = []
        with refusing(endpoint, lambda _, path, seen=requests: seen.append(path)) as lake:
            read(lake)
        total = sum(SPINDLES in path for path in requests)
        for failing in (1, total - 1):  # in the footer, and in the rows
            counted = iter(range(1000))

            def answer(method, path, failing=failing, counted=counted, refusal=refusal):
                return SPINDLES in path and next(counted) >= failing and refusal

            with refusing(endpoint, answer) as lake, pytest.raises(sl.SleeplakeError) as caught:
                read(lake)
            assert f"Cannot reach {LAKE}/{SPINDLES}" in str(caught.value)


def test_the_clean_up_keeps_what_it_could_not_read(endpoint, remote):
    def answer(method, path):
        return method == "GET" and SPINDLES in path and (500, "InternalError")

    with refusing(endpoint, answer) as lake:
        assert set(lake.verify(clean=True).status) == {"unreadable"}
    assert remote.verify().empty
