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
from jaxrail.control.planning.fallback import NO_MEMBER, SOURCES
from jaxrail.days.day_tables import headline_figures, line_table, timetable_table
from jaxrail.days.defaults import ControllerSource, EnsembleSource, Entrant, resolve
from jaxrail.days.incident_figures import delay_table, service_figures
from jaxrail.days.sampling import DayMaker
from jaxrail.learn.ensemble.members import Ensemble
from jaxrail.network.demand import Demand
from jaxrail.network.network import Network, Window
from jaxrail.network.scenario import Scenario
from jaxrail.optimize.solver import solver_name
from jaxrail.sim.audit.ledger import Ledger, replay
from jaxrail.sim.episodes import Episodes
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
    return replay(network, days.start, regular, days.arrived, days.remaining)


def _notes(network: Network, window: Window, controller: Controller, summary: dict[str, Any]) -> list[str]:
    notes = [controller.design.note] if controller.design.note else []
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
) -> RunResult:
    """Control one day from `start` to `end`, and audit every step.

    The default controller is `hybrid` where an ensemble fits the network, else `search`. The default demand
    is synthetic.
    """
    entrant, maker = (
        resolve(network, controller, ensemble),
        DayMaker(network, demand, noise, forecast, scenario, start, end),
    )
    days, window = maker.day(seed, fleet), maker.window
    entrant = entrant.examined(network, days)
    controller, trained = entrant
    loops = closed_loops(network, controller, days, trained, progress=progress)
    before, trace, ledger = jax.tree.map(lambda values: values[0], (loops.start, loops.trace, loops.ledger))
    day, applied, slots = days.pick(0), trace.applied.plan, window.slot + np.arange(window.steps)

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
        "demand": maker.description,
        "fleet": day.start.fleet.tolist(),
        "noise": noise,
        "forecast": forecast,
        "seed": seed,
        "from": start,
        "to": end,
    }
    summary |= service_figures(network, window, days, loops)
    if days.incidents:
        quiet = headline_figures(network, closed_loops(network, controller, days.undisturbed(), trained).ledger)
        summary["incident_cost"] = summary["cost"] - quiet["cost"]
        summary["passenger_hours_lost"] = summary["waiting_hours"] - quiet["waiting_hours"]
    summary["notes"] = _notes(network, window, controller, summary)
    timetable, lines = (
        timetable_table(network, window, before, applied, ledger),
        line_table(network, window, day, applied),
    )
    return RunResult(network, summary, timetable, steps, lines, delay_table(network, window, days))
