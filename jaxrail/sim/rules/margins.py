"""The margins that tie one slot's departures to each other, to committed ones and to later ones.

The pairs are those of `precedences`. Behind a section that takes more than a slot, a train leaves before the
one ahead has left the next platform, so a chain of pairs can run through later slots and come back. Such
chains are found once per network, which leaves a fixed and differentiable computation for every step.
"""

import functools
from collections import defaultdict
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float
from scipy import sparse
from scipy.sparse import csgraph

from jaxrail.network.network import Network
from jaxrail.sim.rules.precedence import precedences

_NO_PAIR = np.float32(1e9)


class Band(NamedTuple):
    """For each platform p, and each (row, shift) in `places`: the margin to the departure at (row, p + shift)."""

    places: list[tuple[int, int]]
    margin: Float[np.ndarray, "place platform"]

    def push(self, others: Float[Array, "row platform"], delay: Float[Array, " platform"]) -> Float[Array, " platform"]:
        """`delay`, raised to every `other - margin`."""
        if not self.places:
            return delay
        width, platforms = max(abs(shift) for _, shift in self.places), len(delay)
        padded = jnp.pad(others, [(0, 0), (width, width)])
        for (row, shift), margin in zip(self.places, self.margin, strict=True):
            delay = jnp.maximum(delay, padded[row, width + shift : width + shift + platforms] - margin)
        return delay

    def pull(self, others: Float[Array, "row platform"], delay: Float[Array, " platform"]) -> Float[Array, " platform"]:
        """`delay`, lowered to every `other + margin`."""
        return -self.push(-others, -delay)


class Margins(NamedTuple):
    """Rows count from the oldest committed slot, from this slot, or from the next."""

    after_committed: Band
    after_this_slot: Band
    after_later_slots: Band
    before_committed: Band
    before_this_slot: Band


def to_last_platform(network: Network) -> Float[np.ndarray, " platform"]:
    """The time that a train can make up between leaving each platform and leaving its last."""
    same_train = precedences(network)[0]
    spare = np.where(network.is_last, 0, np.roll(same_train.margin, -1))
    ahead = np.cumsum(spare[::-1])[::-1]
    return ahead - ahead[network.last][network.line]


def _chains(network: Network, line: int, limit: float) -> Float[np.ndarray, "to_row to from_row from"]:
    """The least margin from each departure to each in this slot or before, by way of later slots alone."""
    own, memory = np.flatnonzero(network.line == line), network.event_memory
    size, lead = len(own), network.offset[own] - np.arange(len(own))
    rows = memory + 1 + int((lead - np.minimum.accumulate(lead)).max())
    row, place = (index.ravel() for index in np.indices((rows, size)))
    pairs = [
        (row + rule.slots[own][place], place + rule.platforms, rule.margin[own][place]) for rule in precedences(network)
    ]
    from_row, from_place, margin = map(np.concatenate, zip(*pairs, strict=True))
    real = (from_row >= 0) & (from_row < rows) & np.isfinite(margin)
    # A chain ends at a copy of each departure that is not in a later slot, from which nothing leads on.
    nodes, ends = rows * size, (memory + 1) * size
    later = np.tile(np.arange(nodes) + nodes * (row <= memory), len(pairs))
    earlier = from_row * size + from_place
    backwards = sparse.csr_array((margin[real], (later[real], earlier[real])), shape=(nodes + ends,) * 2)
    found = csgraph.dijkstra(backwards, indices=nodes + np.arange(ends), limit=limit)
    return found[:, :nodes].reshape(memory + 1, size, rows, size)


@functools.lru_cache(maxsize=16)
def margins(network: Network, reach: int) -> Margins:
    """Leaves out the margins that delays of less than `reach` slots cannot use up."""
    memory = network.event_memory
    bands: list[dict] = [defaultdict(lambda: np.full(network.platforms, _NO_PAIR)) for _ in Margins._fields]
    for line, first in enumerate(network.first):
        limit = reach * network.headways[line]
        chains = _chains(network, line, limit)
        graph = csgraph.csgraph_from_dense(chains[memory, :, memory], null_value=np.inf)
        within = csgraph.dijkstra(graph, limit=limit)
        np.fill_diagonal(within, np.inf)
        tables = (
            chains[memory, :, :memory],
            within[:, None],
            chains[memory, :, memory + 1 :],
            chains[:memory, :, memory].transpose(2, 0, 1),
            within.T[:, None],
        )
        for band, table in zip(bands, tables, strict=True):
            for place, row, other in np.argwhere(np.isfinite(table)).tolist():
                band[row, other - place][first + place] = table[place, row, other]
    return Margins(*(Band(list(band), np.array(list(band.values()))) for band in bands))
