"""Thousands of days, with their scores: for one controller, or for several side by side."""

import warnings
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from numbers import Integral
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
    is_policy,
    load_trained,
    named,
    resolve,
)
from jaxrail.days.notebooks import Progress, Shown, default_progress, progress_shown
from jaxrail.days.sampling import seeded_batches
from jaxrail.days.scores import loop_scores, summarise
from jaxrail.days.shielding import COUNTS, nan_note, shield_counts
from jaxrail.days.sources import DemandSource, ScenarioSource, TripsSource, day_from
from jaxrail.errors import InputError
from jaxrail.files.network_file import NetworkSource, network_from
from jaxrail.network.clock import ClockSource, clock_from
from jaxrail.network.network import Network
from jaxrail.sim.episodes import Episodes
from jaxrail.sim.extra_cost import CostFunction, priced


def _ready(network: Network, entrant: Entrant, days: Episodes) -> Entrant:
    entrant = entrant.examined(network, days)
    if isinstance(entrant.controller, OwnController) and entrant.controller.obstacle:
        warnings.warn(entrant.controller.how_it_runs, stacklevel=3)
    return entrant


def _scores(loops: Loops) -> list[dict]:
    return [scores | counts for scores, counts in zip(loop_scores(loops), shield_counts(loops), strict=True)]


def _warn_of_nan(name: str, days: pd.DataFrame) -> None:
    if nan_steps := int(days["nan_steps"].sum()):
        warnings.warn(nan_note(name, nan_steps, int(days["steps"].sum())), stacklevel=3)


def _counts_last(days: pd.DataFrame) -> pd.DataFrame:
    """Programs may read the older columns by position."""
    return days[[*days.columns.drop(COUNTS), *COUNTS]]


def _one_of(fleet: Sequence[int] | None, fleets: Sequence[Sequence[int]] | None) -> Sequence[int] | None:
    if fleet is not None and fleets is not None:
        raise InputError("give one fleet for all the days, or fleets with one for each, but not both")
    return fleet


def _day_rows(decisions: bool, loops: Loops) -> list[dict]:
    plan, ledger, rows = loops.trace.applied.plan, loops.ledger, _scores(loops)
    kept: dict[str, Any] = {"units": plan.units, "departure_delay": plan.departure_delay}
    kept = kept | {"waiting": ledger.waiting, "left_behind": ledger.left} if decisions else {}
    for index, row in enumerate(rows):
        row["seconds_per_step"] = float(np.mean(row.pop("seconds")))
        row |= {name: table[index] for name, table in kept.items()}
    return rows


