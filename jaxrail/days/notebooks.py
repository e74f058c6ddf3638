"""What makes results and long calls at home in a notebook."""

import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pkgutil import resolve_name
from typing import Any

from jaxrail.network.brief import brief

Progress = Callable[[int], None]
_QUIET_SECONDS, _TICK_SECONDS = 2.0, 0.5


class Shown:
    """A result that a notebook shows as a table.

    Reports are built on results, and slow to load, so they are looked up only when one is asked for.
    """

    def __repr__(self) -> str:
        return brief(self)

    def _repr_html_(self) -> str:
        return str(resolve_name("jaxrail.report.notebooks:as_html")(self))

    def plots(self) -> dict[str, Any]:
        """Draw the figures of this result's report.

        Returns:
            Matplotlib figures by name. A notebook shows them all.
        """
        return resolve_name("jaxrail.report.notebooks:plots_of")(self)


def default_progress(steps: int) -> None:
    """Stands for a progress line in a notebook or at Python's prompt, and for silence in a script."""


def _is_interactive() -> bool:
    ipython = sys.modules.get("IPython")
    return hasattr(sys, "ps1") or bool(ipython and ipython.get_ipython())


@contextmanager
def progress_shown(progress: Progress | None, title: str, total: int) -> Iterator[Progress]:
    """The caller's own `progress`, or else one that keeps a line up to date once the call has taken a while.

    A compiled day reports only at its end, so the line has a clock of its own.
    """
    if progress is not default_progress or not _is_interactive():
        yield progress or default_progress
        return
    began, finished, counts = time.monotonic(), threading.Event(), list[int]()

    def write(end: str) -> None:
        line = f"\r{title}: {sum(counts):,} of {total:,} steps after {time.monotonic() - began:.0f} s"
        print(line, end=end, file=sys.stderr, flush=True)

    def tick() -> None:
        if not finished.wait(_QUIET_SECONDS):
            write("")
            while not finished.wait(_TICK_SECONDS):
                write("")
            write("\n")

    clock = threading.Thread(target=tick, daemon=True)
    clock.start()
    try:
        yield counts.append
    finally:
        finished.set()
        clock.join()
