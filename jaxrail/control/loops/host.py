"""The closed loop one step at a time, where a solver takes part or a policy cannot be compiled."""

import time
from typing import Any

import jax
import numpy as np

from jaxrail.control.controller import Controller, acts
from jaxrail.control.loops.deciders import acting, planning
from jaxrail.control.loops.labels import label_of
from jaxrail.control.loops.step import applied
from jaxrail.control.loops.trace import STATUSES, Progress, Trace
from jaxrail.network.network import Network
from jaxrail.sim.episodes import Episode
from jaxrail.sim.moment import first_moment

_applied, _label_of = (jax.jit(function, static_argnums=0) for function in (applied, label_of))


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
    decider = (acting if acts(controller) else planning)(network, controller, weights[0], episode)
    tutor = None if teacher is None or teacher == controller else planning(network, teacher, weights[1], episode)
    memory, tutors_memory = decider.first_memory(moment), tutor and tutor.first_memory(moment)
    for _ in range(episode.steps):
        began = time.perf_counter()
        outcome, memory = decider.decide(moment, memory)
        taught = jax.block_until_ready(outcome)
        seconds = time.perf_counter() - began
        if tutor:
            taught, tutors_memory = tutor.decide(moment, tutors_memory)
        label = teacher and _label_of(network, episode, moment, taught.decision)
        moment, row = _applied(network, episode, moment, outcome.decision)
        rows.append(jax.device_get((row, STATUSES.index(outcome.status), seconds, label)))
        progress(1)
    return Trace(*jax.tree.map(lambda *values: np.stack(values), *rows))
