"""Whole days against the MILP: the reference day, and three sampled ones that nothing was tuned on."""

import json
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from studies.whole_days import DAYS, MILP

import jaxrail
from benchmarks.frontier import cost_against_time
from benchmarks.growth import with_horizon
from benchmarks.measure import Bench, Row, Timing
from jaxrail import Controller
from jaxrail.days.defaults import Entrant
from jaxrail.jobs.executors import executor
from jaxrail.report.style import plotting
from jaxrail.storage import write_json

# Timing steps, and the most rounds of search.
_SEARCH_BUDGETS = ((1, 1), (3, None), (10, None), (240, None))


def day_summary(
    network: jaxrail.Network,
    demand: jaxrail.Demand | None,
    entrant: Entrant,
    day: str,
    keep: Path | None = None,
) -> dict[str, Any]:
    """A day that is `keep`t on disk is not run again: the MILP's takes over ten minutes."""
    if keep and keep.exists():
        return dict(json.loads(keep.read_text()))
    summary = jaxrail.run(network, entrant.controller, demand=demand, ensemble=entrant.trained, **DAYS[day]).summary
    if summary["violations"]:
        raise jaxrail.InfeasibleError(f"{entrant.controller.title}, {day} day: {summary['first_violations'][0]}")
    if keep:
        write_json(keep, summary)
    return summary


def _percent(work: str, costs: np.ndarray, base: np.ndarray) -> Row:
    gaps = 100 * (costs / base - 1)
    return Row(work, float(gaps.mean()), "%", float(gaps.min()), float(gaps.max()))


def times_in_turns(bench: Bench, controllers: dict[str, Controller]) -> dict[str, float]:
    """Milliseconds per step. A machine's speed drifts, so every controller runs a day before any runs the next."""
    seconds = [
        [
            day_summary(bench.network, bench.measured, Entrant(each), day)["seconds_per_step"]
            for each in controllers.values()
        ]
        for day in DAYS
    ]
    return dict(zip(controllers, (1000 * np.median(seconds, axis=0)).tolist(), strict=True))


def days(bench: Bench) -> list[Row]:
    one_day = partial(day_summary, bench.network, bench.measured)
    tasks = [partial(one_day, Entrant(MILP), day, bench.out / f"milp-{day}.json") for day in DAYS]
    with executor() as workers:
        milp = dict(workers.run(tasks, uses_solver=True))
    base = np.array([milp[index]["cost"] for index in range(len(DAYS))])
    milp_ms = 1000 * float(np.mean([summary["seconds_per_step"] for summary in milp.values()]))
    costs: dict[str, np.ndarray] = {"milp": base}
    times = {"milp": milp_ms}
    on_device: dict[str, Controller] = {}

    def measured(controller: Controller, name: str) -> tuple[Row, Row, Row]:
        summaries = [one_day(Entrant(controller), day) for day in DAYS]
        costs[name] = np.array([summary["cost"] for summary in summaries])
        seconds = Timing.of([summary["seconds_per_step"] for summary in summaries])
        times[name] = 1000 * seconds.median
        if not controller.needs_solver:
            on_device[name] = controller
        fallbacks = 100 * sum(day["fallback_steps"] for day in summaries) / sum(day["steps"] for day in summaries)
        return (
            _percent(f"{name}: a day's cost over the MILP's", costs[name], base),
            Row.milliseconds(f"{name}: one step", seconds)._replace(compile_seconds=None).beside(milp_ms, "MILP"),
            Row(f"{name}: steps that fall back", fallbacks, "%"),
        )

    rows = list(measured(Controller(), "search")[:2])
    rows += measured(Controller(name="learned", timing="lp", solver="highs"), "learned + lp")
    for rule in ("first", "vote"):
        controller = Controller(name="learned", timing="lp", solver="highs", rule=rule)
        rows += measured(controller, f"learned ({rule}) + lp")
    rows += measured(Controller(name="learned"), "learned + device")[:2]
    rows += [_percent("learned + device over learned + lp", costs["learned + device"], costs["learned + lp"])]
    for name in ("hybrid", "policy", "guided", "follow_load", "even_headways", "timetable"):
        rows += measured(Controller.model_validate({"name": name}), name)[:2]
    for steps, rounds in _SEARCH_BUDGETS:
        rows += measured(
            Controller(timing_steps=steps, search_rounds=rounds), f"search, {steps} timing step{'s' * (steps > 1)}"
        )[:2]
    short = [day_summary(with_horizon(bench.network, 26), bench.measured, Entrant(Controller()), day) for day in DAYS]
    rows += [_percent("search, a horizon of 26", np.array([day["cost"] for day in short]), base)]
    gaps = {name: 100 * float((values / base - 1).mean()) for name, values in costs.items()}
    times |= (in_turns := times_in_turns(bench, on_device))
    rows += [Row(f"{name}: one step, timed in turns", value, "ms") for name, value in in_turns.items()]
    with plotting():
        cost_against_time(gaps, times).savefig(bench.out / "cost-against-time.png", dpi=110)
    write_json(
        bench.out / "day-costs.json",
        {name: dict(zip(DAYS, values.tolist(), strict=True)) for name, values in costs.items()},
    )
    return rows
