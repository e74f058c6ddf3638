"""The options of the commands that judge a published timetable."""

from pathlib import Path
from typing import Annotated

import typer

Feed = Annotated[Path, typer.Argument(help="A GTFS feed: a zip file or a folder.")]
Network = Annotated[str, typer.Option(metavar="FILE", help="The network, as import-gtfs writes it.")]
Trips = Annotated[Path, typer.Option(metavar="FILE", help="The trips, as import-od --trips-out writes them.")]
Capacity = Annotated[
    float | None,
    typer.Option(help="People per train of the feed, or per unit if it has units.", show_default="the network's"),
]
Date = Annotated[
    str | None,
    typer.Option(metavar="YYYY-MM-DD", help="The day of the feed that is read.", show_default="a typical weekday"),
]
Routes = Annotated[
    list[str] | None, typer.Option(metavar="A,B", help="The feed's routes, by id or name.", show_default="its metro")
]
Start = Annotated[str, typer.Option("--from", metavar="HH:MM", help="People who enter from then on count.")]
End = Annotated[str, typer.Option("--to", metavar="HH:MM", help="People who enter until then count.")]
