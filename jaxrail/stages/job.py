"""What every stage is given: the config with its files read, and where its results go."""

import re
from collections.abc import Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from jaxrail.control.controller import Controller
from jaxrail.control.loops.closed import require_cost_known
from jaxrail.errors import InputError
from jaxrail.files.code_file import FunctionInFile
from jaxrail.files.demand_file import read_demand
from jaxrail.files.documents import bundled_or_path, read_versioned_toml
from jaxrail.files.network_file import BUNDLED_NETWORKS, load_network
from jaxrail.files.scenario_file import BUNDLED_SCENARIOS, read_scenario
from jaxrail.files.trips_file import read_trips
from jaxrail.jobs.crew import Crew
from jaxrail.jobs.workspace import claimed, require_settings
from jaxrail.learn.ensemble.checkpoint import load_ensemble
from jaxrail.learn.ensemble.classifier import ClassifierClass, default_settings, require_module
from jaxrail.learn.ensemble.members import Ensemble, Hyperparameters, OwnHyperparameters
from jaxrail.learn.policy.checkpoint import load_policy, shipped_policy
from jaxrail.learn.policy.layers import TrainedPolicy
from jaxrail.learn.policy.training import PolicyHyperparameters
from jaxrail.network.demand import Demand
from jaxrail.network.generated import generated_network
from jaxrail.network.network import Network
from jaxrail.network.schema import validate
from jaxrail.sim.day import chosen_demand
from jaxrail.sim.extra_cost import CostFunction, priced
from jaxrail.stages.config import FORMAT_VERSION, Config, Days, PolicyDays
from jaxrail.stages.sampling import EpisodeSource
from jaxrail.storage import require_version, short_digest

BUNDLED_CONFIGS = ("quickstart", "sweep", "paper", "tune", "beijing-policy", "general-policy")
# Each stage's folder, with the config sections that it adds to those of the stages before.
_SECTIONS = {
    "dataset": ("seed", "labels", "scout"),
    "sweep": ("reduction", "training", "sweep", "policy", "monitor", "halving"),
    "selection": ("selection",),
    "evaluation": ("evaluation",),
}


