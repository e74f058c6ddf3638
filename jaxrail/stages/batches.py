"""Runs episodes in batches that suit the device, whatever the size of the files that their results go to."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import TypeVar

import jax

from jaxrail.control.controller import Controller
from jaxrail.sim.batch import full_load, host_room, prepared_ahead
from jaxrail.sim.episodes import Episodes
from jaxrail.stages.sampling import EpisodeSource

RowT = TypeVar("RowT")
# A task's first batch is drawn while the device waits, and its last may be short.
_BATCHES_PER_TASK = 8
# For each slot and platform of a closed loop, with its ledger and labels.
_BYTES_PER_DEPARTURE = 160


def is_pooled(controller: Controller, batch: int | None) -> bool:
    """Whether files share batches. A CPU core is full with less than a file, and a solver takes one step at a time."""
    return not controller.needs_solver and (batch is not None or jax.default_backend() != "cpu")


def bundles(files: Mapping[int, range], per_call: int | None) -> list[list[int]]:
    """The numbers of each task's files: enough for several batches of `per_call` to a device, or else one."""
    tasks: list[list[int]] = []
    room = 0
    for number, episodes in files.items():
        if room <= 0:
            tasks.append([])
            room = _BATCHES_PER_TASK * full_load(per_call, per_call) if per_call else 0
        tasks[-1].append(number)
        room -= len(episodes)
    return tasks


def room_for(source: EpisodeSource, batch: int | None, members: int = 1) -> int | None:
    """The most episodes at a time that suit the host's memory, unless the user chose the `batch`."""
    network = source.network
    slots = source.days.minutes * 60 / network.headways.min() + source.extra_steps + network.lookahead / 4
    return None if batch else host_room(_BYTES_PER_DEPARTURE * members * slots * network.platforms)


def rows_by_file(
    source: EpisodeSource,
    files: Sequence[range],
    per_call: int | None,
    run: Callable[[Sequence[int], Episodes], Sequence[RowT]],
    room: int | None = None,
) -> Iterator[list[RowT]]:
    """Each file's rows as soon as they are all there. `run` gives a row for each episode of a batch."""
    numbers = [number for episodes in files for number in episodes]
    size = min(full_load(per_call, per_call), room or len(numbers)) if per_call else len(numbers)
    batches = [numbers[start : start + size] for start in range(0, len(numbers), size)]
    drawn = prepared_ahead(source.draw, batches)
    rows = (row for batch, episodes in zip(batches, drawn, strict=True) for row in run(batch, episodes))
    for episodes in files:
        yield [next(rows) for _ in episodes]
