"""The table of a sweep's members, best first."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from jaxrail.learn.ensemble.classifier import Architecture
from jaxrail.stages.job import Job
from jaxrail.stages.sweep.curves import MONITORED, losses_file, read_curve
from jaxrail.stages.sweep.record import Record
from jaxrail.stages.sweep.rungs import Outcome
from jaxrail.storage import write_text


def _classifier_columns(architecture: Architecture) -> dict[str, Any]:
    if architecture.classifier is None:
        return {}
    fields = {
        f"classifier.{name}": str(list(value)) if isinstance(value, tuple) else value
        for name, value in architecture.settings
    }
    return {"width": architecture.fields.get("width"), **fields}


def _ending(job: Job, outcome: Outcome, number: int) -> dict[str, float]:
    """The epochs that a member ran, and if it was stopped, its measures then."""
    if number in outcome.finished:
        return {"epochs": outcome.finished[number][1].end / job.config.checks_per_epoch}
    if number not in outcome.stopped:
        return {}
    check, cost = outcome.stopped[number]
    last = read_curve(losses_file(job.out / "sweep", number)).set_index("epoch").iloc[-1].to_dict()
    return last | {MONITORED: cost, "epochs": check / job.config.checks_per_epoch}


def write_leaderboard(
    job: Job, record: Record, outcome: Outcome, ranked: Mapping[int | str, dict[str, float]], keep: int
) -> pd.DataFrame:
    """`ranked` has the scores of those in the selection, best first; an entrant from outside the sweep has a name.

    The stopped members follow, those that got furthest first, and then those that diverged.
    """
    members, config = job.members_of(record.members), job.config
    status: dict[Any, str] = {key: "kept" if rank < keep else "dropped" for rank, key in enumerate(ranked)}
    furthest = sorted(outcome.stopped, key=lambda number: (-outcome.stopped[number][0], outcome.stopped[number][1]))
    status |= dict.fromkeys(furthest, "stopped")
    status |= {number: "diverged" for number in range(len(members)) if number not in status}

    def row(key: int | str) -> dict[str, Any]:
        if isinstance(key, str):
            return ranked[key]
        own = members[key]
        shown = own.model_dump(exclude={"classifier", "batch_size", "reduction"}) | ranked.get(key, {})
        if not config.policy:
            shown |= _classifier_columns(own.architecture(job.classifier))
            shown["batch_size"] = own.batch_size or config.training.batch_size
            shown["reduction"] = (own.reduction or config.reduction).name
        return shown | _ending(job, outcome, key)

    rows = [{"member": key, "status": status[key], **row(key)} for key in status]
    leaderboard = pd.DataFrame(rows, pd.RangeIndex(1, len(rows) + 1, name="rank"))
    last = [name for name in (MONITORED, "epochs", "batch_size", "reduction") if name in leaderboard]
    leaderboard = leaderboard[[*leaderboard.columns.drop(last), *last]]
    write_text(job.out / "leaderboard.csv", leaderboard.to_csv(float_format="%.8g"))
    return leaderboard
