"""The closed loop one step at a time, where a solver takes part or a policy cannot be compiled."""

import time
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from jaxrail.control.controller import Controller, acts
from jaxrail.control.device import first_guess, shifted
from jaxrail.control.host_planner import HostPlanner, Outcome
from jaxrail.control.labels import label_of
from jaxrail.control.policies import with_weights
from jaxrail.control.step import applied, decision_of
from jaxrail.control.trace import STATUSES, Progress, Trace
from jaxrail.errors import InfeasibleError
from jaxrail.network.network import Network
from jaxrail.sim.audit import audit
from jaxrail.sim.episodes import Episodes
from jaxrail.sim.moment import Moment, checked_action, first_moment, observe
from jaxrail.sim.state import Plan

_applied, _label_of, _observe, _shifted = (
    jax.jit(function, static_argnums=0) for function in (applied, label_of, observe, shifted)
)
_decision_of = jax.jit(decision_of, static_argnums=(0, 1))
Decider = Callable[[Moment], Outcome]


def _acting(network: Network, controller: Controller, weights: Any, day: Episodes, start: Moment) -> Decider:
    def seen(now: Moment) -> Any:
        return jax.tree.map(np.array, _observe(network, day, now))

    policy = with_weights(controller.design.policy, weights)
    memory = policy.first_memory(seen(start))

    def decide(now: Moment) -> Outcome:
        nonlocal memory
        action, memory = policy(seen(now), memory)
        action = checked_action(network, action)
        return Outcome(_decision_of(network, controller.design.name, day, now, action), "feasible")

    return decide


def _planning(network: Network, controller: Controller, weights: Any, day: Episodes, start: Moment) -> Decider:
    planner, guess = HostPlanner(network, controller, weights, day), first_guess(network)
    planner.warm_up(start, guess)

    def decide(now: Moment) -> Outcome:
        nonlocal guess
        outcome = planner.decide(now, guess)
        move = Plan(*(rows[:1] for rows in outcome.decision.plan))
        if day.incidents is None and (broken := audit(network, now.state, move)):
            raise InfeasibleError(f"no plan can be applied: {broken[0]}")
        guess = _shifted(network, outcome.decision.plan)
        return outcome

    return decide


def on_host(
    network: Network,
    controller: Controller,
    teacher: Controller | None,
    weights: tuple[Any, Any],
    day: Episodes,
    progress: Progress,
) -> Trace:
    day = jax.device_put(day)
    now, rows = first_moment(network, day), []
    decide = (_acting if acts(controller) else _planning)(network, controller, weights[0], day, now)
    tutor = None if teacher is None or teacher == controller else _planning(network, teacher, weights[1], day, now)
    for _ in range(day.steps):
        began = time.perf_counter()
        outcome = jax.block_until_ready(decide(now))
        seconds = time.perf_counter() - began
        label = teacher and _label_of(network, day, now, (tutor(now) if tutor else outcome).decision)
        now, row = _applied(network, day, now, outcome.decision)
        rows.append(jax.device_get((row, STATUSES.index(outcome.status), seconds, label)))
        progress(1)
    return Trace(*jax.tree.map(lambda *values: np.stack(values), *rows))
