"""The controllers that act for one slot at a time, through the shield."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
from jaxtyping import Array

from jaxrail.control import rules
from jaxrail.control.controller import Controller
from jaxrail.control.methods import Policy
from jaxrail.control.own import OwnController
from jaxrail.learn.policy import act
from jaxrail.network.network import Network
from jaxrail.sim.episodes import Episodes
from jaxrail.sim.moment import Moment, advance, imagined, observe, shielded
from jaxrail.sim.state import Plan

# Each is made from its checkpoint's weights, if it has any.
POLICIES: dict[str, Callable[[Any], Policy]] = {
    "timetable": lambda _: Policy(rules.timetable),
    "follow_load": lambda _: Policy(rules.follow_load),
    "even_headways": lambda _: Policy(rules.even_headways),
    "policy": lambda weights: Policy(partial(act, weights)),
}


def policy_of(controller: Controller, weights: Any) -> Policy:
    if isinstance(controller, OwnController):
        return controller.method
    return POLICIES["policy" if controller.needs_policy else controller.name](weights)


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
