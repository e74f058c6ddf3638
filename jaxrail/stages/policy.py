"""The policy's stages: a sweep trained through the simulator, and the choice of its best member."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from jaxrail.control.controller import Controller
from jaxrail.days.defaults import Entrant
from jaxrail.jobs.crew import Crew
from jaxrail.learn.checkpoint import load_arrays, read_description, save_arrays
from jaxrail.learn.group import Stint, Trained
from jaxrail.learn.policy.checkpoint import save_policy
from jaxrail.learn.policy.layers import TrainedPolicy
from jaxrail.learn.policy.training import MEASURES, PolicyHyperparameters, train_policies
from jaxrail.network.network import Network
from jaxrail.sim.episodes import Episodes
from jaxrail.stages.config import PolicyTraining
from jaxrail.stages.job import Job
from jaxrail.stages.sampling import FIRST_LABEL_STREAM, EpisodeSource
from jaxrail.stages.select import held_out_scores, save_once
from jaxrail.stages.sweep.extension import current_record, extend, recorded
from jaxrail.stages.sweep.leaderboard import write_leaderboard
from jaxrail.stages.sweep.record import Record
from jaxrail.stages.sweep.rungs import Outcome, outcome_of
from jaxrail.stages.sweep.running import Results, require_finished, run_sweep

Group = Mapping[int, PolicyHyperparameters]
_START = "start"


def _load(path: Path) -> Results:
    weights, description = load_arrays(path)
    return {int(key): (weights[key], scores) for key, scores in description["scores"].items()}


@dataclass(frozen=True)
class _Course:
    sources: tuple[EpisodeSource, ...]
    settings: PolicyTraining
    start: Any
    measures = MEASURES
    controller = Controller(name="policy")

    def batch(self, number: int) -> tuple[Network, Episodes]:
        turn, kind = divmod(number, len(self.sources))
        source = self.sources[kind]
        return source.network, source.draw(range(turn * source.days.episodes, (turn + 1) * source.days.episodes))

    def train(self, group: Group, epochs: int, folder: Path, stint: Stint) -> list[Trained]:
        members, updates = list(group.values()), self.settings.updates
        return train_policies(self.batch, len(self.sources), members, self.start, epochs, updates, folder, stint)

    def in_use(self, hyperparameters: PolicyHyperparameters, weights: Any) -> TrainedPolicy:
        return TrainedPolicy(weights, "")

    def save(self, path: Path, group: Group, results: Results) -> None:
        weights, scores = ({str(number): each[part] for number, each in results.items()} for part in (0, 1))
        # Orbax stores no empty tree, which a group would leave if all its members diverged.
        save_arrays(path, weights | {"numbers": np.array(list(group))}, {"scores": scores})

    def load(self, path: Path) -> Results:
        return _load(path)


def _settings(job: Job) -> PolicyTraining:
    assert job.config.policy is not None
    return job.config.policy


def _groups(job: Job, numbers: Sequence[int]) -> list[list[int]]:
    size = _settings(job).group_size
    return [list(numbers[first : first + size]) for first in range(0, len(numbers), size)]


def _outcome(job: Job, record: Record) -> Outcome | None:
    def saved(path: Path) -> list[int]:
        return list(map(int, read_description(path)["scores"]))

    return outcome_of(job.out / "sweep", record, partial(_groups, job), saved)


def train_policy(job: Job, crew: Crew) -> bool:
    """Train the groups that are not finished, and say whether all now are. A task is one group's epoch."""
    settings, start = _settings(job), job.starting_policy
    sources = tuple(job.episodes(days, FIRST_LABEL_STREAM + kind) for kind, days in enumerate(settings.days))
    course = _Course(sources, settings, start.weights if start else settings.width)
    extend(job, crew, partial(_outcome, job))
    with job.writing("sweep", crew):
        title = f"Training, {settings.updates} updates at a time"
        return run_sweep(job, crew, recorded(job), course, partial(_groups, job), title, check_by_check=True)


def select_policy(job: Job, crew: Crew) -> pd.DataFrame | None:
    """Write the best policy and return the leaderboard. The one that training started from competes too."""
    record, loaded = current_record(job), cache(_load)
    outcome = require_finished(job, _outcome(job, record))
    policies: dict[int | str, TrainedPolicy] = {}
    scores: dict[int | str, dict[str, float]] = {_START: {}}
    names = []
    for number, (path, _) in sorted(outcome.finished.items()):
        weights, scores[number] = loaded(path)[number]
        policies[number] = TrainedPolicy(weights, job.description)
        names.append(outcome.entrant_name(number, digits=1))
    if start := job.starting_policy:
        policies[_START] = start
        names.append(f"member-{_START}")
    with job.writing("selection", crew):
        entrants = (Entrant(Controller(name="policy"), policy) for policy in policies.values())
        table = held_out_scores(job, crew, dict(zip(names, entrants, strict=True)))
        if table is None:
            return None
        costs = sorted(zip(policies, table["cost"], strict=True), key=lambda pair: pair[1])
        best = partial(save_policy, policy=policies[costs[0][0]], tuned_for=job.network.fingerprint)
        save_once(job, crew, "policy", best)
        ranked = {key: scores[key] | {"closed_loop_cost": cost} for key, cost in costs}
        return write_leaderboard(job, record, outcome, ranked, keep=1)
