"""The cost, as a sum of terms over the record of a slot's departures.

A new term is a function here and a line in `audit/ledger.py`, which stays apart as the check. The planners then
take the general way to it, since their shortcuts know the terms by name.
"""

from collections.abc import Callable
from functools import partial, reduce

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxrail.network.network import Network
from jaxrail.sim.departures import Departures
from jaxrail.sim.passengers import Crowds, PerDeparture, Seating, headways_late, rollout, seated
from jaxrail.sim.state import State

PerPlatform = Float[Array, " platform"]
Term = Callable[[Departures], PerPlatform]


def _since_reaching(time: Array) -> Array:
    """The slots waited by `time`, on average, by people who come evenly between 0 and 1."""
    return jnp.where(time > 1, time - 0.5, jnp.where(time > 0, time * time / 2, 0))


def waiting(departures: Departures, remaining: Array | float) -> PerPlatform:
    """The cost (1). The paper counts a passenger from the first departure after reaching the platform, scheduled or
    real; under riding the count starts on reaching it.

    A departure pays from its scheduled time, or from when the train ahead left if that is later. It pays until the
    next one's payment starts, or until the `remaining` slots of the run are over.
    """
    network, arrivals = departures.network, departures.arrivals
    late = headways_late(network, departures.delay)
    if len(arrivals) == 1:
        after = 1 - late
        waited = departures.balance * late + departures.left_behind * after
        newcomers = arrivals[0] * (late * late + after * after) / 2 if network.riding else 0
    else:
        start, after = jnp.maximum(headways_late(network, departures.previous_delay) - 1, 0), jnp.maximum(1 - late, 0)
        end, row = jnp.minimum(late, remaining), np.arange(len(arrivals), dtype=np.float32)[:, None]
        span = jnp.where(end >= start, end - start, 0)
        waited = departures.balance * span + departures.left_behind * after
        if network.riding:
            each = _since_reaching(start + span - row) - _since_reaching(start - row)
            newcomers = (arrivals * each).sum(axis=0) + arrivals[0] * after * after / 2
        else:
            there = jnp.clip(start - row, 0, 1)
            newcomers = (arrivals * (there * span + (1 - there) * jnp.maximum(end - (row + 1), 0))).sum(axis=0)
    return (network.spec.cost.waiting * network.period).astype(np.float32) * (waited + newcomers)


def energy(departures: Departures) -> PerPlatform:
    """The first part of (2)."""
    network = departures.network
    return (network.spec.cost.energy * network.energy).astype(np.float32) * departures.units


def coupling(departures: Departures) -> PerPlatform:
    """The second part of (2)."""
    weights = departures.network.spec.cost
    return weights.energy * weights.change * departures.coupled


def time_lost(departures: Departures) -> PerPlatform:
    """Riders pay for time that their train loses as if they waited, and gain nothing when it makes time up."""
    return departures.network.spec.cost.waiting * departures.stayed * departures.time_lost


def terms_of(network: Network, remaining: Array | float = np.inf) -> dict[str, Term]:
    """The terms of a network's cost by name, for a run that has that many slots `remaining` at each platform."""
    terms: dict[str, Term] = {"waiting": partial(waiting, remaining=remaining), "energy": energy}
    if network.spec.cost.change:
        terms["coupling"] = coupling
    if network.riding:
        terms["time_lost"] = time_lost
    if network.extra_cost:
        terms[network.extra_cost.name] = network.extra_cost
    return terms


def cost_by_term(departures: Departures, remaining: Array) -> dict[str, PerPlatform]:
    return {name: term(departures) for name, term in terms_of(departures.network, remaining).items()}


def total(by_term: dict[str, Array]) -> Array:
    return reduce(jnp.add, by_term.values())


def line_costs(
    network: Network,
    state: State,
    units: Int[Array, "slot line"],
    delay: PerDeparture,
    crowds: Crowds | None = None,
    seat: Seating = seated,
    trains: int | None = None,
) -> Float[Array, " line"]:
    """Each line's simulated cost over the slots of a plan, or only that of its first `trains` dispatches."""

    def price(departures: Departures) -> PerPlatform:
        row = departures.slot - state.slot
        cost = total(cost_by_term(departures, (len(units) - row).astype(jnp.float32)))
        return cost if trains is None else jnp.where((row >= network.offset) & (row < network.offset + trains), cost, 0)

    by_platform = rollout(network, state, units, delay, crowds, seat, price)[1]
    return jax.ops.segment_sum(by_platform, network.line, network.lines, indices_are_sorted=True)


def plan_cost(
    network: Network,
    state: State,
    units: Int[Array, "slot line"],
    delay: PerDeparture,
    staying: PerDeparture | None = None,
    reach: int = 1,
) -> Float[Array, ""]:
    """The simulated cost of train lengths and departure delays. No delay may be longer than `reach` slots."""
    return line_costs(network, state, units, delay, Crowds(staying, reach)).sum()


def energy_per_unit(network: Network, slots: int) -> Float[np.ndarray, "dispatch line"]:
    """What one unit of each remembered or planned train uses within the next `slots` slots."""
    used = np.zeros((network.dispatch_memory + slots, network.lines))
    dispatch = np.arange(slots)[:, None] + network.dispatch_memory - network.offset
    np.add.at(used, (dispatch, network.line), np.broadcast_to(network.energy, dispatch.shape))
    return used
