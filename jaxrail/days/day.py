"""One controlled day, with its whole timetable."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import jax
import numpy as np
import pandas as pd

from jaxrail.choices import ForecastName, NoiseName
from jaxrail.control.controller import Controller
from jaxrail.control.loops.closed import closed_loops
from jaxrail.control.loops.trace import STATUSES
from jaxrail.control.own import OwnController
from jaxrail.control.planning.fallback import NO_MEMBER, SOURCES
from jaxrail.days.baselines import Driven, baselines
from jaxrail.days.day_tables import headline_figures, line_table, timetable_table
from jaxrail.days.defaults import ControllerSource, EnsembleSource, Entrant, resolve
from jaxrail.days.incident_figures import delay_table, service_figures
from jaxrail.days.journeys import PUBLISHED, JourneysResult, journeys, seconds_between
from jaxrail.days.notebooks import Progress, Shown, default_progress, progress_shown
from jaxrail.days.run_journeys import run_journeys
from jaxrail.days.sampling import seeded
from jaxrail.days.shielding import nan_note, shield_counts
from jaxrail.days.sources import DemandSource, ScenarioSource, TripsSource, day_from
from jaxrail.errors import InputError
from jaxrail.files.network_file import NetworkSource, network_from
from jaxrail.learn.ensemble.members import Ensemble
from jaxrail.network.clock import ClockSource, clock_from
from jaxrail.network.network import Network, Window
from jaxrail.optimize.solver import solver_name
from jaxrail.sim.day import Day
from jaxrail.sim.extra_cost import CostFunction, priced

# Trains and holds pay off over about this many round trips.
_TRIPS_TO_PAY_OFF = 4


@dataclass(frozen=True, eq=False, repr=False)
class RunResult(Shown):
    """A controlled day. docs/output-files.md gives the keys of `summary` and the tables' columns."""

    network: Network
    summary: dict[str, Any]
    timetable: pd.DataFrame
    steps: pd.DataFrame
    lines: pd.DataFrame
    delays: pd.DataFrame = field(default_factory=pd.DataFrame)
    waits: pd.DataFrame = field(default_factory=pd.DataFrame)
    loads: pd.DataFrame = field(default_factory=pd.DataFrame)
    calls: pd.DataFrame = field(default_factory=pd.DataFrame)

    @property
    def cost(self) -> float:
        return float(self.summary["cost"])


def _members(entrant: Entrant, ranks: np.ndarray) -> list[str]:
    numbers = [member.number for member in entrant.trained.members] if isinstance(entrant.trained, Ensemble) else []
    names = [" ".join("-" if rank == NO_MEMBER else str(numbers[rank]) for rank in row) for row in ranks]
    return [name if name.strip("- ") else "" for name in names]


def _published(day: Day, against: JourneysResult | str | Path, start: str, end: str) -> JourneysResult:
    if day.demand.trips is None:
        raise InputError("a published timetable is judged by journeys, so --against needs --trips")
    if not isinstance(against, JourneysResult):
        return journeys(day.network, against, day.demand, start=start, end=end)
    hours, found = seconds_between(start, end), against.summary
    people = day.demand.trips.entering(*hours)
    if seconds_between(found["from"], found["to"]) != hours or abs(found["journeys"]["people"] - people) > 0.5:
        raise InputError(f"the journeys to compare with must be those of the same trips, from {start} to {end}")
    return against


def _notes(network: Network, window: Window, controller: Controller, summary: dict[str, Any]) -> list[str]:
    notes = [controller.how_it_runs] if isinstance(controller, OwnController) else []
    if summary["nan_steps"]:
        notes.append(nan_note(controller.name, summary["nan_steps"], summary["steps"]))
    if network.riding and "share" in network.spec.transfers.model_fields_set and network.spec.transfers.share:
        notes.append("The network's transfers.share is not used: riding passengers change lines by their trips.")
    trips = (window.counts / network.round_trip).min()
    if trips < _TRIPS_TO_PAY_OFF and summary["cost"] > summary["constant_length"]["cost"]:
        notes.append(
            f"This run lasts only {trips:.1f} round trips of its slowest line. A run that short pays for trains and "
            "holds whose benefit comes after its end, so it can look dearer than the timetable; try a longer one."
        )
    return notes


