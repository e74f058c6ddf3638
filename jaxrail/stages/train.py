"""The sweep of classifiers, and the scout that drives a learner round."""

import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from jaxrail.control.controller import Controller
from jaxrail.errors import InputError, JaxrailError
from jaxrail.jobs.crew import Crew
from jaxrail.jobs.workspace import turn
from jaxrail.learn.checkpoint import read_description
from jaxrail.learn.ensemble.checkpoint import load_ensemble, save_ensemble
from jaxrail.learn.ensemble.classifier import ClassifierClass
from jaxrail.learn.ensemble.dataset import Dataset, load_dataset
from jaxrail.learn.ensemble.epochs import MEASURES, train_group
from jaxrail.learn.ensemble.examples import Split, fit_features, load_examples
from jaxrail.learn.ensemble.members import Ensemble, Hyperparameters, Member
from jaxrail.learn.ensemble.reduction import FeatureMap, Reduction
from jaxrail.learn.ensemble.training import Training, block_bytes, member_bytes
from jaxrail.learn.group import Stint, Trained
from jaxrail.network.network import Network
from jaxrail.stages.given_labels import note_labels
from jaxrail.stages.job import Job
from jaxrail.stages.sweep.extension import current_record, extend, recorded
from jaxrail.stages.sweep.record import Leg, Record
from jaxrail.stages.sweep.rungs import Grouping, Outcome, outcome_of
from jaxrail.stages.sweep.running import GroupTask, Results, is_intact, require_finished, run_sweep

Group = Mapping[int, Hyperparameters]


