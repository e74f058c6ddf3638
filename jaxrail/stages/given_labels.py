"""Keeps a sweep to one dataset, where the caller may give it another than the config's."""

from jaxrail.errors import InputError
from jaxrail.files.documents import read_json
from jaxrail.jobs.workspace import require_same, turn
from jaxrail.learn.ensemble.dataset import Dataset
from jaxrail.stages.job import Job
from jaxrail.storage import write_json

_OWN, _RECORD = {"dataset": "the config's own"}, "dataset.json"


def require_same_labels(job: Job, dataset: Dataset | None) -> None:
    folder, given = job.out / "sweep", _OWN
    if dataset is not None:
        if not isinstance(dataset, Dataset):
            raise InputError(f"the dataset must come from load_dataset(folder); got {dataset!r}")
        if job.config.policy:
            raise InputError("this config trains a policy, which takes no dataset")
        if dataset.fingerprint != job.network.fingerprint:
            raise InputError(f"{dataset.folder}: this dataset is of another network, not of {job.network.name}")
        given = {"dataset": dataset.digest}
    if (folder / _RECORD).exists():
        require_same(folder, read_json(folder / _RECORD), given)
    elif (folder / "features").exists() and (job.out / "dataset").exists():
        require_same(folder, _OWN, given)


def note_labels(job: Job, dataset: Dataset | None) -> None:
    """Call it with the sweep's folder claimed."""
    if dataset is not None:
        with turn(job.out / "sweep", "dataset"):
            require_same_labels(job, dataset)
            write_json(job.out / "sweep" / _RECORD, {"dataset": dataset.digest})
