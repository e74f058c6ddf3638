"""`import-gtfs`: from a published feed to a network file."""

from pathlib import Path
from typing import Annotated

import typer

from jaxrail.cli import options
from jaxrail.cli.imports import check_output, print_notes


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
        typer.Option(help="Seconds between trains on every line.", show_default="each line's peak in the feed"),
    ] = None,
    capacity: Annotated[
        float | None, typer.Option(help="Passengers per unit, or per whole train.", show_default="400, or 1600")
    ] = None,
    encoding: options.Encoding = None,
    force: options.Force = False,
    join: Annotated[
        list[str] | None,
        typer.Option(metavar="A=B", help="Make one station of two, by id or name. Repeat it for each interchange."),
    ] = None,
    whole_trains: Annotated[
        bool, typer.Option("--whole-trains", help="Vary how often trains run, with the feed's own fleet.")
    ] = False,
) -> None:
    """Write a network file from a GTFS feed, and list what had to be assumed."""
    from jaxrail.files.gtfs import import_gtfs
    from jaxrail.storage import write_text

    check_output(out, force, feed)
    result = import_gtfs(
        feed,
        routes=routes or (),
        date=date,
        headway=headway,
        capacity=capacity,
        encoding=encoding,
        join=join or (),
        whole_trains=whole_trains,
    )
    write_text(out, result.toml)
    network = result.network
    typer.echo(f"Wrote {out}: {network.name}, {len(set(network.station))} stations")
    for line in network.spec.lines:
        first, last = network.station_name(line.stations[0]), network.station_name(line.stations[-1])
        ends = f"a loop from {first}" if line.is_loop else f"{first} to {last}"
        size = f"{len(set(line.stations))} stations, {sum(line.lengths) / 1000:.1f} km"
        every = "a slot every" if whole_trains else "every"
        typer.echo(f"  {line.name}: {ends}; {size}, {every} {network.spec.headway_of(line):g} s, fleet {line.fleet}")
    print_notes("Assumptions, also at the top of the file:", result.notes)
