"""What the import commands share."""

from collections.abc import Iterable
from pathlib import Path

import typer

from jaxrail.errors import InputError


def check_output(out: Path, force: bool, *inputs: Path | None) -> None:
    if out.is_dir():
        raise InputError(f"{out}: this is a folder; --out needs the name of a file")
    if any(source and source.resolve() == out.resolve() for source in inputs):
        raise InputError(f"{out}: this is one of the input files; choose another --out")
    if out.exists() and not force:
        raise InputError(f"{out}: the file exists; choose another --out, or replace it with --force")


def print_notes(title: str, notes: Iterable[str]) -> None:
    typer.echo(f"\n{title}")
    for note in notes:
        typer.echo(f"- {note}")
