"""One decision for one state, and batches of plans for one state."""

import math
import warnings
from dataclasses import dataclass
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import ArrayLike

from jaxrail.control.controller import Controller
from jaxrail.control.loops.closed import weights_for
from jaxrail.control.methods import Policy
from jaxrail.control.own import raise_any_failure
from jaxrail.control.planning.device import first_guess
from jaxrail.control.planning.diagnosis import why_infeasible
from jaxrail.control.planning.fallback import SOURCES
from jaxrail.control.planning.host_planner import HostPlanner
from jaxrail.control.policies import rolled_out
from jaxrail.days.defaults import ControllerSource, EnsembleSource, resolve
from jaxrail.days.shielding import nan_note
from jaxrail.days.sources import StateSource, TripsSource, state_from, trips_from
from jaxrail.errors import InputError
from jaxrail.files.network_file import NetworkSource, network_from
from jaxrail.jobs.precision import single_precision
from jaxrail.network.brief import brief
from jaxrail.network.clock import DAY
from jaxrail.network.network import Network, Window
from jaxrail.sim.audit.constraints import audit
from jaxrail.sim.audit.ledger import replay
from jaxrail.sim.batch import in_chunks, mapped
from jaxrail.sim.cost import plan_cost
from jaxrail.sim.day import Day, chosen_demand
from jaxrail.sim.episodes import Episode, Riders, episode_from
from jaxrail.sim.late import audit_from, late_episode, late_lines, moment_of, recent
from jaxrail.sim.moment import Moment, first_moment
from jaxrail.sim.rules.timing import is_feasible
from jaxrail.sim.state import Action, Plan, State

_CHUNK = 256


@dataclass(frozen=True, eq=False)
class PlanResult:
    """A plan over the horizon, as `plan` returns it.

    If the status is `"infeasible"` there is no plan. The arrays, the costs and the source are then None.

    Attributes:
        status: How the decision ended, such as `"feasible"`, `"optimal"` or `"infeasible"`. See [the
            statuses](../controllers.md#solvers).
        units: The length of each train that is dispatched, in units, `[slot, line]`.
        departure_delay: The delay of each departure, in seconds, `[slot, platform]`.
        next_arrival_delay: The delay of that train's arrival at the next platform, in seconds, `[slot, platform]`.
        cost: The simulated nonlinear cost, over the horizon alone.
        objective: The value of what a solver minimised, or None if no solver gave one.
        source: What chose the lengths, such as `"search"`, `"member"` or `"given"`.
        relaxed: Whether the plan drops the rule that the timetable can resume at the horizon's end.
        message: The reason why there is no plan, with the line and the slot. It is None if there is a plan.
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

    __repr__ = brief


def _checked_units(network: Network, units: ArrayLike, dimensions: int) -> np.ndarray:
    try:
        units = np.asarray(units)
        units = units if units.dtype.kind in "iuf" else units.astype(float)
    except (TypeError, ValueError):
        raise InputError("units must be a table of whole numbers, with rows of one length") from None
    if units.ndim != dimensions or units.shape[-2:] != (network.horizon, network.lines) or not units.size:
        shape = "plans x " * (dimensions - 2) + f"{network.horizon} slots x {network.lines} lines"
        raise InputError(f"units must be {shape}, not {units.shape}")
    if units.dtype.kind not in "iu" and not (np.isfinite(units) & (units == np.round(units))).all():
        raise InputError("units must be whole numbers")
    return units.astype(np.int32, copy=False)


def _riders(network: Network, state: State, trips: TripsSource) -> Riders | None:
    """A state has the queues and the loads, but only trips say how far people ride."""
    if not network.riding:
        if trips is not None:
            raise InputError(f"the state has all that network {network.name} needs, since its passengers do not ride")
        return None
    if trips is None:
        raise InputError(
            f"the passengers of network {network.name} ride, and a state does not say where they get off. "
            "Give the trips too: a file, or synthetic_demand(network)"
        )
    window = Window(np.full(network.lines, int(state.slot)), np.ones(network.lines, int))
    day = Day(network, chosen_demand(network, None, trips_from(network, trips)), window, np.asarray(state.fleet))
    tables: Any = day.staying(day.means), day.means.through
    return Riders(*(table[window.slot :].astype(np.float32) for table in tables))


@partial(jax.jit, static_argnums=0)
def _through_the_shield(network: Network, episode: Episode, moment: Moment, wish: Plan) -> Plan:
    """Under an incident a planner's rows are only nearly legal, and a closed loop would mend each in its turn."""
    playing = Policy(lambda _, row: (Action(wish.units[row], wish.departure_delay[row]), row + 1), lambda _: 0)
    return rolled_out(network, playing, episode, moment)


