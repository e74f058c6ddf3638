"""Options that several commands share."""

from pathlib import Path
from typing import Annotated

import typer

from jaxrail.choices import ControllerName, RuleName, SolverName, TimingName

_CONTROL = "Controller"

Network = Annotated[str, typer.Option(metavar="NAME|FILE", help="beijing, small or a network file.")]
Demand = Annotated[
    list[Path] | None,
    typer.Option(metavar="FILE|FOLDER", help="Demand by section and time; may be repeated.", show_default="synthetic"),
]
Encoding = Annotated[
    str | None, typer.Option(metavar="NAME", help="Code page of files that are not Unicode, such as cp1251.")
]
# Without the empty metavar, the help shows a flag as if it took a value.
Force = Annotated[bool, typer.Option("--force", metavar="", help="Replace earlier output.")]
Controller = Annotated[
    ControllerName | None,
    typer.Option(
        help="Who chooses the train lengths.",
        show_default="hybrid if a checkpoint fits, else search",
        rich_help_panel=_CONTROL,
    ),
]
Timing = Annotated[
    TimingName | None,
    typer.Option(help="Who chooses the delays.", show_default="device", rich_help_panel=_CONTROL),
]
Rule = Annotated[RuleName, typer.Option(help="Which member's plan `learned` takes.", rich_help_panel=_CONTROL)]
Checkpoint = Annotated[
    Path | None,
    typer.Option(
        metavar="DIR",
        help="A trained ensemble.",
        show_default="the shipped one, for Beijing",
        rich_help_panel=_CONTROL,
    ),
]
Solver = Annotated[
    SolverName, typer.Option(help="auto is Gurobi with a full licence, else HiGHS.", rich_help_panel=_CONTROL)
]
TimeLimit = Annotated[float, typer.Option(metavar="S", help="Solver seconds per decision.", rich_help_panel=_CONTROL)]
Gap = Annotated[float, typer.Option(help="Relative gap at which a solver stops.", rich_help_panel=_CONTROL)]
Stall = Annotated[
    float | None,
    typer.Option(
        metavar="S",
        help="Stop once the gap has not fallen by half a point in this time.",
        rich_help_panel=_CONTROL,
    ),
]
Workers = Annotated[int | None, typer.Option(min=1, max=1024, help="Local processes.", show_default="one per core")]
Scheduler = Annotated[str | None, typer.Option(metavar="ADDRESS", help="Run the tasks on this Dask cluster.")]
Shard = Annotated[str | None, typer.Option(metavar="I/N", help="Do job I, from 0, of an array of N.")]