def run(
    network: NetworkSource,
    controller: ControllerSource = None,
    *,
    demand: DemandSource = None,
    fleet: Sequence[int] | None = None,
    seed: int = 0,
    noise: NoiseName = "poisson",
    forecast: ForecastName = "exact",
    scenario: ScenarioSource = None,
    start: ClockSource = "06:00",
    end: ClockSource = "20:00",
    ensemble: EnsembleSource = None,
    progress: Progress | None = default_progress,
    trips: TripsSource = None,
    extra_cost: CostFunction | None = None,
    against: JourneysResult | str | Path | None = None,
) -> RunResult:
    """Control one day, and audit every step.

    Args:
        network: The metro: a name, a file, or what `load_network` returns.
        controller: A name, a `Controller`, a `Policy`, a `Planner` or a function. By default it is `hybrid` where an
            ensemble fits the network, and else `search`.
        demand: People by section and time, as files or from `read_demand`. By default it is synthetic.
        fleet: The units of each line, in place of the network's.
        seed: Decides the sampled day.
        noise: "poisson" samples the arrivals, and "none" takes their means.
        forecast: The controller sees the "exact" arrivals in advance, or only the "expected" ones.
        scenario: Surges, delays and withdrawals, as a file or from `read_scenario`.
        start, end: The run controls the dispatches after `start`, up to `end`. Both are clock times such as "06:00".
        ensemble: The controller's checkpoint, as a folder or loaded. By default it is the one that ships.
        progress: Called with a number of steps as they finish. By default a notebook shows a line, and None hides it.
        trips: In place of `demand`: people by origin and destination, as a file or from `read_trips`.
        extra_cost: A term to add to the cost: a JAX function from `Departures` to a cost at each platform.
        against: A published timetable to set beside the run's journeys: a GTFS feed, or what `journeys` returns.
    """
    network, start, end = network_from(network), clock_from("start", start), clock_from("end", end)
    entrant = resolve(network, controller, ensemble)
    day = day_from(
        priced(network, extra_cost), demand=demand, trips=trips, fleet=fleet,
        noise=noise, forecast=forecast, scenario=scenario, start=start, end=end,
    )  # fmt: skip
    published = None if against is None else _published(day, against, start, end)
    metro, network, window, days = network, day.network, day.window, seeded(day, seed)
    controller, trained = entrant = entrant.examined(network, days)
    with progress_shown(progress, controller.title, window.steps) as advance:
        loops = closed_loops(network, controller, days, trained, progress=advance)
    driven, trace = Driven.of(loops), jax.tree.map(lambda values: values[0], loops.trace)
    ledger, slots, others = driven.ledger, window.slot + np.arange(window.steps), baselines(network, days)

    steps = pd.DataFrame(
        {
            "slot": slots,
            "source": np.array(SOURCES)[trace.applied.source],
            "members": _members(entrant, trace.applied.member),
            "status": np.array(STATUSES)[trace.status],
            "relaxed": trace.applied.relaxed,
            "seconds": trace.seconds,
            "cost": ledger.cost,
            "shielded_lengths": loops.corrections.lengths[0],
            "shielded_delays": loops.corrections.delays[0],
        }
    )
    summary: dict[str, Any] = {
        **headline_figures(network, ledger),
        "steps": len(slots),
        "violations": len(loops.violations),
        "fallback_steps": int(loops.fell_back.sum()),
        "relaxed_steps": int(trace.applied.relaxed.sum()),
        "seconds_per_step": float(trace.seconds.mean()),
        "sources": dict(Counter(steps["source"])),
        "statuses": dict(Counter(steps["status"])),
        "first_violations": [str(violation) for violation in loops.violations[:10]],
        "plain_timetable": headline_figures(network, others.plain.ledger),
        "network": network.name,
        "controller": controller.name,
        "timing": controller.timing_name,
        "solver": solver_name(controller.solver) if controller.needs_solver else None,
        "demand": day.description,
        "fleet": day.fleet.tolist(),
        "noise": noise,
        "forecast": forecast,
        "seed": seed,
        "from": start,
        "to": end,
        "cost_by_term": {name: float(term.sum()) for name, term in ledger.cost_by_term.items()},
        "compiled": not controller.design.in_python,
        "constant_length": {
            **headline_figures(network, others.constant.ledger),
            "units": others.constant_units.tolist(),
        },
        "passengers": network.spec.passengers.model,
    }
    summary |= service_figures(network, window, days, loops) | shield_counts(loops)[0]
    if days.incidents:
        quiet = headline_figures(network, closed_loops(network, controller, days.undisturbed(), trained).ledger)
        summary["incident_cost"] = summary["cost"] - quiet["cost"]
        summary["passenger_hours_lost"] = summary["waiting_hours"] - quiet["waiting_hours"]
    summary["notes"] = _notes(network, window, controller, summary)
    tables = {
        "timetable": timetable_table(network, window, *driven),
        "steps": steps,
        "lines": line_table(network, window, days.pick(0), driven.plan),
        "delays": delay_table(network, window, days, loops),
    }
    if day.demand.trips is not None:
        timetables = {controller.name: driven, "best constant length": others.constant, "plain timetable": others.plain}
        found = run_journeys(day, seconds_between(start, end), timetables, published)
        summary["journeys"], summary["constant_length"]["journeys"], summary["plain_timetable"]["journeys"] = (
            found.figures
        )
        if published:
            summary[PUBLISHED] = {key: published.summary[key] for key in ("journeys", "feed")}
        summary["notes"] += found.notes
        tables |= {"waits": found.waits, "loads": found.loads, "calls": found.calls}
    return RunResult(metro, summary, **tables)
