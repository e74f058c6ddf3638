"""Closed loops by the hundred, and the command line."""

import os
import subprocess
import sys
import tempfile
from functools import partial

import jax
import numpy as np

import jaxrail
from benchmarks.measure import Bench, Row, timed
from jaxrail import Controller
from jaxrail.choices import TimingName
from jaxrail.control.loops.closed import closed_loops
from jaxrail.learn.ensemble.checkpoint import bundled_checkpoint
from jaxrail.learn.ensemble.lstm import LengthClassifier
from jaxrail.learn.ensemble.members import Hyperparameters, Member
from jaxrail.learn.ensemble.training import new_learners
from jaxrail.stages.config import Days


def _one_wide_member(network: jaxrail.Network) -> jaxrail.Ensemble:
    """Untrained, since a step takes as long whatever the weights."""
    shipped = jaxrail.load_ensemble(network, str(bundled_checkpoint(network)))
    learners = new_learners(LengthClassifier.of(network, 128), len(shipped.features.mean), np.zeros(1, np.int32))
    return shipped.only(Member(0, Hyperparameters(width=128), jax.tree.map(lambda leaf: leaf[0], learners.weights), {}))


def learned_loops(bench: Bench) -> list[Row]:
    network, ensemble = bench.network, _one_wide_member(bench.network)
    episodes = bench.episodes(bench.size(256, 32), Days(start=("06:08", "15:24"), minutes=bench.size(120, 20)))
    rows = []
    if not bench.quick:
        exact = closed_loops(
            network,
            Controller(name="learned", timing="lp", solver="highs"),
            jax.tree.map(lambda values: values[:4], episodes),
            ensemble,
        )
    timings: list[TimingName] = ["earliest", "device"]
    for timing in timings[: bench.size(2, 1)]:
        loops = partial(closed_loops, network, Controller(name="learned", timing=timing), episodes, ensemble)
        work = f"learned + {timing}, width 128: steps of {episodes.size} episodes, audit included"
        row = Row.rate(work, episodes.size * episodes.steps, timed(loops, 3))
        rows.append(row if bench.quick else row.beside(1 / exact.trace.seconds.mean(), "learned + lp"))
    return rows


def shell(bench: Bench) -> list[Row]:
    def command(*arguments: str, cache: str | None = None) -> None:
        with tempfile.TemporaryDirectory() as empty:
            environment = os.environ | {"XDG_CACHE_HOME": cache or empty}
            subprocess.run(
                [sys.executable, "-m", "jaxrail", *arguments], check=True, capture_output=True, env=environment
            )

    usage = Row.milliseconds("jaxrail --help", timed(partial(command, "--help"), bench.size(9, 3)))
    rows = [usage._replace(compile_seconds=None)]
    with tempfile.TemporaryDirectory() as out, tempfile.TemporaryDirectory() as kept:
        run = partial(command, "run", "--force", f"--out={out}", *(f"--demand={path}" for path in bench.demand_files))
        days = [("search", "a second time", kept), ("policy", "the first time", None)]
        for name, when, cache in [] if bench.quick else days:
            day = timed(partial(run, f"--controller={name}", cache=cache), 3)
            work = f"jaxrail run --controller {name}, {when}, report included"
            rows.append(Row(work, day.median, "s", day.low, day.high, day.compile))
    return rows
