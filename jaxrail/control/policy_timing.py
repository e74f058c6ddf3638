"""`policy` timing: the trained policy's delay network times trains whose lengths another controller chose."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Int

from jaxrail.control.methods import Policy
from jaxrail.control.policies import rolled_out
from jaxrail.learn.policy.layers import act
from jaxrail.network.network import Network
from jaxrail.sim.episodes import Episode
from jaxrail.sim.moment import Moment, checked_action
from jaxrail.sim.observation import Observation
from jaxrail.sim.rules.precedence import Delays
from jaxrail.sim.state import Action


class Timed(NamedTuple):
    """The weights of a controller under `policy` timing: its own, if it has any, and the timing policy's."""

    own: Any
    timer: Any


def own_weights(weights: Any) -> Any:
    return weights.own if isinstance(weights, Timed) else weights


def retimed(weights: Any, seen: Observation, action: Action) -> Action:
    """The action, with the policy's delays in place of its own if the `weights` are `Timed`."""
    if not isinstance(weights, Timed):
        return action
    units = jnp.asarray(checked_action(seen.network, action).units, jnp.float32)
    # The shield takes NaN for the timetable's length, so the delays must be for that one too.
    given = jnp.where(jnp.isnan(units), seen.network.regular_units, units)
    return Action(units, act(weights.timer, seen, given=given).delay)


def timed_to_horizon(
    network: Network, weights: Timed, episode: Episode, moment: Moment, units: Int[Array, "slot line"]
) -> Delays:
    """The delays that the policy would give these lengths, slot after slot."""

    def next_train(seen: Observation, slot: Array) -> tuple[Action, Array]:
        return retimed(weights, seen, Action(units[slot], 0.0)), slot + 1

    return rolled_out(network, Policy(next_train, lambda seen: jnp.int32(0)), episode, moment).departure_delay
