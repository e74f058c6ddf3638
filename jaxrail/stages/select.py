"""Algorithm 2: rank the members by closed-loop cost on the same held-out episodes, and keep the best."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import pandas as pd

from jaxrail.control.controller import Controller
from jaxrail.days.defaults import Entrant
from jaxrail.days.scores import summarise
from jaxrail.jobs.crew import Crew
from jaxrail.jobs.workspace import require_same, turn
from jaxrail.learn.checkpoint import read_description
from jaxrail.learn.ensemble.checkpoint import save_ensemble
from jaxrail.stages.job import Job
from jaxrail.stages.sampling import SELECTION_STREAM
from jaxrail.stages.scores import score
from jaxrail.stages.sweep.leaderboard import write_leaderboard
from jaxrail.stages.sweep.running import is_intact
from jaxrail.stages.train import finished_sweep


def held_out_scores(job: Job, crew: Crew, entrants: dict[str, Entrant]) -> pd.DataFrame | None:
    days = job.episodes(job.config.selection, SELECTION_STREAM)
    scores = score(job.out / "selection", crew, days, entrants, "Ranking members")
    return None if scores is None else summarise(scores, next(iter(entrants))).loc[list(entrants)]


def select(job: Job, crew: Crew) -> pd.DataFrame | None:
    """Write the ensemble and return the leaderboard; None while other jobs of an array have work left."""
    selection, (record, outcome, everyone) = job.config.selection, finished_sweep(job)
    with job.writing("selection", crew):
        controller = Controller(name="learned", timing=selection.timing)
        entrants = {
            outcome.entrant_name(member.number): Entrant(controller, everyone.only(member))
            for member in everyone.members
        }
        table = held_out_scores(job, crew, entrants)
        if table is None:
            return None
        scored = [
            replace(
                member,
                scores=member.scores | {"feasibility_rate": 1 - row.fallback_rate, "closed_loop_cost": row.cost},
            )
            for member, row in zip(everyone.members, table.itertuples(), strict=True)
        ]
        ranked = everyone.only(*sorted(scored, key=lambda member: member.scores["closed_loop_cost"]))
        kept = ranked.only(*ranked.members[: selection.keep])
        save_once(job, crew, "ensemble", partial(save_ensemble, ensemble=kept, demand=job.demand_description))
        scores: dict[int | str, dict[str, float]] = {member.number: member.scores for member in ranked.members}
        return write_leaderboard(job, record, outcome, scores, selection.keep)


def save_once(job: Job, crew: Crew, name: str, save: Callable[..., None]) -> None:
    folder, settings = job.out / name, job.settings("selection")
    with turn(job.out / "selection", name):
        if is_intact(folder, crew):
            require_same(folder, read_description(folder).get("made_with"), settings)
        else:
            save(folder, made_with=settings)
