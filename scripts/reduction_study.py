"""What the state reduction buys, apart from the number and the kind of labels."""

from functools import partial
from typing import Annotated, NamedTuple

import pandas as pd
import typer
from matplotlib.figure import Figure
from studies import common

import jaxrail
from jaxrail.cli import options
from jaxrail.cli.main import run_script
from jaxrail.experiments.config import Days
from jaxrail.experiments.job import Crew, Job, describe_inputs
from jaxrail.experiments.sampling import EVALUATION_STREAM
from jaxrail.experiments.scores import Entrant, score, summarise
from jaxrail.experiments.train import fitted_course, is_intact
from jaxrail.experiments.workspace import claimed
from jaxrail.learn.dataset import Dataset
from jaxrail.learn.ensemble import Hyperparameters
from jaxrail.learn.reduction import Reduction
from jaxrail.learn.training import Training
from jaxrail.report.style import BLUE, GREY, new_figure, plotting

SEEDS = range(3)
FULL = Reduction(kind="full")
# Bytes per point in memory: float16 features, and two int8 plans.
REDUCED_OVER_FULL = (2 * 748 + 228) / (2 * 4002 + 228)


class Variant(NamedTuple):
    title: str
    reduction: Reduction
    dataset: Dataset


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


def train_variant(job: Job, name: str, variant: Variant, samples: int) -> None:
    """Every variant sees the same number of samples, whatever the size of its dataset."""
    folder = job.out / "study" / name
    settings = Training(epochs=max(1, round(samples / variant.dataset.labels)))
    course = fitted_course(job, Crew(), variant.dataset, folder, variant.reduction, settings)
    course.train({seed: Hyperparameters(seed=seed, dropout=0.1) for seed in SEEDS}, folder / "group")


def results(job: Job, crew: Crew, cases: dict[str, Variant], protocols: dict[str, Days]) -> pd.DataFrame:
    """One row per variant and seed."""
    entrants, rows = {"search": Entrant(jaxrail.Controller())}, {}
    for name, variant in cases.items():
        ensemble = jaxrail.load_ensemble(job.network, job.out / "study" / name / "group" / "members")
        for member in ensemble.members:
            entrants[f"{name}-{member.number}"] = Entrant(jaxrail.Controller(name="learned"), ensemble.only(member))
            rows[f"{name}-{member.number}"] = {
                "variant": variant.title,
                "seed": member.number,
                "dimension": len(ensemble.features.mean),
                "labels": variant.dataset.labels,
                "first_slot_accuracy": member.scores["first_slot_accuracy"],
            }
    table = pd.DataFrame.from_dict(rows, orient="index")
    for column, days in protocols.items():
        scores = score(job.out / "study" / column, crew, job.episodes(days, EVALUATION_STREAM), entrants, "Scoring")
        assert scores is not None
        table[column] = summarise(scores, "search")["gap_mean"]
    return table.set_index("variant")


def as_text(table: pd.DataFrame) -> pd.DataFrame:
    def over_seeds(gaps: pd.Series) -> str:
        return f"{gaps.mean():.2f} ({gaps.min():.2f} to {gaps.max():.2f})"

    return pd.DataFrame(
        {
            "state and labels": title,
            "dimension": f"{seeds['dimension'].iloc[0]:,}",
            "labels": f"{seeds['labels'].iloc[0]:,}",
            "applied lengths right": f"{seeds['first_slot_accuracy'].mean():.1%}",
            "whole day, gap %": over_seeds(seeds["day_gap"]),
            "paper's episodes, gap %": over_seeds(seeds["episode_gap"]),
        }
        for title, seeds in table.groupby(level=0, sort=False)
    )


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
            cases = variants(many, equal_memory, few, open_loop)
            tasks = {
                number: partial(train_variant, job, name, variant, samples)
                for number, (name, variant) in enumerate(cases.items())
                if not is_intact(job.out / "study" / name / "group" / "members", crew)
            }
            crew.run("Training", tasks)
            short = common.PAPER_EPISODES.model_copy(update={"episodes": 4 * days})
            table = results(job, crew, cases, {"day_gap": Days(episodes=days), "episode_gap": short})
    notes = (
        f"Single networks of width 32 with device timing, each trained on about {samples:,} samples; mean and range "
        f"over {len(SEEDS)} seeds. Gaps are to search, on {days} days and {4 * days} episodes of 30 steps. Accuracy "
        f"is on each dataset's own validation split. Demand: {job.demand_description}."
    )
    with plotting():
        common.publish(job.out, "reduction-study", table, as_text(table), notes, plot(table))


if __name__ == "__main__":
    run_script(main)
