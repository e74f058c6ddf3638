"""The options that describe a day, for `run` and `compare`."""

import itertools
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import jaxrail
from jaxrail.choices import ForecastName, NoiseName
from jaxrail.cli import options
from jaxrail.errors import InputError
from jaxrail.report.run_files import USE_FORCE, require_free
from jaxrail.storage import require_writable

if TYPE_CHECKING:
    from jaxrail import Network

Fleet = Annotated[str | None, typer.Option(metavar="N,N,...", help="Units per line.", show_default="the network's")]
Noise = Annotated[NoiseName, typer.Option(help="Sample the arrivals, or take their means.")]
Forecast = Annotated[ForecastName, typer.Option(help="The controller sees the real arrivals, or their means.")]
Scenario = Annotated[
    str | None, typer.Option(metavar="NAME|FILE", help="Surges, delays and withdrawals: a file, or incidents.")
]
Seed = Annotated[int, typer.Option(callback=options.between(0), help="Decides the sampled day.")]
Start = Annotated[str, typer.Option("--from", metavar="HH:MM", help="Control begins.")]
End = Annotated[str, typer.Option("--to", metavar="HH:MM", help="Control ends.")]


def fleet_of(network: "Network", text: str | None) -> list[int]:
    try:
        counts = None if text is None else [int(part) for part in text.split(",")]
    except ValueError:
        raise InputError(f"--fleet {text}: write one whole number per line, such as 75,90,80") from None
    return list(network.checked_fleet(counts, "--fleet").tolist())


def day_files(
    network: "Network",
    demand: list[Path] | None,
    scenario: str | None,
    encoding: str | None,
    reading: dict[str, Any],
    trips: Path | None,
    extra_cost: str | None,
) -> dict[str, Any]:
    """The keywords of a run that come from files."""
    if demand and trips:
        raise InputError("give --demand or --trips, not both; trips are demand that knows where people go")
    if any(reading.values()) and not demand:
        raise InputError(
            "--hours, --missing-as-zero, --column and --where say how to read a --demand file, and none is given"
        )
    return {
        "demand": jaxrail.read_demand(network, demand, encoding=encoding, **reading) if demand else None,
        "trips": jaxrail.read_trips(network, trips, encoding=encoding) if trips else None,
        "extra_cost": options.cost_function(extra_cost),
        "scenario": jaxrail.read_scenario(network, scenario) if scenario else None,
    }


def output_folder(out: Path | None, force: bool, kind: str) -> Path:
    out = out or next(path for number in itertools.count(1) if not (path := Path("runs", f"{kind}-{number}")).exists())
    require_writable(out)
    if not force:
        require_free(out, advice=USE_FORCE)
    return out