def run_many(
    network: NetworkSource,
    controller: ControllerSource,
    seeds: Sequence[int],
    *,
    demand: DemandSource = None,
    fleets: Sequence[Sequence[int]] | None = None,
    noise: NoiseName = "poisson",
    forecast: ForecastName = "exact",
    scenario: ScenarioSource = None,
    start: ClockSource = "06:00",
    end: ClockSource = "20:00",
    ensemble: EnsembleSource = None,
    decisions: bool = False,
    batch: int | None = None,
    trips: TripsSource = None,
    extra_cost: CostFunction | None = None,
    fleet: Sequence[int] | None = None,
    progress: Progress | None = default_progress,
) -> pd.DataFrame:
    """Score one controller on many days, batched over all cores or devices.

    Each day is the one that `run` gives for its seed. Days run in chunks, so memory does not grow with their number
    unless their decisions are kept. A loop compiles once for each network, controller, number of steps and chunk size,
    whatever the seed, fleet or demand.

    Args:
        network: The metro, as a bundled name, a file, or what `load_network` returns.
        controller: Anything that `run` takes as a controller.
        seeds: One whole number for each day, such as `range(8)`.
        demand: The people on each section by time of day, as for `run`. By default it is synthetic.
        fleets: One fleet for each seed, in units, `[day, line]`. Give it in place of `fleet`.
        noise: `"poisson"` samples the arrivals, and `"none"` takes their means.
        forecast: Whether the controller sees the `"exact"` arrivals in advance, or only the `"expected"` ones.
        scenario: Surges, delays and withdrawals, as for `run`.
        start: The dispatches after this clock time are controlled.
        end: The dispatches up to this clock time are controlled.
        ensemble: The controller's trained ensemble or policy, as for `run`.
        decisions: Whether to add four columns of arrays. `units` has the train lengths, `[step, line]`.
            `departure_delay` is in seconds, and `waiting` and `left_behind` are in people, each `[step, platform]`.
        batch: The number of days in one call to a core or device. By default it suits the device.
        trips: People by origin and destination, in place of `demand`, as for `run`.
        extra_cost: A term to add to the cost, as for `run`.
        fleet: The number of units that each line owns on every day, `[line]`. By default it is the network's.
        progress: A function that is called with the number of steps that have just finished, as for `run`.

    Returns:
        One row for each seed. The columns are `seed`, `cost`, `steps`, `violations`, `fallback_steps`, `relaxed_steps`,
        `time_limit_steps`, `seconds_per_step`, `compiled` and the shield's counts. See [a run's
        summary](../output-files.md#a-run) for their meanings.

    Raises:
        InputError: An argument or a file is wrong, or both `fleet` and `fleets` are given.
        InfeasibleError: At some step of some day, no plan can be applied.
    """
    if np.ndim(seeds) != 1:
        raise InputError(f"seeds is a list with one for each day, such as range(8); got {seeds!r}")
    network = network_from(network)
    entrant = resolve(network, controller, ensemble)
    network = priced(network, extra_cost)
    day = day_from(
        network, demand=demand, trips=trips, fleet=_one_of(fleet, fleets),
        noise=noise, forecast=forecast, scenario=scenario, start=start, end=end,
    )  # fmt: skip
    rows: list[dict] = []
    with progress_shown(progress, entrant.controller.title, len(seeds) * day.window.steps) as advance:
        for numbers, days in seeded_batches(day, seeds, fleets, batch):
            entrant = entrant if rows else _ready(network, entrant, days)
            own = loop_rows(
                network, entrant.controller, days, entrant.trained, partial(_day_rows, decisions), advance, batch
            )
            rows += [{"seed": seed, **row} for seed, row in zip(numbers, own, strict=True)]
    table = pd.DataFrame(rows).assign(compiled=not entrant.controller.design.in_python)
    _warn_of_nan(entrant.controller.name, table)
    return _counts_last(table)


@dataclass(frozen=True, eq=False, repr=False)
class Comparison(Shown):
    """The scores of several controllers on the same days, as `compare` returns them.

    A notebook shows it as a table. [Output files](../output-files.md#a-comparison) explains the columns.

    Attributes:
        table: One row for each controller, with its mean cost and its gap to the first controller in percent.
        days: One row for each controller and seed, with the scores that `run_many` gives.
        description: The network, the hours and the demand, in words.
    """

    table: pd.DataFrame
    days: pd.DataFrame
    description: str


