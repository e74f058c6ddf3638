"""The paper's Table 2: seven methods and three of ours on the same episodes, and over whole days."""

import json
import math
from functools import partial
from pathlib import Path
from typing import Annotated

import numpy as np
import pandas as pd
import typer
from benchmarks.days import DAYS, MILP, day_summary
from studies import common

import jaxrail
from jaxrail import Controller
from jaxrail.choices import SolverName
from jaxrail.cli import options
from jaxrail.cli.main import run_script
from jaxrail.days.defaults import Entrant, resolve
from jaxrail.days.scores import summarise
from jaxrail.jobs.crew import Crew
from jaxrail.jobs.workspace import claimed, require_settings, turn
from jaxrail.learn.reduction import Reduction
from jaxrail.optimize.solver import describe_solver, solver_name
from jaxrail.report.score_plots import gap_against_time
from jaxrail.report.style import plotting
from jaxrail.stages.config import Selection
from jaxrail.stages.job import Job, describe_inputs
from jaxrail.stages.sampling import EVALUATION_STREAM
from jaxrail.stages.scores import score
from jaxrail.stages.select import select
from jaxrail.stages.train import train

STEPS_PER_EPISODE = 30
# Each method's title, then the paper's mean, maximum and deviation of the gap (%) and of the time (s).
PAPER = {
    "I": ("(I) benchmark", 0.00, 0.00, 0.00, 196.00, 600.40, 272.50),
    "II": ("(II) MINLP", 0.00, 3.07, 0.24, 26.99, 240.1, 39.01),
    "III": ("(III) MILP", 0.30, 1.47, 0.35, 4.00, 115.3, 10.13),
    "IV": ("(IV) full state + NLP", 7.38, 44.66, 9.61, 6.88, 56.07, 7.18),
    "V": ("(V) full state + LP", 8.03, 44.27, 10.27, 0.15, 0.37, 0.11),
    "VI": ("(VI) reduced + NLP", 0.25, 5.58, 1.30, 6.65, 30.45, 5.62),
    "VII": ("(VII) reduced + LP", 0.15, 3.61, 0.92, 0.16, 0.41, 0.03),
}
MEASURES = [f"{what}_{how}" for what in ("gap", "seconds") for how in ("mean", "max", "std")]


def full_state_ensemble(job: Job, crew: Crew, labels: Path | None, members: int) -> jaxrail.Ensemble:
    """The shipped sweep's first members, trained on the full state and the paper's smaller dataset."""
    dataset = common.labelled(job, crew, labels)
    with turn(job.out, "subset"):
        dataset = common.subset(dataset, common.FULL_POINTS, job.out / "full-state" / "labels")
    selection = Selection(episodes=2, keep=max(1, round(members * 15 / 64)))
    sweep = job.config.sweep.model_copy(update={"samples": members})
    job = common.configured(
        job, job.out / "full-state", reduction=Reduction(kind="full"), sweep=sweep, selection=selection
    )
    if not train(job, crew, dataset) or select(job, crew) is None:
        raise common.not_yet()
    return jaxrail.load_ensemble(job.network, job.out)


def methods(
    solver: SolverName, limits: tuple[float, float], full: jaxrail.Ensemble, reduced: jaxrail.Ensemble | None
) -> dict[str, Entrant]:
    solving = partial(Controller, solver=solver, time_limit=limits[1])
    learned = partial(solving, name="learned", rule="first")
    return {
        "I": Entrant(solving(name="minlp", time_limit=limits[0])),
        "II": Entrant(solving(name="minlp", stall=10)),
        "III": Entrant(solving(name="milp")),
        "IV": Entrant(learned(timing="nlp", stall=10), full),
        "V": Entrant(learned(timing="lp"), full),
        "VI": Entrant(learned(timing="nlp", stall=10), reduced),
        "VII": Entrant(learned(timing="lp"), reduced),
        "timetable": Entrant(Controller(name="timetable")),
        "search": Entrant(Controller()),
        "hybrid": Entrant(Controller(name="hybrid"), reduced),
    }


def day_gaps(job: Job, crew: Crew, entrants: dict[str, Entrant], days: int, milp_folder: Path) -> pd.Series:
    """Mean whole-day cost over the MILP's. A day of the MINLP would take hours, so it has none."""
    affordable = {name: entrant for name, entrant in entrants.items() if not entrant.controller.is_exact}
    paths, tasks = {}, []
    for day in list(DAYS)[:days]:
        for name, entrant in {"III": Entrant(MILP), **affordable}.items():
            paths[name, day] = (
                milp_folder / f"milp-{day}.json" if name == "III" else job.out / "table" / "days" / f"{name}-{day}.json"
            )
            tasks.append(partial(day_summary, job.network, job.measured, entrant, day, paths[name, day]))
    crew.run("Whole days", dict(enumerate(tasks)), True, [describe_solver(entrants["V"].controller.solver)])
    if not all(map(Path.exists, paths.values())):
        raise common.not_yet()
    costs = pd.Series({key: json.loads(path.read_text())["cost"] for key, path in paths.items()}).unstack()
    return 100 * (costs / costs.loc["III"] - 1).mean(axis=1)


