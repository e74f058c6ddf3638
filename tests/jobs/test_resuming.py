"""Real kills, real clusters and real write errors; each must end in the undisturbed run's result."""

import os
import shutil
import signal
import subprocess
import sys

import jax
import numpy as np
import pytest
from support import command, started, wait_for

import jaxrail
from jaxrail.jobs.executors import Share
from jaxrail.jobs.workspace import claimed
from jaxrail.learn.ensemble.dataset import load_dataset
from jaxrail.stages.job import load_job
from jaxrail.stages.train import finished_sweep


def assert_same_labels(out, expected):
    ours, theirs = (list(load_dataset(folder / "dataset").shards()) for folder in (out, expected))
    assert len(ours) == len(theirs) == 12
    assert all(map(np.array_equal, jax.tree.leaves(ours), jax.tree.leaves(theirs)))


def receipts(out):
    return list(out.glob("dataset/round*.json"))


@pytest.mark.parametrize(("how", "workers"), [(signal.SIGKILL, 2), (signal.SIGINT, 1)])
@pytest.mark.slow
def test_labelling_resumes_after_a_signal(tiny_config, tiny_run, tmp_path, how, workers):
    process = started("label", tiny_config, "--out", tmp_path, "--workers", workers)
    wait_for(lambda: receipts(tmp_path), process)
    process.send_signal(how)
    # The pipe closes only when the workers have gone too.
    assert "Traceback" not in process.communicate(timeout=60)[1]
    kept = {path: path.stat().st_mtime_ns for path in receipts(tmp_path)}
    assert process.returncode != 0 and len(kept) < 12
    jaxrail.Pipeline(tiny_config, tmp_path).label()
    assert kept == {path: path.stat().st_mtime_ns for path in kept}
    assert_same_labels(tmp_path, tiny_run)


@pytest.mark.slow
def test_training_resumes_after_kills(tiny_config, tiny_run, tmp_path):
    shutil.copytree(tiny_run / "dataset", tmp_path / "dataset")
    for pattern in ("sweep/group-000/epoch-*", "sweep/group-001/.partial-*"):
        process = started("train", tiny_config, "--out", tmp_path, "--workers", 1)
        wait_for(lambda pattern=pattern: list(tmp_path.glob(pattern)), process)
        process.kill()
        process.communicate()
        assert not (tmp_path / "sweep" / "group-001" / "members").exists()
    assert jaxrail.Pipeline(tiny_config, tmp_path).train()
    ours, theirs = (finished_sweep(load_job(tiny_config, out))[2].members for out in (tmp_path, tiny_run))
    for mine, expected in zip(ours, theirs, strict=True):
        assert mine.scores == expected.scores
        assert all(map(np.array_equal, jax.tree.leaves(mine.weights), jax.tree.leaves(expected.weights)))
    assert not list(tmp_path.rglob(".partial-*"))


@pytest.mark.slow
def test_a_truncated_shard_is_named_and_a_failed_write_loses_nothing(tiny_config, tiny_run, tmp_path):
    shutil.copytree(tiny_run / "dataset", tmp_path / "dataset")
    shard = tmp_path / "dataset" / "round1-00003.npz"
    shard.write_bytes(shard.read_bytes()[:500])
    with pytest.raises(jaxrail.InputError, match=r"round1-00003\.npz: this shard is missing or damaged"):
        jaxrail.Pipeline(tiny_config, tmp_path).train()

    # A limit on file size makes writes fail midway, as a full disk does.
    limited = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (2000, 2000))"
    limited += "; from jaxrail.cli.main import main; main()"
    environment = {key: value for key, value in os.environ.items() if key != "JAX_COMPILATION_CACHE_DIR"}
    environment["XDG_CACHE_HOME"] = str(tmp_path / "caches")
    full = subprocess.run(
        [sys.executable, "-Bc", limited, "label", tiny_config, "--out", tmp_path],
        capture_output=True,
        text=True,
        env=environment,
    )
    assert full.returncode == 1 and "Traceback" not in full.stderr and "Warning" not in full.stderr
    assert "round1-00003.npz is damaged" in full.stderr and "File too large" in full.stderr
    assert shard.with_name(f"{shard.name}.damaged-1").stat().st_size == 500
    assert not list(tmp_path.rglob(".partial-*"))

    jaxrail.Pipeline(tiny_config, tmp_path).label()
    assert_same_labels(tmp_path, tiny_run)


@pytest.mark.slow
def test_a_job_array_gives_the_same_results(tiny_config, tiny_run, tmp_path):
    jobs = [jaxrail.Pipeline(tiny_config, tmp_path, shard=f"{index}/3") for index in (2, 0, 1)]
    assert [job.label() for job in jobs] == [None, None, 960]
    assert_same_labels(tmp_path, tiny_run)
    assert [job.train() for job in jobs] == [False, False, True]
    assert [job.select() is None for job in jobs] == [True, True, False]
    assert (tmp_path / "leaderboard.csv").read_text() == (tiny_run / "leaderboard.csv").read_text()


def test_a_second_writer_is_refused_but_an_arrays_jobs_are_not(tiny_config, tmp_path):
    settings = load_job(tiny_config).settings("dataset")
    with (
        claimed(tmp_path / "dataset", settings, Share(0, 2)),
        claimed(tmp_path / "dataset", settings, Share(1, 2)),
    ):
        second = command("label", tiny_config, "--out", tmp_path)
        assert second.returncode == 1 and "another jaxrail is writing here" in second.stderr
        with pytest.raises(jaxrail.InputError, match="another jaxrail"):
            jaxrail.Pipeline(tiny_config, tmp_path, shard="1/2").label()


@pytest.mark.slow
def test_a_dask_cluster_finishes_although_a_worker_is_killed(tiny_config, tiny_run, tmp_path):
    from distributed import LocalCluster

    options = {
        "n_workers": 0,
        "host": "127.0.0.1",
        "protocol": "tcp://",
        "dashboard_address": None,
        "processes": False,
    }
    with LocalCluster(**options) as cluster:
        worker = [sys.executable, "-m", "distributed.cli.dask_worker", cluster.scheduler_address]
        worker += ["--host=127.0.0.1", "--nthreads=1", "--no-nanny", "--no-dashboard"]
        workers = [subprocess.Popen(worker, stderr=subprocess.DEVNULL) for _ in range(2)]
        try:
            cluster.wait_for_workers(2, timeout=120)
            process = started("label", tiny_config, "--out", tmp_path, "--scheduler", cluster.scheduler_address)
            wait_for(lambda: receipts(tmp_path), process)
            workers[0].kill()
            assert len(receipts(tmp_path)) < 12
            errors = process.communicate(timeout=300)[1]
            assert process.returncode == 0, errors
            assert jaxrail.Pipeline(tiny_config, tmp_path, scheduler=cluster.scheduler_address).train()
        finally:
            for one in workers:
                one.kill()
                one.wait()
    assert_same_labels(tmp_path, tiny_run)