def _entrants(
    network: Network, controllers: Sequence[ControllerSource] | Mapping[str, ControllerSource], ensemble: EnsembleSource
) -> dict[str, Entrant]:
    if isinstance(controllers, str) or not isinstance(controllers, Collection) or not len(controllers):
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
    network: NetworkSource,
    controllers: Sequence[ControllerSource] | Mapping[str, ControllerSource],
    days: int = 8,
    *,
    seed: int = 0,
    demand: DemandSource = None,
    fleets: Sequence[Sequence[int]] | None = None,
    noise: NoiseName = "poisson",
    forecast: ForecastName = "exact",
    scenario: ScenarioSource = None,
    start: ClockSource = "06:00",
    end: ClockSource = "20:00",
    ensemble: EnsembleSource = None,
    batch: int | None = None,
    progress: Progress | None = default_progress,
    trips: TripsSource = None,
    extra_cost: CostFunction | None = None,
    fleet: Sequence[int] | None = None,
) -> Comparison:
    """Score several controllers on the same days.

    The days are those that `run` gives from `seed` onwards. If the scenario has incidents, every day is also run
    without them, and the difference in cost is `incident_cost`.

    Args:
        network: The metro, as a bundled name, a file, or what `load_network` returns.
        controllers: A list of anything that `run` takes as a controller, or a dict of them by name. Gaps are measured
            against the first.
        days: The number of days to draw.
        seed: The seed of the first day.
        demand: The people on each section by time of day, as for `run`. By default it is synthetic.
        fleets: One fleet for each day, in units, `[day, line]`. Give it in place of `fleet`.
        noise: `"poisson"` samples the arrivals, and `"none"` takes their means.
        forecast: Whether the controllers see the `"exact"` arrivals in advance, or only the `"expected"` ones.
        scenario: Surges, delays and withdrawals, as for `run`.
        start: The dispatches after this clock time are controlled.
        end: The dispatches up to this clock time are controlled.
        ensemble: A trained ensemble or policy, as a folder or loaded. It goes to every controller that uses that kind
            of checkpoint.
        batch: The number of days in one call to a core or device. By default it suits the device.
        progress: A function that is called with the number of steps that have just finished, as for `run`.
        trips: People by origin and destination, in place of `demand`, as for `run`.
        extra_cost: A term to add to the cost, as for `run`.
        fleet: The number of units that each line owns on every day, `[line]`. By default it is the network's.

    Returns:
        The scores by controller and by day.

    Raises:
        InputError: An argument or a file is wrong, or none of the controllers uses the given `ensemble`.
        InfeasibleError: At some step of some day, no plan can be applied.
    """
    if not all(isinstance(number, Integral) for number in (days, seed)) or days < 1:
        raise InputError(f"days is a whole number from 1, and seed a whole number; got {days!r} and {seed!r}")
    network, start, end = network_from(network), clock_from("start", start), clock_from("end", end)
    entrants, rows = _entrants(network, controllers, ensemble), []
    network = priced(network, extra_cost)
    day = day_from(
        network, demand=demand, trips=trips, fleet=_one_of(fleet, fleets),
        noise=noise, forecast=forecast, scenario=scenario, start=start, end=end,
    )  # fmt: skip
    require_cost_known(network, *(entrant.controller for entrant in entrants.values()))
    with progress_shown(progress, "compare", len(entrants) * days * day.window.steps) as advance:
        for seeds, drawn in seeded_batches(day, range(seed, seed + days), fleets, batch):
            for name, entrant in entrants.items():
                if seeds[0] == seed:
                    entrant = entrants[name] = _ready(network, entrant, drawn)
                scored = partial(loop_rows, network, entrant.controller, trained=entrant.trained, batch=batch)
                table = pd.DataFrame(scored(drawn, rows_of=_scores, progress=advance))
                if drawn.incidents:
                    quiet = scored(drawn.undisturbed(), rows_of=lambda loops: loops.cost.tolist())
                    table["incident_cost"] = table["cost"] - quiet
                rows.append(table.assign(name=name, episode=seeds))
    scores, first = pd.concat(rows, ignore_index=True), next(iter(entrants))
    table = summarise(scores, first).assign(benchmark=first).rename_axis("controller")
    table["compiled"] = [not entrants[name].controller.design.in_python for name in table.index]
    table[COUNTS] = scores.groupby("name")[COUNTS].sum()
    for name, own in scores.groupby("name", sort=False):
        _warn_of_nan(str(name), own)
    scores["seconds_per_step"] = scores.pop("seconds").map(np.mean)
    scores = scores.rename(columns={"name": "controller", "episode": "seed"}).set_index(["controller", "seed"])
    return Comparison(
        table, _counts_last(scores.reset_index()), f"{network.name}, {start} to {end}. Demand: {day.description}."
    )
