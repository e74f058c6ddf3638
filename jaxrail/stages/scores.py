"""Scores controllers on shared episodes, one resumable task per controller and batch."""

from collections.abc import Mapping
from functools import partial
from pathlib import Path

import pandas as pd

from jaxrail.days.defaults import Entrant
from jaxrail.days.scores import episode_scores
from jaxrail.errors import InputError
from jaxrail.files.documents import read_json
from jaxrail.jobs.crew import Crew
from jaxrail.stages.sampling import EpisodeSource
from jaxrail.stages.solvers import with_settled_solvers
from jaxrail.storage import set_aside, write_json

_DEVICE_BATCH = 64


def _score_batch(path: Path, source: EpisodeSource, entrant: Entrant, numbers: range) -> None:
    scores = episode_scores(source.network, entrant, source.draw(numbers))
    write_json(path, [{"episode": number, **score} for number, score in zip(numbers, scores, strict=True)])


def _stored(path: Path) -> list[dict] | None:
    try:
        return list(read_json(path))
    except InputError:
        return None


def score(
    folder: Path, crew: Crew, source: EpisodeSource, entrants: Mapping[str, Entrant], title: str
) -> pd.DataFrame | None:
    """One row per entrant and episode; None while other jobs of an array have work left.

    An entrant's name becomes part of file names. `seconds` holds the time of each step.
    """
    everything, batches = range(source.days.episodes), []
    for name, entrant in entrants.items():
        size = 1 if entrant.controller.needs_solver else _DEVICE_BATCH
        batches += [(name, everything[start : start + size]) for start in everything[::size]]
    # Episode by episode, so that an interrupted run has every entrant on the first ones.
    batches.sort(key=lambda batch: batch[1].start)
    paths = [folder / "scores" / f"{name}-{numbers.start:05d}-{numbers.stop:05d}.json" for name, numbers in batches]

    for number, path in enumerate(paths):
        if crew.share.takes(number) and path.exists() and _stored(path) is None:
            crew.watcher.note(f"{path} is damaged; keeping it as {set_aside(path).name} and making it again")

    for uses_solver in (False, True):
        missing = {
            number: (name, numbers)
            for number, (name, numbers) in enumerate(batches)
            if entrants[name].controller.needs_solver == uses_solver and _stored(paths[number]) is None
        }
        controllers, notes = with_settled_solvers(
            folder, crew, *(entrants[name].controller for name, _ in missing.values())
        )
        tasks = {
            number: partial(
                _score_batch, paths[number], source, entrants[name]._replace(controller=controller), numbers
            )
            for (number, (name, numbers)), controller in zip(missing.items(), controllers, strict=True)
        }
        crew.run(f"{title} with a solver" if uses_solver else title, tasks, uses_solver, notes)
    stored = [_stored(path) for path in paths]
    if None in stored:
        return None
    return pd.DataFrame(
        [{"name": name, **row} for (name, _), rows in zip(batches, stored, strict=True) for row in rows or ()]
    )
