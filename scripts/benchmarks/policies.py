"""The policy and the guided search against the search, on days that nothing was tuned on."""

import time
from functools import partial
from typing import Any

import numpy as np

import jaxrail
from benchmarks.measure import Bench, Row, Timing, timed
from jaxrail import Controller
from jaxrail.control.loops.closed import closed_loops
from jaxrail.stages.config import Days
from jaxrail.storage import bundled

SEEDS = range(9001, 9007)
FLEETS = [[66, 95, 71], [81, 80, 86], [72, 88, 77], [64, 84, 83], [77, 97, 69], [83, 91, 80]]


class _Trial:
    """Days on which controllers are compared with the search."""

    def __init__(self, name: str, network: jaxrail.Network, demand: jaxrail.Demand | None, **day: Any) -> None:
        self._name, self._network, self._day = name, network, {"demand": demand, **day}
        self._seeds = SEEDS if "fleets" in day else SEEDS[:4]
        self._search = self._costs("search")

    def _costs(self, controller: Any) -> np.ndarray:
        days = jaxrail.run_many(self._network, controller, self._seeds, **self._day)
        if days["violations"].any():
            raise jaxrail.InfeasibleError(f"{self._name}: the audit found violations")
        return np.asarray(days["cost"])

    def gap(self, title: str, controller: Any) -> Row:
        gaps = 100 * (self._costs(controller) / self._search - 1)
        work = f"{self._network.name}, {self._name}: {title} over search"
        return Row(work, float(gaps.mean()), "%", float(gaps.min()), float(gaps.max()))


def _decisions(bench: Bench) -> list[Row]:
    """In turns, since a machine's speed drifts."""
    names = ("search", "policy", "guided")
    days = [[jaxrail.run(bench.network, name, demand=bench.measured, seed=seed) for name in names] for seed in SEEDS]
    search, policy, guided = (
        Row.milliseconds(f"{name}: one decision", Timing.of([day.summary["seconds_per_step"] for day in own]))
        for name, own in zip(names, zip(*days, strict=True), strict=True)
    )
    beside = search.value, "search"
    return [search, policy.beside(*beside), guided.beside(*beside)]


def policies(bench: Bench) -> list[Row]:
    network, rows = bench.network, []
    for end in ("20:00", "24:00"):
        trial = _Trial(f"to {end}", network, bench.measured, fleets=FLEETS, end=end)
        rows += [
            trial.gap("policy", "policy"),
            trial.gap("guided", "guided"),
            trial.gap("the general policy", jaxrail.shipped_policy()),
        ]
    surge = jaxrail.read_scenario(network, bundled("configs", "surge.toml"))
    trial = _Trial("surge", network, bench.measured, fleets=FLEETS, forecast="expected", scenario=surge)
    rows += [trial.gap(name, name) for name in ("policy", "guided")]

    teacher, rows = Controller(name="policy"), rows + _decisions(bench)
    days, shipped = bench.episodes(32, Days(minutes=840 + 4 * (network.horizon - 1))), jaxrail.shipped_policy(network)
    labelling = partial(closed_loops, network, teacher, days, shipped, teacher, teachers_policy=shipped)
    return [
        *rows,
        Row.rate("policy labels", 32 * (days.steps - network.horizon + 1), timed(labelling, 3)),
    ]


def other_metros(bench: Bench) -> list[Row]:
    """The general policy on networks that it has not seen, before `jaxrail tune` and after."""
    rows = []
    for network_file, demand_file in bench.metros:
        network = jaxrail.load_network(network_file)
        demand, out = jaxrail.read_demand(network, [demand_file]), bench.out / f"tuned-{network.fingerprint}"
        config = bench.out / "tune.toml"
        config.write_text(bundled("configs", "tune.toml").read_text().replace('"shipped"', '"general"'))
        began, resumed = time.perf_counter(), out.exists()
        jaxrail.Pipeline(config, out, network=network_file, demand=[demand_file], workers=None).run()
        if not resumed:
            rows.append(Row(f"{network.name}: tuning", time.perf_counter() - began, "s"))
        for end in ("20:00", "24:00"):
            fleets = {"fleets": FLEETS} if network == bench.network else {}
            trial = _Trial(f"to {end}", network, demand, end=end, **fleets)
            rows += [
                trial.gap("the general policy", jaxrail.shipped_policy()),
                trial.gap("the same, tuned", jaxrail.load_policy(out)),
            ]
    return rows


def incidents(bench: Bench) -> list[Row]:
    day = {"demand": bench.measured, "scenario": jaxrail.read_scenario(bench.network, "incidents")}
    names = ["search", "timetable", "even_headways", "learned", "hybrid", "policy", "guided"]
    table, rows = jaxrail.compare(bench.network, names, 50, seed=SEEDS.start, **day).table, []  # type: ignore[arg-type]
    for name, (_, own) in zip(names, table.iterrows(), strict=True):
        gap = Row(f"incidents: {name} over search", own["gap_mean"], "%", own["gap_low"], own["gap_high"])
        rows += [
            gap,
            Row(f"{name}: what a day's incidents cost", own["incident_cost"], ""),
            Row(f"{name}: violations in 50 days", own["violations"], ""),
        ]
    for name in ("timetable", "policy"):
        violations = jaxrail.run_many(bench.network, name, range(1000), **day)["violations"].sum()  # type: ignore[arg-type]
        rows.append(Row(f"{name}: violations in 1,000 days", int(violations), ""))
    return rows
