"""A run's permission for its tasks to write. A task on another machine can outlive the run, but not this."""

import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from filelock import FileLock

from jaxrail.errors import JaxrailError
from jaxrail.storage import write_guard


@dataclass(frozen=True)
class Lease:
    """Valid while the file `path` holds `token`."""

    path: Path
    token: str

    def require_valid(self) -> None:
        try:
            if self.path.read_text() == self.token:
                return
        except FileNotFoundError:
            pass
        raise JaxrailError("the run that started this task has stopped")


_current: ContextVar[Lease | None] = ContextVar("lease", default=None)


def _writing(path: Path) -> FileLock:
    """Held for each of a task's writes, so that a lease never ends in the middle of one."""
    return FileLock(path.with_name("writing"))


def revoke(path: Path) -> None:
    with _writing(path):
        path.unlink(missing_ok=True)


@contextmanager
def granted(path: Path) -> Iterator[None]:
    lease = Lease(path.absolute(), uuid.uuid4().hex)
    path.write_text(lease.token)
    before = _current.set(lease)
    try:
        yield
    finally:
        _current.reset(before)
        revoke(path)


def _run_under(lease: Lease, task: Callable[[], Any]) -> Any:
    lock = _writing(lease.path)

    @contextmanager
    def guard() -> Iterator[None]:
        with lock:
            lease.require_valid()
            yield

    with guard():
        before = write_guard.set(guard)
    try:
        return task()
    finally:
        write_guard.reset(before)


def leased(task: Callable[[], Any]) -> Callable[[], Any]:
    """The task, made to fail at its next write once the lease that is now granted has ended."""
    lease = _current.get()
    return task if lease is None else partial(_run_under, lease, task)
