"""Algorithm 2: rank the members by closed-loop cost on the same held-out episodes, and keep the best."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import pandas as pd

from jaxrail.control.controller import Controller
from jaxrail.days.defaults import Entrant
from jaxrail.days.scores import summarise
from jaxrail.errors import JaxrailError
from jaxrail.jobs.crew import Crew
from jaxrail.jobs.workspace import require_same, turn
from jaxrail.learn.checkpoint import read_description
from jaxrail.learn.ensemble.checkpoint import save_ensemble
from jaxrail.learn.ensemble.classifier import Architecture
from jaxrail.learn.ensemble.members import Ensemble
from jaxrail.stages.job import Job
from jaxrail.stages.sampling import SELECTION_STREAM
from jaxrail.stages.scores import score
from jaxrail.stages.train import is_intact, losses_file, trained_members
from jaxrail.storage import write_text


def _own_columns(architecture: Architecture) -> dict[str, Any]:
    if architecture.classifier is None:
        return {}
    fields = {
        f"classifier.{name}": str(list(value)) if isinstance(value, tuple) else value
        for name, value in architecture.settings
    }
    return {"width": architecture.fields.get("width"), **fields}


def _leaderboard(job: Job, ranked: Ensemble) -> list[dict]:
    swept = job.members()
    scores = {member.number: member.scores for member in ranked.members}
    order = [*scores, *(number for number in range(len(swept)) if number not in scores)]
    return [
        {
            "member": number,
            "status": "diverged" if number not in scores else "kept" if rank < job.config.selection.keep else "dropped",
            **swept[number].model_dump(exclude={"classifier"}),
            **scores.get(number, {}),
            **_own_columns(swept[number].architecture(job.classifier)),
        }
        for rank, number in enumerate(order)
    ]


def write_leaderboard(job: Job, rows: list[dict]) -> pd.DataFrame:
    leaderboard = pd.DataFrame(rows, pd.RangeIndex(1, len(rows) + 1, name="rank"))
    write_text(job.out / "leaderboard.csv", leaderboard.to_csv(float_format="%.8g"))
    return leaderboard


def held_out_scores(job: Job, crew: Crew, entrants: dict[str, Entrant]) -> pd.DataFrame | None:
    days = job.episodes(job.config.selection, SELECTION_STREAM)
    scores = score(job.out / "selection", crew, days, entrants, "Ranking members")
    return None if scores is None else summarise(scores, next(iter(entrants))).loc[list(entrants)]


def select(job: Job, crew: Crew) -> pd.DataFrame | None:
    """Write the ensemble and return the leaderboard; None while other jobs of an array have work left."""
    selection, everyone = job.config.selection, trained_members(job)
    if not everyone.members:
        raise JaxrailError("every member's loss turned NaN; lower the learning rates of the sweep")
    with job.writing("selection", crew):
        controller = Controller(name="learned", timing=selection.timing)
        entrants = {
            f"member-{member.number:03d}": Entrant(controller, everyone.only(member)) for member in everyone.members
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
        return write_leaderboard(job, _leaderboard(job, ranked))


def save_once(job: Job, crew: Crew, name: str, save: Callable[..., None]) -> None:
    folder, settings = job.out / name, job.settings("selection")
    with turn(job.out / "selection", name):
        if is_intact(folder, crew):
            require_same(folder, read_description(folder).get("made_with"), settings)
        else:
            save(folder, made_with=settings)


def learning_curves(job: Job) -> pd.DataFrame:
    """Every member's losses by epoch."""
    members = job.config.policy.sweep.members(job.config.seed) if job.config.policy else job.members()
    files = (losses_file(job.out / "sweep", number) for number in range(len(members)))
    return pd.concat([pd.read_csv(file).assign(member=number) for number, file in enumerate(files)])
