"""The closed loop one step at a time, where a solver takes part or a policy cannot be compiled."""

import time
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from jaxrail.control.controller import Controller, acts
from jaxrail.control.loops.labels import label_of
from jaxrail.control.loops.step import applied, decision_of
from jaxrail.control.loops.trace import STATUSES, Progress, Trace
from jaxrail.control.planning.device import first_guess, shifted
from jaxrail.control.planning.host_planner import HostPlanner, Outcome
from jaxrail.control.policies import with_weights
from jaxrail.control.policy_timing import own_weights
from jaxrail.errors import InfeasibleError
from jaxrail.network.network import Network
from jaxrail.sim.audit.constraints import audit
from jaxrail.sim.episodes import Episode
from jaxrail.sim.moment import Moment, checked_action, first_moment, observe
from jaxrail.sim.state import Plan

_applied, _label_of, _observe, _shifted = (
    jax.jit(function, static_argnums=0) for function in (applied, label_of, observe, shifted)
)
_decision_of = jax.jit(decision_of, static_argnums=(0, 1))
Decider = Callable[[Moment], Outcome]


def _acting(network: Network, controller: Controller, weights: Any, episode: Episode, start: Moment) -> Decider:
    def seen(moment: Moment) -> Any:
        return jax.tree.map(np.array, _observe(network, episode, moment))

    policy = with_weights(controller.design.policy, own_weights(weights))
    memory = policy.first_memory(seen(start))

    def decide(moment: Moment) -> Outcome:
        nonlocal memory
        action, memory = policy(seen(moment), memory)
        action = checked_action(network, action)
        return Outcome(_decision_of(network, controller.design.name, weights, episode, moment, action), "feasible")

    return decide


def _planning(network: Network, controller: Controller, weights: Any, episode: Episode, start: Moment) -> Decider:
    planner, guess = HostPlanner(network, controller, weights, episode), first_guess(network)
    planner.warm_up(start, guess)

    def decide(moment: Moment) -> Outcome:
        nonlocal guess
        outcome = planner.decide(moment, guess)
        move = Plan(*(rows[:1] for rows in outcome.decision.plan))
        if episode.incidents is None and (broken := audit(network, moment.state, move)):
            raise InfeasibleError(f"no plan can be applied: {broken[0]}")
        guess = _shifted(network, outcome.decision.plan)
        return outcome

    return decide


def on_host(
    network: Network,
    controller: Controller,
    teacher: Controller | None,
    weights: tuple[Any, Any],
    episode: Episode,
    progress: Progress,
) -> Trace:
    episode = jax.device_put(episode)
    moment, rows = first_moment(network, episode), []
    decide = (_acting if acts(controller) else _planning)(network, controller, weights[0], episode, moment)
    tutor = (
        None if teacher is None or teacher == controller else _planning(network, teacher, weights[1], episode, moment)
    )
    for _ in range(episode.steps):
        began = time.perf_counter()
        outcome = jax.block_until_ready(decide(moment))
        seconds = time.perf_counter() - began
        label = teacher and _label_of(network, episode, moment, (tutor(moment) if tutor else outcome).decision)
        moment, row = _applied(network, episode, moment, outcome.decision)
        rows.append(jax.device_get((row, STATUSES.index(outcome.status), seconds, label)))
        progress(1)
    return Trace(*jax.tree.map(lambda *values: np.stack(values), *rows))
