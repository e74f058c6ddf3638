"""What the import commands share."""

from collections.abc import Iterable
from pathlib import Path

import typer

from jaxrail.errors import InputError


def check_output(out: Path, force: bool, *inputs: Path | None, option: str = "--out") -> None:
    if out.is_dir():
        raise InputError(f"{out}: this is a folder; {option} needs the name of a file")
    if any(source and source.resolve() == out.resolve() for source in inputs):
        raise InputError(f"{out}: this is one of the input files; choose another {option}")
    if out.suffix.lower() in (".xlsx", ".xls"):
        raise InputError(f"{out}: the file is written as text, not as a workbook; choose another {option}")
    if out.exists() and not force:
        raise InputError(f"{out}: the file exists; choose another {option}, or replace it with --force")


def print_notes(title: str, notes: Iterable[str]) -> None:
    typer.echo(f"\n{title}")
    for note in notes:
        typer.echo(f"- {note}")
