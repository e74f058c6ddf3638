"""The simulator's functions compiled for calls from the host, so that each compiles once per network."""

from collections.abc import Callable
from typing import Any

import jax

from jaxrail.network.network import Network
from jaxrail.sim import cost, passengers
from jaxrail.sim.departures import Departures
from jaxrail.sim.rules import depot, timing
from jaxrail.sim.rules.precedence import Delays
from jaxrail.sim.state import State


def _compiled(function: Callable[..., Any]) -> Callable[..., Any]:
    return jax.jit(function, static_argnums=0)


delay_bounds = _compiled(timing.delay_bounds)
depot_use = _compiled(depot.depot_use)
earliest_timing = _compiled(timing.earliest_timing)
plan_cost = _compiled(cost.plan_cost)
with_arrival_delays = _compiled(timing.with_arrival_delays)


@_compiled
def rollout(network: Network, state: State, units: jax.Array, delay: Delays, staying: jax.Array | None) -> Departures:
    return passengers.rollout(network, state, units, delay, passengers.Crowds(staying))[0]


@_compiled
def latest_timing(network: Network, state: State, units: jax.Array, hand_back: jax.Array) -> Delays:
    return timing.constraints(network, state, units, hand_back).latest()


@_compiled
def repaired_timing(network: Network, state: State, units: jax.Array, wish: Delays, hand_back: jax.Array) -> Delays:
    return timing.constraints(network, state, units, hand_back).repaired(wish)
