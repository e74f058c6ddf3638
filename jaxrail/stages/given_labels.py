"""Keeps a sweep to one dataset, where the caller may give it another than the config's."""

from jaxrail.errors import InputError
from jaxrail.files.documents import read_json
from jaxrail.jobs.crew import Crew
from jaxrail.jobs.workspace import require_same, turn
from jaxrail.learn.ensemble.dataset import Dataset
from jaxrail.stages.job import Job
from jaxrail.storage import write_json

_OWN = {"dataset": "the config's own"}


def require_same_labels(job: Job, crew: Crew, dataset: Dataset | None) -> None:
    folder = job.out / "sweep"
    record = folder / "dataset.json"
    if dataset is None:
        if record.exists():
            require_same(folder, read_json(record), _OWN)
        return
    if not isinstance(dataset, Dataset):
        raise InputError(f"the dataset must come from load_dataset(folder); got {dataset!r}")
    if job.config.policy:
        raise InputError("this config trains a policy, which takes no dataset")
    if dataset.fingerprint != job.network.fingerprint:
        raise InputError(f"{dataset.folder}: this dataset is of another network, not of {job.network.name}")
    given = {"dataset": dataset.digest}
    with job.writing("sweep", crew), turn(folder, "dataset"):
        if record.exists():
            require_same(folder, read_json(record), given)
        elif (folder / "features").exists() and (job.out / "dataset").exists():
            require_same(folder, _OWN, given)
        else:
            write_json(record, given)
