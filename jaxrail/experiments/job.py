"""What every stage is given: the config with its files read, and where and how to work."""

import hashlib
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Protocol

from jaxrail.choices import SolverName
from jaxrail.experiments.config import FORMAT_VERSION, Config, Days
from jaxrail.experiments.executors import Executor, InlineExecutor, Share, Task
from jaxrail.experiments.sampling import EpisodeSource
from jaxrail.experiments.workspace import claimed, require_settings
from jaxrail.network.demand import Demand
from jaxrail.network.demand_file import read_demand
from jaxrail.network.documents import read_toml, validate
from jaxrail.network.network import BUNDLED_NETWORKS, Network, load_network
from jaxrail.optimize.solver import describe_solver
from jaxrail.storage import bundled, require_version

BUNDLED_CONFIGS = ("quickstart", "sweep", "paper")
# Each stage's folder, with the config sections that it adds to those of the stages before.
_SECTIONS = {
    "dataset": ("seed", "labels", "scout"),
    "sweep": ("reduction", "training", "sweep"),
    "selection": ("selection",),
    "evaluation": ("evaluation",),
}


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


def describe_inputs(network: Network, demand: Demand | None) -> dict[str, Any]:
    """What identifies a network and its demand among a folder's settings."""
    digest = demand and hashlib.sha256(demand.edges.tobytes() + demand.counts.tobytes()).hexdigest()[:16]
    return {
        "network": network.fingerprint,
        "fleet_range": network.fleet_range.tolist(),
        "synthetic": [line.synthetic and line.synthetic.model_dump() for line in network.spec.lines],
        "demand": f"measured, checksum {digest}" if digest else "synthetic",
    }


@dataclass(frozen=True)
class Job:
    config: Config
    network: Network
    measured: Demand | None
    out: Path

    @property
    def demand_description(self) -> str:
        return self.measured.description if self.measured else "synthetic"

    def episodes(self, days: Days, stream: int) -> EpisodeSource:
        return EpisodeSource(self.network, self.measured, days, self.config.seed, stream)

    def settings(self, stage: str) -> dict[str, Any]:
        stages = list(_SECTIONS)
        sections = {name for earlier in stages[: stages.index(stage) + 1] for name in _SECTIONS[earlier]}
        return describe_inputs(self.network, self.measured) | self.config.model_dump(mode="json", include=sections)

    def writing(self, stage: str, crew: Crew) -> AbstractContextManager[None]:
        """Claim a stage's folder, provided that it and those before it were made with this config."""
        stages = list(_SECTIONS)
        for earlier in stages[: stages.index(stage)]:
            require_settings(self.out / earlier, self.settings(earlier))
        return claimed(self.out / stage, self.settings(stage), crew.share)


def load_job(
    config: str | Path,
    out: str | Path | None = None,
    network: str | Path | None = None,
    demand: Sequence[str | Path] = (),
    seed: int | None = None,
    encoding: str | None = None,
) -> Job:
    """Read a config file, or a bundled one by name. The other arguments override it."""
    path = bundled("configs", f"{config}.toml") if config in BUNDLED_CONFIGS else Path(config)
    content = read_toml(path)
    require_version(path, content.get("format_version", FORMAT_VERSION), FORMAT_VERSION)
    settings = validate(Config, content | ({} if seed is None else {"seed": seed}), path)
    named = settings.network if settings.network in BUNDLED_NETWORKS else path.parent / settings.network
    metro = load_network(network or named)
    sources = demand or [path.parent / source for source in settings.demand]
    measured = read_demand(metro, sources, encoding=encoding) if sources else None
    return Job(settings, metro, measured, Path(out or Path("runs", path.stem)).absolute())
