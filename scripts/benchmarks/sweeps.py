"""What a sweep rests on: quick closed loops, days by the thousand, the quick start, and successive halving."""

import json
import os
import shutil
import subprocess
import sys
import tempfile
import tomllib
from functools import partial
from pathlib import Path

import jax
import pandas as pd

import jaxrail
from benchmarks.measure import SEED, Bench, Row, seconds_of, timed
from jaxrail import Controller
from jaxrail.control.loops.closed import closed_loops
from jaxrail.learn.ensemble.checkpoint import bundled_checkpoint
from jaxrail.storage import bundled, write_json

_HALVING = {"after": [0.5, 1]}


def quick_loops(bench: Bench) -> list[Row]:
    network, quick = bench.network, Controller(name="learned", timing="policy")
    shipped = jaxrail.load_ensemble(network, str(bundled_checkpoint(network)))
    days, rows = bench.episodes(128), []
    for name, ensemble in (("one LSTM", shipped.only(shipped.members[0])), ("all 15", shipped)):
        timing = timed(partial(closed_loops, network, quick, days, ensemble), 3)
        work = f"learned + policy, {name}: steps of {days.size} days, audit included"
        rows.append(Row.rate(work, days.size * days.steps, timing))

    some = jax.tree.map(lambda values: values[:16], days)
    by_descent = closed_loops(network, Controller(name="learned"), some, shipped).without_violations().cost
    by_policy = closed_loops(network, quick, days, shipped).without_violations().cost[: some.size]
    gaps = 100 * (by_policy / by_descent - 1)
    work = f"learned + policy, all 15: cost over device timing, {some.size} days"
    rows.append(Row(work, float(gaps.mean()), "%", float(gaps.min()), float(gaps.max())))

    seeds = range(SEED, SEED + 1024)
    many = timed(partial(jaxrail.run_many, network, "follow_load", seeds, demand=bench.measured), 3)
    return [*rows, Row.rate("run_many, follow_load: days, draw and audit included", len(seeds), many)]


def quick_start(bench: Bench) -> list[Row]:
    with tempfile.TemporaryDirectory() as folder:
        cold = {key: value for key, value in os.environ.items() if key != "JAX_COMPILATION_CACHE_DIR"}
        command = [sys.executable, "-m", "jaxrail", "pipeline", "quickstart", f"--out={folder}/out"]
        environment = cold | {"XDG_CACHE_HOME": folder}
        seconds = seconds_of(
            lambda: subprocess.run(command, check=True, capture_output=True, env=environment).returncode
        )
        table = pd.read_csv(Path(folder, "out", "evaluation.csv"), index_col=0)
    return [
        Row("jaxrail pipeline quickstart, the first time", seconds, "s"),
        Row("its ensemble's cost over search", table.loc["learned + device", "gap_mean"], "%"),
    ]


def _config(halved: bool) -> dict:
    config = tomllib.loads(bundled("configs", "sweep.toml").read_text())
    config["evaluation"]["episodes"] = 16
    return (
        config | {"training": config["training"] | {"checks_per_epoch": 2}, "halving": _HALVING} if halved else config
    )


def _trained(bench: Bench, halved: bool, dataset: jaxrail.Dataset, out: Path) -> float:
    """Seconds for training and selection. A stopped sweep starts again, since only a whole one can be timed."""
    record = out.with_suffix(".json")
    if not record.exists():
        shutil.rmtree(out, ignore_errors=True)
        sweep = jaxrail.Pipeline(_config(halved), out, demand=bench.demand_files, workers=None)
        write_json(record, {"seconds": seconds_of(lambda: (sweep.train(dataset), sweep.select()))})
    return float(json.loads(record.read_text())["seconds"])


def agreement(leaderboard: pd.DataFrame) -> list[Row]:
    """How well two quick rankings agree with the selection's, which has device timing and other days."""
    rows = []
    for name, members in (("members", leaderboard), ("members with masking", leaderboard[leaderboard["masking"]])):
        for score in ("monitor_cost", "validation_loss"):
            correlation = members[[score, "closed_loop_cost"]].corr("spearman").iloc[0, 1]
            rows.append(Row(f"rank correlation of {score} with the selection, {len(members)} {name}", correlation, ""))
    kept = leaderboard["status"] == "kept"
    shared = kept[leaderboard["monitor_cost"].nsmallest(kept.sum()).index].sum()
    return [*rows, Row(f"of the {kept.sum()} kept members, those among the quick ranking's first", float(shared), "")]


def halving(bench: Bench) -> list[Row]:
    """At full size, which takes most of an hour on two cores."""
    labelling = jaxrail.Pipeline(_config(False), bench.out / "sweep-labels", demand=bench.demand_files, workers=None)
    labelling.label()
    dataset = jaxrail.load_dataset(labelling.out / "dataset")
    outs = {name: bench.out / f"sweep-{name}" for name in ("full", "halved")}
    full, halved = (_trained(bench, name == "halved", dataset, out) for name, out in outs.items())
    judge = jaxrail.Pipeline(_config(False), bench.out / "sweep-judged", demand=bench.demand_files, workers=None)
    table = judge.compare({name: ("learned", out) for name, out in outs.items()})
    assert table is not None
    work = f"training and selection on {dataset.labels:,} labels, halved: share of the full sweep's time"
    gap = table.loc["halved", ["gap_mean", "gap_low", "gap_high"]].tolist()
    return [
        Row(work, halved / full, "").beside(full, "seconds in full"),
        Row("the halved ensemble's cost over the full sweep's", gap[0], "%", *gap[1:]),
        *agreement(pd.read_csv(outs["full"] / "leaderboard.csv")),
    ]
