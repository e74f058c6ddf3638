"""Plan rollouts and the feasibility test."""

import time
from functools import partial

import jax
import numpy as np

import jaxrail
from benchmarks.measure import Bench, Row, Timing, timed
from jaxrail.optimize.program import Limits
from jaxrail.optimize.solver import Problem, backend, compile_helpers
from jaxrail.sim.state import timetable_plan
from jaxrail.stages.config import Days


def _numpy_cost(network: jaxrail.Network, state: jaxrail.State, units: np.ndarray, delay: np.ndarray) -> float:
    """The model as one would write it in NumPy: a loop over slots, vectorised over platforms."""
    period, links, weights, memory = network.headway, network.links, network.spec.cost, network.event_memory
    slots = np.arange(network.horizon)[:, None] + network.dispatch_memory
    length = np.concatenate([state.dispatched, units])[slots - network.offset, network.line]
    early = np.asarray(state.arrivals[: network.horizon]) * delay / period
    seats, late = network.capacity * length, state.arrivals[: network.horizon] - early
    boarded, waiting, seconds = np.concatenate([state.boarded, np.zeros_like(delay)]), state.waiting, 0.0
    for k in range(network.horizon):
        changing = np.bincount(links.target, boarded[memory + k - links.slots, links.source], network.platforms)
        before = waiting + early[k] + network.spec.transfers.share * changing
        boarded[memory + k] = np.minimum(before, seats[k])
        left = before - boarded[memory + k]
        seconds += waiting @ delay[k] + left @ (period - delay[k])
        waiting = left + late[k]
    return float(weights.waiting * seconds + weights.energy * (length @ network.energy).sum())


def _peak_state(bench: Bench) -> jaxrail.State:
    return bench.episodes(1, Days(start=("07:00", "07:00"), minutes=4)).pick(0).start


def rollouts(bench: Bench) -> list[Row]:
    network, state, random = bench.network, _peak_state(bench), np.random.default_rng(0)
    sizes = (16_384,) if bench.quick else (16, 64, 256, 1024, 4096, 16_384)
    units = random.integers(1, 5, (sizes[-1], network.horizon, network.lines), np.int32)
    delay = random.random((sizes[-1], network.horizon, network.platforms), np.float32) * network.max_delay.astype(
        np.float32
    )
    on_device = jax.device_put(state)
    rates = {
        size: Row.rate(
            f"plan rollouts, batch of {size:,}",
            size,
            timed(partial(jaxrail.plan_costs, network, on_device, units[:size], delay[:size]), bench.size(15, 3)),
        )
        for size in sizes
    }

    def one_by_one() -> list[float]:
        return [_numpy_cost(network, state, *plan) for plan in zip(units[:256], delay[:256], strict=True)]

    np.testing.assert_allclose(jaxrail.plan_costs(network, state, units, delay)[:256], one_by_one(), rtol=1e-5)
    largest, best = rates[sizes[-1]], max(row.value for row in rates.values())
    return [
        largest.beside(256 / timed(one_by_one, 5).median, "NumPy"),
        Row("its cost per rollout over the best batch's", best / largest.value, "x"),
    ]


def feasibility(bench: Bench) -> list[Row]:
    network, state, random = bench.network, _peak_state(bench), np.random.default_rng(0)
    # Near the fleet's limit, where the depot's waits decide the verdict.
    mean = (np.asarray(state.fleet) / network.round_trip - 1.25) / 3
    units = (1 + random.binomial(3, mean, (4096, network.horizon, network.lines))).astype(np.int32)
    timing = timed(partial(jaxrail.feasible, network, jax.device_put(state), units), bench.size(9, 3))
    verdicts, checked = jaxrail.feasible(network, state, units), bench.size(200, 20)

    highs, statuses, seconds = backend("highs"), [], []
    compile_helpers(network, state, *timetable_plan(network)[:2])
    for plan in units[:checked]:
        began = time.perf_counter()
        statuses.append(Problem(network, highs, state, Limits()).lp(plan).status)
        seconds.append(time.perf_counter() - began)
    differ = int((verdicts[:checked] != (np.array(statuses) == "optimal")).sum())
    return [
        Row.rate("feasibility of given lengths", len(units), timing).beside(1 / Timing.of(seconds).median, "warm LP"),
        Row(f"verdicts unlike the LP's, of {checked} ({verdicts[:checked].sum()} feasible)", differ, ""),
    ]
