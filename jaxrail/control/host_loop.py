"""The closed loop one step at a time, where a solver takes part."""

import time

import jax
import numpy as np

from jaxrail.control.controller import Controller
from jaxrail.control.device import first_guess
from jaxrail.control.labels import label_of
from jaxrail.control.planner import Planner
from jaxrail.control.trace import STATUSES, Progress, Trace, advance
from jaxrail.errors import InfeasibleError
from jaxrail.learn.ensemble import Predictor
from jaxrail.network.network import Network
from jaxrail.sim.audit import audit
from jaxrail.sim.episodes import Episodes
from jaxrail.sim.state import Plan

_advance_once = jax.jit(advance, static_argnums=0)
_label_once = jax.jit(label_of, static_argnums=0)


def on_host(
    network: Network,
    controller: Controller,
    teacher: Controller | None,
    predictor: Predictor | None,
    episode: Episodes,
    progress: Progress,
) -> Trace:
    planner = Planner(network, controller, predictor)
    tutor = None if teacher is None or teacher == controller else Planner(network, teacher)
    state, guess, rows = episode.start, first_guess(network), []
    teachers_guess = guess
    planner.warm_up(state, guess)
    for index in range(episode.steps):
        began = time.perf_counter()
        outcome, label = planner.decide(state, guess), None
        now = Plan(*(values[:1] for values in outcome.decision.plan))
        if broken := audit(network, state, now):
            raise InfeasibleError(f"no plan can be applied: {broken[0]}")
        seconds = time.perf_counter() - began
        if teacher is not None:
            taught = tutor.decide(state, teachers_guess) if tutor else outcome
            label, teachers_guess = _label_once(network, state, taught.decision)
        forecast = episode.forecast[index + 1 : index + 1 + network.forecast_slots]
        state, guess, applied = _advance_once(network, state, outcome.decision, episode.arrived[index], forecast)
        rows.append(jax.device_get((applied, STATUSES.index(outcome.status), seconds, label)))
        progress(1)
    return Trace(*jax.tree.map(lambda *values: np.stack(values), *rows))
