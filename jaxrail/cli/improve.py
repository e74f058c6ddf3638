"""`improve`: a timetable with less waiting than the published one."""

from pathlib import Path
from typing import Annotated

import typer

import jaxrail
from jaxrail.cli import console, day_options, feed_options, options


def improve(
    feed: feed_options.Feed,
    network: Annotated[str, typer.Option(metavar="FILE", help="The network, as import-gtfs --whole-trains writes it.")],
    trips: feed_options.Trips,
    capacity: Annotated[float | None, typer.Option(help="People per train.", show_default="the network's")] = None,
    date: feed_options.Date = None,
    routes: feed_options.Routes = None,
    start: feed_options.Start = "06:00",
    end: feed_options.End = "20:00",
    encoding: options.Encoding = None,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Where results go.", show_default="runs/improve-N")
    ] = None,
    force: options.Force = False,
) -> None:
    """Plan a day with less waiting than a GTFS feed's, for no more trains or kilometres, and write its feed."""
    from jaxrail.days.improvement.budget import ALL_STEPS
    from jaxrail.days.improvement.improve import require_whole_trains
    from jaxrail.report import gtfs_feed, improvement_page
    from jaxrail.report.run_files import FEED, USE_FORCE, require_free

    metro, out = jaxrail.load_network(network), day_options.output_folder(out, force, "improve")
    require_whole_trains(metro)
    gtfs_feed.stops(metro)
    if (out / FEED).resolve() == feed.resolve():
        raise jaxrail.InputError(f"{feed} would be replaced by the new feed; choose another --out")
    if not force:
        require_free(out, FEED, advice=USE_FORCE)
    with console.bar(f"{metro.name}, planning", ALL_STEPS) as advance:
        result = jaxrail.improve(
            metro, feed, trips, capacity=capacity, date=date, start=start, end=end,
            routes=routes or (), encoding=encoding, progress=advance,
        )  # fmt: skip
    summary = result.summary
    jaxrail.save_improvement(result, out, overwrite=force)
    typer.echo(f"{metro.name}, {start} to {end}. Trips: {summary['demand']}.")
    console.show(improvement_page.both_table(summary))
    console.show(improvement_page.limits_table(summary))
    typer.echo(f"{summary['verdict']}\n{improvement_page.kilometres_text(summary)}")
    typer.echo(f"Feed: {out / FEED}\nReport: {out / 'report.html'}")
    for note in summary["notes"] + summary["not_respected"]:
        console.note(note)
    if summary["violations"]:
        raise jaxrail.InfeasibleError(f"the timetable must not be used: {summary['first_violations'][0]}")
