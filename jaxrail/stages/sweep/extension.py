"""Holds a sweep's folder to its config, except that a finished sweep may take more members and more epochs."""

import itertools
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from jaxrail.errors import InputError
from jaxrail.jobs.crew import Crew
from jaxrail.jobs.workspace import amend_settings, differences, require_no_writer, require_same, stored_settings, turn
from jaxrail.network.schema import validate
from jaxrail.stages.job import Job
from jaxrail.stages.sweep.record import Leg, Record, read_record, write_record
from jaxrail.stages.sweep.rungs import Outcome

# The sections that an extension can change, and what was made from the sweep as it stood before.
_GROWING = ("sweep", "training", "policy")
_OUTDATED = ("ensemble", "policy", "leaderboard.csv", "evaluation", "evaluation.csv", "report.html")


def _stored(job: Job) -> dict[str, Any] | None:
    """With the keys that earlier releases did not have, at the values that do what those did."""
    if (stored := stored_settings(job.out / "sweep")) is None:
        return None
    return {"halving": None, **stored, "training": {"checks_per_epoch": 1, **stored.get("training", {})}}


def _fixed(settings: dict[str, Any]) -> dict[str, Any]:
    """The settings without those that say which members there are, and for how many epochs."""

    def without(section: dict[str, Any] | None) -> dict[str, Any] | None:
        return section and {key: value for key, value in section.items() if key not in ("epochs", "sweep")}

    return settings | {"sweep": {}, "training": without(settings["training"]), "policy": without(settings["policy"])}


def _class_name(settings: dict[str, Any]) -> dict[str, Any]:
    return {"sweep": {"classifier": settings.get("sweep", {}).get("classifier", "the built-in LSTM").partition("(")[0]}}


def _record_from_settings(job: Job, stored: dict[str, Any]) -> Record:
    """For a folder with no record. Its settings have all but a classifier's own axes, and whether seeds were given."""
    config, sweep = job.config, job.out / "sweep"
    today, axes = (config.policy.sweep, stored["policy"]["sweep"]) if config.policy else (config.sweep, stored["sweep"])
    axes = dict(axes)
    if axes.get("seed") == [0] and not ("seed" in today.model_fields_set and today.seed == (0,)):
        del axes["seed"]
    if config.policy:
        changes = {"epochs": stored["policy"]["epochs"], "sweep": validate(type(today), axes, sweep)}
        begun = config.model_copy(update={"policy": config.policy.model_copy(update=changes)})
    else:
        require_same(sweep, stored, {"sweep": {"classifier": job.settings("sweep")["sweep"]["classifier"]}})
        grid = validate(type(today), axes | {"classifier": config.sweep.classifier}, sweep)
        training = config.training.model_copy(update={"epochs": stored["training"]["epochs"]})
        begun = config.model_copy(update={"sweep": grid, "training": training})
    return Record.of(begun, replace(job, config=begun).members())


def _refusal(job: Job, stored: dict[str, Any], advice: str) -> InputError:
    changed = "; ".join(differences(stored, job.settings("sweep"))[:6]) or "the sweep has other members"
    return InputError(f"{job.out / 'sweep'} was started with other settings: {changed}. {advice}")


def _records(job: Job, stored: dict[str, Any] | None) -> tuple[Record, Record]:
    """The folder's record and the config's, provided that the config has all that the folder has."""
    sweep, wanted = job.out / "sweep", Record.of(job.config, job.members())
    if stored is None:
        return wanted, wanted
    settings = job.settings("sweep")
    require_same(sweep, stored, _fixed(settings))
    require_same(sweep, _class_name(stored), _class_name(settings))
    record = read_record(sweep) or _record_from_settings(job, stored)
    if wanted.lacks(record) or wanted.end < record.end:
        raise _refusal(
            job,
            stored,
            "A sweep can gain members and epochs, but not lose any. Restore them, choose another --out, or delete that "
            "folder to do its work again",
        )
    return record, wanted


def current_record(job: Job) -> Record:
    """The sweep's record, which must have all that the config asks for."""
    record, wanted = _records(job, stored := _stored(job))
    if stored and (record.lacks(wanted) or record.end < wanted.end):
        raise _refusal(job, stored, "Run `jaxrail train` to extend the sweep")
    return record


def _set_results_aside(job: Job, crew: Crew) -> None:
    if outdated := [job.out / name for name in _OUTDATED if (job.out / name).exists()]:
        shelves = (job.out / f"before-extension-{number}" for number in itertools.count(1))
        (shelf := next(path for path in shelves if not path.exists())).mkdir()
        for path in outdated:
            path.rename(shelf / path.name)
        crew.watcher.note(f"The results so far are now in {shelf}; `jaxrail select` makes the new ones.")


def extend(job: Job, crew: Crew, outcome_of: Callable[[Record], Outcome | None]) -> None:
    """Add to the record whatever the config has gained.

    The sweep's settings are amended last, so after a crash the next run does what is left.
    """
    sweep, settings = job.out / "sweep", job.settings("sweep")
    if _stored(job) is None:
        return
    with turn(sweep, "extension"):
        record, wanted = _records(job, stored := _stored(job))
        assert stored is not None
        legs, new = list(record.legs), record.lacks(wanted)
        if not new and record.end == wanted.end and not differences(stored, settings):
            return
        job.require_earlier("sweep")
        if new or record.end < wanted.end:
            if (outcome := outcome_of(record)) is None:
                raise _refusal(job, stored, "Restore them and finish the sweep; then it can be extended")
            if record.end < wanted.end:
                going_on = sorted(number for number, (_, leg) in outcome.finished.items() if leg.end == record.end)
                legs.append(Leg.of(job.config, going_on, record.end))
            if new:
                legs.append(Leg.of(job.config, range(len(record.members), len(record.members) + len(new))))
        for name in ("sweep", "selection", "evaluation"):
            require_no_writer(job.out / name)
        _set_results_aside(job, crew)
        write_record(sweep, Record(members=(*record.members, *new), legs=tuple(legs)))
        for folder in (job.out / "selection", sweep):
            amend_settings(folder, {name: settings[name] for name in _GROWING})


def recorded(job: Job) -> Record:
    """The `current_record`, written down if this is the sweep's first run. Call it with the folder claimed."""
    with turn(job.out / "sweep", "extension"):
        record = current_record(job)
        if read_record(job.out / "sweep") is None:
            write_record(job.out / "sweep", record)
    return record
