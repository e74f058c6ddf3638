"""Hands a stage's tasks to an executor, and reports their progress."""

from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, field
from typing import Protocol

from jaxrail.choices import SolverName
from jaxrail.experiments.executors import Executor, InlineExecutor, Share, Task
from jaxrail.optimize.solver import describe_solver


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


@dataclass(frozen=True)
class Crew:
    """Who does the tasks, which of them are this job's, and who is told."""

    executor: Executor = field(default_factory=InlineExecutor)
    share: Share = field(default_factory=Share)
    watcher: Watcher = field(default_factory=Silent)

    def run(self, title: str, tasks: Mapping[int, Task], solvers: Collection[SolverName] = ()) -> None:
        """Run this job's share of the numbered tasks. `solvers` are those that the tasks ask for."""
        mine = [task for number, task in tasks.items() if self.share.takes(number)]
        if mine:
            for solver in solvers:
                self.watcher.note(describe_solver(solver))
            with self.watcher.bar(title, len(mine)) as advance:
                for _ in self.executor.run(mine, uses_solver=bool(solvers)):
                    advance(1)
