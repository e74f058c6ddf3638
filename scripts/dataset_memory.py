"""The paper's Table 1: what a dataset takes on disk, in memory, and at the peak of training."""

import json
from functools import partial
from typing import Annotated

import pandas as pd
import typer
from benchmarks.isolation import isolated
from matplotlib.figure import Figure
from studies import common

import jaxrail
from jaxrail.cli import console, options
from jaxrail.cli.main import run_script
from jaxrail.jobs.workspace import claimed
from jaxrail.learn.dataset import Dataset
from jaxrail.learn.ensemble import Hyperparameters
from jaxrail.learn.examples import fit_features, load_examples
from jaxrail.learn.group import train_group
from jaxrail.learn.reduction import Reduction
from jaxrail.learn.training import Training
from jaxrail.report.style import BLUE, GREY, ORANGE, SKY, new_figure, plotting
from jaxrail.storage import write_json

PAPER_GB = {("full", common.FULL_POINTS): 5.00, ("segments", common.REDUCED_POINTS): 3.29}
KINDS = ("full", "segments", "pca", "autoencoder")


def load_and_train(network: jaxrail.Network, dataset: Dataset, kind: str) -> dict[str, int]:
    settings = Training(epochs=1, validation_share=0.04)
    features = fit_features(network, dataset, Reduction.model_validate({"kind": kind}), settings.validation_share)
    split = load_examples(network, dataset, features, settings.validation_share)
    train_group(network, split, [Hyperparameters(seed=seed) for seed in range(settings.group_size)], settings)
    return {"dimension": len(features.mean), "memory_bytes": sum(values.nbytes for values in split.examples)}


def table_row(measured: dict, kind: str, points: int, memory_gb: float) -> dict:
    """What grows with the points is scaled up if the dataset was smaller; the rest of the peak is fixed."""
    scale, fixed = points / measured["labels"], measured["peak_bytes"] - measured["memory_bytes"]
    return {
        "state": kind,
        "dimension": measured["dimension"],
        "points": points,
        "measured_points": measured["labels"],
        "disk_gb": scale * measured["disk_bytes"] / 1e9,
        "memory_gb": scale * measured["memory_bytes"] / 1e9,
        "peak_gb": (fixed + scale * measured["memory_bytes"]) / 1e9,
        "paper_gb": PAPER_GB.get((kind, points)),
        "points_that_fit": max(0, int((1e9 * memory_gb - fixed) * measured["labels"] / measured["memory_bytes"])),
    }


def as_text(table: pd.DataFrame, memory_gb: float) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "state": row.state,
            "dimension": f"{row.dimension:,}",
            "points": f"{row.points:,}"
            + f" (scaled up from {row.measured_points:,})" * (row.measured_points < row.points),
            "disk GB": f"{row.disk_gb:.3f}",
            "memory GB": f"{row.memory_gb:.3f}",
            "peak GB": f"{row.peak_gb:.2f}",
            "paper GB": "" if pd.isna(row.paper_gb) else f"{row.paper_gb:.2f}",
            f"points in {memory_gb:g} GB": f"{round(row.points_that_fit, -4):,}",
        }
        for row in table.itertuples()
    )


def plot(table: pd.DataFrame) -> Figure:
    figure = new_figure(4.2)
    axes = figure.subplots()
    bars = {
        "disk_gb": ("on disk", SKY),
        "memory_gb": ("in memory", BLUE),
        "peak_gb": ("peak while training", ORANGE),
        "paper_gb": ("the paper", GREY),
    }
    for index, (column, (name, colour)) in enumerate(bars.items()):
        axes.bar(table.index + 0.2 * (index - 1.5), table[column], 0.2, color=colour, label=name)
    axes.set_xticks(table.index, [f"{row.state}\n{row.points:,} points" for row in table.itertuples()])
    axes.set_ylabel("GB")
    figure.legend(loc="outside upper right", ncols=4)
    return figure


def main(
    dataset: common.Labels = None,
    demand: options.Demand = None,
    memory_gb: Annotated[float, typer.Option(min=0, help="Count the points that fit in this much.")] = 8.0,
    out: common.Out = None,
    quick: common.Quick = False,
) -> None:
    """Measure each state's dataset, each in a process of its own."""
    job, rows = common.study_job("dataset-memory", out, demand, quick), []
    with common.working() as crew:
        labels = common.labelled(job, crew, dataset)
    cases = [(kind, common.FULL_POINTS) for kind in KINDS] + [(kind, common.REDUCED_POINTS) for kind in KINDS[1:]]
    with claimed(job.out / "memory", {"dataset": labels.digest}):
        for kind, points in cases:
            part = common.subset(labels, points, job.out / "memory" / f"labels-{points}")
            path = job.out / "memory" / f"{kind}-{part.labels}.json"
            if not path.exists():
                console.note(f"{kind}, {part.labels:,} points ...")
                sizes, peak = isolated(partial(load_and_train, job.network, part, kind))
                write_json(
                    path,
                    sizes | {"labels": part.labels, "disk_bytes": part.bytes_on_disk, "peak_bytes": peak},
                )
            rows.append(table_row(json.loads(path.read_text()), kind, points, memory_gb))
    table = pd.DataFrame(rows)
    notes = (
        "One dataset on disk serves every state. Memory is the float16 features with their labels. The peak is "
        "the resident size of a process that fits the reduction, loads the data and trains four members of "
        "width 32 for one epoch."
    )
    with plotting():
        common.publish(
            job.out, "dataset-memory", table.set_index("state"), as_text(table, memory_gb), notes, plot(table)
        )


if __name__ == "__main__":
    run_script(main)
