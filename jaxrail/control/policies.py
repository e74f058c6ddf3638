"""A policy with its checkpoint's weights, and its rollout as a plan."""

from functools import partial
from typing import Any

import jax
from jaxtyping import Array

from jaxrail.control.methods import Policy
from jaxrail.network.network import Network
from jaxrail.sim.episodes import Episode
from jaxrail.sim.moment import Moment, advance, imagined, observe, shielded
from jaxrail.sim.state import Plan


def with_weights(policy: Policy | None, weights: Any) -> Policy:
    assert policy is not None
    return policy if weights is None else Policy(partial(policy.act, weights))


def rolled_out(network: Network, policy: Policy, episode: Episode, moment: Moment) -> Plan:
    """What the policy would do over the horizon, if the day went as it is foreseen now."""
    episode, moment = imagined(network, episode, moment)

    def one_slot(carry: tuple[Moment, Any], _: Array) -> tuple[tuple[Moment, Any], Plan]:
        action, memory = policy(observe(network, episode, carry[0]), carry[1])
        move = shielded(network, episode, carry[0], action)
        return (advance(network, episode, carry[0], move)[0], memory), Plan(*(rows[0] for rows in move))

    start = (moment, policy.first_memory(observe(network, episode, moment)))
    plan = jax.lax.scan(one_slot, start, length=network.horizon)[1]
    return plan._replace(units=plan.units.astype(moment.state.dispatched.dtype))