def as_text(table: pd.DataFrame) -> pd.DataFrame:
    def three(row: pd.Series, prefix: str, style: str) -> str:
        values = [row[f"{prefix}_{how}"] for how in ("mean", "max", "std")]
        return "" if np.isnan(values[0]) else " / ".join(format(value, style) for value in values)

    return pd.DataFrame(
        {
            "method": name,
            "gap %": three(row, "gap", ".2f"),
            "95% interval": f"{row.gap_low:.2f} to {row.gap_high:.2f}",
            "paper's gap %": three(row, "paper_gap", ".2f"),
            "time s": three(row, "seconds", ".3g"),
            "paper's time s": three(row, "paper_seconds", "g"),
            "at the limit": f"{row.time_limit_rate:.0%}",
            "fallbacks": f"{row.fallback_rate:.2%}",
            "whole day %": "" if np.isnan(row.day_gap) else f"{row.day_gap:.2f}",
        }
        for name, row in table.iterrows()
    )


def main(
    demand: options.Demand = None,
    dataset: common.Labels = None,
    checkpoint: options.Checkpoint = None,
    steps: Annotated[int, typer.Option(min=1, help="Rounded up to whole episodes of 30; may grow on resuming.")] = 4745,
    benchmark_limit: Annotated[float, typer.Option(min=0.01, help="Seconds per step for method (I).")] = 600,
    time_limit: Annotated[float, typer.Option(min=0.01, help="Seconds per step for the others.")] = 240,
    full_members: Annotated[int, typer.Option(min=1, help="Members to train on the full state.")] = 64,
    days: Annotated[int, typer.Option(min=0, max=len(DAYS), help="Whole days to score.")] = len(DAYS),
    milp_days: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Reuse the MILP days of a benchmark run.")
    ] = None,
    solver: options.Solver = "auto",
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    shard: options.Shard = None,
    out: common.Out = None,
    quick: common.Quick = False,
) -> None:
    """Score every method in closed loop. Resumes where it was stopped."""
    if quick:
        steps, benchmark_limit, time_limit, full_members, days = 60, 1, 0.5, 1, 0
    job = common.study_job("closed-loop-table", out, demand, quick)
    inputs, reduced = (
        describe_inputs(job.network, job.measured),
        resolve(job.network, "learned", checkpoint)[1],
    )
    if milp_days:
        require_settings(milp_days, inputs)
    episodes = common.PAPER_EPISODES.model_copy(update={"episodes": math.ceil(steps / STEPS_PER_EPISODE)})
    settings = {
        "limits": [benchmark_limit, time_limit],
        "solver": solver_name(solver),
        "full_members": full_members,
        "checkpoint": reduced and reduced.digest,
    }
    with (
        common.working(workers, scheduler, shard) as crew,
        claimed(job.out / "table", inputs | settings, crew.share),
    ):
        entrants = methods(
            solver,
            (benchmark_limit, time_limit),
            full_state_ensemble(job, crew, dataset, full_members),
            reduced,
        )
        gaps = (
            day_gaps(job, crew, entrants, days, (milp_days or job.out / "table" / "days").absolute())
            if days
            else np.nan
        )
        scores = score(job.out / "table", crew, job.episodes(episodes, EVALUATION_STREAM), entrants, "Episodes")
    if scores is None:
        raise common.not_yet()

    paper = pd.DataFrame.from_dict(PAPER, orient="index", columns=["title", *MEASURES]).add_prefix("paper_")
    table = summarise(scores, "I").loc[list(entrants)].assign(day_gap=gaps).join(paper)
    table.index = pd.Index(table.pop("paper_title").fillna(table.index.to_series()), name="method")
    local = " With HiGHS, the nonlinear methods (I), (II), (IV) and (VI) give local optima." * (
        solver_name(solver) == "highs"
    )
    notes = (
        f"Mean / maximum / standard deviation over {episodes.episodes} episodes of {STEPS_PER_EPISODE} steps, with "
        f"{table['violations'].sum()} violations. Limits: {benchmark_limit:g} s for (I), {time_limit:g} s for the "
        f"others. Gaps are to (I); whole days ({days}) are over the MILP at 8 s a step. "
        f"Demand: {job.demand_description}.{local}"
    )
    with plotting():
        common.publish(
            job.out,
            "closed-loop-table",
            table,
            as_text(table),
            notes,
            gap_against_time(table, "the benchmark"),
        )


if __name__ == "__main__":
    run_script(main)
