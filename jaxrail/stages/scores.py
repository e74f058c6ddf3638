"""Scores controllers on shared episodes, with a file for each controller and stretch of episodes."""

from collections import defaultdict
from collections.abc import Hashable, Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path

import jax
import numpy as np
import pandas as pd

from jaxrail.control.loops.closed import members_loops, weights_for
from jaxrail.control.loops.compiled import episodes_per_call
from jaxrail.days.defaults import Entrant
from jaxrail.days.scores import loop_scores
from jaxrail.errors import InputError
from jaxrail.files.documents import read_json
from jaxrail.jobs.crew import Crew
from jaxrail.jobs.executors import Task
from jaxrail.network.network import Network
from jaxrail.sim.episodes import Episodes
from jaxrail.stages.batches import bundles, is_pooled, room_for, rows_by_file
from jaxrail.stages.sampling import EpisodeSource
from jaxrail.stages.solvers import with_settled_solvers
from jaxrail.stages.versions import require_same_versions
from jaxrail.storage import set_aside, write_json

_EPISODES_PER_FILE = 64


def _path(folder: Path, name: str, numbers: range) -> Path:
    return folder / "scores" / f"{name}-{numbers.start:05d}-{numbers.stop:05d}.json"


def _score_team(
    folder: Path,
    source: EpisodeSource,
    team: dict[str, Entrant],
    files: list[range],
    batch: int | None,
    per_call: int | None,
) -> None:
    controller, members = next(iter(team.values())).controller, [entrant.trained for entrant in team.values()]

    def scored(numbers: Sequence[int], episodes: Episodes) -> list[tuple[dict, ...]]:
        loops = members_loops(source.network, controller, episodes, members, batch)
        return list(zip(*map(loop_scores, loops), strict=True))

    by_file = rows_by_file(source, files, per_call, scored, room_for(source, batch, len(team)))
    for numbers, rows in zip(files, by_file, strict=True):
        for name, scores in zip(team, zip(*rows, strict=True), strict=True):
            content = [{"episode": number, **score} for number, score in zip(numbers, scores, strict=True)]
            write_json(_path(folder, name, numbers), content)


def _likeness(network: Network, entrant: Entrant) -> Hashable:
    """Equal for entrants that one compiled loop can run, and None for those with no weights to stack."""
    leaves, structure = jax.tree.flatten(weights_for(network, *entrant))
    return (entrant.controller, structure, *map(np.shape, leaves)) if leaves else None


def _tasks(
    folder: Path,
    source: EpisodeSource,
    entrants: Mapping[str, Entrant],
    missing: Mapping[str, dict[int, range]],
    batch: int | None,
) -> Iterator[tuple[int, Task]]:
    """Each under the number of its first file. Entrants that are alike and lack the same episodes form teams."""
    alike = defaultdict(list)
    for name, files in missing.items():
        likeness = is_pooled(entrants[name].controller, batch) and _likeness(source.network, entrants[name])
        alike[likeness or name, *files.values()].append(name)
    for names in alike.values():
        controller = entrants[names[0]].controller
        most = episodes_per_call(controller, None, batch)
        for start in range(0, len(names), most):
            team, files = {name: entrants[name] for name in names[start : start + most]}, missing[names[start]]
            per_call = episodes_per_call(controller, None, batch, len(team)) if is_pooled(controller, batch) else None
            for task in bundles(files, per_call):
                yield (
                    task[0],
                    partial(_score_team, folder, source, team, [files[each] for each in task], batch, per_call),
                )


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
        size = 1 if entrant.controller.needs_solver else _EPISODES_PER_FILE
        batches += [(name, everything[start : start + size]) for start in everything[::size]]
    # Episode by episode, so that an interrupted run has every entrant on the first ones.
    batches.sort(key=lambda batch: batch[1].start)
    paths = [_path(folder, name, numbers) for name, numbers in batches]

    for number, path in enumerate(paths):
        if crew.share.takes(number) and path.exists() and _stored(path) is None:
            crew.watcher.note(f"{path} is damaged; keeping it as {set_aside(path).name} and making it again")

    done: dict[str, list[bool]] = defaultdict(list)
    for (name, _), path in zip(batches, paths, strict=True):
        done[name].append(path.exists() and _stored(path) is not None)
    unfinished = {name: ([entrants[name].controller], any(files)) for name, files in done.items() if not all(files)}
    require_same_versions(folder, crew, unfinished)

    for uses_solver in (False, True):
        missing: dict[str, dict[int, range]] = defaultdict(dict)
        for number, (name, numbers) in enumerate(batches):
            mine = crew.share.takes(number) and entrants[name].controller.needs_solver == uses_solver
            if mine and _stored(paths[number]) is None:
                missing[name][number] = numbers
        controllers, notes = with_settled_solvers(folder, crew, *(entrants[name].controller for name in missing))
        settled = {
            name: entrants[name]._replace(controller=own) for name, own in zip(missing, controllers, strict=True)
        }
        tasks = dict(sorted(_tasks(folder, source, settled, missing, crew.batch)))
        crew.run(f"{title} with a solver" if uses_solver else title, tasks, uses_solver, notes)
    stored = [_stored(path) for path in paths]
    if None in stored:
        return None
    return pd.DataFrame(
        [{"name": name, **row} for (name, _), rows in zip(batches, stored, strict=True) for row in rows or ()]
    )
