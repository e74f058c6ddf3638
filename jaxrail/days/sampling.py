"""The episodes that `run`, `run_many` and `compare` draw from a seed."""

from collections.abc import Iterator, Sequence
from numbers import Integral

import numpy as np

from jaxrail.errors import InputError
from jaxrail.sim.batch import full_load, host_room, on_cores, prepared_ahead
from jaxrail.sim.day import Day
from jaxrail.sim.episodes import Episodes, joined

_DAYS_PER_CORE, _DRAWN_TOGETHER = 64, 16
# For each slot and platform of a day: this batch's tables and the next's, the decisions, and their copies when joined.
_BYTES_PER_DEPARTURE = 56


def _generator(seed: int) -> np.random.Generator:
    if not isinstance(seed, Integral):
        raise InputError(f"a seed is a whole number; got {seed!r}")
    if seed < 0:
        raise InputError(f"the seed must not be negative; got {seed}")
    return np.random.default_rng(seed)


def days_at_once(day: Day, batch: int | None) -> int:
    """As many as keep every core or device busy; unless a `batch` is chosen, only as many as suit the host's memory."""
    network, wanted = day.network, full_load(_DAYS_PER_CORE, batch)
    tables = 1 + network.riding + bool(day.scenario and day.scenario.disrupts)
    each = _BYTES_PER_DEPARTURE * tables * (day.window.steps + network.lookahead / 2) * network.platforms
    return wanted if batch else min(wanted, host_room(each))


def seeded(day: Day, seed: int, fleet: Sequence[int] | None = None) -> Episodes:
    return day.draw(_generator(seed), None if fleet is None else day.network.checked_fleet(fleet))


def seeded_batches(
    day: Day, seeds: Sequence[int], fleets: Sequence[Sequence[int]] | None, batch: int | None
) -> Iterator[tuple[Sequence[int], Episodes]]:
    """The days of these seeds, `days_at_once` at a time."""
    if not len(seeds) or (fleets is not None and len(fleets) != len(seeds)):
        raise InputError("give at least one seed, and either no fleets or one for each seed")

    def block(indices: range) -> Episodes:
        own = [day.fleet if fleets is None else day.network.checked_fleet(fleets[index]) for index in indices]
        randoms = [_generator(seeds[index]) for index in indices]
        # A shorter block would compile anew.
        if len(indices) == _DRAWN_TOGETHER:
            return day.draw_together(randoms, own)
        return joined(list(map(day.draw, randoms, own)))

    def drawn(indices: range) -> tuple[Sequence[int], Episodes]:
        blocks = [indices[first : first + _DRAWN_TOGETHER] for first in range(0, len(indices), _DRAWN_TOGETHER)]
        return [seeds[index] for index in indices], joined(on_cores(block, blocks))

    every, size = range(len(seeds)), days_at_once(day, batch)
    return prepared_ahead(drawn, [every[first : first + size] for first in every[::size]])
