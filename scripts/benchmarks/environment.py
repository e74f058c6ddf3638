"""Days through `Env`, sampled on the device, under a trivial policy and under the shipped one."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import numpy as np

import jaxrail
from benchmarks.isolation import isolated
from benchmarks.measure import Bench, Row, Timing, timed
from jaxrail.sim.batch import in_chunks

_CHUNK = 16


def trivial(seen: jaxrail.Observation) -> jaxrail.Action:
    return jaxrail.Action(seen.longest, seen.waiting / 10)


def env_days(bench: Bench, noise: Any, policy: Callable, count: int, repeats: int = 5) -> tuple[int, Timing]:
    env = jaxrail.Env(bench.network, demand=bench.measured, noise=noise, fleet="random")

    def day(seed: jax.Array) -> jax.Array:
        def one_slot(carry: tuple, _: None) -> tuple[tuple, jax.Array]:
            state, timestep = env.step(carry[0], policy(carry[1]))
            return (state, timestep.observation), timestep.reward

        state, timestep = env.reset(jax.random.key(seed))
        return jax.lax.scan(one_slot, (state, timestep.observation), length=env.steps)[1].sum()

    return count * env.steps, timed(partial(in_chunks, jax.jit(jax.vmap(day)), np.arange(count), _CHUNK), repeats)


def environment(bench: Bench) -> list[Row]:
    count, shipped = bench.size(1024, 64), jaxrail.shipped_policy(bench.network)
    rows = [
        Row.rate("Env steps, trivial policy, no noise", *env_days(bench, "none", trivial, count)),
        Row.rate("the same with Poisson arrivals", *env_days(bench, "poisson", trivial, count)),
        Row.rate("the same under the shipped policy", *env_days(bench, "poisson", shipped, count // 4)),
    ]
    if not bench.quick:
        few, many = (isolated(partial(env_days, bench, "poisson", trivial, days, 1))[1] / 1e6 for days in (512, 5120))
        rows.append(Row("Env, 5,120 days: peak memory", many, "MB").beside(few, "with 512"))
    return rows
