"""Results go to standard output; notes and progress to standard error."""

import io
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from time import monotonic
from typing import TYPE_CHECKING

from rich import box
from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress, TimeElapsedColumn
from rich.table import Table

if TYPE_CHECKING:
    import pandas as pd

_LOG_EVERY_SECONDS = 30


def tolerate_any_encoding() -> None:
    """Escape a name that the console's code page lacks, where Python would raise."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")


def note(message: str) -> None:
    Console(stderr=True, markup=False, highlight=False, emoji=False, soft_wrap=True).print(message)


def show(table: "pd.DataFrame") -> None:
    text = Table(box=box.SIMPLE_HEAD, pad_edge=False)
    for index, name in enumerate(table.columns):
        text.add_column(name, justify="right" if index else "left", no_wrap=True)
    for row in table.to_numpy():
        text.add_row(*row)
    # Wide enough that no figure is ever cut short.
    Console(markup=False, highlight=False, emoji=False, width=240).print(text)


@contextmanager
def bar(title: str, total: int) -> Iterator[Callable[[int], None]]:
    """A progress bar on a terminal, and a line now and then in a log."""
    console = Console(stderr=True)
    if console.is_terminal:
        columns = (*Progress.get_default_columns()[:2], MofNCompleteColumn(), TimeElapsedColumn())
        with Progress(*columns, console=console) as progress:
            task = progress.add_task(title, total=total)
            yield lambda done: progress.advance(task, done)
        return
    note(f"{title} ...")
    began = logged = monotonic()
    count = 0

    def advance(done: int) -> None:
        nonlocal count, logged
        count += done
        if count == total or monotonic() - logged > _LOG_EVERY_SECONDS:
            logged = monotonic()
            note(f"{title}: {count}/{total} after {logged - began:.0f} s")

    yield advance
