"""Controlled days: one with its whole timetable, or thousands with their scores."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np
import pandas as pd

from jaxrail.choices import ForecastName, NoiseName
from jaxrail.control.controller import Controller
from jaxrail.control.fallback import NO_MEMBER, SOURCES
from jaxrail.control.loop import closed_loops
from jaxrail.control.trace import STATUSES
from jaxrail.days.day_tables import headline_figures, line_table, timetable_table
from jaxrail.days.defaults import EnsembleSource, resolve
from jaxrail.days.scores import Entrant, episode_scores
from jaxrail.errors import InputError
from jaxrail.network.demand import Demand
from jaxrail.network.network import Network
from jaxrail.network.scenario import Scenario
from jaxrail.network.schema import Schema, validate
from jaxrail.network.synthetic import synthetic_demand
from jaxrail.optimize.solver import solver_name
from jaxrail.sim.batch import full_load
from jaxrail.sim.episodes import Episodes, episode, joined
from jaxrail.sim.ledger import replay
from jaxrail.sim.state import Plan

_DAYS_PER_CORE = 32


class _Sampling(Schema):
    noise: NoiseName
    forecast: ForecastName


@dataclass(frozen=True, eq=False)
class RunResult:
    """A controlled day. docs/output-files.md gives the keys of `summary` and the tables' columns."""

    network: Network
    summary: dict[str, Any]
    timetable: pd.DataFrame
    steps: pd.DataFrame
    lines: pd.DataFrame

    @property
    def cost(self) -> float:
        return float(self.summary["cost"])


def _day_maker(
    network: Network,
    demand: Demand | None,
    slots: range,
    noise: NoiseName,
    forecast: ForecastName,
    scenario: Scenario | None,
) -> tuple[Callable[[int, Any], Episodes], str]:
    """A function from a seed and a fleet to a day, and the demand's description."""
    validate(_Sampling, {"noise": noise, "forecast": forecast}, "arguments")
    real = foreseen = demand or synthetic_demand(network)
    if real.counts.shape[1] != network.platforms:
        raise InputError(f"the demand has {real.counts.shape[1]} platforms and the network {network.platforms}")
    if scenario:
        real, foreseen = (scenario.apply(network, real, foreseen_only=only) for only in (False, True))

    def day(seed: int, fleet: Any) -> Episodes:
        if seed < 0:
            raise InputError(f"the seed must not be negative; got {seed}")
        random = np.random.default_rng(seed)
        return episode(network, real, slots, network.checked_fleet(fleet), random, noise, forecast, foreseen)

    return day, real.description


def run(
    network: Network,
    controller: Controller | str | None = None,
    *,
    demand: Demand | None = None,
    fleet: Sequence[int] | None = None,
    seed: int = 0,
    noise: NoiseName = "poisson",
    forecast: ForecastName = "exact",
    scenario: Scenario | None = None,
    start: str = "06:00",
    end: str = "20:00",
    ensemble: EnsembleSource = None,
    progress: Callable[[int], None] = lambda steps: None,
) -> RunResult:
    """Control one day from `start` to `end`, and audit every step.

    The default controller is `hybrid` where an ensemble fits the network, else `search`. The default demand
    is synthetic.
    """
    controller, ensemble = resolve(network, controller, ensemble)
    slots = network.slots_between(start, end)
    make_day, description = _day_maker(network, demand, slots, noise, forecast, scenario)
    days = make_day(seed, fleet)
    loops = closed_loops(network, controller, days, ensemble, progress=progress)
    day, (trace, ledger) = days.pick(0), jax.tree.map(lambda values: values[0], (loops.trace, loops.ledger))
    applied = trace.applied.plan
    regular = Plan(np.full_like(applied.units, network.regular_units), *map(np.zeros_like, applied[1:]))  # type: ignore[arg-type]

    numbers = [member.number for member in ensemble.members] if ensemble else []
    steps = pd.DataFrame(
        {
            "slot": slots,
            "source": np.array(SOURCES)[trace.applied.source],
            "members": [
                " ".join("-" if rank == NO_MEMBER else str(numbers[rank]) for rank in row)
                if row.max() > NO_MEMBER
                else ""
                for row in trace.applied.member
            ],
            "status": np.array(STATUSES)[trace.status],
            "relaxed": trace.applied.relaxed,
            "seconds": trace.seconds,
            "cost": ledger.cost,
        }
    )
    summary = {
        **headline_figures(network, ledger),
        "steps": len(slots),
        "violations": len(loops.violations),
        "fallback_steps": int(loops.fell_back.sum()),
        "relaxed_steps": int(trace.applied.relaxed.sum()),
        "seconds_per_step": float(trace.seconds.mean()),
        "sources": dict(Counter(steps["source"])),
        "statuses": dict(Counter(steps["status"])),
        "first_violations": [str(violation) for violation in loops.violations[:10]],
        "plain_timetable": headline_figures(network, replay(network, day.start, regular, day.arrived)),
        "network": network.name,
        "controller": controller.name,
        "timing": controller.timing_name,
        "solver": solver_name(controller.solver) if controller.needs_solver else None,
        "demand": description,
        "fleet": day.start.fleet.tolist(),
        "noise": noise,
        "forecast": forecast,
        "seed": seed,
        "from": start,
        "to": end,
    }
    timetable = timetable_table(network, day.start, applied, ledger)
    return RunResult(network, summary, timetable, steps, line_table(network, day, applied))


def run_many(
    network: Network,
    controller: Controller | str | None,
    seeds: Sequence[int],
    *,
    demand: Demand | None = None,
    fleets: Sequence[Sequence[int]] | None = None,
    noise: NoiseName = "poisson",
    forecast: ForecastName = "exact",
    scenario: Scenario | None = None,
    start: str = "06:00",
    end: str = "20:00",
    ensemble: EnsembleSource = None,
) -> pd.DataFrame:
    """The days that `run` gives for these seeds, batched over all cores or devices: one row of scores each.

    `fleets` has one fleet per seed. Memory does not grow with the number of days.
    """
    if not len(seeds) or (fleets is not None and len(fleets) != len(seeds)):
        raise InputError("give at least one seed, and either no fleets or one for each seed")
    entrant, slots = Entrant(*resolve(network, controller, ensemble)), network.slots_between(start, end)
    make_day = _day_maker(network, demand, slots, noise, forecast, scenario)[0]
    at_once, rows = full_load(_DAYS_PER_CORE), []
    for first in range(0, len(seeds), at_once):
        indices = range(first, min(first + at_once, len(seeds)))
        days = joined([make_day(seeds[index], None if fleets is None else fleets[index]) for index in indices])
        for index, scores in zip(indices, episode_scores(network, entrant, days), strict=True):
            seconds = float(np.mean(scores.pop("seconds")))
            rows.append({"seed": seeds[index], **scores, "seconds_per_step": seconds})
    return pd.DataFrame(rows)
