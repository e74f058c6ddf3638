"""What becomes of tasks when the run that started them, or their scheduler, is gone."""

import sys
import threading
from contextlib import contextmanager
from functools import partial
from types import SimpleNamespace

import pytest

import jaxrail
from jaxrail.jobs import executors
from jaxrail.jobs.crew import Crew
from jaxrail.jobs.executors import Share, executor
from jaxrail.jobs.workspace import claimed
from jaxrail.storage import atomic, write_text

begun, go_on, ended = (threading.Event() for _ in range(3))


@pytest.fixture
def cluster():
    from distributed import LocalCluster

    for event in (begun, go_on, ended):
        event.clear()
    options = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": None, "processes": False}
    with LocalCluster(n_workers=1, threads_per_worker=2, worker_dashboard_address=None, **options) as cluster:
        yield cluster
        go_on.set()


def write_late(path):
    begun.set()
    try:
        assert go_on.wait(60)
        write_text(path, "late")
    finally:
        ended.set()


def once_the_other_has_begun():
    assert begun.wait(60)


@contextmanager
def interrupted_bar(title, total):
    def advance(done):
        raise KeyboardInterrupt

    yield advance


def test_a_dask_task_writes_nothing_after_ctrl_c(cluster, tmp_path):
    tasks = {0: partial(write_late, tmp_path / "result"), 1: once_the_other_has_begun}
    with pytest.raises(KeyboardInterrupt), executor(scheduler=cluster.scheduler_address) as dask, claimed(tmp_path, {}):
        Crew(dask, watcher=SimpleNamespace(bar=interrupted_bar)).run("", tasks)
    with claimed(tmp_path, {}):
        go_on.set()
        assert ended.wait(60)
    assert not (tmp_path / "result").exists()


def test_a_lost_scheduler_is_explained(cluster, tmp_path, monkeypatch, caplog):
    monkeypatch.setattr(executors, "_SCHEDULER_SECONDS", 1)
    # Otherwise the cluster spends half a minute on asking its dead scheduler to close.
    cluster.shutdown_scheduler = False
    stopper = threading.Thread(target=lambda: (begun.wait(60), cluster.sync(cluster.scheduler.close)))
    with executor(scheduler=cluster.scheduler_address) as dask:
        stopper.start()
        for _ in ("while tasks run", "before the next are sent"):
            with pytest.raises(jaxrail.JaxrailError, match=r"scheduler at tcp://127.*Finished work is kept"):
                list(dask.run([partial(write_late, tmp_path / "result")]))
    go_on.set()
    stopper.join()
    assert not any(record.exc_info for record in caplog.records if record.name == "distributed.client")


def test_a_tasks_own_error_is_not_blamed_on_the_scheduler(cluster, tmp_path):
    with executor(scheduler=cluster.scheduler_address) as dask, pytest.raises(FileNotFoundError):
        list(dask.run([(tmp_path / "absent").read_text]))


def handed_out(task):
    """The task as a worker would get it."""
    sent = []
    Crew(SimpleNamespace(run=lambda tasks, uses_solver: sent.extend(tasks) or ())).run("", {0: task})
    return sent[0]


def test_a_killed_runs_tasks_lose_the_folder_but_a_living_jobs_keep_it(tmp_path):
    def tasks_of(share):
        return handed_out(partial(write_text, tmp_path / f"job{share.index}", "done"))

    with claimed(tmp_path, {}, Share(0, 3)):
        living = tasks_of(Share(0, 3))
        with claimed(tmp_path, {}, Share(1, 3)):
            orphan = tasks_of(Share(1, 3))
            leases = {path: path.read_bytes() for path in tmp_path.glob(".locks/lease-*")}
        # A kill frees the lock and leaves the files.
        for path, content in leases.items():
            path.write_bytes(content)
        with claimed(tmp_path, {}, Share(2, 3)):
            living()
            with pytest.raises(jaxrail.JaxrailError, match="has stopped"):
                orphan()
    assert [path.name for path in tmp_path.glob("job*")] == ["job0"]


def test_the_folder_is_not_given_up_in_the_middle_of_a_write(tmp_path):
    writing, leaving = threading.Event(), threading.Event()

    def write():
        with atomic(tmp_path / "result") as scratch:
            scratch.write_text("whole")
            writing.set()
            assert leaving.wait(60)

    with claimed(tmp_path, {}):
        worker = threading.Thread(target=handed_out(write))
        worker.start()
        assert writing.wait(60)
        leaving.set()
    assert (tmp_path / "result").read_text() == "whole"
    worker.join()


def test_windows_gets_no_more_workers_than_it_can_wait_for(monkeypatch):
    sizes = []
    monkeypatch.setattr(executors, "ProcessPoolExecutor", lambda workers, *_: sizes.append(workers))
    for platform in ("win32", sys.platform):
        monkeypatch.setattr(executors, "sys", SimpleNamespace(platform=platform))
        executors.LocalExecutor(64)._started()
    assert sizes == [61, 64]
