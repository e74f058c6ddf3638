"""Plain dispatching rules: baselines, and examples of a policy."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Int

from jaxrail.sim.observation import TRAINS_BEHIND, Observation, section_forecast
from jaxrail.sim.rules.gaps import slots_since_train
from jaxrail.sim.rules.plain import plain_units
from jaxrail.sim.state import Action


def _plain(seen: Observation, slots: int = 1) -> Int[Array, "slot line"]:
    return plain_units(seen.network, seen.fleet, seen.dispatched, slots)


def regular(seen: Observation) -> Action:
    return Action(_plain(seen)[0], 0.0)


def lengths_by_load(seen: Observation) -> Action:
    """Enough units for the busiest section of the train's trip, and no holding.

    Where a slot may stay empty, it does so if a regular train in the next one could still take everybody, or if the
    plain timetable would not send one yet.
    """
    network = seen.network
    load = section_forecast(seen)[network.offset, np.arange(network.platforms)] + seen.transfers
    wanted = jax.ops.segment_max(load, network.line, network.lines) / network.capacity
    if network.whole_trains:
        slots = slots_since_train(seen.dispatched)[-1]
        runs = (wanted * (slots + 1) > network.regular_units) & (_plain(seen)[0] > 0)
        wanted = jnp.where(runs, wanted * slots, 0)
    # A train takes at most a unit over its share of the fleet, or the first ones of a peak would empty the depot.
    return Action(jnp.minimum(jnp.ceil(wanted), seen.fleet // network.round_trip + 1), 0.0)


def _neighbours(seen: Observation) -> tuple[Bool[Array, " platform"], Int[Array, " platform"], Int[Array, " platform"]]:
    """Whether each platform's path has a train, and the slots since the train ahead and until the one behind."""
    network = seen.network
    paths = jnp.concatenate([seen.dispatched, _plain(seen, int(network.round_trip.max()) + 1)])
    own = len(seen.dispatched) - network.offset, network.line
    ahead, behind = slots_since_train(paths)[:-1], slots_since_train(paths[::-1])[-2::-1]
    return paths[own] > 0, ahead[own], behind[own]


def held_halfway(seen: Observation) -> Action:
    """The plain timetable's trains, each held to halfway between the one ahead and the one behind."""
    network = seen.network
    if not network.whole_trains:
        return Action(network.regular_units, (seen.previous_delay + seen.next_delays[0]) / 2)
    has_train, ahead, behind = _neighbours(seen)
    next_delay = jnp.where(behind == np.arange(1, TRAINS_BEHIND + 1)[:, None], seen.next_delays, 0).sum(axis=0)
    halfway = (seen.previous_delay + next_delay + (behind - ahead) * network.period.astype(np.float32)) / 2
    return Action(_plain(seen)[0], jnp.where(has_train, halfway, 0))
