"""Hands a stage's tasks to an executor, and reports their progress."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, field
from functools import partial
from typing import Protocol

from jaxrail.jobs.executors import Executor, InlineExecutor, Share, Task
from jaxrail.jobs.leases import leased
from jaxrail.jobs.precision import single_precision


class Watcher(Protocol):
    """Hears of progress and of things worth knowing."""

    def note(self, message: str) -> None: ...

    def bar(self, title: str, total: int) -> AbstractContextManager[Callable[[int], None]]: ...


class Silent:
    def note(self, message: str) -> None:
        pass

    @contextmanager
    def bar(self, title: str, total: int) -> Iterator[Callable[[int], None]]:
        yield lambda done: None


@single_precision
def _call(task: Task) -> None:
    task()


@dataclass(frozen=True)
class Crew:
    """Who does the tasks, which of them are this job's, who is told, and the `batch` if the user chose one."""

    executor: Executor = field(default_factory=InlineExecutor)
    share: Share = field(default_factory=Share)
    watcher: Watcher = field(default_factory=Silent)
    batch: int | None = None

    def run(self, title: str, tasks: Mapping[int, Task], uses_solver: bool = False, notes: Iterable[str] = ()) -> None:
        """Run this job's share of the numbered tasks. The `notes` are given only if there is work."""
        self.run_in_turn(title, [tasks], uses_solver, notes)

    def run_in_turn(
        self, title: str, rounds: Sequence[Mapping[int, Task]], uses_solver: bool = False, notes: Iterable[str] = ()
    ) -> None:
        """Like `run`, under one progress bar, but a round starts only when the one before is done."""
        mine = [
            [leased(partial(_call, task)) for number, task in tasks.items() if self.share.takes(number)]
            for tasks in rounds
        ]
        if any(mine):
            for note in notes:
                self.watcher.note(note)
            with self.watcher.bar(title, sum(map(len, mine))) as advance:
                for tasks in mine:
                    for _ in self.executor.run(tasks, uses_solver):
                        advance(1)
