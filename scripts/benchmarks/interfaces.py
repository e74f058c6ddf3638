"""What the ways in cost beyond the work itself: the auto-reset, and a dispatcher's calls."""

import time
from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

import jaxrail
from benchmarks.measure import SEED, Bench, Row, seconds_of

_DAYS = 32
_TURNS = 41


def _step_timer(env: jaxrail.Env, step: Any, slots: int) -> Callable[[], float]:
    """From states that are already drawn, so that a plain day has no reset, and one with an auto-reset has one."""

    def day(state: Any, timestep: jaxrail.TimeStep) -> tuple:
        def one_slot(carry: tuple, _: None) -> tuple[tuple, jax.Array]:
            state, timestep = step(carry[0], jaxrail.Action(carry[1].longest, carry[1].waiting / 10))
            return (state, timestep.observation), timestep.reward

        return jax.lax.scan(one_slot, (state, timestep.observation), length=slots)

    starts = jax.jit(jax.vmap(env.reset))(jax.random.split(jax.random.key(SEED), _DAYS))
    days = partial(jax.jit(jax.vmap(day)), *starts)
    jax.block_until_ready(days())
    return lambda: seconds_of(days) / slots


def _auto_reset(bench: Bench) -> list[Row]:
    plain, resetting = (jaxrail.Env(bench.network, demand=bench.measured, auto_reset=each) for each in (False, True))

    def select(state: Any, action: jaxrail.Action) -> Any:
        stepped = plain.step(state, action)
        fresh = plain.reset(jax.random.key(stepped[0].moment.state.waiting.sum().astype(int)))
        return jax.tree.map(partial(jnp.where, stepped[1].done), fresh, stepped)

    timers = [_step_timer(env, env.step, env.steps) for env in (plain, resetting)] + [_step_timer(plain, select, 4)]
    # In turns, since a machine's speed drifts by more than the auto-reset costs.
    base, ours, usual = np.array([[timer() for timer in timers] for _ in range(_TURNS)]).T
    ratios = {
        "Env: a step with auto_reset, over a plain one": ours / base,
        "the same with where(done, reset, step)": usual / base,
    }
    return [Row(work, float(np.median(ratio)), "x", ratio.min(), ratio.max()) for work, ratio in ratios.items()]


def _dispatcher(bench: Bench, controller: str) -> list[Row]:
    """Beside `run` on a day that is compiled for incidents too, as a dispatcher is."""
    network, day = bench.network, {"demand": bench.measured, "noise": "none", "scenario": "incidents"}
    decision = 1000 * jaxrail.run(network, controller, **day).summary["seconds_per_step"]  # type: ignore[arg-type]
    dispatcher = jaxrail.Dispatcher(network, controller, demand=bench.measured, end="20:00")
    random, deciding, observing = np.random.default_rng(SEED), [], []
    while not dispatcher.done:
        began = time.perf_counter()
        action = dispatcher.decide()
        deciding.append(time.perf_counter() - began)
        # No train does quite as it is told, which is the dearer way through `observe`.
        delay, waiting = action.delay + random.uniform(0, 5, network.platforms), np.full(network.platforms, np.nan)
        began = time.perf_counter()
        dispatcher.observe(departure_delay=delay, waiting=waiting)
        observing.append(time.perf_counter() - began)
    decide, observe = (1000 * float(np.mean(seconds[1:])) for seconds in (deciding, observing))
    return [
        Row(f"Dispatcher.decide under {controller}", decide, "ms").beside(decision, "a step of run"),
        Row("Dispatcher.observe", observe, "ms"),
    ]


def interfaces(bench: Bench) -> list[Row]:
    return [*_auto_reset(bench), *_dispatcher(bench, "policy"), *_dispatcher(bench, "guided")]
