"""Costs of whole days over the MILP's, on the benchmark's four days."""

import json
import math
import multiprocessing
import os
from collections.abc import Iterator
from concurrent.futures import Executor, ProcessPoolExecutor, as_completed
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import jax
import pandas as pd

import jaxrail
from studies.common import Study, finished
from studies.output import Log, keep_json

DAYS: dict[str, dict[str, Any]] = {
    "reference": {"noise": "none", "fleet": (75, 90, 80)},
    "tightest": {"seed": 9001, "fleet": (63, 78, 68)},
    "mixed": {"seed": 9002, "fleet": (79, 82, 73)},
    "ample": {"seed": 9003, "fleet": (83, 98, 88)},
}
MILP = jaxrail.Controller(name="milp", solver="highs", time_limit=8, gap=1e-3)
Method = tuple[jaxrail.Controller, jaxrail.Ensemble | Path | None]


def _stay_on_the_cpu() -> None:
    jax.config.update("jax_platforms", "cpu")


@contextmanager
def _workers(count: int | None, scheduler: str | None) -> Iterator[Executor]:
    if scheduler:
        import distributed

        with distributed.Client(scheduler) as client:
            yield client.get_executor(pure=False)
        return
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else None
    # Forking after JAX has started threads hangs the child.
    pool = ProcessPoolExecutor(count or cores, multiprocessing.get_context("spawn"), _stay_on_the_cpu)
    try:
        yield pool
    finally:
        pool.shutdown(cancel_futures=True)


def day_gaps(study: Study, methods: dict[str, Method], days: int, milp_days: Path | None) -> pd.Series:
    """Mean gaps in percent, with the MILP as `milp`. Days that are on disk, or in `milp_days`, are not run again."""
    network, methods = study.network, {"milp": (MILP, None), **methods}
    demand = jaxrail.read_demand(network, study.demand) if study.demand else None
    paths = {(name, day): study.out / "days" / f"{name}-{day}.json" for day in list(DAYS)[:days] for name in methods}
    if milp_days:
        paths |= {key: milp_days / path.name for key, path in paths.items() if (milp_days / path.name).exists()}
    job, jobs = map(int, (study.options["shard"] or "0/1").split("/"))
    with _workers(study.options["workers"], study.options["scheduler"]) as workers:
        running = {
            workers.submit(
                jaxrail.run, network, methods[name][0], demand=demand, ensemble=methods[name][1], **DAYS[day]
            ): path
            for (name, day), path in list(paths.items())[job::jobs]
            if not path.exists()
        }
        for done in as_completed(running):
            summary = done.result().summary
            if summary["violations"]:
                raise jaxrail.InfeasibleError(f"{running[done].stem}: {summary['first_violations'][0]}")
            keep_json(running[done], summary)
            Log.note(f"Whole day done: {running[done].stem}")
    finished(all(map(Path.exists, paths.values())))
    summaries = {key: json.loads(path.read_text()) for key, path in paths.items()}
    for (_, day), summary in summaries.items():
        # The plain timetable costs the same in any two runs of one day.
        plain = (each["plain_timetable"]["cost"] for each in (summary, summaries["milp", day]))
        if not math.isclose(*plain, rel_tol=1e-4):
            raise jaxrail.InputError(f"{paths['milp', day]}: this day is of another network or demand")
    costs = pd.Series({key: summary["cost"] for key, summary in summaries.items()}).unstack()
    return 100 * (costs / costs.loc["milp"] - 1).mean(axis=1)
