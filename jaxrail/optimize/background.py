"""Runs a solver in a thread of its own, so that Ctrl-C reaches Python and not the solver or its callbacks."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from typing import TypeVar

_POLL_SECONDS = 0.05
Result = TypeVar("Result")


def interruptibly(solve: Callable[[], Result], stop: Callable[[], None]) -> Result:
    """The result of `solve`. On Ctrl-C, `stop` is called until it has returned, and the interrupt is raised."""
    with ThreadPoolExecutor(1) as thread:
        running = thread.submit(solve)
        try:
            # On Windows, a wait without a timeout is deaf to Ctrl-C.
            while not running.done():
                wait([running], _POLL_SECONDS)
        finally:
            while not running.done():
                stop()
                wait([running], _POLL_SECONDS)
    return running.result()
