"""What the state reduction buys, apart from the number and the kind of labels."""

from typing import Annotated

import pandas as pd
import typer
from matplotlib.figure import Figure
from studies import common
from studies.variants import Variant, as_text, compare, method_note

from jaxrail.cli import options
from jaxrail.cli.main import run_script
from jaxrail.jobs.workspace import claimed
from jaxrail.learn.dataset import Dataset
from jaxrail.learn.reduction import Reduction
from jaxrail.report.style import BLUE, GREY, new_figure, plotting
from jaxrail.stages.job import describe_inputs

FULL = Reduction(kind="full")
# Bytes per point in memory: float16 features, and two int8 plans.
REDUCED_OVER_FULL = (2 * 748 + 228) / (2 * 4002 + 228)


def variants(many: Dataset, equal_memory: Dataset, few: Dataset, open_loop: Dataset) -> dict[str, Variant]:
    by_count = {
        f"segments-{count}": Variant(
            f"{count} segment{'s' * (count > 1)}", Reduction(segments=count, segment_slots=36 // count), many
        )
        for count in (1, 2, 4, 9, 18)
    }
    return {
        **by_count,
        "pca": Variant("PCA", Reduction(kind="pca"), many),
        "autoencoder": Variant("autoencoder", Reduction(kind="autoencoder"), many),
        "full": Variant("full state", FULL, many),
        "full-memory": Variant("full state, memory of 4 segments", FULL, equal_memory),
        "closed-reduced": Variant("4 segments, few closed-loop labels", Reduction(), few),
        "open-reduced": Variant("4 segments, open-loop labels", Reduction(), open_loop),
        "closed-full": Variant("full state, few closed-loop labels", FULL, few),
        "open-full": Variant("full state, open-loop labels", FULL, open_loop),
    }


def plot(table: pd.DataFrame) -> Figure:
    figure = new_figure(5)
    axes = figure.subplots()
    means = table["day_gap"].groupby(level=0, sort=False).mean()
    axes.barh(means.index, means, color=GREY, alpha=0.35, label="mean")
    axes.plot(table["day_gap"], table.index, "o", color=BLUE, markersize=4, label="one seed")
    axes.set_xscale("symlog", linthresh=1)
    axes.xaxis.set_major_formatter("{x:g}")
    axes.set_xlabel("whole-day cost over search (%, logarithmic beyond 1)")
    axes.invert_yaxis()
    figure.legend(loc="outside upper right", ncols=2)
    return figure


def main(
    demand: options.Demand = None,
    dataset: common.Labels = None,
    labels: Annotated[int, typer.Option(min=1000, help="Labels of the main comparison.")] = 60_000,
    open_labels: Annotated[int, typer.Option(min=100, help="Labels of the open-loop comparison.")] = 8_000,
    samples: Annotated[int, typer.Option(min=1, help="Samples that each network trains on.")] = 300_000,
    days: Annotated[int, typer.Option(min=1, help="Whole days to score on, and a quarter of the short episodes.")] = 4,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    out: common.Out = None,
    quick: common.Quick = False,
) -> None:
    """Train three small networks on each state and each kind of labels, and score them in closed loop."""
    if quick:
        open_labels, samples, days = 400, 4000, 1
    job = common.study_job("reduction-study", out, demand, quick)
    with common.working(workers, scheduler) as crew:
        closed = common.labelled(job, crew, dataset)
        settings = {"dataset": closed.digest, "sizes": [labels, open_labels, samples, days]}
        with claimed(job.out / "study", describe_inputs(job.network, job.measured) | settings):
            # Open-loop labels: one decision each, for a state that the plain timetable has led to.
            single_steps = {
                "start": ("06:00", "20:00"),
                "minutes": 4,
                "episodes": open_labels,
                "episodes_per_shard": 200,
            }
            round_ = job.config.labels[0].model_copy(update=single_steps)
            open_loop = common.labelled(common.configured(job, job.out / "open-loop", labels=(round_,)), crew)
            sizes = (labels, round(min(labels, closed.labels) * REDUCED_OVER_FULL), open_labels)
            many, equal_memory, few = (
                common.subset(closed, size, job.out / "study" / f"labels-{size}") for size in sizes
            )
            table = compare(job, crew, variants(many, equal_memory, few, open_loop), samples, days)
    notes = method_note(job, samples, days)
    with plotting():
        common.publish(job.out, "reduction-study", table, as_text(table), notes, plot(table))


if __name__ == "__main__":
    run_script(main)
