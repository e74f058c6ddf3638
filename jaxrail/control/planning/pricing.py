"""What the search and the descent ask of the cost, answered from the rollout itself or by a shortcut.

Both ways hold the transfers at those of one rollout. Lines are then independent, so one candidate can try a change
on every line at once.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from jaxrail.control.planning.queues import waiting_gradient
from jaxrail.control.planning.scoring import Candidates, Scorer, scorer
from jaxrail.network.network import Network
from jaxrail.sim.cost import line_costs, terms_of
from jaxrail.sim.departures import train_lengths
from jaxrail.sim.passengers import Crowds, lasting, rollout, smoothed_seating
from jaxrail.sim.rules.precedence import Delays
from jaxrail.sim.state import State

# From a timing, and the passengers over which the kink of a full train is spread.
Slope = Callable[[Delays, Array], Delays]
# The terms that each shortcut was derived for. The adjoint knows nothing of riders, who always bring `time_lost`.
_ADJOINT_TERMS = {"waiting", "energy", "coupling"}
_SCORER_TERMS = {*_ADJOINT_TERMS, "time_lost"}
# The paper's, for a network that gives waiting no weight to measure the other terms by.
_USUAL_WAITING_WEIGHT = 1e-4


class Pricing(NamedTuple):
    """`score` is each line's cost for candidate lengths of the first trains, up to a constant.

    `slope_for` gives, for some lengths, the gradient of the cost in the delays, in passenger-seconds per second.
    """

    score: Scorer
    slope_for: Callable[[Int[Array, "slot line"]], Slope]


def general_pricing(network: Network, state: State, delay: Delays, crowds: Crowds, whole_trips: bool) -> Pricing:
    """Any cost and either passenger model, by `vmap` and by `grad`."""
    beyond = int(network.offset.max()) * whole_trips

    def score(candidates: Candidates) -> Float[Array, "line candidate"]:
        trains = len(candidates)
        slots = min(trains + int(network.offset.max()), network.horizon + beyond)
        timing = jnp.pad(delay, [(0, beyond), (0, 0)])[:slots]

        def cost(units: Array) -> Array:
            return line_costs(network, state, lasting(units.astype(jnp.int32), slots), timing, crowds, trains=trains)

        return jax.vmap(cost, 2, 1)(candidates)

    def slope(units: Array, timing: Delays, smoothing: Array) -> Delays:
        # A softplus a quarter as wide is as steep in the middle as the shortcut's ramp.
        cost = partial(line_costs, network, state, units, crowds=crowds, seat=smoothed_seating(smoothing / 4))
        return jax.grad(lambda timing: cost(timing).sum())(timing) / (
            network.spec.cost.waiting or _USUAL_WAITING_WEIGHT
        )

    return Pricing(score, lambda units: partial(slope, units))


def _held(network: Network, state: State, units: Array, delay: Delays, crowds: Crowds, whole_trips: bool) -> Pricing:
    """The general way follows a long delay as it is, and so needs no `extra` people to correct for it."""
    crowds = crowds._replace(extra=None)
    if len(network.links.source):
        crowds = crowds._replace(transfers=rollout(network, state, units, delay, crowds)[0].transfers)
    return general_pricing(network, state, delay, crowds, whole_trips)


def pricing_of(
    network: Network, state: State, units: Int[Array, "slot line"], delay: Delays, crowds: Crowds, whole_trips: bool
) -> Pricing:
    """Around the plan of these `units` and `delay`.

    With `whole_trips`, a train is scored past the horizon too, on time and with the forecast's last row repeated.
    Otherwise it leaves its backlog there for nothing, which a search would exploit.
    """
    terms = terms_of(network).keys()
    if not terms <= _SCORER_TERMS:
        return _held(network, state, units, delay, crowds, whole_trips)
    departures = rollout(network, state, units, delay, crowds._replace(reach=1))[0]
    score = scorer(network, state, delay, departures, whole_trips, crowds.staying)
    if not terms <= _ADJOINT_TERMS:
        return _held(network, state, units, delay, crowds, whole_trips)._replace(score=score)

    def slope_for(units: Array) -> Slope:
        lengths = train_lengths(network, jnp.concatenate([state.dispatched, units]), network.horizon)
        return partial(waiting_gradient, network, state, network.capacity * lengths - departures.transfers)

    return Pricing(score, slope_for)
