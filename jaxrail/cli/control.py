"""`run` and `plan`."""

import itertools
import json
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import jaxrail
from jaxrail.choices import DEFAULT_GAP, DEFAULT_TIME_LIMIT, ForecastName, NoiseName
from jaxrail.cli import console, options
from jaxrail.errors import InputError
from jaxrail.report.run_files import require_free
from jaxrail.storage import require_writable

if TYPE_CHECKING:
    from jaxrail import Controller, Network


def _controller(network: "Network", checkpoint: Path | None, name: str | None, **settings: Any) -> "Controller":
    from jaxrail.days.defaults import default_controller
    from jaxrail.network.schema import validate
    from jaxrail.optimize.solver import describe_solver

    chosen = name or default_controller(network, checkpoint)
    if name is None and chosen == "search":
        console.note(f"No checkpoint fits {network.name}, so the controller is search. `jaxrail pipeline` trains one.")
    controller = validate(jaxrail.Controller, {"name": chosen, **settings}, "options")
    if controller.needs_solver:
        console.note(describe_solver(controller.solver))
    return controller


def _fleet(text: str | None) -> list[int] | None:
    try:
        return None if text is None else [int(part) for part in text.split(",")]
    except ValueError:
        raise InputError(f"--fleet {text}: write one whole number per line, such as 75,90,80") from None


def _output_folder(out: Path | None, force: bool) -> Path:
    out = out or next(path for number in itertools.count(1) if not (path := Path("runs", f"run-{number}")).exists())
    require_writable(out)
    if not force:
        require_free(out)
    return out


def run(
    network: options.Network = "beijing",
    demand: options.Demand = None,
    fleet: Annotated[
        str | None, typer.Option(metavar="N,N,...", help="Units per line.", show_default="the network's")
    ] = None,
    noise: Annotated[NoiseName, typer.Option(help="Sample the arrivals, or take their means.")] = "poisson",
    forecast: Annotated[
        ForecastName, typer.Option(help="The controller sees the real arrivals, or their means.")
    ] = "exact",
    scenario: Annotated[Path | None, typer.Option(metavar="FILE", help="Surges of demand.")] = None,
    seed: Annotated[int, typer.Option(min=0, metavar="N", help="Decides the sampled day.")] = 0,
    start: Annotated[str, typer.Option("--from", metavar="HH:MM", help="Control begins.")] = "06:00",
    end: Annotated[str, typer.Option("--to", metavar="HH:MM", help="Control ends.")] = "20:00",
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
    force: options.Force = False,
) -> None:
    """Control one day, and write its timetable and a report."""
    metro = jaxrail.load_network(network)
    slots, units = metro.slots_between(start, end), metro.checked_fleet(_fleet(fleet), "--fleet")
    counts = jaxrail.read_demand(metro, demand, encoding=encoding) if demand else None
    surges = jaxrail.read_scenario(metro, scenario) if scenario else None

    out = _output_folder(out, force)

    from jaxrail.report import gtfs_feed, tables

    if gtfs_out:
        gtfs_feed.stops(metro)
        require_writable(gtfs_out.parent)
        if gtfs_out.is_dir() or (gtfs_out.exists() and not force):
            raise InputError(f"{gtfs_out} exists; name a new zip file, or replace a file with --force")
    settings = _controller(
        metro,
        checkpoint,
        controller,
        timing=timing,
        rule=rule,
        solver=solver,
        time_limit=time_limit,
        gap=gap,
        stall=stall,
    )
    with console.bar(f"{metro.name}, {settings.title}", len(slots)) as advance:
        result = jaxrail.run(
            metro, settings, demand=counts, fleet=units.tolist(), seed=seed, noise=noise, forecast=forecast,
            scenario=surges, start=start, end=end, ensemble=checkpoint, progress=advance,
        )  # fmt: skip
    jaxrail.save_run(result, out, overwrite=force)
    if gtfs_out:
        gtfs_feed.write_gtfs(result, gtfs_out)
    typer.echo(f"{metro.name}, {start} to {end}. Demand: {result.summary['demand']}.")
    console.show(tables.run_table(result.summary))
    typer.echo(f"{tables.run_checks(result.summary)}\nReport: {out / 'report.html'}")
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
    now, lengths = jaxrail.load_state(metro, state), load_units(metro, units) if units else None
    if units:
        controller, timing = "timetable", timing or "lp"
    settings = _controller(
        metro,
        checkpoint,
        controller,
        timing=timing,
        rule=rule,
        solver=solver,
        time_limit=time_limit,
        gap=gap,
        stall=stall,
    )
    result = jaxrail.plan(metro, now, settings, units=lengths, ensemble=checkpoint)
    shown = {
        key: value for key, value in vars(result).items() if value is not None or key not in ("objective", "message")
    }
    typer.echo(
        json.dumps(shown, default=lambda values: np.round(values.astype(np.result_type(values, int)), 6).tolist())
    )
    if result.status == "infeasible":
        raise jaxrail.InfeasibleError(f"{units or state}: infeasible: {result.message}")
