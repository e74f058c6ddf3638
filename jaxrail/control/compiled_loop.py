"""The closed loop as one compiled scan, for controllers that run on the device."""

import threading
import time
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxrail.control.controller import Controller, device_part
from jaxrail.control.device import Decision, decide, first_guess
from jaxrail.control.labels import Label, label_of
from jaxrail.control.trace import Progress, Trace, advance
from jaxrail.learn.ensemble import Predictor
from jaxrail.network.network import Network
from jaxrail.sim.batch import in_chunks
from jaxrail.sim.episodes import Episodes
from jaxrail.sim.state import Plan, State

# Threads that meet a new shape together would each compile it.
_COMPILING = threading.Lock()


@partial(jax.jit, static_argnums=(0, 1, 2))
def compiled_loops(
    network: Network,
    controller: Controller,
    teacher: Controller | None,
    predictor: Predictor | None,
    episodes: Episodes,
) -> tuple[Decision, Label | None]:
    def one_episode(episode: Episodes) -> tuple[Decision, Label | None]:
        def one_step(carry: tuple[State, Plan, Plan], index: Array) -> tuple[tuple, tuple]:
            state, guess, teachers_guess = carry
            decision, label = decide(network, controller, predictor, state, guess), None
            if teacher is not None:
                taught = decision if teacher == controller else decide(network, teacher, None, state, teachers_guess)
                label, teachers_guess = label_of(network, state, taught)
            forecast = jax.lax.dynamic_slice_in_dim(episode.forecast, index + 1, network.forecast_slots)
            state, guess, applied = advance(network, state, decision, jnp.asarray(episode.arrived)[index], forecast)
            return (state, guess, teachers_guess), (applied, label)

        start = (episode.start, first_guess(network), first_guess(network))
        return jax.lax.scan(one_step, start, jnp.arange(episode.steps))[1]

    if episodes.size == 1:
        return jax.tree.map(lambda values: values[None], one_episode(episodes.pick(0)))
    return jax.vmap(one_episode)(episodes)


def on_device(
    network: Network,
    controller: Controller,
    teacher: Controller | None,
    predictor: Predictor | None,
    episodes: Episodes,
    progress: Progress,
) -> Trace:
    # A search or a descent fills a core's cache by itself, and under vmap all wait for the slowest search.
    light = controller.name in ("timetable", "learned") and controller.timing_name == "earliest" and not teacher
    controller, teacher = device_part(controller), teacher and device_part(teacher)

    programs: dict[Any, jax.stages.Compiled] = {}

    def run(chunk: Episodes) -> Trace:
        # Compiled apart, so that the times below leave compilation out.
        with _COMPILING:
            if (device := chunk.arrived.device) not in programs:
                programs[device] = compiled_loops.lower(network, controller, teacher, predictor, chunk).compile()
        began = time.perf_counter()
        applied, labels = jax.device_get(programs[device](predictor, chunk))
        seconds = np.full(applied.source.shape, (time.perf_counter() - began) / applied.source.size)
        return Trace(applied, np.zeros_like(applied.source), seconds, labels)

    return in_chunks(run, episodes, 8 if light else 1, lambda done: progress(done * episodes.steps))
