"""Lets the process that hands out tasks look at their files while they run, on its own thread."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar

_listeners: ContextVar[Sequence[Callable[[], None]]] = ContextVar("listeners", default=())


@contextmanager
def listening(listeners: Sequence[Callable[[], None]]) -> Iterator[None]:
    """Call them whenever there may be news, and once more at the end."""
    before = _listeners.set(listeners)
    try:
        yield
        pass_on_news()
    finally:
        _listeners.reset(before)


def pass_on_news() -> None:
    """For an executor while it waits, and for a task that has written something. In a worker it does nothing."""
    for listener in _listeners.get():
        listener()
