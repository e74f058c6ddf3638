"""A policy with its checkpoint's weights, and its rollout as a plan."""

from functools import partial
from typing import Any

import jax
from jaxtyping import Array

from jaxrail.control.methods import Policy
from jaxrail.network.network import Network
from jaxrail.sim.episodes import Episodes
from jaxrail.sim.moment import Moment, advance, imagined, observe, shielded
from jaxrail.sim.state import Plan


def with_weights(policy: Policy | None, weights: Any) -> Policy:
    assert policy is not None
    return policy if weights is None else Policy(partial(policy.act, weights))


def rolled_out(network: Network, policy: Policy, day: Episodes, now: Moment) -> Plan:
    """What the policy would do over the horizon, if the day went as it is foreseen now."""
    day, now = imagined(network, day, now)

    def one_slot(carry: tuple[Moment, Any], _: Array) -> tuple[tuple[Moment, Any], Plan]:
        action, memory = policy(observe(network, day, carry[0]), carry[1])
        move = shielded(network, day, carry[0], action)
        return (advance(network, day, carry[0], move)[0], memory), Plan(*(rows[0] for rows in move))

    start = (now, policy.first_memory(observe(network, day, now)))
    plan = jax.lax.scan(one_slot, start, length=network.horizon)[1]
    return plan._replace(units=plan.units.astype(now.state.dispatched.dtype))
