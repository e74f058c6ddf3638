"""`run` and `plan`."""

import json
from pathlib import Path
from typing import Annotated

import typer

import jaxrail
from jaxrail.choices import DEFAULT_GAP, DEFAULT_TIME_LIMIT
from jaxrail.cli import console, day_options, feed_options, options, startup, table_options
from jaxrail.cli.controllers import chosen_controller
from jaxrail.errors import InputError
from jaxrail.storage import require_writable


def run(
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
    column: table_options.Column = None,
    where: table_options.Where = None,
    hours: table_options.Hours = None,
    missing_as_zero: table_options.MissingAsZero = False,
    encoding: options.Encoding = None,
    controller: options.Controller = None,
    timing: options.Timing = None,
    rule: options.Rule = "cheapest",
    checkpoint: options.Checkpoint = None,
    solver: options.Solver = "auto",
    time_limit: options.TimeLimit = DEFAULT_TIME_LIMIT,
    gap: options.Gap = DEFAULT_GAP,
    stall: options.Stall = None,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Where results go.", show_default="runs/run-N")
    ] = None,
    gtfs_out: Annotated[Path | None, typer.Option(metavar="ZIP", help="Also write the day as a GTFS feed.")] = None,
    against: Annotated[
        Path | None,
        typer.Option(metavar="FEED", help="Set this GTFS feed's journeys beside the run's."),
    ] = None,
    capacity: feed_options.Capacity = None,
    date: feed_options.Date = None,
    routes: feed_options.Routes = None,
    force: options.Force = False,
) -> None:
    """Control one day, and write its timetable and a report."""
    metro = jaxrail.load_network(network)
    steps, units = metro.window(start, end).steps, day_options.fleet_of(metro, fleet)
    reading = table_options.reading(column, where, hours, missing_as_zero)
    files = day_options.day_files(metro, demand, scenario, encoding, reading, trips, extra_cost)
    out = day_options.output_folder(out, force, "run")

    if against and not trips:
        raise InputError("a published timetable is judged by journeys, so --against needs --trips")
    if not against and (capacity is not None or date or routes):
        raise InputError("--capacity, --date and --routes say how to read the feed of --against, and none is given")
    if against:
        files["against"] = jaxrail.journeys(
            metro, against, files["trips"], capacity=capacity, date=date, start=start, end=end,
            routes=routes or (), encoding=encoding,
        )  # fmt: skip
    if gtfs_out:
        from jaxrail.report import gtfs_feed

        gtfs_feed.stops(metro)
        require_writable(gtfs_out.parent)
        if gtfs_out.is_dir() or (gtfs_out.exists() and not force):
            raise InputError(f"{gtfs_out} exists; name a new zip file, or replace a file with --force")
    settings, checkpoint = chosen_controller(
        metro,
        controller,
        checkpoint,
        timing=timing,
        rule=rule,
        solver=solver,
        time_limit=time_limit,
        gap=gap,
        stall=stall,
    )
    with console.bar(f"{metro.name}, {settings.title}", steps) as advance, startup.report_libraries_loading():
        result = jaxrail.run(
            metro, settings, fleet=units, seed=seed, noise=noise, forecast=forecast,
            start=start, end=end, ensemble=checkpoint, progress=advance, **files,
        )  # fmt: skip
    from jaxrail.report import tables

    jaxrail.save_run(result, out, overwrite=force)
    if gtfs_out:
        gtfs_feed.write_gtfs(result, gtfs_out)
    typer.echo(f"{metro.name}, {start} to {end}. Demand: {result.summary['demand']}.")
    if "journeys" in result.summary:
        console.show(tables.run_journeys_table(result.summary))
    console.show(tables.run_table(result.summary))
    if "incident_cost" in result.summary:
        console.show(tables.service_table(result.summary))
    typer.echo(tables.constant_length_text(result.summary))
    typer.echo(f"{tables.run_checks(result.summary)}\nReport: {out / 'report.html'}")
    for note in result.summary["notes"]:
        console.note(note)
    if not result.lines["busiest_section"].any():
        console.note(f"The demand has no passengers between {start} and {end}; check its counts and times.")
    if result.summary["violations"]:
        raise jaxrail.InfeasibleError(f"the timetable must not be used: {result.summary['first_violations'][0]}")


def plan(
    state: Annotated[Path, typer.Argument(metavar="STATE.json", help="The state to decide for.")],
    network: options.Network = "beijing",
    units: Annotated[
        Path | None,
        typer.Option(metavar="PLAN.json", help="Time these lengths; the default timing is then lp."),
    ] = None,
    trips: Annotated[Path | None, typer.Option(metavar="FILE", help="For a network whose passengers ride.")] = None,
    controller: options.Controller = None,
    timing: options.Timing = None,
    rule: options.Rule = "cheapest",
    checkpoint: options.Checkpoint = None,
    solver: options.Solver = "auto",
    time_limit: options.TimeLimit = DEFAULT_TIME_LIMIT,
    gap: options.Gap = DEFAULT_GAP,
    stall: options.Stall = None,
) -> None:
    """Make one decision and print it as JSON."""
    if units and controller:
        raise InputError("--units and --controller both choose the lengths; give one of them")
    import numpy as np

    from jaxrail.files.state_file import load_units

    metro = jaxrail.load_network(network)
    present, lengths = jaxrail.load_state(metro, state), load_units(metro, units) if units else None
    if units:
        controller, timing = "timetable", timing or "lp"
    settings, checkpoint = chosen_controller(
        metro,
        controller,
        checkpoint,
        timing=timing,
        rule=rule,
        solver=solver,
        time_limit=time_limit,
        gap=gap,
        stall=stall,
    )
    result = jaxrail.plan(metro, present, settings, units=lengths, ensemble=checkpoint, trips=trips)
    shown = {
        key: value for key, value in vars(result).items() if value is not None or key not in ("objective", "message")
    }
    typer.echo(
        json.dumps(shown, default=lambda values: np.round(values.astype(np.result_type(values, int)), 6).tolist())
    )
    if result.status == "infeasible":
        raise jaxrail.InfeasibleError(f"{units or state}: infeasible: {result.message}")