def _refused_length(network: Network, state: State, given: np.ndarray, legal: np.ndarray) -> str | None:
    for row, line in np.argwhere(given != legal)[:1]:
        return (
            f"line {network.line_names[line]}, slot {int(state.slot) + row} (row {row} of the plan): with the state's "
            f"delays, the nearest length that can be sent is {legal[row, line]}, not {given[row, line]}"
        )
    return None


@single_precision
def plan(
    network: NetworkSource,
    state: StateSource,
    controller: ControllerSource = None,
    *,
    units: ArrayLike | None = None,
    ensemble: EnsembleSource = None,
    trips: TripsSource = None,
) -> PlanResult:
    """Plan the whole horizon from one state.

    For one decision after another, use a `Dispatcher`.

    Args:
        network: The metro, as a bundled name, a file, or what `load_network` returns.
        state: A `State`, or the dict or JSON file that `load_state` takes. A line with a train more than a headway late
            is planned as under an incident.
        controller: Anything that `run` takes as a controller, with the same default. A policy is rolled out over the
            horizon.
        units: Train lengths to keep, in units, `[slot, line]`, with a row for each slot of the horizon. Only the delays
            are then chosen: by the controller's timing method, or by the LP if no controller is given.
        ensemble: The controller's trained ensemble or policy, as for `run`.
        trips: The trips that say how many people stay on at each station, as a file or from `read_trips`. They are
            needed where passengers ride, and refused elsewhere.

    Returns:
        The audited plan. If there is none, the status is `"infeasible"` and no error is raised.

    Raises:
        InputError: An argument or a file is wrong, or the controller is a policy that cannot be compiled.
        JaxrailError: The solver failed, or has no licence for a problem of this size.
    """
    network = network_from(network)
    whole = state_from(network, state)
    state, is_late = recent(network, whole), late_lines(network, whole).any()
    given = None if units is None else _checked_units(network, units, 2)
    episode = episode_from(network, state, _riders(network, state, trips))
    episode = late_episode(network, whole, episode) if is_late else episode
    moment = moment_of(network, whole, episode) if is_late else first_moment(network, episode)
    entrant = resolve(network, controller or (None if given is None else "milp"), ensemble)
    controller, trained = entrant.examined(network, episode.as_batch())
    if controller.design.in_python and controller.design.rolled_out:
        raise InputError(f"{controller.name} cannot be compiled, so it cannot be rolled out over the horizon")
    if given is not None:
        if not is_late and (reason := why_infeasible(network, state, given)):
            return PlanResult("infeasible", message=reason)
        timing = "device" if controller.timing_name == "own" else controller.timing_name
        controller = Controller.model_validate(
            controller.model_dump(include=set(Controller.model_fields)) | {"name": "timetable", "timing": timing}
        )

    planner = HostPlanner(network, controller, weights_for(network, controller, trained), episode, thorough=True)
    cold = controller.design.timing != "own"
    decision, status, objective = planner.decide(moment, first_guess(network), given, cold=cold)
    raise_any_failure(controller)
    if decision.corrections and decision.corrections.nan:
        warnings.warn(nan_note(controller.name, 1, 1), stacklevel=3)
    chosen = decision.plan
    if not decision.feasible:
        return PlanResult("infeasible", message=why_infeasible(network, state, np.asarray(chosen.units)))
    if is_late:
        chosen = _through_the_shield(
            network, episode, moment, chosen if given is None else chosen._replace(units=jnp.asarray(given))
        )
        if given is not None and (reason := _refused_length(network, state, given, np.asarray(chosen.units))):
            return PlanResult("infeasible", message=reason)
    chosen, broken = (
        audit_from(network, episode, moment, chosen) if is_late else (chosen, audit(network, state, chosen))
    )
    if broken:
        return PlanResult("infeasible", message=str(broken[0]))
    cost = float(replay(network, state, chosen, np.asarray(state.arrivals), None, episode.staying).cost.sum())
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


