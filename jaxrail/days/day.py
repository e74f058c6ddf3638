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
    """One controlled day, as `run` returns it.

    A notebook shows it as a table. [Output files](../output-files.md#a-run) explains each key of the summary and each
    column of the tables.

    Attributes:
        network: The network that the day ran on.
        summary: The day's figures, its two baselines and the run's options, as in `summary.json`.
        timetable: One row for each controlled slot and platform that has a train. Times are in seconds after midnight.
        steps: One row for each decision, with its source, status, time in seconds and cost.
        lines: One row for each slot and line, with the units in service, the fleet and the arrivals on the busiest
            section.
        delays: One row for each departure that an incident held, with the hold in minutes. It is empty if there was
            none.
        waits: The waits of the people who were followed, as in `waits.csv`. It is empty unless the demand has trips.
        loads: The loads of the sections, as in `loads.csv`. It is empty unless the demand has trips.
        calls: The stops of the trains that the journeys were followed on. It is empty unless the demand has trips.
    """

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
        """The day's cost, summed over the controlled slots and all platforms."""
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
        network: The metro, as a bundled name, a file, or what `load_network` returns.
        controller: A name such as `"search"`, a `Controller`, a `Policy`, a `Planner`, or a function from an
            `Observation` to an `Action`. By default it is `hybrid` where an ensemble is given or ships for the network,
            `policy` where `ensemble` is a policy, and otherwise `search`.
        demand: The people on each section by time of day, as files or from `read_demand`. By default it is synthetic.
        fleet: The number of units that each line owns, `[line]`. By default it is the network's.
        seed: A whole number from 0, which decides the sampled arrivals and any random delays.
        noise: `"poisson"` samples the arrivals, and `"none"` takes their means.
        forecast: With `"exact"` the controller sees the sampled arrivals in advance. With `"expected"` it sees only
            their means.
        scenario: Surges, delays and withdrawals, as a bundled name, a file, or what `read_scenario` returns.
        start: The run controls the dispatches after this time. A time is text such as `"07:30"`, a `datetime.time` or a
            whole hour.
        end: The run controls the dispatches up to this time. Write `"25:00"` for 1 a.m.
        ensemble: The controller's trained ensemble or policy, as a folder or loaded. By default it is the one that
            ships with jaxrail.
        progress: A function that is called with the number of steps that have just finished. By default a long call
            shows a line in a notebook or at Python's prompt. None hides that line.
        trips: People by origin and destination, as a file or from `read_trips`. Give it in place of `demand`.
        extra_cost: A term to add to the cost: a JAX function from `Departures` to a cost for each platform.
        against: A published timetable to set beside the run's journeys, as a GTFS feed or what `journeys` returns. It
            needs trips.

    Returns:
        The day's timetable and figures. A constraint that the final audit finds broken is counted in
        `summary["violations"]`, and raises no error.

    Raises:
        InputError: An argument or a file is wrong, or the controller needs a checkpoint and has none.
        InfeasibleError: At some step, no plan can be applied.
        JaxrailError: The solver failed, or has no licence for a problem of this size.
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
