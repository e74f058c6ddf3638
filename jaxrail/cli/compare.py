"""`compare`."""

import warnings
from pathlib import Path
from typing import Annotated, Any

import typer

import jaxrail
from jaxrail.choices import DEFAULT_GAP, DEFAULT_TIME_LIMIT
from jaxrail.cli import console, day_options, options, table_options
from jaxrail.cli.controllers import chosen_controller


def compare(
    controllers: Annotated[
        list[str],
        typer.Argument(metavar="CONTROLLER...", help="Names, checkpoints or FILE.py:NAME. Gaps are to the first."),
    ],
    days: Annotated[int, typer.Option(callback=options.between(1), help="Sampled days, from --seed on.")] = 8,
    network: options.Network = "beijing",
    demand: options.Demand = None,
    trips: options.Trips = None,
    extra_cost: options.ExtraCost = None,
    fleet: day_options.Fleet = None,
    noise: day_options.Noise = "poisson",
    forecast: day_options.Forecast = "exact",
    scenario: day_options.Scenario = None,
    seed: day_options.Seed = 0,
    start: day_options.Start = "06:00",
    end: day_options.End = "20:00",
    encoding: options.Encoding = None,
    column: table_options.Column = None,
    where: table_options.Where = None,
    hours: table_options.Hours = None,
    missing_as_zero: table_options.MissingAsZero = False,
    timing: options.PlannersTiming = None,
    rule: options.Rule = "cheapest",
    checkpoint: options.Checkpoint = None,
    solver: options.Solver = "auto",
    time_limit: options.TimeLimit = DEFAULT_TIME_LIMIT,
    gap: options.Gap = DEFAULT_GAP,
    stall: options.Stall = None,
    batch: options.Batch = None,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Where results go.", show_default="runs/compare-N")
    ] = None,
    force: options.Force = False,
) -> None:
    """Score controllers and your own policies on the same days, and write a report."""
    metro = jaxrail.load_network(network)
    steps, units = metro.window(start, end).steps, day_options.fleet_of(metro, fleet)
    reading = table_options.reading(column, where, hours, missing_as_zero)
    files = day_options.day_files(metro, demand, scenario, encoding, reading, trips, extra_cost)
    out = day_options.output_folder(out, force, "compare")

    from jaxrail.days.defaults import resolve
    from jaxrail.report.tables import evaluation_caption, evaluation_table

    entrants: dict[str, Any] = {}
    settings: dict[str, Any] = {"rule": rule, "solver": solver, "time_limit": time_limit, "gap": gap, "stall": stall}
    for text in dict.fromkeys(controllers):
        chosen, own = chosen_controller(metro, text, None, planners_timing=timing, **settings)
        entrants[text] = resolve(metro, chosen, own) if own else chosen
    with console.bar(f"{metro.name}, {days} days", len(entrants) * days * steps) as advance, warnings.catch_warnings():
        warnings.showwarning = lambda message, *_: console.note(str(message))  # type: ignore[assignment]
        result = jaxrail.compare(
            metro, entrants, days, seed=seed, fleets=[units] * days, noise=noise, forecast=forecast,
            start=start, end=end, ensemble=checkpoint, batch=batch, progress=advance, **files,
        )  # fmt: skip
    jaxrail.save_comparison(result, out, overwrite=force)
    typer.echo(result.description)
    console.show(evaluation_table(result.table))
    typer.echo(f"{evaluation_caption(result.table, 'days')}\nReport: {out / 'report.html'}")
    for text in (text for text in entrants if ".py:" in text):
        way = "compiled into the loop" if result.table.loc[text, "compiled"] else "called from Python at each step"
        console.note(f"{text} was {way}.")
    if result.table["violations"].any():
        raise jaxrail.InfeasibleError("the audit found violations, which is a fault in jaxrail")
