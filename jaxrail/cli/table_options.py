"""`--column` and `--where`, for every command that reads counts or demand."""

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


def _halves(text: str, option: str, example: str) -> tuple[str, str]:
    key, equals, value = text.partition("=")
    if not equals or not key.strip():
        raise InputError(f"{option} {text!r} needs a name and an equals sign, as in {option} {example}")
    return key.strip(), value.strip()


def parse_columns(options: list[str] | None) -> dict[str, str]:
    """The `columns` argument of the readers."""
    columns: dict[str, str] = {}
    for text in options or ():
        role, heading = _halves(text, "--column", "count=Riders")
        if columns.setdefault(role.lower(), heading) != heading:
            raise InputError(f"--column names two columns for {role}; keep one")
    return columns


def parse_where(options: list[str] | None) -> dict[str, list[str]]:
    """The `where` argument of the readers."""
    where: dict[str, list[str]] = {}
    for text in options or ():
        heading, value = _halves(text, "--where", '"day type=weekday"')
        where.setdefault(heading, []).append(value)
    return where
