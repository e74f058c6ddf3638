"""Trains three small networks on each variant of state and labels, and scores them in closed loop."""

from typing import Any, NamedTuple

import pandas as pd

import jaxrail
from studies.common import KEEP_ALL, PAPER_EPISODES, Study, finished

SEEDS = [0, 1, 2]


class Variant(NamedTuple):
    """`reduction` is that section of a config."""

    title: str
    reduction: dict[str, Any]
    dataset: jaxrail.Dataset


def compare(study: Study, cases: dict[str, Variant], samples: int, days: int) -> pd.DataFrame:
    """Train what is not yet trained, and score it against the search. One row per variant and seed."""
    controllers: dict[str, Any] = {"search": "search"}
    rows = {}
    for name, (title, reduction, dataset) in cases.items():
        # Every variant sees the same number of samples, whatever the size of its dataset.
        training = {"epochs": max(1, round(samples / dataset.labels))}
        sweep = {"dropout": [0.1], "seed": SEEDS}
        ensemble = study.trained(
            f"study/{name}", dataset, reduction=reduction, training=training, sweep=sweep, selection=KEEP_ALL
        )
        for member in sorted(ensemble.members, key=lambda member: member.number):
            controllers[f"{name}-{member.number}"] = "learned", ensemble.only(member)
            rows[f"{name}-{member.number}"] = {
                "variant": title,
                "seed": member.number,
                "dimension": ensemble.dimension,
                "labels": dataset.labels,
                "first_slot_accuracy": member.scores["first_slot_accuracy"],
            }
    table = pd.DataFrame.from_dict(rows, orient="index")
    protocols: dict[str, dict] = {"day_gap": {"episodes": days}, "episode_gap": PAPER_EPISODES | {"episodes": 4 * days}}
    for column, episodes in protocols.items():
        table[column] = finished(study.pipeline(f"study/{column}", evaluation=episodes).compare(controllers))[
            "gap_mean"
        ]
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


def method_note(study: Study, samples: int, days: int) -> str:
    return (
        f"Single networks of width 32 with device timing, each trained on about {samples:,} samples; mean and range "
        f"over {len(SEEDS)} seeds. Gaps are to search, on {days} days and {4 * days} episodes of 30 steps. Accuracy "
        f"is on each dataset's own validation split. {study.pipeline().description}"
    )
