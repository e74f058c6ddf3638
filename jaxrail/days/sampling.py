"""The episodes that `run`, `run_many` and `compare` draw from a seed."""

from collections.abc import Iterator, Sequence

import numpy as np

from jaxrail.errors import InputError
from jaxrail.sim.batch import full_load, prepared_ahead
from jaxrail.sim.day import Day
from jaxrail.sim.episodes import Episodes, joined

_DAYS_PER_CORE = 32


def seeded(day: Day, seed: int, fleet: Sequence[int] | None = None) -> Episodes:
    if seed < 0:
        raise InputError(f"the seed must not be negative; got {seed}")
    return day.draw(np.random.default_rng(seed), None if fleet is None else day.network.checked_fleet(fleet))


def seeded_batches(
    day: Day, seeds: Sequence[int], fleets: Sequence[Sequence[int]] | None, batch: int | None
) -> Iterator[tuple[Sequence[int], Episodes]]:
    """As many episodes at a time as keep every core or device busy."""
    if not len(seeds) or (fleets is not None and len(fleets) != len(seeds)):
        raise InputError("give at least one seed, and either no fleets or one for each seed")

    def drawn(indices: range) -> tuple[Sequence[int], Episodes]:
        each = [seeded(day, seeds[index], None if fleets is None else fleets[index]) for index in indices]
        return [seeds[index] for index in indices], joined(each)

    every, size = range(len(seeds)), full_load(_DAYS_PER_CORE, batch)
    return prepared_ahead(drawn, [every[first : first + size] for first in every[::size]])
