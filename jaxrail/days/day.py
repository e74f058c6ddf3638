"""One controlled day, with its whole timetable."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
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
from jaxrail.days.day_tables import headline_figures, line_table, timetable_table
from jaxrail.days.defaults import ControllerSource, EnsembleSource, Entrant, TripsSource, resolve, trips_from
from jaxrail.days.incident_figures import delay_table, service_figures
from jaxrail.days.sampling import seeded
from jaxrail.learn.ensemble.members import Ensemble
from jaxrail.network.demand import Demand
from jaxrail.network.network import Network, Window
from jaxrail.network.scenario import Scenario
from jaxrail.optimize.solver import solver_name
from jaxrail.sim.audit.ledger import Ledger, replay
from jaxrail.sim.day import Day
from jaxrail.sim.episodes import Episodes
from jaxrail.sim.extra_cost import CostFunction, priced
from jaxrail.sim.state import Plan

# Trains and holds pay off over about this many round trips.
_TRIPS_TO_PAY_OFF = 4


@dataclass(frozen=True, eq=False)
class RunResult:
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


def _plain_timetable(network: Network, days: Episodes) -> Ledger:
    if days.incidents:
        return closed_loops(network, Controller(name="timetable"), days).ledger
    on_time = np.zeros((1, days.steps, network.platforms))
    regular = Plan(np.full(days.remaining.shape, network.regular_units), on_time, on_time)  # type: ignore[arg-type]
    return replay(network, days.start, regular, days.arrived, days.remaining, days.staying)


def _notes(network: Network, window: Window, controller: Controller, summary: dict[str, Any]) -> list[str]:
    notes = [controller.how_it_runs] if isinstance(controller, OwnController) else []
    if network.riding and "share" in network.spec.transfers.model_fields_set and network.spec.transfers.share:
        notes.append("The network's transfers.share is not used: riding passengers change lines by their trips.")
    trips = (window.counts / network.round_trip).min()
    if trips < _TRIPS_TO_PAY_OFF and summary["cost"] > summary["plain_timetable"]["cost"]:
        notes.append(
            f"This run lasts only {trips:.1f} round trips of its slowest line. A run that short pays for trains and "
            "holds whose benefit comes after its end, so it can look dearer than the timetable; try a longer one."
        )
    return notes


def run(
    network: Network,
    controller: ControllerSource = None,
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
    trips: TripsSource = None,
    extra_cost: CostFunction | None = None,
) -> RunResult:
    """Control one day, and audit every step.

    Args:
        network: The metro.
        controller: A name, a `Controller`, a `Policy`, a `Planner` or a function. By default it is `hybrid` where an
            ensemble fits the network, and else `search`.
        demand: People by section and time, from `read_demand`. By default it is synthetic.
        fleet: The units of each line, in place of the network's.
        seed: Decides the sampled day.
        noise: "poisson" samples the arrivals, and "none" takes their means.
        forecast: The controller sees the "exact" arrivals in advance, or only the "expected" ones.
        scenario: Surges, delays and withdrawals, from `read_scenario`.
        start, end: The run controls the dispatches after `start`, up to `end`. Both are clock times such as "06:00".
        ensemble: The controller's checkpoint, as a folder or loaded. By default it is the one that ships.
        progress: Called with a number of steps as they finish.
        trips: In place of `demand`: people by origin and destination, as a file or from `read_trips`.
        extra_cost: A term to add to the cost: a JAX function from `Departures` to a cost at each platform.
    """
    entrant = resolve(network, controller, ensemble)
    day = Day.of(
        priced(network, extra_cost), demand=demand, trips=trips_from(network, trips), fleet=fleet,
        noise=noise, forecast=forecast, scenario=scenario, start=start, end=end,
    )  # fmt: skip
    metro, network, window, days = network, day.network, day.window, seeded(day, seed)
    controller, trained = entrant = entrant.examined(network, days)
    loops = closed_loops(network, controller, days, trained, progress=progress)
    before, trace, ledger = jax.tree.map(lambda values: values[0], (loops.start, loops.trace, loops.ledger))
    episode, applied, slots = days.pick(0), trace.applied.plan, window.slot + np.arange(window.steps)

    steps = pd.DataFrame(
        {
            "slot": slots,
            "source": np.array(SOURCES)[trace.applied.source],
            "members": _members(entrant, trace.applied.member),
            "status": np.array(STATUSES)[trace.status],
            "relaxed": trace.applied.relaxed,
            "seconds": trace.seconds,
            "cost": ledger.cost,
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
        "plain_timetable": headline_figures(network, _plain_timetable(network, days)),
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
    }
    summary |= service_figures(network, window, days, loops)
    if days.incidents:
        quiet = headline_figures(network, closed_loops(network, controller, days.undisturbed(), trained).ledger)
        summary["incident_cost"] = summary["cost"] - quiet["cost"]
        summary["passenger_hours_lost"] = summary["waiting_hours"] - quiet["waiting_hours"]
    summary["notes"] = _notes(network, window, controller, summary)
    timetable, lines = (
        timetable_table(network, window, before, applied, ledger),
        line_table(network, window, episode, applied),
    )
    return RunResult(metro, summary, timetable, steps, lines, delay_table(network, window, days))
