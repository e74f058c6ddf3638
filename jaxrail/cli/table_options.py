"""The options of every command that reads counts or demand."""

from typing import Annotated, Any

import typer

from jaxrail.errors import InputError

Column = Annotated[
    list[str] | None,
    typer.Option(
        "--column", metavar="ROLE=HEADING", help="What a column holds, by heading or number; may be repeated."
    ),
]
Where = Annotated[
    list[str] | None,
    typer.Option("--where", metavar="HEADING=VALUE", help="Read only the rows with this value; may be repeated."),
]
Hours = Annotated[
    str | None,
    typer.Option(metavar="starting|ending", help="Whether 8 or 08:00 alone starts its slot or ends it."),
]
MissingAsZero = Annotated[bool, typer.Option("--missing-as-zero", help="Take blank and absent counts as 0.")]


def _halves(text: str, option: str, example: str) -> tuple[str, str]:
    key, equals, value = text.partition("=")
    if not equals or not key.strip():
        raise InputError(f"{option} {text!r} needs a name and an equals sign, as in {option} {example}")
    return key.strip(), value.strip()


def grouped(texts: list[str] | None, option: str, example: str) -> dict[str, list[str]]:
    """What a repeated `NAME=VALUE` option gives for each name."""
    values: dict[str, list[str]] = {}
    for text in texts or ():
        key, value = _halves(text, option, example)
        values.setdefault(key, []).append(value)
    return values


def reading(column: list[str] | None, where: list[str] | None, hours: str | None, zero: bool) -> dict[str, Any]:
    """The keywords that `read_demand` and `import_od` take for these options."""
    return {
        "columns": grouped(column, "--column", "count=Riders"),
        "where": grouped(where, "--where", '"day type=weekday"'),
        "hours": hours,
        "missing_as_zero": zero,
    }
