"""Trains three small networks on each variant of state and labels, and scores them in closed loop."""

from functools import partial
from typing import NamedTuple

import pandas as pd

import jaxrail
from jaxrail.days.defaults import Entrant
from jaxrail.days.scores import summarise
from jaxrail.jobs.crew import Crew
from jaxrail.learn.dataset import Dataset
from jaxrail.learn.ensemble import Hyperparameters
from jaxrail.learn.reduction import Reduction
from jaxrail.learn.training import Training
from jaxrail.stages.config import Days
from jaxrail.stages.job import Job
from jaxrail.stages.sampling import EVALUATION_STREAM
from jaxrail.stages.scores import score
from jaxrail.stages.train import fitted_course, is_intact
from studies import common

SEEDS = range(3)


class Variant(NamedTuple):
    title: str
    reduction: Reduction
    dataset: Dataset


def _train_variant(job: Job, name: str, variant: Variant, samples: int) -> None:
    """Every variant sees the same number of samples, whatever the size of its dataset."""
    folder = job.out / "study" / name
    settings = Training(epochs=max(1, round(samples / variant.dataset.labels)))
    course = fitted_course(job, Crew(), variant.dataset, folder, variant.reduction, settings)
    course.train({seed: Hyperparameters(seed=seed, dropout=0.1) for seed in SEEDS}, folder / "group")


def compare(job: Job, crew: Crew, cases: dict[str, Variant], samples: int, days: int) -> pd.DataFrame:
    """Train what is not yet trained, and score it against the search. One row per variant and seed."""
    tasks = {
        number: partial(_train_variant, job, name, variant, samples)
        for number, (name, variant) in enumerate(cases.items())
        if not is_intact(job.out / "study" / name / "group" / "members", crew)
    }
    crew.run("Training", tasks)
    short = common.PAPER_EPISODES.model_copy(update={"episodes": 4 * days})
    protocols = {"day_gap": Days(episodes=days), "episode_gap": short}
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
    for column, episodes in protocols.items():
        scores = score(job.out / "study" / column, crew, job.episodes(episodes, EVALUATION_STREAM), entrants, "Scoring")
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


def method_note(job: Job, samples: int, days: int) -> str:
    return (
        f"Single networks of width 32 with device timing, each trained on about {samples:,} samples; mean and range "
        f"over {len(SEEDS)} seeds. Gaps are to search, on {days} days and {4 * days} episodes of 30 steps. Accuracy "
        f"is on each dataset's own validation split. Demand: {job.demand_description}."
    )