def groups_of(
    network: Network,
    members: Group,
    features: Mapping[Reduction | None, int],
    settings: Training,
    classifier: ClassifierClass | None = None,
) -> list[list[int]]:
    """Groups within the size and the memory budget. They depend on the config alone.

    `features` has their number under each reduction. Groups of one reduction come together, so that a worker derives
    its examples once, and then the widest come first.
    """
    groups: list[list[int]] = []
    kinds: dict[tuple, list[int]] = {}
    for number, member in members.items():
        kind = member.reduction, member.architecture(classifier), member.batch_size or settings.batch_size
        kinds.setdefault(kind, []).append(number)
    for kind in sorted(kinds, key=lambda kind: (kind[0].name if kind[0] else "", -kind[1].width)):
        reduction, architecture, batch_size = kind
        budget = settings.memory_gb * 1e9 - block_bytes(network, features[reduction], batch_size)
        needed = member_bytes(architecture.model(network), features[reduction], batch_size)
        size = min(settings.group_size, int(budget // needed))
        if size < 1:
            least = (settings.memory_gb * 1e9 - budget + needed) / 1e9
            raise InputError(
                f"training.memory_gb is {settings.memory_gb:g}, but one member of {architecture} needs {least:.3g}"
            )
        groups += [kinds[kind][start : start + size] for start in range(0, len(kinds[kind]), size)]
    return groups


_kept_examples: dict[tuple, Split] = {}


def _examples(network: Network, dataset: Dataset, features: FeatureMap, validation_share: float) -> Split:
    """The last are kept, so that a worker derives them once for all its groups."""
    key = dataset.digest, validation_share, features.reduction, features.mean.tobytes()
    if (split := _kept_examples.get(key)) is None:
        _kept_examples.clear()
        split = _kept_examples[key] = load_examples(network, dataset, features, validation_share)
    return split


@dataclass(frozen=True, eq=False)
class _Course:
    """What all members learn from. `blank` has the usual features and no members, and `features` the other ones."""

    network: Network
    dataset: Dataset
    blank: Ensemble
    features: dict[Reduction, FeatureMap]
    settings: Training
    seed: int
    measures = MEASURES
    controller = Controller(name="learned", timing="policy")

    def _own_features(self, member: Hyperparameters) -> FeatureMap | None:
        return self.features[member.reduction] if member.reduction else None

    def train(self, group: Group, epochs: int, folder: Path, stint: Stint) -> list[Trained]:
        members, settings = list(group.values()), self.settings.model_copy(update={"epochs": epochs})
        features = self._own_features(members[0]) or self.blank.features
        split = _examples(self.network, self.dataset, features, settings.validation_share)
        return train_group(self.network, split, members, settings, self.seed, folder, self.blank.classifier, stint)

    def in_use(self, hyperparameters: Hyperparameters, weights: Any) -> Ensemble:
        return self.blank.only(Member(0, hyperparameters, weights, {}, self._own_features(hyperparameters)))

    def save(self, path: Path, group: Group, results: Results) -> None:
        members = (Member(key, group[key], *results[key], self._own_features(group[key])) for key in results)
        save_ensemble(path, self.blank.only(*members))

    def load(self, path: Path) -> Results:
        members = load_ensemble(self.network, path, classifier=self.blank.classifier).members
        return {member.number: (member.weights, member.scores) for member in members}


def _features_folder(sweep: Path, own: Reduction | None) -> Path:
    return sweep / (f"features-{own.name}" if own else "features")


def _fitted_course(
    job: Job, crew: Crew, dataset: Dataset, folder: Path, members: Sequence[Hyperparameters], scouting: bool = False
) -> _Course:
    """A scout ignores the sweep's settings, so the dataset does too."""
    network, config = job.network, job.config
    usual, settings, classifier = (
        (Reduction(), Training(), None) if scouting else (config.reduction, config.training, job.classifier)
    )
    blanks = {}
    for own in dict.fromkeys([None, *(member.reduction for member in members)]):
        path = _features_folder(folder, own)
        with turn(folder, path.name):
            if not is_intact(path, crew):
                features = fit_features(network, dataset, own or usual, settings.validation_share)
                save_ensemble(path, Ensemble(network.name, network.fingerprint, features, (), classifier))
        blanks[own] = load_ensemble(network, path, classifier=classifier)
    others = {own: blank.features for own, blank in blanks.items() if own}
    return _Course(network, dataset, blanks[None], others, settings, config.seed)


def train_scout(job: Job, crew: Crew, dataset: Dataset, folder: Path) -> Ensemble:
    """The one network that drives a learner round."""
    scout = job.config.scout
    with turn(folder, "scout"):
        if not is_intact(folder / "group" / "members", crew):
            with crew.watcher.bar("Training the network that drives the next round", 1) as advance:
                member = Hyperparameters(**scout.model_dump(exclude={"epochs", "timing"}))
                course = _fitted_course(job, crew, dataset, folder, [member], scouting=True)
                leg = Leg(members=(0,), start=0, end=scout.epochs, cuts=())
                GroupTask(course, {0: member}, folder / "group", leg)(scout.epochs)
                _kept_examples.clear()
                advance(1)
    ensemble = load_ensemble(job.network, folder / "group" / "members")
    if not ensemble.members:
        raise JaxrailError("the scout's loss turned NaN; lower scout.learning_rate")
    return ensemble


def _grouping(job: Job, record: Record) -> Grouping | None:
    """None until every reduction has been fitted."""
    members = job.members_of(record.members)
    folders = {member.reduction: _features_folder(job.out / "sweep", member.reduction) for member in members}
    if not all(map(Path.exists, folders.values())):
        return None
    sizes = {own: job.ensemble(folder).dimension for own, folder in folders.items()}
    return lambda numbers: groups_of(
        job.network, {number: members[number] for number in numbers}, sizes, job.config.training, job.classifier
    )


def _outcome(job: Job, record: Record) -> Outcome | None:
    def saved(path: Path) -> list[int]:
        return [entry["number"] for entry in read_description(path)["members"]]

    grouping = _grouping(job, record)
    return None if grouping is None else outcome_of(job.out / "sweep", record, grouping, saved)


def train(job: Job, crew: Crew, dataset: Dataset | None = None) -> bool:
    """Train the groups that are not finished, and say whether all now are."""
    labels = dataset or load_dataset(job.out / "dataset")
    job.config.sweep.require_fit(job.classifier)
    extend(job, crew, functools.partial(_outcome, job))
    with job.writing("sweep", crew):
        note_labels(job, dataset)
        record = recorded(job)
        course = _fitted_course(job, crew, labels, job.out / "sweep", job.members_of(record.members))
        grouping = _grouping(job, record)
        assert grouping is not None
        try:
            return run_sweep(job, crew, record, course, grouping, f"Training on {labels.labels:,} labels")
        finally:
            _kept_examples.clear()


def finished_sweep(job: Job) -> tuple[Record, Outcome, Ensemble]:
    """With every member that was not stopped and did not diverge, in sweep order."""
    record = current_record(job)
    outcome = require_finished(job, _outcome(job, record))
    loaded = functools.cache(lambda path: {member.number: member for member in job.ensemble(path).members})
    members = (loaded(path)[number] for number, (path, _) in sorted(outcome.finished.items()))
    return record, outcome, job.ensemble(job.out / "sweep" / "features").only(*members)
