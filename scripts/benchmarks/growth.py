"""Time and memory at ten times the platforms or episodes, and at the limits of horizon and size."""

import time
from functools import partial

import numpy as np

import jaxrail
from benchmarks.isolation import isolated
from benchmarks.measure import Bench, Row, Timing, timed
from jaxrail.network.spec import LineSpec, NetworkSpec


def generated_network(lines: int, stations: int = 17) -> jaxrail.Network:
    """Lines in a ring, each crossing the next."""
    random, specs = np.random.default_rng(0), []
    for line in range(lines):
        names = [f"{line}-{station}" for station in range(stations)]
        names[4], names[11] = f"hub{line}", f"hub{(line + 1) % lines}"
        lengths = random.integers(900, 3000, stations - 1).tolist()
        specs.append(LineSpec(name=f"Line {line}", stations=tuple(names), lengths=lengths, fleet=max(80, 4 * stations)))
    return jaxrail.Network(NetworkSpec(lines=tuple(specs)))


def _two_hours(network: jaxrail.Network, controller: jaxrail.Controller, episodes: int) -> Timing:
    return timed(partial(jaxrail.run_many, network, controller, range(episodes), end="08:00"), 3)


def growth(bench: Bench) -> list[Row]:
    search, learned = jaxrail.Controller(), jaxrail.Controller(name="learned", timing="earliest")
    cases = {
        "search, 1,020 platforms": (
            "102",
            [(generated_network(3), search, 2), (generated_network(30), search, 2)],
        ),
        "learned + earliest, 1,280 episodes": (
            "128",
            [(bench.network, learned, 128), (bench.network, learned, 1280)],
        ),
    }
    rows = []
    for work, (tenth, runs) in cases.items():
        (small, small_peak), (large, large_peak) = (isolated(partial(_two_hours, *run)) for run in runs)
        rows += [
            Row(f"{work}: two hours", large.median, "s", large.low, large.high, large.compile).beside(
                small.median, f"with {tenth}"
            ),
            Row(f"{work}: peak memory", large_peak / 1e6, "MB").beside(small_peak / 1e6, f"with {tenth}"),
        ]
    return rows


def with_horizon(network: jaxrail.Network, horizon: int) -> jaxrail.Network:
    spec = network.spec.model_dump()
    spec["timetable"]["horizon"] = horizon
    return jaxrail.Network(NetworkSpec.model_validate(spec))


def _three_steps(network: jaxrail.Network) -> float:
    began = time.perf_counter()
    jaxrail.run(network, "search", end="06:12")
    return time.perf_counter() - began


def limits(bench: Bench) -> list[Row]:
    def step(horizon: int) -> float:
        return 1000 * jaxrail.run(with_horizon(generated_network(3), horizon), "search").summary["seconds_per_step"]

    usual, long = step(40), step(120)
    large = {
        "a horizon of 400": with_horizon(bench.network, 400),
        "100 lines of 50 stations": generated_network(100, 50),
    }
    return [
        Row("search, three lines, a horizon of 120: one step", long, "ms").beside(usual, "with 40"),
        Row("its time over that with 40", long / usual, "x"),
        *(
            Row(f"three steps with {name}, compilation included", isolated(partial(_three_steps, network))[0], "s")
            for name, network in large.items()
        ),
    ]
