"""`import-gtfs` and `import-od`: from the files that an operator has to a network and its demand."""

from collections.abc import Iterable
from pathlib import Path
from typing import Annotated

import typer

from jaxrail.cli import options
from jaxrail.errors import InputError


def _check_output(out: Path, force: bool, *inputs: Path | None) -> None:
    if out.is_dir():
        raise InputError(f"{out}: this is a folder; --out needs the name of a file")
    if any(source and source.resolve() == out.resolve() for source in inputs):
        raise InputError(f"{out}: this is one of the input files; choose another --out")
    if out.exists() and not force:
        raise InputError(f"{out}: the file exists; choose another --out, or replace it with --force")


def _print_notes(title: str, notes: Iterable[str]) -> None:
    typer.echo(f"\n{title}")
    for note in notes:
        typer.echo(f"- {note}")


def _trips(count: float) -> str:
    return f"{count:,.2f}".removesuffix(".00")


def import_gtfs_command(
    feed: Annotated[Path, typer.Argument(help="A GTFS feed: a zip file or a folder.")],
    out: Annotated[Path, typer.Option(help="The network file to write.")],
    routes: Annotated[
        list[str] | None,
        typer.Option(metavar="A,B", help="Route ids or names.", show_default="the metro routes"),
    ] = None,
    date: Annotated[
        str | None,
        typer.Option(metavar="YYYY-MM-DD", help="The day whose timetable is read.", show_default="a typical weekday"),
    ] = None,
    headway: Annotated[
        float | None,
        typer.Option(help="Seconds between trains on every line.", show_default="the feed's peak"),
    ] = None,
    capacity: Annotated[float | None, typer.Option(help="Passengers per train unit.", show_default="400")] = None,
    encoding: options.Encoding = None,
    force: options.Force = False,
) -> None:
    """Write a network file from a GTFS feed, and list what had to be assumed."""
    from jaxrail.files.gtfs import import_gtfs
    from jaxrail.storage import write_text

    _check_output(out, force, feed)
    result = import_gtfs(feed, routes=routes or (), date=date, headway=headway, capacity=capacity, encoding=encoding)
    write_text(out, result.toml)
    network = result.network
    typer.echo(f"Wrote {out}: {network.name}, {len(set(network.station))} stations")
    for line in network.spec.lines:
        ends = f"{network.station_name(line.stations[0])} to {network.station_name(line.stations[-1])}"
        size = f"{len(line.stations)} stations, {sum(line.lengths) / 1000:.1f} km, fleet {line.fleet}"
        typer.echo(f"  {line.name}: {ends}; {size}")
    _print_notes("Assumptions, also at the top of the file:", result.notes)


def import_od_command(
    counts: Annotated[Path, typer.Argument(help="Trips by origin, destination and time: CSV, .xlsx or a folder.")],
    network: Annotated[str, typer.Option(metavar="FILE", help="The network file.")],
    out: Annotated[Path, typer.Option(help="The demand file to write, as CSV.")],
    aliases: Annotated[Path | None, typer.Option(help="A table of other names for stations.")] = None,
    date: Annotated[
        str | None, typer.Option(metavar="YYYY-MM-DD", help="The day to read, if the counts cover several.")
    ] = None,
    transfer_penalty: Annotated[
        float, typer.Option(help="Seconds that a change of line must save, on top of the walk.")
    ] = 300,
    encoding: options.Encoding = None,
    force: options.Force = False,
) -> None:
    """Write a demand file from origin-destination counts, and account for every trip."""
    from jaxrail.files.demand_file import write_demand
    from jaxrail.files.network_file import load_network
    from jaxrail.files.od import import_od

    _check_output(out, force, counts, Path(network), aliases)
    metro = load_network(network)
    result = import_od(metro, counts, aliases=aliases, date=date, transfer_penalty=transfer_penalty, encoding=encoding)
    write_demand(metro, result.demand, out)
    typer.echo(f"Wrote {out}")
    typer.echo(f"{_trips(result.trips_in):>12} trips in")
    typer.echo(f"{_trips(result.trips_placed):>12} placed")
    typer.echo(f"{_trips(sum(item.trips for item in result.unplaced)):>12} not placed")
    for item in result.unplaced:
        typer.echo(f"{_trips(item.trips):>16}  {item.reason}")
    _print_notes("Notes:", result.notes)
