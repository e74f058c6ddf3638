"""The policy's stages: a sweep trained through the simulator, and the choice of its best member."""

from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from jaxrail.control.controller import Controller
from jaxrail.days.defaults import Entrant
from jaxrail.errors import InputError, JaxrailError
from jaxrail.jobs.crew import Crew
from jaxrail.learn.checkpoint import load_arrays, save_arrays
from jaxrail.learn.policy.checkpoint import save_policy
from jaxrail.learn.policy.layers import TrainedPolicy
from jaxrail.learn.policy.training import MEASURES, PolicyHyperparameters, train_policies
from jaxrail.network.network import Network
from jaxrail.sim.episodes import Episodes
from jaxrail.stages.config import PolicyTraining
from jaxrail.stages.job import Job
from jaxrail.stages.sampling import FIRST_LABEL_STREAM, EpisodeSource
from jaxrail.stages.select import held_out_scores, save_once, write_leaderboard
from jaxrail.stages.train import drop_epochs, is_intact, write_losses

Group = dict[int, PolicyHyperparameters]
_START = "start"


@dataclass(frozen=True)
class _Course:
    sources: tuple[EpisodeSource, ...]
    settings: PolicyTraining
    start: Any

    def batch(self, number: int) -> tuple[Network, Episodes]:
        turn, kind = divmod(number, len(self.sources))
        source = self.sources[kind]
        return source.network, source.draw(range(turn * source.days.episodes, (turn + 1) * source.days.episodes))

    def train(self, group: Group, folder: Path, until: int) -> None:
        """After the last epoch, leaves `folder/members` with those that did not diverge."""
        if (folder / "members").exists():
            return
        settings, members = self.settings, list(group.values())
        results = train_policies(
            self.batch, len(self.sources), members, self.start, settings.epochs, settings.updates, folder, until
        )
        if until == settings.epochs:
            trained = dict(zip(group, results, strict=True))
            scores = {
                str(number): write_losses(folder.parent, number, each, MEASURES) for number, each in trained.items()
            }
            weights = {str(number): each.weights for number, each in trained.items()}
            save_arrays(folder / "members", weights, {"scores": {key: row for key, row in scores.items() if row}})
            drop_epochs(folder)


def _settings(job: Job) -> PolicyTraining:
    assert job.config.policy is not None
    return job.config.policy


def _groups(job: Job) -> dict[Path, Group]:
    members, size = list(enumerate(_settings(job).sweep.members(job.config.seed))), _settings(job).group_size
    groups = (dict(members[first : first + size]) for first in range(0, len(members), size))
    return {job.out / "sweep" / f"group-{index:03d}": group for index, group in enumerate(groups)}


def train_policy(job: Job, crew: Crew) -> bool:
    """Train the groups that are not finished, and say whether all now are. A task is one group's epoch."""
    settings, groups, start = _settings(job), _groups(job), job.starting_policy
    sources = tuple(job.episodes(days, FIRST_LABEL_STREAM + kind) for kind, days in enumerate(settings.days))
    course = _Course(sources, settings, start.weights if start else settings.width)
    with job.writing("sweep", crew):
        unfinished = {
            number: partial(course.train, group, folder)
            for number, (folder, group) in enumerate(groups.items())
            if crew.share.takes(number) and not is_intact(folder / "members", crew)
        }
        epochs = range(1, settings.epochs + 1)
        rounds = [{number: partial(task, epoch) for number, task in unfinished.items()} for epoch in epochs]
        crew.run_in_turn(f"Training, {settings.updates} updates at a time", rounds)
    return all((folder / "members").exists() for folder in groups)


def select_policy(job: Job, crew: Crew) -> pd.DataFrame | None:
    """Write the best policy and return the leaderboard. The one that training started from competes too."""
    groups, start = _groups(job), job.starting_policy
    if not all((folder / "members").exists() for folder in groups):
        raise InputError(f"{job.out / 'sweep'}: the sweep is not finished; run `jaxrail train` first")
    policies, rows = {}, {}
    for folder, group in groups.items():
        weights, description = load_arrays(folder / "members")
        for number, hyperparameters in group.items():
            scores = description["scores"].get(str(number))
            rows[str(number)] = {
                "member": number,
                "status": "diverged",
                **hyperparameters.model_dump(),
                **(scores or {}),
            }
            if scores:
                policies[str(number)] = TrainedPolicy(weights[str(number)], job.description)
    if not policies:
        raise JaxrailError("every member's loss turned NaN; lower the learning rates of the sweep")
    if start:
        policies[_START], rows[_START] = start, {"member": _START}
    with job.writing("selection", crew):
        entrants = {f"member-{key}": Entrant(Controller(name="policy"), policy) for key, policy in policies.items()}
        table = held_out_scores(job, crew, entrants)
        if table is None:
            return None
        ranked = table["cost"].set_axis(list(policies)).sort_values(kind="stable")
        for rank, (key, cost) in enumerate(ranked.items()):
            rows[key] |= {"status": "dropped" if rank else "kept", "closed_loop_cost": cost}
        best = partial(save_policy, policy=policies[ranked.index[0]], tuned_for=job.network.fingerprint)
        save_once(job, crew, "policy", best)
        return write_leaderboard(job, [rows[key] for key in dict.fromkeys([*ranked.index, *rows])])
