"""Scores controllers on shared episodes, one resumable task per controller and batch."""

from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxrail.control.controller import Controller
from jaxrail.control.episodes import Episodes
from jaxrail.control.loop import closed_loops
from jaxrail.control.trace import STATUSES
from jaxrail.errors import InputError
from jaxrail.experiments.sampling import EpisodeSource
from jaxrail.files.documents import read_json
from jaxrail.jobs.crew import Crew
from jaxrail.jobs.executors import Task
from jaxrail.learn.ensemble import Ensemble
from jaxrail.network.network import Network
from jaxrail.optimize.solver import describe_solver
from jaxrail.storage import write_json

_DEVICE_BATCH = 64


class Entrant(NamedTuple):
    controller: Controller
    ensemble: Ensemble | None = None


def episode_scores(network: Network, entrant: Entrant, episodes: Episodes) -> list[dict]:
    loops = closed_loops(network, entrant.controller, episodes, entrant.ensemble)
    trace, broken = loops.trace, [violation.episode for violation in loops.violations]
    return [
        {
            "cost": float(loops.cost[index]),
            "steps": episodes.steps,
            "violations": broken.count(index),
            "fallback_steps": int(loops.fell_back[index].sum()),
            "relaxed_steps": int(trace.applied.relaxed[index].sum()),
            "time_limit_steps": int((trace.status[index] == STATUSES.index("time_limit")).sum()),
            "seconds": [float(f"{seconds:.5g}") for seconds in trace.seconds[index]],
        }
        for index in range(episodes.size)
    ]


def _score_batch(path: Path, source: EpisodeSource, entrant: Entrant, numbers: range) -> None:
    scores = episode_scores(source.network, entrant, source.draw(numbers))
    write_json(path, [{"episode": number, **score} for number, score in zip(numbers, scores, strict=True)])


def _stored(path: Path) -> list[dict] | None:
    try:
        return list(read_json(path))
    except InputError:
        return None


def score(
    folder: Path, crew: Crew, source: EpisodeSource, entrants: Mapping[str, Entrant], title: str
) -> pd.DataFrame | None:
    """One row per entrant and episode; None while other jobs of an array have work left.

    An entrant's name becomes part of file names. `seconds` holds the time of each step.
    """
    everything, batches = range(source.days.episodes), []
    for name, entrant in entrants.items():
        size = 1 if entrant.controller.needs_solver else _DEVICE_BATCH
        batches += [(name, everything[start : start + size]) for start in everything[::size]]
    # Episode by episode, so that an interrupted run has every entrant on the first ones.
    batches.sort(key=lambda batch: batch[1].start)
    paths = [folder / "scores" / f"{name}-{numbers.start:05d}-{numbers.stop:05d}.json" for name, numbers in batches]

    solvers = {controller.solver for controller, _ in entrants.values() if controller.needs_solver}
    for uses_solver in (False, True):
        tasks: dict[int, Task] = {
            number: partial(_score_batch, path, source, entrants[name], numbers)
            for number, (path, (name, numbers)) in enumerate(zip(paths, batches, strict=True))
            if entrants[name].controller.needs_solver == uses_solver and _stored(path) is None
        }
        crew.run(
            f"{title} with a solver" if uses_solver else title,
            tasks,
            uses_solver,
            map(describe_solver, solvers if uses_solver else ()),
        )
    stored = [_stored(path) for path in paths]
    if None in stored:
        return None
    return pd.DataFrame(
        [{"name": name, **row} for (name, _), rows in zip(batches, stored, strict=True) for row in rows or ()]
    )


def summarise(scores: pd.DataFrame, benchmark: str) -> pd.DataFrame:
    """One row per entrant. A gap is an episode's cost over the benchmark's on that episode, in percent."""
    base = scores[scores["name"] == benchmark].set_index("episode")["cost"]
    rows = {}
    for name, own in scores.groupby("name", sort=False):
        cost = own.set_index("episode")["cost"]
        gaps = (100 * (cost - base) / base.where(base > 0, 1)).dropna().to_numpy()
        seconds, steps = np.concatenate(own["seconds"].to_list()), int(own["steps"].sum())
        resampled = np.random.default_rng(0).choice(gaps, (2000, len(gaps))).mean(axis=1)
        rows[name] = {
            "episodes": len(own),
            "steps": steps,
            "cost": cost.mean(),
            "gap_mean": gaps.mean(),
            "gap_low": np.quantile(resampled, 0.025),
            "gap_high": np.quantile(resampled, 0.975),
            "gap_max": gaps.max(),
            "gap_std": gaps.std(),
            "seconds_mean": seconds.mean(),
            "seconds_max": seconds.max(),
            "seconds_std": seconds.std(),
            "fallback_rate": own["fallback_steps"].sum() / steps,
            "time_limit_rate": own["time_limit_steps"].sum() / steps,
            "violations": int(own["violations"].sum()),
        }
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("name")
