"""The exact LP and MILP steps, and the search's labels against the MILP's."""

import time
from dataclasses import replace
from functools import partial

import numpy as np

import jaxrail
from benchmarks.measure import Bench, Row, Timing, seconds_of, timed
from jaxrail import Controller
from jaxrail.control.loops.closed import closed_loops
from jaxrail.jobs.cores import cores
from jaxrail.jobs.executors import executor
from jaxrail.optimize.formulation import formulation
from jaxrail.optimize.program import Limits
from jaxrail.optimize.solver import Answer, Problem, backend, compile_helpers
from jaxrail.sim.state import timetable_plan
from jaxrail.stages.config import Days

# As in configs/sweep.toml, about three labels in four come from whole days.
_WHOLE_DAYS = Days(start=("05:20", "06:40"), scale=(0.8, 1.2), shift_minutes=20)
_TWO_HOURS = Days(start=("06:08", "18:00"), minutes=120, scale=(0.8, 1.2), shift_minutes=20)


def lp_step(bench: Bench) -> list[Row]:
    network, day = bench.network, bench.episodes(1, Days(minutes=bench.size(840, 80)))
    loops = closed_loops(network, Controller(timing="lp", solver="highs"), day)
    states = (
        [(day.pick(0).start, np.asarray(timetable_plan(network).units))] * 3
        if bench.quick
        else bench.labelled_states(day, 30)
    )
    cold = [
        seconds_of(partial(Problem(network, backend("highs"), state, Limits()).lp, units)) for state, units in states
    ]
    row = Row.milliseconds("one LP step: search for lengths, update, solve, audit", Timing.of(loops.trace.seconds))
    return [row._replace(compile_seconds=None).beside(1000 * float(np.median(cold)), "cold solve alone")]


def _after_first_train(network: jaxrail.Network, state: jaxrail.State, lengths: np.ndarray, start: Answer) -> float:
    """The MILP's objective when it must send these lengths now, and may choose all else. NaN if it finds no plan."""
    model = formulation(network)
    program = model.program(state, True, None)
    lower, upper = program.lower.copy(), program.upper.copy()
    lower[model.units[0]] = upper[model.units[0]] = lengths
    point = backend("highs").solve(replace(program, lower=lower, upper=upper), Limits(), start.x).x
    return np.nan if point is None else program.objective(point)


def _solve(network: jaxrail.Network, state: jaxrail.State, label: np.ndarray, also_cold: bool) -> dict[str, float]:
    compile_helpers(network, state, *timetable_plan(network)[:2])
    highs, answers = backend("highs"), {}
    timed_label = Problem(network, highs, state, Limits()).lp(label)
    result = {"label": timed_label.objective or np.nan}
    for name, start in [("started", label), ("cold", None)][: 1 + also_cold]:
        began = time.perf_counter()
        answer = answers[name] = Problem(network, highs, state, Limits()).milp(start)
        result |= {f"{name}_seconds": time.perf_counter() - began, name: answer.objective or np.nan}
        result[f"{name}_closed"] = answer.status == "optimal"
    best = answers["started"].units
    agree = np.zeros(network.lines, bool) if best is None else best[0] == label[0]
    applied = result["started"] if agree.all() else _after_first_train(network, state, label[0], timed_label)
    return result | {"applied": applied, "agree": float(agree.mean())}


def labels(bench: Bench) -> list[Row]:
    network, search = bench.network, Controller()
    days = bench.episodes(bench.size(8, 2), Days(minutes=80) if bench.quick else _WHOLE_DAYS, 1)
    timing = timed(partial(closed_loops, network, search, days, teacher=search), 3)
    rate = Row.rate("search labels", days.size * days.steps, timing)
    if bench.quick:
        return [rate]

    states = bench.labelled_states(days, 150) + bench.labelled_states(bench.episodes(25, _TWO_HOURS, 2), 50)
    tasks = [partial(_solve, network, state, label, index % 4 == 0) for index, (state, label) in enumerate(states)]
    with executor() as workers:
        solved = [result for _, result in workers.run(tasks, uses_solver=True)]
    paired = [result for result in solved if "cold" in result]

    def over_the_milp(work: str, key: str) -> Row:
        gaps = np.array([100 * (result[key] / result["started"] - 1) for result in solved])
        return Row(work, gaps.mean(), "%", gaps.min(), gaps.max())

    def mean(key: str, results: list[dict[str, float]] = paired) -> float:
        return float(np.mean([result[key] for result in results]))

    started = [1000 * result["started_seconds"] for result in paired]
    better = np.array([100 * (result["started"] / result["cold"] - 1) for result in paired])
    return [
        rate.beside(cores() / mean("started_seconds", solved), "MILP labels"),
        over_the_milp(f"their LP objective over the MILP's, {len(solved)} states", "label"),
        over_the_milp("the same with their applied trains alone, and the MILP's plan after those", "applied"),
        Row("their applied lengths that are the MILP's", 100 * mean("agree", solved), "%"),
        Row(
            f"one MILP step, 0.1% gap, 8 s limit: mean of {len(paired)}",
            np.mean(started),
            "ms",
            min(started),
            max(started),
        ).beside(1000 * mean("cold_seconds"), "cold solve"),
        Row("those that close the gap", 100 * mean("started_closed"), "%").beside(
            100 * mean("cold_closed"), "cold solve"
        ),
        Row("their objective over the cold solve's", better.mean(), "%", better.min(), better.max()),
    ]
