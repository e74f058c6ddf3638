"""Options that several commands share."""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from jaxrail.choices import RuleName, SolverName, TimingName
from jaxrail.control.catalogue import BUILT_IN
from jaxrail.errors import InputError

if TYPE_CHECKING:
    from jaxrail.network.schema import SchemaT

_CONTROL = "Controller"


def between(lowest: int, highest: int | None = None) -> Callable[[int | None], int | None]:
    """An option's check. Typer's own `min` and `max` would put a formula into the help."""

    def checked(value: int | None) -> int | None:
        if value is not None and (value < lowest or (highest is not None and value > highest)):
            allowed = f"at least {lowest}" if highest is None else f"from {lowest} to {highest}"
            raise typer.BadParameter(f"should be {allowed} (found {value})")
        return value

    return checked


def from_flags(schema: "type[SchemaT]", values: dict[str, Any], **flags: str) -> "SchemaT":
    """Validate options, naming `time_limit` as `--time-limit`. `flags` gives those that are spelt otherwise."""
    from jaxrail.network.schema import validate

    flags = {key: "--" + key.replace("_", "-") for key in values} | flags
    try:
        return validate(schema, values, "")
    except InputError as error:
        causes = [line.strip().partition(": ") for line in str(error).removeprefix(": ").splitlines()]
        raise InputError("\n  ".join(flags.get(key, key) + colon + cause for key, colon, cause in causes)) from None


def cost_function(text: str | None) -> Any:
    from jaxrail.files.code_file import FunctionInFile

    return FunctionInFile(text) if text else None


Network = Annotated[str, typer.Option(metavar="NAME|FILE", help="beijing, small or a network file.")]
Demand = Annotated[
    list[Path] | None,
    typer.Option(metavar="FILE|FOLDER", help="Demand by section and time; may be repeated.", show_default="synthetic"),
]
Trips = Annotated[
    Path | None,
    typer.Option(metavar="FILE", help="In place of --demand: trips from `import-od --trips-out`."),
]
ExtraCost = Annotated[str | None, typer.Option(metavar="FILE.py:NAME", help="A term of your own to add to the cost.")]
Encoding = Annotated[
    str | None, typer.Option(metavar="NAME", help="Code page of files that are not Unicode, such as cp1251.")
]
Force = Annotated[bool, typer.Option("--force", help="Replace earlier output.")]
Controller = Annotated[
    str | None,
    typer.Option(
        metavar="NAME|FILE.py:NAME",
        help=f"{', '.join(BUILT_IN)}, or your own policy or planner.",
        show_default="hybrid if a checkpoint fits, else search",
        rich_help_panel=_CONTROL,
    ),
]
Timing = Annotated[
    TimingName | None,
    typer.Option(help="Who chooses the delays.", show_default="device", rich_help_panel=_CONTROL),
]
PlannersTiming = Annotated[
    TimingName | None,
    typer.Option(help="For those with no timing of their own.", show_default="device", rich_help_panel=_CONTROL),
]
Rule = Annotated[RuleName, typer.Option(help="Which member's plan `learned` takes.", rich_help_panel=_CONTROL)]
Checkpoint = Annotated[
    Path | None,
    typer.Option(
        metavar="DIR",
        help="A trained ensemble or policy.",
        show_default="the one that ships",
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
Workers = Annotated[
    int | None, typer.Option(callback=between(1, 1024), help="Local processes.", show_default="one per core")
]
Batch = Annotated[
    int | None,
    typer.Option(
        callback=between(1), help="Episodes in one call to a core or device.", show_default="to suit the device"
    ),
]
Scheduler = Annotated[str | None, typer.Option(metavar="ADDRESS", help="Run the tasks on this Dask cluster.")]
Shard = Annotated[str | None, typer.Option(metavar="I/N", help="Do job I, from 0, of an array of N.")]