def describe_inputs(network: Network, demand: Demand | None) -> dict[str, Any]:
    """What identifies a network and its demand among a folder's settings."""
    joining = demand.joining.tobytes() if network.riding and demand and demand.joining is not None else b""
    term = network.extra_cost
    digest = demand and short_digest(demand.edges.tobytes() + demand.counts.tobytes() + joining)
    return {
        "network": network.fingerprint + (f" with the cost term {term.name}, checksum {term.program}" if term else ""),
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
    classifier: ClassifierClass | None = None
    folder: Path = Path()

    @property
    def description(self) -> str:
        return f"{self.network.name}. Demand: {self.demand_description}."

    def policy(self, source: str | None) -> TrainedPolicy:
        if source in (None, "shipped", "general"):
            return shipped_policy(None if source == "general" else self.network)
        return load_policy(self.folder / str(source))

    @property
    def starting_policy(self) -> TrainedPolicy | None:
        return (
            self.policy(self.config.policy.start) if self.config.policy and self.config.policy.start != "new" else None
        )

    @property
    def demand_description(self) -> str:
        return self.measured.description if self.measured else "synthetic"

    def episodes(self, days: Days, stream: int) -> EpisodeSource:
        network, measured, scenario = self.network, self.measured, None
        if isinstance(days, PolicyDays) and days.network:
            network, measured = _network_named(days.network, self.folder), None
            network = priced(network, self.network.extra_cost and self.network.extra_cost.function)
        if days.scenario:
            scenario = read_scenario(network, bundled_or_path(days.scenario, BUNDLED_SCENARIOS, self.folder))
        return EpisodeSource(network, measured, days, self.config.seed, stream, scenario)

    def _named_files(self, sections: set[str]) -> dict[str, str]:
        """A digest of each file that the days and teachers of these sections name, since a name would hide an edit."""
        config, digests = self.config, {}
        training = config.policy if "policy" in sections else None
        scored = (getattr(config, name) for name in ("monitor", "selection", "evaluation") if name in sections)
        for days in (*config.labels, *(training.days if training else ()), *scored):
            source = self.episodes(days, 0)
            if days.scenario:
                digests[f"scenario {days.scenario}"] = short_digest(repr(source.scenario).encode())
            if source.network is not self.network:
                digests[f"network {source.network.name}"] = source.network.fingerprint
        policies = [round_.checkpoint for round_ in config.labels if round_.teacher.needs_policy]
        policies += [training.start] if training and training.start != "new" else []
        return digests | {f"policy {name or 'shipped'}": self.policy(name).digest for name in policies}

    def members(self) -> list[Any]:
        """The hyperparameters that the config lists. In an extended sweep, the record says which has which number."""
        config = self.config
        if config.policy:
            return config.policy.sweep.members(config.seed)
        return config.sweep.members(config.seed, self.classifier, config.reduction, config.training)

    def members_of(self, listed: Sequence[dict[str, Any]]) -> list[Any]:
        own = OwnHyperparameters if self.classifier else Hyperparameters
        kind = PolicyHyperparameters if self.config.policy else own
        return [validate(kind, each, self.out / "sweep") for each in listed]

    def ensemble(self, folder: Path) -> Ensemble:
        return load_ensemble(self.network, folder, classifier=self.classifier)

    def _classifier_setting(self) -> str:
        """One string, since a key that only one of two runs has would not count as a difference."""
        if self.classifier is None:
            return "the built-in LSTM"
        defaults = {name: (value,) for name, value in default_settings(self.classifier).items()}
        axes = sorted((defaults | self.config.sweep.classifier).items())
        return f"{self.classifier.__name__}({', '.join(f'{name}={list(values)}' for name, values in axes)})"

    def settings(self, stage: str) -> dict[str, Any]:
        stages = list(_SECTIONS)
        sections = {name for earlier in stages[: stages.index(stage) + 1] for name in _SECTIONS[earlier]}
        settings = self.config.model_dump(mode="json", include=sections)
        if "sweep" in settings:
            settings["sweep"]["classifier"] = self._classifier_setting()
        return describe_inputs(self.network, self.measured) | settings | self._named_files(sections)

    def require_earlier(self, stage: str) -> None:
        stages = list(_SECTIONS)
        for earlier in stages[: stages.index(stage)]:
            require_settings(self.out / earlier, self.settings(earlier))

    def writing(self, stage: str, crew: Crew) -> AbstractContextManager[None]:
        """Claim a stage's folder, provided that it and those before it were made with this config."""
        self.require_earlier(stage)
        return claimed(self.out / stage, self.settings(stage), crew.share)


def _network_named(name: str, folder: Path) -> Network:
    if match := re.fullmatch(r"generated-(\d{1,9})", name):
        return generated_network(int(match[1]))
    return load_network(bundled_or_path(name, BUNDLED_NETWORKS, folder))


def _as_in_a_file(value: Any) -> Any:
    """Python's paths, ranges and NumPy values as the plain ones that TOML has."""
    if isinstance(value, Mapping):
        return {key: _as_in_a_file(each) for key, each in value.items()}
    if isinstance(value, list | tuple | range):
        return list(map(_as_in_a_file, value))
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    return str(value) if isinstance(value, Path) else value


def _content(config: str | Path | Mapping[str, Any]) -> tuple[dict[str, Any], Path]:
    """With the file that it is from. A dict stands for a file `config` in the working folder."""
    if isinstance(config, Mapping):
        require_version(Path("config"), config.get("format_version", 1), FORMAT_VERSION)
        return _as_in_a_file(config), Path("config")
    if not isinstance(config, str | Path):
        raise InputError(f"a config is a file, a bundled name or a dict; got {config!r}")
    path = bundled_or_path(config, BUNDLED_CONFIGS)
    return read_versioned_toml(path, FORMAT_VERSION), path


def load_job(
    config: str | Path | Mapping[str, Any],
    out: str | Path | None = None,
    network: str | Path | None = None,
    demand: Sequence[str | Path] = (),
    seed: int | None = None,
    encoding: str | None = None,
    classifier: ClassifierClass | None = None,
    trips: str | Path | None = None,
    extra_cost: CostFunction | None = None,
    **selection: Any,
) -> Job:
    """Read a config file, a bundled one by name, or a dict. The other arguments override it."""
    content, path = _content(config)
    if "lines" in content and "labels" not in content:
        raise InputError(f"{path}: this is a network, not a config; try `jaxrail pipeline quickstart --network {path}`")
    settings = validate(Config, content | ({} if seed is None else {"seed": seed}), path)
    if classifier is not None:
        if settings.policy:
            raise InputError(f"{path}: this config trains a policy, and takes no classifier")
        require_module(classifier)
        settings.sweep.require_fit(classifier)
    metro = load_network(network) if network else _network_named(settings.network, path.parent)
    metro = priced(
        metro, extra_cost or (FunctionInFile(settings.extra_cost, path.parent) if settings.extra_cost else None)
    )
    teachers = (round_.teacher for round_ in settings.labels)
    ranking = Controller(name="learned", timing=settings.selection.timing)
    require_cost_known(metro, *teachers, *settings.evaluated, None if settings.policy else ranking)
    if not demand and not trips:
        demand, trips = (
            [path.parent / each for each in settings.demand],
            settings.trips and path.parent / settings.trips,
        )
    counted = read_demand(metro, demand, encoding=encoding, **selection) if demand else None
    routed = read_trips(metro, trips, encoding=encoding) if trips else None
    measured = chosen_demand(metro, counted, routed) if counted or routed else None
    return Job(settings, metro, measured, Path(out or Path("runs", path.stem)).absolute(), classifier, path.parent)
