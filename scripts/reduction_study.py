"""What the state reduction buys, apart from the number and the kind of labels."""

from typing import Annotated

import pandas as pd
import typer
from matplotlib.figure import Figure
from studies import options
from studies.common import Study
from studies.output import publish
from studies.variants import Variant, as_text, compare, method_note

import jaxrail
from jaxrail import Dataset

FULL = {"kind": "full"}
# Bytes per point in memory: float16 features, and two int8 plans.
REDUCED_OVER_FULL = (2 * 748 + 228) / (2 * 4002 + 228)


def variants(many: Dataset, equal_memory: Dataset, few: Dataset, open_loop: Dataset) -> dict[str, Variant]:
    by_count = {
        f"segments-{count}": Variant(
            f"{count} segment{'s' * (count > 1)}", {"segments": count, "segment_slots": 36 // count}, many
        )
        for count in (1, 2, 4, 9, 18)
    }
    return {
        **by_count,
        "pca": Variant("PCA", {"kind": "pca"}, many),
        "autoencoder": Variant("autoencoder", {"kind": "autoencoder"}, many),
        "full": Variant("full state", FULL, many),
        "full-memory": Variant("full state, memory of 4 segments", FULL, equal_memory),
        "closed-reduced": Variant("4 segments, few closed-loop labels", {}, few),
        "open-reduced": Variant("4 segments, open-loop labels", {}, open_loop),
        "closed-full": Variant("full state, few closed-loop labels", FULL, few),
        "open-full": Variant("full state, open-loop labels", FULL, open_loop),
    }


def plot(table: pd.DataFrame) -> Figure:
    figure = Figure(figsize=(11, 5), layout="constrained")
    axes = figure.subplots()
    means = table["day_gap"].groupby(level=0, sort=False).mean()
    axes.barh(means.index, means, color="grey", alpha=0.35, label="mean")
    axes.plot(table["day_gap"], table.index, "o", markersize=4, label="one seed")
    axes.set_xscale("symlog", linthresh=1)
    axes.xaxis.set_major_formatter("{x:g}")
    axes.set_xlabel("whole-day cost over search (%, logarithmic beyond 1)")
    axes.invert_yaxis()
    figure.legend(loc="outside upper right", ncols=2)
    return figure


def main(
    demand: options.Demand = None,
    dataset: options.Labels = None,
    labels: Annotated[int, typer.Option(min=1000, help="Labels of the main comparison.")] = 60_000,
    open_labels: Annotated[int, typer.Option(min=100, help="Labels of the open-loop comparison.")] = 8_000,
    samples: Annotated[int, typer.Option(min=1, help="Samples that each network trains on.")] = 300_000,
    days: Annotated[int, typer.Option(min=1, help="Whole days to score on, and a quarter of the short episodes.")] = 4,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    out: options.Out = None,
    quick: options.Quick = False,
) -> None:
    """Train three small networks on each state and each kind of labels, and score them in closed loop."""
    if quick:
        open_labels, samples, days = 400, 4000, 1
    study = Study.of("reduction-study", out, demand, quick, workers=workers, scheduler=scheduler)
    closed = study.dataset(dataset)
    # Open-loop labels: one decision each, for a state that the plain timetable has led to.
    single_steps = {"start": ["06:00", "20:00"], "minutes": 4, "episodes": open_labels, "episodes_per_shard": 200}
    open_loop = study.labelled("open-loop", labels=[study.config["labels"][0] | single_steps])
    sizes = (labels, round(min(labels, closed.labels) * REDUCED_OVER_FULL), open_labels)
    many, equal_memory, few = (closed.sample(size, study.out / "study" / f"labels-{size}") for size in sizes)
    table = compare(study, variants(many, equal_memory, few, open_loop), samples, days)
    publish(study.out, "reduction-study", table, as_text(table), method_note(study, samples, days), plot(table))


if __name__ == "__main__":
    jaxrail.run_script(main)
