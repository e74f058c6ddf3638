"""Any controller as two functions to call from Python, with its memory passed in and out."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxrail.control.controller import Controller, acts, device_part
from jaxrail.control.loops.step import decision_of, first_memory, next_decision
from jaxrail.control.own import raise_any_failure
from jaxrail.control.planning.device import first_guess, shifted
from jaxrail.control.planning.host_planner import HostPlanner, Outcome
from jaxrail.control.policies import with_weights
from jaxrail.control.policy_timing import own_weights
from jaxrail.errors import InfeasibleError
from jaxrail.network.network import Network
from jaxrail.sim.audit.constraints import audit
from jaxrail.sim.episodes import Episode
from jaxrail.sim.moment import Moment, checked_action, observe
from jaxrail.sim.state import Plan

_observe, _shifted = (jax.jit(function, static_argnums=0) for function in (observe, shifted))
_decision_of, _first_memory, _next_decision = (
    jax.jit(function, static_argnums=(0, 1)) for function in (decision_of, first_memory, next_decision)
)


class Decider(NamedTuple):
    first_memory: Callable[[Moment], Any]
    decide: Callable[[Moment, Any], tuple[Outcome, Any]]


def needs_host(controller: Controller) -> bool:
    """Whether some part of its decision cannot be compiled."""
    return controller.needs_solver or (controller.design.in_python and acts(controller))


def acting(network: Network, controller: Controller, weights: Any, episode: Episode) -> Decider:
    """A policy, called with NumPy arrays."""

    def seen(moment: Moment) -> Any:
        return jax.tree.map(np.array, _observe(network, episode, moment))

    policy = with_weights(controller.design.policy, own_weights(weights))

    def decide(moment: Moment, memory: Any) -> tuple[Outcome, Any]:
        action, memory = policy(seen(moment), memory)
        action = checked_action(network, action)
        decision = _decision_of(network, controller.design.name, weights, episode, moment, action)
        return Outcome(decision, "feasible"), memory

    return Decider(lambda moment: policy.first_memory(seen(moment)), decide)


def planning(network: Network, controller: Controller, weights: Any, episode: Episode) -> Decider:
    """A planner, which a solver may finish. Its memory is its last plan."""
    planner = HostPlanner(network, controller, weights, episode)

    def start(moment: Moment) -> Plan:
        planner.warm_up(moment, first_guess(network))
        return first_guess(network)

    def decide(moment: Moment, guess: Plan) -> tuple[Outcome, Plan]:
        outcome = planner.decide(moment, guess)
        raise_any_failure(controller)
        move = Plan(*(rows[:1] for rows in outcome.decision.plan))
        if episode.incidents is None and (broken := audit(network, moment.state, move)):
            raise InfeasibleError(f"no plan can be applied: {broken[0]}")
        return outcome, _shifted(network, outcome.decision.plan)

    return Decider(start, decide)


def _compiled(network: Network, controller: Controller, weights: Any, episode: Episode) -> Decider:
    """The compiled loop's own decision, one at a time."""
    given = network, device_part(controller), weights, episode

    def decide(moment: Moment, memory: Any) -> tuple[Outcome, Any]:
        decision, memory = _next_decision(*given, moment, memory)
        if controller.design.in_python:
            jax.block_until_ready(decision)
            raise_any_failure(controller)
        return Outcome(decision, "feasible"), memory

    return Decider(partial(_first_memory, *given), decide)


def decider_for(network: Network, controller: Controller, weights: Any, episode: Episode) -> Decider:
    """The controller as the closed loops run it."""
    kind = _compiled if not needs_host(controller) else acting if acts(controller) else planning
    return kind(network, controller, weights, episode)
