"""The options of every command that reads counts or demand."""

from typing import Annotated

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


def parse_columns(options: list[str] | None) -> dict[str, list[str]]:
    """The `columns` argument of the readers."""
    return grouped(options, "--column", "count=Riders")


def parse_where(options: list[str] | None) -> dict[str, list[str]]:
    """The `where` argument of the readers."""
    return grouped(options, "--where", '"day type=weekday"')
