"""The life of a store on S3."""

import threading
import uuid

import pytest

import treesampler as ts
from tests.clusters import slow_problem, steps_in
from tests.object_store import BUCKET, ObjectStore
from treesampler.service import store as stores
from treesampler.service.checkpoints import StoredCheckpoints
from treesampler.service.reading import read_store
from treesampler.service.request import Request
from treesampler.service.store import StoreTakenError, stores_under

METHOD = ts.serial(9, 2)


@pytest.fixture(scope="module")
def s3():
    with ObjectStore() as server, pytest.MonkeyPatch.context() as patch:
        for name, value in server.environment.items():
            patch.setenv(name, value)
        yield server
        pytest.importorskip("s3fs").S3FileSystem.clear_instance_cache()


@pytest.fixture
def url(s3):
    return f"s3://{BUCKET}/{uuid.uuid4()}/a job"


@pytest.fixture
def log(tmp_path):
    return tmp_path / "log"


@pytest.fixture
def problem(log):
    return slow_problem(log, 0)


def at_the_fourth_checkpoint(patch, action):
    keep, calls = StoredCheckpoints.keep, iter(range(10**6))

    def keeping(*arguments):
        if next(calls) == 3:
            action()
        keep(*arguments)

    patch.setattr(StoredCheckpoints, "keep", keeping)


def test_a_job_stops_resumes_finishes_is_extended_and_is_listed(problem, url, log, monkeypatch):
    def interrupt():
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        at_the_fourth_checkpoint(patch, interrupt)
        with pytest.raises(KeyboardInterrupt):
            ts.run(problem, METHOD, seed=1, store=url, fuse=False)
    status, before = read_store(url)[0], steps_in(log)
    assert status.state == "unfinished"
    assert 0 < status.steps_done < 18
    result = ts.run(problem, METHOD, store=url)
    assert steps_in(log) - before == 18 - status.steps_done
    before = steps_in(log)
    assert ts.run(problem, METHOD, store=url) == read_store(url)[1] == result
    assert steps_in(log) == before
    twice = ts.run(problem, METHOD, store=url, repeats=2)
    assert steps_in(log) - before == 18
    assert result == ts.run(problem, METHOD, seed=1)
    assert twice == ts.run(problem, METHOD, seed=1, repeats=2)
    assert stores_under(url.rpartition("/")[0]) == [url]
    assert url in stores_under(f"s3://{BUCKET}")


def test_a_result_that_another_machine_wrote_is_seen_at_once(problem, url, s3):
    ts.run(problem, METHOD, store=url)
    place = {"Bucket": BUCKET, "Key": f"{url.split('/', 3)[3]}/result.zip"}
    other = s3.client()
    data = other.get_object(**place)["Body"].read()
    other.delete_object(**place)
    assert read_store(url)[0].state == "unfinished"
    other.put_object(**place, Body=data)
    assert read_store(url)[0].state == "finished"


def test_a_mistyped_bucket_is_an_error_and_is_not_created(problem, s3):
    with pytest.raises(ts.StoreError, match=r"s3://stroes/job: .*bucket does not exist"):
        ts.run(problem, METHOD, store="s3://stroes/job")
    with pytest.raises(ts.StoreError, match="There is no folder s3://stroes"):
        stores_under("s3://stroes")
    assert [bucket["Name"] for bucket in s3.client().list_buckets()["Buckets"]] == [BUCKET]


def test_only_one_of_two_new_jobs_gets_the_store(problem, url, monkeypatch):
    first, second = (Request(problem, METHOD, None, url) for _ in range(2))
    first.graph(None)
    # As if both had looked at the same moment, so that the server alone can tell.
    monkeypatch.setattr(pytest.importorskip("s3fs").S3FileSystem, "exists", lambda *_: False)
    with pytest.raises(StoreTakenError):
        second.graph(None)
    assert second.again().seed == first.seed


@pytest.mark.parametrize("seconds", [2, pytest.param(65, marks=pytest.mark.slow)])
def test_a_job_outlives_an_outage(problem, url, s3, monkeypatch, seconds):
    return_of_service = threading.Timer(seconds, s3.up)
    at_the_fourth_checkpoint(monkeypatch, lambda: (s3.down(), return_of_service.start()))
    try:
        result = ts.run(problem, METHOD, seed=1, store=url, fuse=False)
    finally:
        return_of_service.join()
    assert result == read_store(url)[1] == ts.run(problem, METHOD, seed=1)


def test_an_outage_that_lasts_is_one_clear_error_and_the_job_then_resumes(
    problem, url, s3, monkeypatch
):
    with monkeypatch.context() as patch:
        patch.setattr(stores, "OUTAGE_SECONDS", 0.1)
        at_the_fourth_checkpoint(patch, s3.down)
        try:
            with pytest.raises(ts.StoreError, match="run the job again to resume it"):
                ts.run(problem, METHOD, seed=1, store=url, fuse=False)
        finally:
            s3.up()
    assert read_store(url)[0].steps_done > 0
    assert ts.run(problem, METHOD, store=url) == ts.run(problem, METHOD, seed=1)


@pytest.mark.slow
def test_worker_processes_write_to_it(problem, url):
    result = ts.run(problem, METHOD, seed=1, store=url, workers=2, repeats=2)
    assert result == read_store(url)[1] == ts.run(problem, METHOD, seed=1, repeats=2)
