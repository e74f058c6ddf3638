"""The paper's Table 1: what a dataset takes on disk, in memory, and at the peak of training."""

import json
import tempfile
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Annotated

import pandas as pd
import typer
from benchmarks.isolation import isolated, peak_bytes
from matplotlib.figure import Figure
from studies import options
from studies.common import FULL_POINTS, KEEP_ALL, REDUCED_POINTS, Study
from studies.output import Log, keep_json, publish

import jaxrail

PAPER_GB = {("full", FULL_POINTS): 5.00, ("segments", REDUCED_POINTS): 3.29}
KINDS = ("full", "segments", "pca", "autoencoder")


def train_and_measure(study: Study, dataset: jaxrail.Dataset, kind: str) -> dict[str, int]:
    # In a new folder, since a resumed run would skip a part of the work.
    with tempfile.TemporaryDirectory() as folder:
        pipeline = replace(study, out=Path(folder), demand=(), options={}).pipeline(
            reduction={"kind": kind},
            training={"epochs": 1, "validation_share": 0.04},
            sweep={"seed": [0, 1, 2, 3]},
            selection=KEEP_ALL,
        )
        pipeline.train(dataset)
        peak = peak_bytes()
        pipeline.select()
        dimension = jaxrail.load_ensemble(study.network, pipeline.checkpoint).dimension
    return {
        "dimension": dimension,
        "labels": dataset.labels,
        "disk_bytes": dataset.bytes_on_disk,
        "memory_bytes": dataset.bytes_in_memory(study.network, dimension),
        "peak_bytes": peak,
    }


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
    figure = Figure(figsize=(11, 4.2), layout="constrained")
    axes = figure.subplots()
    bars = {"disk_gb": "on disk", "memory_gb": "in memory", "peak_gb": "peak while training", "paper_gb": "the paper"}
    for index, (column, name) in enumerate(bars.items()):
        axes.bar(table.index + 0.2 * (index - 1.5), table[column], 0.2, label=name)
    axes.set_xticks(table.index, [f"{row.state}\n{row.points:,} points" for row in table.itertuples()])
    axes.set_ylabel("GB")
    figure.legend(loc="outside upper right", ncols=4)
    return figure


def main(
    dataset: options.Labels = None,
    demand: options.Demand = None,
    memory_gb: Annotated[float, typer.Option(min=0, help="Count the points that fit in this much.")] = 8.0,
    out: options.Out = None,
    quick: options.Quick = False,
) -> None:
    """Measure each state's dataset, each in a process of its own."""
    study, rows = Study.of("dataset-memory", out, demand, quick), []
    labels, folder = study.dataset(dataset), study.out / "memory"
    for kind, points in [(kind, FULL_POINTS) for kind in KINDS] + [(kind, REDUCED_POINTS) for kind in KINDS[1:]]:
        part = labels.sample(points, folder / f"labels-{points}")
        path = folder / f"{kind}-{part.digest}.json"
        if not path.exists():
            Log.note(f"{kind}, {part.labels:,} points ...")
            keep_json(path, isolated(partial(train_and_measure, study, part, kind))[0])
        rows.append(table_row(json.loads(path.read_text()), kind, points, memory_gb))
    table = pd.DataFrame(rows)
    notes = (
        "One dataset on disk serves every state. Memory is the float16 features with their labels. The peak is "
        "the resident size of a process that fits the reduction, loads the data and trains four members of "
        "width 32 for one epoch."
    )
    publish(study.out, "dataset-memory", table.set_index("state"), as_text(table, memory_gb), notes, plot(table))


if __name__ == "__main__":
    jaxrail.run_script(main)
