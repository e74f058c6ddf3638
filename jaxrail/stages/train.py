"""The sweep: members in groups of one architecture, each group a task that saves its own results."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from jaxrail.errors import InputError, JaxrailError
from jaxrail.jobs.crew import Crew
from jaxrail.jobs.workspace import turn
from jaxrail.learn.checkpoint import DamagedCheckpointError, load_arrays, looks_like_checkpoint
from jaxrail.learn.ensemble.checkpoint import load_ensemble, save_ensemble
from jaxrail.learn.ensemble.classifier import Architecture, ClassifierClass
from jaxrail.learn.ensemble.dataset import Dataset, load_dataset
from jaxrail.learn.ensemble.epochs import MEASURES, train_group
from jaxrail.learn.ensemble.examples import Split, fit_features, load_examples
from jaxrail.learn.ensemble.members import Ensemble, Hyperparameters, Member
from jaxrail.learn.ensemble.reduction import Reduction
from jaxrail.learn.ensemble.training import Training, block_bytes, member_bytes
from jaxrail.learn.group import Trained, saved_epochs
from jaxrail.network.network import Network
from jaxrail.stages.job import Job
from jaxrail.storage import remove, set_aside, write_text

Group = dict[int, Hyperparameters]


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


def groups_of(
    network: Network,
    members: list[Hyperparameters],
    features: int,
    settings: Training,
    classifier: ClassifierClass | None = None,
) -> list[Group]:
    """Groups within the size and the memory budget, widest first. They depend on the config alone."""
    groups: list[Group] = []
    budget = settings.memory_gb * 1e9 - block_bytes(network, features, settings.batch_size)
    by_architecture: dict[Architecture, list[tuple[int, Hyperparameters]]] = {}
    for number, member in enumerate(members):
        by_architecture.setdefault(member.architecture(classifier), []).append((number, member))
    for architecture, alike in sorted(by_architecture.items(), key=lambda item: -item[0].width):
        needed = member_bytes(architecture.model(network), features, settings.batch_size)
        size = min(settings.group_size, int(budget // needed))
        if size < 1:
            least = (settings.memory_gb * 1e9 - budget + needed) / 1e9
            raise InputError(
                f"training.memory_gb is {settings.memory_gb:g}, but one member of {architecture} needs {least:.3g}"
            )
        groups += [dict(alike[start : start + size]) for start in range(0, len(alike), size)]
    return groups


@dataclass(frozen=True, eq=False)
class Course:
    """What all members learn from. `blank` is an ensemble with the fitted features and no members."""

    network: Network
    dataset: Dataset
    blank: Ensemble
    settings: Training
    seed: int

    def _key(self) -> tuple:
        scaling = self.blank.features.mean.tobytes()
        return self.dataset.digest, self.settings.validation_share, scaling

    def __hash__(self) -> int:
        return hash(self._key())

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Course) and other._key() == self._key()

    def train(self, group: Group, folder: Path) -> None:
        """Leaves `folder/members`, a checkpoint of those that did not diverge, and a CSV of losses for each."""
        if (folder / "members").exists():
            return
        results = train_group(
            self.network, _examples(self), list(group.values()), self.settings, self.seed, folder, self.blank.classifier
        )
        members = []
        for (number, hyperparameters), trained in zip(group.items(), results, strict=True):
            if scores := write_losses(folder.parent, number, trained, MEASURES):
                members.append(Member(number, hyperparameters, trained.weights, scores))
        save_ensemble(folder / "members", self.blank.only(*members))
        drop_epochs(folder)


@functools.lru_cache(maxsize=1)
def _examples(course: Course) -> Split:
    """Kept, so that a worker derives the features once for all its groups."""
    return load_examples(course.network, course.dataset, course.blank.features, course.settings.validation_share)


def losses_file(sweep: Path, member: int) -> Path:
    return sweep / "losses" / f"member-{member:03d}.csv"


def write_losses(sweep: Path, member: int, trained: Trained, measures: Sequence[str]) -> dict[str, float] | None:
    """Returns the measures of the member's best epoch, unless it diverged."""
    history = pd.DataFrame(trained.history, pd.RangeIndex(1, len(trained.history) + 1, name="epoch"), measures)
    write_text(losses_file(sweep, member), history.to_csv(float_format="%.6g", na_rep="nan"))
    return None if trained.diverged else history.loc[history["validation_loss"].idxmin()].to_dict()


def drop_epochs(folder: Path) -> None:
    for path in saved_epochs(folder):
        remove(path)


def fitted_course(
    job: Job,
    crew: Crew,
    dataset: Dataset,
    folder: Path,
    reduction: Reduction,
    settings: Training,
    classifier: ClassifierClass | None = None,
) -> Course:
    network = job.network
    with turn(folder, "features"):
        if not is_intact(folder / "features", crew):
            features = fit_features(network, dataset, reduction, settings.validation_share)
            save_ensemble(folder / "features", Ensemble(network.name, network.fingerprint, features, (), classifier))
    blank = load_ensemble(network, folder / "features", classifier=classifier)
    return Course(network, dataset, blank, settings, job.config.seed)


def train_scout(job: Job, crew: Crew, dataset: Dataset, folder: Path) -> Ensemble:
    """The one network that drives a learner round. It ignores the sweep's settings, so the dataset does too."""
    scout = job.config.scout
    with turn(folder, "scout"):
        if not is_intact(folder / "group" / "members", crew):
            with crew.watcher.bar("Training the network that drives the next round", 1) as advance:
                course = fitted_course(job, crew, dataset, folder, Reduction(), Training(epochs=scout.epochs))
                course.train({0: Hyperparameters(**scout.model_dump(exclude={"epochs"}))}, folder / "group")
                _examples.cache_clear()
                advance(1)
    ensemble = load_ensemble(job.network, folder / "group" / "members")
    if not ensemble.members:
        raise JaxrailError("the scout's loss turned NaN; lower scout.learning_rate")
    return ensemble


def _group_folders(job: Job, blank: Ensemble) -> dict[Path, Group]:
    groups = groups_of(job.network, job.members(), len(blank.features.mean), job.config.training, job.classifier)
    return {job.out / "sweep" / f"group-{index:03d}": group for index, group in enumerate(groups)}


def train(job: Job, crew: Crew, dataset: Dataset | None = None) -> bool:
    """Train the groups that are not finished, and say whether all now are."""
    dataset, config = dataset or load_dataset(job.out / "dataset"), job.config
    config.sweep.require_fit(job.classifier)
    with job.writing("sweep", crew):
        course = fitted_course(job, crew, dataset, job.out / "sweep", config.reduction, config.training, job.classifier)
        groups = _group_folders(job, course.blank)
        tasks = {
            number: functools.partial(course.train, group, folder)
            for number, (folder, group) in enumerate(groups.items())
            if crew.share.takes(number) and not is_intact(folder / "members", crew)
        }
        crew.run(f"Training on {dataset.labels:,} labels", tasks)
        _examples.cache_clear()
    return all((folder / "members").exists() for folder in groups)


def trained_members(job: Job) -> Ensemble:
    """Every member of a finished sweep that did not diverge, in sweep order."""
    unfinished = InputError(f"{job.out / 'sweep'}: the sweep is not finished; run `jaxrail train` first")
    if not (job.out / "sweep" / "features").exists():
        raise unfinished
    blank = job.ensemble(job.out / "sweep" / "features")
    folders = [folder / "members" for folder in _group_folders(job, blank)]
    if not all(map(Path.exists, folders)):
        raise unfinished
    members = [member for folder in folders for member in job.ensemble(folder).members]
    return blank.only(*sorted(members, key=lambda member: member.number))
