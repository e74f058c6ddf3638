"""One decision for one state, and batches of plans for one state."""

from dataclasses import dataclass
from functools import partial

import jax
import numpy as np
from numpy.typing import ArrayLike

from jaxrail.control.controller import Controller
from jaxrail.control.loops.closed import weights_for
from jaxrail.control.planning.device import first_guess
from jaxrail.control.planning.diagnosis import why_infeasible
from jaxrail.control.planning.fallback import SOURCES
from jaxrail.control.planning.host_planner import HostPlanner
from jaxrail.days.defaults import ControllerSource, EnsembleSource, resolve
from jaxrail.errors import InputError
from jaxrail.jobs.precision import single_precision
from jaxrail.network.network import Network
from jaxrail.sim.audit.constraints import audit
from jaxrail.sim.audit.ledger import replay
from jaxrail.sim.batch import in_chunks, mapped
from jaxrail.sim.episodes import episode_from
from jaxrail.sim.moment import first_moment
from jaxrail.sim.passengers import plan_cost
from jaxrail.sim.rules.timing import is_feasible
from jaxrail.sim.state import State

_CHUNK = 256


@dataclass(frozen=True, eq=False)
class PlanResult:
    """A plan over the horizon. With the status `infeasible` there is none, and `message` says why.

    `cost` is the simulated nonlinear cost, and `objective` a solver's own. `relaxed` flags a plan that does
    not hand back to the timetable at the horizon's end.
    """

    status: str
    units: np.ndarray | None = None
    departure_delay: np.ndarray | None = None
    next_arrival_delay: np.ndarray | None = None
    cost: float | None = None
    objective: float | None = None
    source: str | None = None
    relaxed: bool = False
    message: str | None = None


def _checked_units(network: Network, units: ArrayLike, dimensions: int) -> np.ndarray:
    units = np.asarray(units)
    if units.ndim != dimensions or units.shape[-2:] != (network.horizon, network.lines) or not units.size:
        shape = "plans x " * (dimensions - 2) + f"{network.horizon} slots x {network.lines} lines"
        raise InputError(f"units must be {shape}, not {units.shape}")
    if units.dtype.kind not in "iu" and not (np.isfinite(units) & (units == np.round(units))).all():
        raise InputError("units must be whole numbers")
    return units.astype(np.int32, copy=False)


@single_precision
def plan(
    network: Network,
    state: State,
    controller: ControllerSource = None,
    *,
    units: ArrayLike | None = None,
    ensemble: EnsembleSource = None,
) -> PlanResult:
    """Decide for one state. Given `units` are only timed: by the controller's timing, or else by the LP."""
    given = None if units is None else _checked_units(network, units, 2)
    day = episode_from(network, state)
    entrant = resolve(network, controller or (None if given is None else "milp"), ensemble)
    controller, trained = entrant.examined(network, day.as_batch())
    if controller.design.note and controller.design.rolled_out:
        raise InputError(f"{controller.name} cannot be compiled, so it cannot be rolled out over the horizon")
    if given is not None:
        if reason := why_infeasible(network, state, given):
            return PlanResult("infeasible", message=reason)
        timing = "device" if controller.timing_name == "own" else controller.timing_name
        controller = Controller.model_validate(
            controller.model_dump(include=set(Controller.model_fields)) | {"name": "timetable", "timing": timing}
        )

    planner = HostPlanner(network, controller, weights_for(network, controller, trained), day, thorough=True)
    cold = controller.design.timing != "own"
    decision, status, objective = planner.decide(first_moment(network, day), first_guess(network), given, cold=cold)
    chosen = decision.plan
    if not decision.feasible:
        return PlanResult("infeasible", message=why_infeasible(network, state, np.asarray(chosen.units)))
    if broken := audit(network, state, chosen):
        return PlanResult("infeasible", message=str(broken[0]))
    cost = float(replay(network, state, chosen, np.asarray(state.arrivals)).cost.sum())
    lengths, departures, arrivals = map(np.asarray, chosen)
    return PlanResult(
        status,
        lengths,
        departures,
        arrivals,
        cost,
        objective,
        SOURCES[decision.source],
        bool(decision.relaxed),
    )


@partial(jax.jit, static_argnums=0)
def _costs(network: Network, state: State, plans: tuple[jax.Array, jax.Array]) -> jax.Array:
    return mapped(lambda one: plan_cost(network, state, *one), plans, cpu_batch=16)


@partial(jax.jit, static_argnums=0)
def _verdicts(network: Network, state: State, units: jax.Array) -> jax.Array:
    return mapped(partial(is_feasible, network, state), units, cpu_batch=None)


def plan_costs(network: Network, state: State, units: ArrayLike, departure_delay: ArrayLike) -> np.ndarray:
    """The simulated cost of each of a batch of plans, feasible or not. Any batch size will do."""
    lengths, delay = _checked_units(network, units, 3), np.asarray(departure_delay, np.float32)
    if delay.shape != (len(lengths), network.horizon, network.platforms):
        raise InputError(
            f"departure_delay must be {(len(lengths), network.horizon, network.platforms)}, not {delay.shape}"
        )
    return np.asarray(in_chunks(partial(_costs, network, state), (lengths, delay), _CHUNK))


def feasible(network: Network, state: State, units: ArrayLike) -> np.ndarray:
    """Whether each of a batch of lengths can be timed: the LP's verdict, without a solver."""
    return np.asarray(in_chunks(partial(_verdicts, network, state), _checked_units(network, units, 3), _CHUNK))
