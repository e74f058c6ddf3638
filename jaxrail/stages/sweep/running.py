"""Trains a sweep rung by rung. A task is a group's share of a rung, and saves its own results."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from jaxrail.control.controller import Controller
from jaxrail.errors import InputError, JaxrailError
from jaxrail.jobs.crew import Crew
from jaxrail.jobs.news import pass_on_news
from jaxrail.learn.checkpoint import DamagedCheckpointError, load_arrays, looks_like_checkpoint
from jaxrail.learn.group import Stint, Trained, saved_checks
from jaxrail.stages.job import Job
from jaxrail.stages.sampling import MONITOR_STREAM, EpisodeSource
from jaxrail.stages.sweep.curves import MONITORED, stored_history, write_curve
from jaxrail.stages.sweep.monitor import mean_costs
from jaxrail.stages.sweep.record import Leg, Record
from jaxrail.stages.sweep.rungs import Grouping, Outcome, Rung, make_cut, rungs
from jaxrail.stages.versions import require_same_versions
from jaxrail.storage import remove, set_aside

# The weights and scores of each member, by number, that did not diverge.
Results = dict[int, tuple[Any, dict[str, float]]]


class Course(Protocol):
    """What differs between classifiers and policies. A group maps its members' numbers to their hyperparameters."""

    @property
    def measures(self) -> Sequence[str]: ...

    @property
    def controller(self) -> Controller:
        """The one that a member is monitored in."""

    def train(self, group: Mapping[int, Any], epochs: int, folder: Path, stint: Stint) -> list[Trained]: ...

    def in_use(self, hyperparameters: Any, weights: Any) -> Any:
        """A member as its controller's checkpoint."""

    def save(self, path: Path, group: Mapping[int, Any], results: Results) -> None: ...

    def load(self, path: Path) -> Results: ...


def is_intact(folder: Path, crew: Crew) -> bool:
    """Whether a checkpoint is there and loads. A damaged one is named and set aside, to be made again."""
    if not folder.exists():
        return False
    try:
        load_arrays(folder)
    except DamagedCheckpointError:
        if not looks_like_checkpoint(folder):
            raise InputError(f"{folder} is in the way and is not a checkpoint; choose another --out") from None
        crew.watcher.note(f"{folder} is damaged; keeping it as {set_aside(folder).name} and making it again")
        return False
    return True


def require_finished(job: Job, outcome: Outcome | None) -> Outcome:
    if outcome is None:
        raise InputError(f"{job.out / 'sweep'}: the sweep is not finished; run `jaxrail train` first")
    if not outcome.finished:
        raise JaxrailError("every member's loss turned NaN; lower the learning rates of the sweep")
    return outcome


@dataclass(frozen=True)
class GroupTask:
    """`sources` has, for members that have trained before, the last checkpoint of each and its row there."""

    course: Course
    group: dict[int, Any]
    folder: Path
    leg: Leg
    checks_per_epoch: int = 1
    sources: tuple[tuple[Path, int], ...] = ()
    follows_cut: bool = False
    monitored_days: EpisodeSource | None = None
    batch: int | None = None

    def _judged(self, weights: Sequence[Any]) -> list[float]:
        if (source := self.monitored_days) is None:
            return [np.nan] * len(weights)
        members = list(map(self.course.in_use, self.group.values(), weights))
        days = source.draw(range(source.days.episodes))
        return mean_costs(source.network, self.course.controller, days, members, self.batch)

    def _report(self, histories: Sequence[np.ndarray]) -> None:
        for number, history in zip(self.group, histories, strict=True):
            write_curve(self.folder.parent, number, history, self.course.measures, self.checks_per_epoch)
        pass_on_news()

    def _finished_before(self) -> list[Trained]:
        loaded = {path: self.course.load(path) for path in {path for path, _ in self.sources}}
        history = partial(stored_history, measures=self.course.measures, per_epoch=self.checks_per_epoch)
        return [
            Trained(loaded[path][number][0], history(self.folder.parent, number, checks=self.leg.start))
            for number, (path, _) in zip(self.group, self.sources, strict=True)
        ]

    def _scores(self, trained: Trained) -> dict[str, float]:
        best = zip((*self.course.measures, MONITORED), trained.history[trained.history[:, 1].argmin()], strict=True)
        return {name: float(value) for name, value in best if np.isfinite(value)}

    def __call__(self, until: int) -> None:
        """At the end of the leg, leaves `folder/members` with those that did not diverge."""
        if (self.folder / "members").exists():
            return
        stint = Stint(until, self.leg.start, judge=self._judged, report=self._report)
        if self.follows_cut:
            stint = replace(stint, survivors=self.sources)
        elif self.sources:
            stint = replace(stint, finished=self._finished_before())
        trained = self.course.train(self.group, self.leg.end // self.checks_per_epoch, self.folder, stint)
        # The files are whole even if an earlier release, which wrote them last, had done all the training.
        self._report([each.history for each in trained])
        if until == self.leg.end:
            by_number = zip(self.group, trained, strict=True)
            results = {number: (each.weights, self._scores(each)) for number, each in by_number if not each.diverged}
            self.course.save(self.folder / "members", self.group, results)
            for path in saved_checks(self.folder):
                remove(path)


def _title(title: str, rung: Rung, record: Record, per_epoch: int) -> str:
    if len(record.legs) == 1 and not rung.leg.cuts:
        return title
    members = sum(map(len, rung.groups.values()))
    epochs = f"epoch {rung.start / per_epoch:g} to {rung.stop / per_epoch:g}"
    return f"{title}, {members} member{'s' * (members != 1)}, {epochs}"


def run_sweep(
    job: Job, crew: Crew, record: Record, course: Course, grouping: Grouping, title: str, check_by_check: bool = False
) -> bool:
    """Train what is not finished, and say whether all now is. `check_by_check` makes each check a task."""
    sweep, per_epoch, halving = job.out / "sweep", job.config.checks_per_epoch, job.config.halving
    members, days = job.members_of(record.members), job.episodes(job.config.monitored, MONITOR_STREAM)
    latest: dict[int, tuple[Path, int]] = {}
    earlier: list[Rung] = []
    for rung in rungs(sweep, record, grouping):
        tasks = {
            index: GroupTask(
                course,
                {number: members[number] for number in group},
                folder,
                rung.leg,
                per_epoch,
                tuple(latest[number] for number in group if rung.start),
                rung.start > rung.leg.start,
                days,
                crew.batch,
            )
            for index, (folder, group) in enumerate(rung.groups.items())
            if crew.share.takes(index) and not is_intact(rung.result(folder), crew)
        }
        if tasks and not rung.is_last:
            begun = (sweep / "versions.json").exists()
            require_same_versions(sweep, crew, {"the monitor": ([course.controller], begun)})
        stops = range(rung.start + 1, rung.stop + 1) if check_by_check else [rung.stop]
        rounds = [{index: partial(task, stop) for index, task in tasks.items()} for stop in stops]
        crew.run_in_turn(_title(title, rung, record, per_epoch), rounds)
        if not all(rung.result(folder).exists() for folder in rung.groups):
            return False
        if halving and not rung.is_last and rung.cut() is None:
            cut = make_cut(rung, earlier, halving.share)
            crew.watcher.note(f"After epoch {rung.stop / per_epoch:g}, {len(cut.kept)} of {len(cut.costs)} go on.")
        for folder, group in rung.groups.items():
            latest |= {number: (rung.result(folder), row) for row, number in enumerate(group)}
        earlier.append(rung)
    return True
