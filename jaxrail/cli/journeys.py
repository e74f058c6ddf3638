"""`journeys`: a published timetable, judged by its passengers."""

from pathlib import Path
from typing import Annotated

import typer

import jaxrail
from jaxrail.cli import console, day_options, feed_options, options


def journeys(
    feed: feed_options.Feed,
    network: feed_options.Network,
    trips: feed_options.Trips,
    capacity: feed_options.Capacity = None,
    date: feed_options.Date = None,
    routes: feed_options.Routes = None,
    start: feed_options.Start = "06:00",
    end: feed_options.End = "20:00",
    encoding: options.Encoding = None,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Where results go.", show_default="runs/journeys-N")
    ] = None,
    force: options.Force = False,
) -> None:
    """Follow every passenger through a GTFS feed's timetable, and write a report."""
    from jaxrail.report.tables import journeys_table

    metro, out = jaxrail.load_network(network), day_options.output_folder(out, force, "journeys")
    result = jaxrail.journeys(
        metro, feed, trips, capacity=capacity, date=date, start=start, end=end, routes=routes or (), encoding=encoding
    )
    jaxrail.save_journeys(result, out, overwrite=force)
    typer.echo(f"{metro.name}, {start} to {end}. Trips: {result.summary['demand']}.")
    console.show(journeys_table({"published": result.summary["journeys"]}))
    typer.echo(f"Report: {out / 'report.html'}")
    for note in result.summary["notes"]:
        console.note(note)
