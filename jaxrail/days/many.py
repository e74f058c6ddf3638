"""Thousands of days, with their scores: for one controller, or for several side by side."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from jaxrail.choices import ForecastName, NoiseName
from jaxrail.control.catalogue import BUILT_IN
from jaxrail.control.controller import takes_policy
from jaxrail.control.loops.closed import Loops, loop_rows, require_cost_known
from jaxrail.control.own import OwnController
from jaxrail.days.defaults import (
    ControllerSource,
    EnsembleSource,
    Entrant,
    TripsSource,
    is_policy,
    load_trained,
    named,
    resolve,
    trips_from,
)
from jaxrail.days.sampling import seeded_batches
from jaxrail.days.scores import loop_scores, summarise
from jaxrail.errors import InputError
from jaxrail.network.demand import Demand
from jaxrail.network.network import Network
from jaxrail.network.scenario import Scenario
from jaxrail.sim.day import Day
from jaxrail.sim.episodes import Episodes
from jaxrail.sim.extra_cost import CostFunction, priced


def _ready(network: Network, entrant: Entrant, days: Episodes) -> Entrant:
    entrant = entrant.examined(network, days)
    if isinstance(entrant.controller, OwnController) and entrant.controller.obstacle:
        warnings.warn(entrant.controller.how_it_runs, stacklevel=3)
    return entrant


def _day_rows(decisions: bool, loops: Loops) -> list[dict]:
    plan, ledger, rows = loops.trace.applied.plan, loops.ledger, loop_scores(loops)
    kept: dict[str, Any] = {"units": plan.units, "departure_delay": plan.departure_delay}
    kept = kept | {"waiting": ledger.waiting, "left_behind": ledger.left} if decisions else {}
    for index, row in enumerate(rows):
        row["seconds_per_step"] = float(np.mean(row.pop("seconds")))
        row |= {name: table[index] for name, table in kept.items()}
    return rows


def run_many(
    network: Network,
    controller: ControllerSource,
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
    decisions: bool = False,
    batch: int | None = None,
    trips: TripsSource = None,
    extra_cost: CostFunction | None = None,
) -> pd.DataFrame:
    """The days that `run` gives for these seeds, batched over all cores or devices: one row of scores each.

    Memory does not grow with the number of days, unless their decisions are kept.

    Args:
        network, controller, demand, trips, noise, forecast, scenario, start, end, ensemble, extra_cost: As for `run`.
        seeds: One for each day.
        fleets: One fleet for each seed, in place of the network's.
        decisions: Adds each day's `units`, `departure_delay`, `waiting` and `left_behind`, as arrays over its steps.
        batch: The days in one call to a core or device. By default it suits the device.
    """
    entrant = resolve(network, controller, ensemble)
    network = priced(network, extra_cost)
    day = Day.of(
        network, demand=demand, trips=trips_from(network, trips),
        noise=noise, forecast=forecast, scenario=scenario, start=start, end=end,
    )  # fmt: skip
    rows: list[dict] = []
    for numbers, days in seeded_batches(day, seeds, fleets, batch):
        entrant = entrant if rows else _ready(network, entrant, days)
        own = loop_rows(network, entrant.controller, days, entrant.trained, partial(_day_rows, decisions), batch=batch)
        rows += [{"seed": seed, **row} for seed, row in zip(numbers, own, strict=True)]
    return pd.DataFrame(rows).assign(compiled=not entrant.controller.design.in_python)


@dataclass(frozen=True, eq=False)
class Comparison:
    """`table` has a row for each controller, with its gaps to the first. `days` has one for each and every day."""

    table: pd.DataFrame
    days: pd.DataFrame
    description: str


def _entrants(
    network: Network, controllers: Sequence[ControllerSource] | Mapping[str, ControllerSource], ensemble: EnsembleSource
) -> dict[str, Entrant]:
    if isinstance(controllers, str) or callable(controllers) or not controllers:
        raise InputError('give the controllers as a list, such as ["search", my_policy], or as a dict by name')
    entrants: dict[str, Entrant] = {}
    listed = controllers.items() if isinstance(controllers, Mapping) else (("", each) for each in controllers)
    if isinstance(ensemble, str | Path):
        ensemble = load_trained(network, ensemble)
    unused = ensemble is not None
    for name, source in listed:
        controller, trained = source if isinstance(source, Entrant) else named(network, source, None)
        # The checkpoint is for those controllers that can use it.
        if trained is None and (takes_policy(controller) if is_policy(ensemble) else controller.needs_ensemble):
            trained, unused = ensemble, False
        name = name or controller.title
        entrants[f"{name} ({len(entrants) + 1})" if name in entrants else name] = resolve(network, controller, trained)
    if unused:
        kind = "policy" if is_policy(ensemble) else "ensemble"
        users = " or ".join(name for name, design in BUILT_IN.items() if design.checkpoint == kind)
        raise InputError(f"none of these controllers uses the {kind} that is given; add {users}")
    return entrants


def compare(
    network: Network,
    controllers: Sequence[ControllerSource] | Mapping[str, ControllerSource],
    days: int = 8,
    *,
    seed: int = 0,
    demand: Demand | None = None,
    fleets: Sequence[Sequence[int]] | None = None,
    noise: NoiseName = "poisson",
    forecast: ForecastName = "exact",
    scenario: Scenario | None = None,
    start: str = "06:00",
    end: str = "20:00",
    ensemble: EnsembleSource = None,
    batch: int | None = None,
    progress: Callable[[int], None] = lambda steps: None,
    trips: TripsSource = None,
    extra_cost: CostFunction | None = None,
) -> Comparison:
    """Score controllers and policies on the same days: those that `run` gives from `seed` onwards.

    If the scenario has incidents, every day is also run without them, which gives `incident_cost`.

    Args:
        network, demand, trips, noise, forecast, scenario, start, end, extra_cost, progress: As for `run`.
        controllers: A list, or a dict by name, of whatever `run` takes as one. Gaps are to the first.
        days: How many to draw.
        seed: That of the first day.
        fleets, batch: As for `run_many`.
        ensemble: A checkpoint for those of the controllers that use its kind.
    """
    entrants, rows = _entrants(network, controllers, ensemble), []
    network = priced(network, extra_cost)
    day = Day.of(
        network, demand=demand, trips=trips_from(network, trips),
        noise=noise, forecast=forecast, scenario=scenario, start=start, end=end,
    )  # fmt: skip
    require_cost_known(network, *(entrant.controller for entrant in entrants.values()))
    for seeds, drawn in seeded_batches(day, range(seed, seed + days), fleets, batch):
        for name, entrant in entrants.items():
            if seeds[0] == seed:
                entrant = entrants[name] = _ready(network, entrant, drawn)
            scored = partial(loop_rows, network, entrant.controller, trained=entrant.trained, batch=batch)
            table = pd.DataFrame(scored(drawn, rows_of=loop_scores, progress=progress))
            if drawn.incidents:
                quiet = scored(drawn.undisturbed(), rows_of=lambda loops: loops.cost.tolist())
                table["incident_cost"] = table["cost"] - quiet
            rows.append(table.assign(name=name, episode=seeds))
    scores, first = pd.concat(rows, ignore_index=True), next(iter(entrants))
    table = summarise(scores, first).assign(benchmark=first).rename_axis("controller")
    table["compiled"] = [not entrants[name].controller.design.in_python for name in table.index]
    scores["seconds_per_step"] = scores.pop("seconds").map(np.mean)
    scores = scores.rename(columns={"name": "controller", "episode": "seed"}).set_index(["controller", "seed"])
    return Comparison(table, scores.reset_index(), f"{network.name}, {start} to {end}. Demand: {day.description}.")