@partial(jax.jit, static_argnums=(0, 1))
def _costs(network: Network, reach: int, state: State, staying: Any, plans: tuple[jax.Array, jax.Array]) -> jax.Array:
    return mapped(lambda one: plan_cost(network, state, one[0], one[1], staying, reach), plans, cpu_batch=16)


@partial(jax.jit, static_argnums=0)
def _verdicts(network: Network, state: State, units: jax.Array) -> jax.Array:
    return mapped(partial(is_feasible, network, state), units, cpu_batch=None)


def _reach(network: Network, *delays: np.ndarray) -> int:
    """Enough slots for the longest delay; a power of two, so that few lengths compile anew."""
    # Platform by platform only if need be, since that takes several times as long.
    longest = np.max([each.max() for each in delays])
    if longest <= network.headway:
        return 1
    if not longest <= DAY:
        raise InputError(f"departure_delay must be numbers of seconds, up to a day; got {longest}")
    return 2 ** math.ceil(math.log2(max(1, *((each / network.period).max() for each in delays))))


def plan_costs(
    network: NetworkSource,
    state: StateSource,
    units: ArrayLike,
    departure_delay: ArrayLike,
    *,
    trips: TripsSource = None,
) -> np.ndarray:
    """Simulate a batch of plans from one state, and return their costs.

    The plans are simulated as given, whether or not they are feasible. The batch may be of any size.

    Args:
        network: The metro, as a bundled name, a file, or what `load_network` returns.
        state: A `State`, or the dict or JSON file that `load_state` takes.
        units: The train lengths, in units, `[plan, slot, line]`, with a row for each slot of the horizon.
        departure_delay: The delays, in seconds, `[plan, slot, platform]`. A delay may be as long as a day. Where it
            reaches past the end of the forecast, the forecast stays level.
        trips: The trips, as for `plan`. They are needed only where passengers ride.

    Returns:
        The nonlinear cost of each plan over the horizon, `[plan]`.

    Raises:
        InputError: The state is wrong, an array has another shape, a length is not whole, or a delay is NaN or longer
            than a day.
    """
    network = network_from(network)
    state = recent(network, state_from(network, state))
    lengths, delay = _checked_units(network, units, 3), np.asarray(departure_delay, np.float32)
    if delay.shape != (len(lengths), network.horizon, network.platforms):
        raise InputError(
            f"departure_delay must be {(len(lengths), network.horizon, network.platforms)}, not {delay.shape}"
        )
    riders = _riders(network, state, trips)

    def costs(plans: tuple[np.ndarray, np.ndarray]) -> jax.Array:
        reach = _reach(network, plans[1], np.asarray(state.departure_delay))
        return _costs(network, reach, state, riders and riders.staying, plans)

    return np.asarray(in_chunks(costs, (lengths, delay), _CHUNK))


def feasible(network: NetworkSource, state: StateSource, units: ArrayLike) -> np.ndarray:
    """Test which of a batch of train lengths can be run from one state.

    Lengths can be run if some timing of them meets every constraint. This is the LP's verdict, found without a solver.

    Args:
        network: The metro, as a bundled name, a file, or what `load_network` returns.
        state: A `State`, or the dict or JSON file that `load_state` takes.
        units: The train lengths, in units, `[plan, slot, line]`, with a row for each slot of the horizon.

    Returns:
        True for each plan that can be run, `[plan]`.

    Raises:
        InputError: The state or the lengths are wrong, or a train is more than a headway late. For such a state, give
            the lengths to `plan`.
    """
    network = network_from(network)
    state = state_from(network, state)
    for line in np.flatnonzero(late_lines(network, state))[:1]:
        raise InputError(
            f"a train of line {network.line_names[line]} is over a headway late, which the LP cannot express. "
            "Ask plan(network, state, units=...) whether given lengths can be run"
        )
    return np.asarray(in_chunks(partial(_verdicts, network, state), _checked_units(network, units, 3), _CHUNK))
