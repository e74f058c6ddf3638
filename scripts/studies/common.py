"""Options, datasets, small ensembles and output files for the scripts on the paper."""

import shutil
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Annotated

import numpy as np
import pandas as pd
import typer
from matplotlib.figure import Figure

import jaxrail
from jaxrail.cli import console
from jaxrail.jobs.crew import Crew
from jaxrail.jobs.executors import Share, executor
from jaxrail.learn.dataset import MANIFEST, Dataset, load_dataset, shard_receipt, write_shard
from jaxrail.report.style import as_svg
from jaxrail.report.tables import markdown
from jaxrail.stages.config import Days, LabelRound
from jaxrail.stages.job import Job, load_job
from jaxrail.stages.label import label
from jaxrail.storage import write_text

FULL_POINTS, REDUCED_POINTS = 94_871, 252_207
# Thirty steps from a slot between 32 and 171.
PAPER_EPISODES = Days(start=("06:08", "15:24"), minutes=120)

Out = Annotated[Path | None, typer.Option(metavar="DIR", help="Where work and results go.", show_default="runs/SCRIPT")]
Quick = Annotated[bool, typer.Option("--quick", help="A small version, to try the script.")]
Labels = Annotated[
    Path | None,
    typer.Option(metavar="DIR", help="The dataset folder of `jaxrail label sweep`.", show_default="label anew"),
]


def study_job(name: str, out: Path | None, demand: Sequence[Path] | None, quick: bool) -> Job:
    """The sweep's config, writing under `out`; with `quick`, a few days of labels stand in for its rounds."""
    job = load_job("sweep", out or Path("runs", name + "-quick" * quick), demand=demand or ())
    return configured(job, job.out, labels=(LabelRound(episodes=8, episodes_per_shard=2),)) if quick else job


def configured(job: Job, out: Path, **sections: object) -> Job:
    return replace(job, out=out, config=job.config.model_copy(update=sections))


@contextmanager
def working(workers: int | None = None, scheduler: str | None = None, shard: str | None = None) -> Iterator[Crew]:
    with executor(workers, scheduler) as chosen:
        yield Crew(chosen, Share.parse(shard), console)


def not_yet() -> typer.Exit:
    typer.echo("This job has done what it can. Once the others have too, run the command again.")
    return typer.Exit()


def labelled(job: Job, crew: Crew, folder: Path | None = None) -> Dataset:
    """The dataset in `folder`, or else the job's own, labelled now."""
    dataset = load_dataset(folder.absolute()) if folder else label(job, crew)
    if dataset is None:
        raise not_yet()
    if dataset.fingerprint != job.network.fingerprint:
        raise jaxrail.InputError(f"{folder}: this dataset is not of {job.network.name}")
    return dataset


def subset(dataset: Dataset, labels: int, folder: Path) -> Dataset:
    """A dataset on disk with exactly `labels` labels, or all there are, from shards taken in random order."""
    if labels >= dataset.labels:
        return dataset
    if not (folder / MANIFEST).exists():
        folder.mkdir(parents=True, exist_ok=True)
        receipts: list[dict] = []
        for index in np.random.default_rng(0).permutation(len(dataset.receipts)):
            room = labels - Dataset(folder, "", tuple(receipts)).labels
            if room == 0:
                break
            one = replace(dataset, receipts=(dataset.receipts[index],))
            path = folder / one.receipts[0]["file"]
            if one.labels <= room:
                shutil.copyfile(dataset.folder / path.name, path)
                receipts += one.receipts
            else:
                shard = next(one.shards())
                write_shard(
                    path,
                    shard._replace(usable=shard.usable & (shard.usable.cumsum() <= room).reshape(shard.usable.shape)),
                )
                receipts.append(shard_receipt(path) or {})
        Dataset(folder, dataset.fingerprint, tuple(receipts)).write_manifest()
    return load_dataset(folder)


def publish(out: Path, name: str, figures: pd.DataFrame, text: pd.DataFrame, notes: str, plot: Figure) -> None:
    write_text(out / f"{name}.csv", figures.to_csv(float_format="%.6g"))
    write_text(out / f"{name}.md", f"{markdown(text)}\n{notes}\n")
    write_text(out / f"{name}.svg", as_svg(plot))
    console.show(text)
    typer.echo(f"{notes}\nResults: {out / name}.md, .csv and .svg")
