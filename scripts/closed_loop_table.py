"""The paper's Table 2: seven methods and three of ours on the same episodes, and over whole days."""

import math
from functools import partial
from pathlib import Path
from typing import Annotated, Literal

import numpy as np
import pandas as pd
import typer
from matplotlib.figure import Figure
from studies import options
from studies.common import FULL_POINTS, PAPER_EPISODES, Study, finished
from studies.output import publish
from studies.whole_days import DAYS, Method, day_gaps

import jaxrail
from jaxrail import Controller

Solver = Literal["auto", "gurobi", "highs"]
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


def full_state_ensemble(study: Study, labels: Path | None, members: int) -> jaxrail.Ensemble:
    """The shipped sweep's first members, trained on the full state and the paper's smaller dataset."""
    return study.trained(
        "full-state",
        study.dataset(labels).sample(FULL_POINTS, study.out / "full-state" / "labels"),
        reduction={"kind": "full"},
        sweep=study.config["sweep"] | {"samples": members},
        selection={"episodes": 2, "keep": max(1, round(members * 15 / 64))},
    )


def methods(
    solver: Solver, limits: tuple[float, float], full: jaxrail.Ensemble, reduced: jaxrail.Ensemble | None
) -> dict[str, Method]:
    solving = partial(Controller, solver=solver, time_limit=limits[1])
    learned = partial(solving, name="learned", rule="first")
    return {
        "I": (solving(name="minlp", time_limit=limits[0]), None),
        "II": (solving(name="minlp", stall=10), None),
        "III": (solving(name="milp"), None),
        "IV": (learned(timing="nlp", stall=10), full),
        "V": (learned(timing="lp"), full),
        "VI": (learned(timing="nlp", stall=10), reduced),
        "VII": (learned(timing="lp"), reduced),
        "timetable": (Controller(name="timetable"), None),
        "search": (Controller(), None),
        "hybrid": (Controller(name="hybrid"), reduced),
    }


def plot(table: pd.DataFrame) -> Figure:
    """Bars span the 95% interval of the mean gap."""
    figure = Figure(figsize=(11, 4.6), layout="constrained")
    axes = figure.subplots()
    for (name, row), marker in zip(table.iterrows(), "osD^vP<>X*", strict=True):
        spread = np.maximum([[row.gap_mean - row.gap_low], [row.gap_high - row.gap_mean]], 0)
        axes.errorbar(1000 * row.seconds_mean, row.gap_mean, spread, fmt=marker, capsize=3, label=name)
    axes.set_yscale("symlog", linthresh=1)
    axes.yaxis.set_major_formatter("{x:g}")
    axes.set(xscale="log", xlabel="time per decision (ms)", ylabel="cost over the benchmark (%, logarithmic beyond ±1)")
    figure.legend(loc="outside right upper")
    return figure


def as_text(table: pd.DataFrame) -> pd.DataFrame:
    def three(row: pd.Series, prefix: str, style: str) -> str:
        values = [row[f"{prefix}_{how}"] for how in ("mean", "max", "std")]
        return "" if np.isnan(values[0]) else " / ".join(format(value, style) for value in values)

    return pd.DataFrame(
        {
            "method": name,
            "gap %": three(row, "gap", ".2f"),
            "95% interval": "" if np.isnan(row.gap_low) else f"{row.gap_low:.2f} to {row.gap_high:.2f}",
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
    dataset: options.Labels = None,
    checkpoint: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="The reduced state's ensemble.", show_default="the one that ships"),
    ] = None,
    steps: Annotated[int, typer.Option(min=1, help="Rounded up to whole episodes of 30; may grow on resuming.")] = 4745,
    benchmark_limit: Annotated[float, typer.Option(min=0.01, help="Seconds per step for method (I).")] = 600,
    time_limit: Annotated[float, typer.Option(min=0.01, help="Seconds per step for the others.")] = 240,
    full_members: Annotated[int, typer.Option(min=1, help="Members to train on the full state.")] = 64,
    days: Annotated[int, typer.Option(min=0, max=len(DAYS), help="Whole days to score.")] = len(DAYS),
    milp_days: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Reuse the MILP days of a benchmark run.")
    ] = None,
    solver: Annotated[Solver, typer.Option(help="auto is Gurobi with a full licence, else HiGHS.")] = "auto",
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    shard: options.Shard = None,
    out: options.Out = None,
    quick: options.Quick = False,
) -> None:
    """Score every method in closed loop. Resumes where it was stopped."""
    if quick:
        steps, benchmark_limit, time_limit, full_members, days = 60, 1, 0.5, 1, 0
    if milp_days and not milp_days.is_dir():
        raise jaxrail.InputError(f"--milp-days {milp_days}: there is no such folder")
    study = Study.of("closed-loop-table", out, demand, quick, workers=workers, scheduler=scheduler, shard=shard)
    reduced = jaxrail.load_ensemble(study.network, checkpoint) if checkpoint else None
    full, limits = full_state_ensemble(study, dataset, full_members), (benchmark_limit, time_limit)
    episodes = math.ceil(steps / STEPS_PER_EPISODE)
    pipeline = study.pipeline(evaluation=PAPER_EPISODES | {"episodes": episodes})
    table = finished(pipeline.compare(methods(solver, limits, full, reduced)))
    # The pipeline has settled `auto` for all its workers and jobs, and the whole days keep to that.
    solver = table.pop("solver")["I"]
    # A day of the MINLP would take hours, so it has none.
    affordable = {name: each for name, each in methods(solver, limits, full, reduced).items() if not each[0].is_exact}
    gaps = day_gaps(study, affordable, days, milp_days).rename({"milp": "III"}) if days else np.nan

    paper = pd.DataFrame.from_dict(PAPER, orient="index", columns=["title", *MEASURES]).add_prefix("paper_")
    table = table.drop(columns="benchmark").assign(day_gap=gaps).join(paper)
    table.index = pd.Index(table.pop("paper_title").fillna(table.index.to_series()), name="method")
    local = " With HiGHS, the nonlinear methods (I), (II), (IV) and (VI) give local optima." * (solver == "highs")
    notes = (
        f"Mean / maximum / standard deviation over {episodes} episodes of {STEPS_PER_EPISODE} steps, with "
        f"{table['violations'].sum()} violations. Limits: {benchmark_limit:g} s for (I), {time_limit:g} s for the "
        f"others. Gaps are to (I); whole days ({days}) are over the MILP at 8 s a step. "
        f"{pipeline.description}{local}"
    )
    publish(study.out, "closed-loop-table", table, as_text(table), notes, plot(table))


if __name__ == "__main__":
    jaxrail.run_script(main)
