"""The riding model and a user's cost term: what they cost in time, and how close each model is to the journeys."""

import time
from dataclasses import replace
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

import jaxrail
from benchmarks.environment import env_days, trivial
from benchmarks.measure import Bench, Row, Timing
from jaxrail.network.clock import format_clock
from jaxrail.network.spec import PassengerSpec

_SEEDS = range(9001, 9005)
_CONTROLLERS = ("search", "policy", "follow_load", "timetable")


def _with_model(network: jaxrail.Network, model: Any) -> jaxrail.Network:
    return jaxrail.Network(network.spec.model_copy(update={"passengers": PassengerSpec(model=model)}))


def _search_step(work: str, network: jaxrail.Network, **day: Any) -> Row:
    seconds = [jaxrail.run(network, "search", seed=seed, **day).summary["seconds_per_step"] for seed in _SEEDS[:3]]
    return Row.milliseconds(work, Timing.of(seconds))


def _crowding(departures: jaxrail.Departures) -> jax.Array:
    return 0.05 * jnp.maximum(departures.load - 300 * departures.units, 0)


def own_cost(bench: Bench) -> list[Row]:
    plain = _search_step("", bench.network, demand=bench.measured)
    priced = _search_step(
        "a search step with a user's term", bench.network, demand=bench.measured, extra_cost=_crowding
    )
    return [priced.beside(plain.value, "without")]


def _metros(bench: Bench) -> list[tuple[jaxrail.Network, jaxrail.Network, Path]]:
    networks = [(jaxrail.load_network(name), trips) for name, trips in bench.routed]
    return [(_with_model(each, "sections"), _with_model(each, "riding"), trips) for each, trips in networks]


def riding_speed(bench: Bench) -> list[Row]:
    rows = []
    for papers, riding, path in _metros(bench):
        trips = jaxrail.read_trips(papers, path)
        before, after = (
            Row.rate(
                f"{each.name}: Env steps, riding",
                *env_days(replace(bench, network=each, measured=trips), "poisson", trivial, 512),
            )
            for each in (papers, riding)
        )
        step = _search_step(f"{riding.name}: a search step, riding", riding, trips=trips)
        rows += [
            after.beside(before.value, "the paper's model"),
            step.beside(_search_step("", papers, trips=trips).value, "the paper's model"),
        ]
    return rows


def riding_truth(bench: Bench) -> list[Row]:
    """Over the whole service day, so that the model and the journeys count the same people."""
    rows = []
    for papers, riding, path in _metros(bench):
        trips = jaxrail.read_trips(papers, path)
        day: dict[str, Any] = {
            "trips": trips,
            "noise": "none",
            "start": format_clock(papers.start_time),
            "end": "26:00",
        }
        for name in _CONTROLLERS:
            for network in (riding, papers):
                summary = jaxrail.run(network, name, **day).summary
                true = summary["journeys"]["people"] * summary["journeys"]["mean_wait"] / 3600
                work = f"{network.name}, {name}, {network.spec.passengers.model}: hours waited over the journeys'"
                rows.append(
                    Row(work, 100 * (summary["waiting_hours"] / true - 1), "%").beside(true, "hours by journeys")
                )
    return rows


def riding_policy(bench: Bench) -> list[Row]:
    rows = []
    for _, riding, path in _metros(bench):
        file, out = (bench.out / f"riding-{riding.fingerprint}{ending}" for ending in (".toml", ""))
        source = next(Path(name) for name, trips in bench.routed if trips == path)
        file.write_text(source.read_text() + '\n[passengers]\nmodel = "riding"\n')
        began, resumed = time.perf_counter(), out.exists()
        jaxrail.Pipeline("tune", out, network=file, trips=path, workers=None).run()
        if not resumed:
            rows.append(Row(f"{riding.name}, riding: tuning", time.perf_counter() - began, "s"))
        for end in ("20:00", "24:00"):
            controllers: Any = {"search": "search", "the general policy": "policy", "tuned": jaxrail.load_policy(out)}
            table = jaxrail.compare(riding, controllers, len(_SEEDS), seed=_SEEDS.start, trips=path, end=end).table
            if np.any(table["violations"]):
                raise jaxrail.InfeasibleError(f"{riding.name}: the audit found violations")
            for name, own in table.iloc[1:].iterrows():
                gap = Row(
                    f"{riding.name}, riding, to {end}: {name} over search",
                    own["gap_mean"],
                    "%",
                    own["gap_low"],
                    own["gap_high"],
                )
                rows.append(gap)
    return rows
