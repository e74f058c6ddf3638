"""`pipeline` and its stages."""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import jaxrail
from jaxrail.cli import console, options, table_options

if TYPE_CHECKING:
    from jaxrail import Pipeline


def _show_evaluation(pipeline: "Pipeline", table: Any) -> None:
    from jaxrail.report.tables import evaluation_caption, evaluation_table

    console.show(evaluation_table(table))
    typer.echo(f"{evaluation_caption(table)}\nReport: {pipeline.out / 'report.html'}")
    if pipeline.checkpoint.exists():
        typer.echo(f"To use it, give `jaxrail run` the same network and --checkpoint {pipeline.checkpoint}")
    if table["violations"].any():
        raise jaxrail.InfeasibleError("the audit found violations, which is a fault in jaxrail")


def _show_leaderboard(pipeline: "Pipeline", leaderboard: Any) -> None:
    from jaxrail.report.tables import leaderboard_table

    console.show(leaderboard_table(leaderboard))
    typer.echo(f"{pipeline.checkpoint.name.capitalize()}: {pipeline.checkpoint}")


# Each command's method of Pipeline, its help, and how its result is shown.
STAGES: dict[str, tuple[str, str, Callable[["Pipeline", Any], None]]] = {
    "pipeline": ("run", "Label, train, select and evaluate. Resumes where it was stopped.", _show_evaluation),
    "label": (
        "label",
        "Label states in closed loop.",
        lambda job, labels: typer.echo(f"{labels:,} labels in {job.out / 'dataset'}"),
    ),
    "train": (
        "train",
        "Train the sweep on the labels.",
        lambda job, _: typer.echo(f"Trained: {job.out / 'sweep'}"),
    ),
    "select": ("select", "Rank the members in closed loop and keep the best.", _show_leaderboard),
    "evaluate": ("evaluate", "Score the controllers in closed loop.", _show_evaluation),
}


def stage_command(method: str, show: Callable[["Pipeline", Any], None], default: Any = ...) -> Callable[..., None]:
    def command(
        config: Annotated[
            str, typer.Argument(metavar="CONFIG", help="quickstart, sweep, paper, tune or a TOML file.")
        ] = default,
        out: Annotated[
            Path | None,
            typer.Option(metavar="DIR", help="Where all stages work.", show_default="runs/CONFIG"),
        ] = None,
        network: Annotated[
            str | None, typer.Option(metavar="NAME|FILE", help="Overrides the config's network.")
        ] = None,
        demand: options.Demand = None,
        trips: options.Trips = None,
        extra_cost: options.ExtraCost = None,
        encoding: options.Encoding = None,
        seed: Annotated[
            int | None, typer.Option(callback=options.between(0, 2**31 - 1), help="Overrides the config's seed.")
        ] = None,
        workers: options.Workers = None,
        scheduler: options.Scheduler = None,
        shard: options.Shard = None,
        batch: options.Batch = None,
        tensorboard: Annotated[
            bool, typer.Option("--tensorboard", help="Also write the training curves to DIR/sweep/tensorboard.")
        ] = False,
        column: table_options.Column = None,
        where: table_options.Where = None,
        hours: table_options.Hours = None,
        missing_as_zero: table_options.MissingAsZero = False,
    ) -> None:
        pipeline = jaxrail.Pipeline(
            config,
            out,
            network=network,
            demand=demand or (),
            trips=trips,
            extra_cost=options.cost_function(extra_cost),
            encoding=encoding,
            seed=seed,
            workers=workers,
            scheduler=scheduler,
            shard=shard,
            batch=batch,
            watcher=console,
            tensorboard=tensorboard,
            **table_options.reading(column, where, hours, missing_as_zero),
        )
        typer.echo(pipeline.description)
        result = getattr(pipeline, method)()
        if result is None or result is False:
            typer.echo(f"Job {shard} has done what it can. Once the others have too, run the command again.")
        else:
            show(pipeline, result)

    return command
