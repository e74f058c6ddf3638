"""Decisions made one at a time from the host: the device proposes, and a solver finishes where one is asked."""

import time
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxrail.control.controller import Controller, device_part
from jaxrail.control.planning.device import Decision, decide
from jaxrail.control.planning.fallback import SOURCES
from jaxrail.network.network import Network
from jaxrail.optimize.solver import Answer, Problem, backend, compile_helpers
from jaxrail.sim import compiled
from jaxrail.sim.episodes import Episode
from jaxrail.sim.moment import Moment, state_at, staying_at
from jaxrail.sim.state import Plan, State

_decide = jax.jit(decide, static_argnums=(0, 1, 7))
_state_at, _staying_at = (jax.jit(function, static_argnums=0) for function in (state_at, staying_at))
_COLD_PASSES = 6
# Off-peak a MILP takes all the time it is given, so as a start it must leave some for the nonlinear cost.
_START_SHARE = 0.5


class Outcome(NamedTuple):
    """`status` is the solver's, or `feasible` without one. If a solver found nothing, the device's plan stands.

    So it does on a line that feels an incident, which the solvers' problem cannot express: that is `on_device`.
    """

    decision: Decision
    status: str
    objective: float | None = None


class HostPlanner:
    """Keeps its solver between decisions, so that each LP starts from the last one's basis."""

    def __init__(
        self, network: Network, controller: Controller, weights: Any, episode: Episode, thorough: bool = False
    ) -> None:
        self._network, self._controller, self._weights, self._episode = network, controller, weights, episode
        self._on_device = device_part(controller)
        if controller.needs_solver and episode.incidents is not None:
            # The device's timing is then more than a start: a line under an incident keeps it.
            self._on_device = self._on_device.model_copy(update={"timing": "device"})
        self._backend = backend(controller.solver) if controller.needs_solver else None
        self._is_warm, self._thorough = False, thorough or controller.is_exact

    def _state(self, moment: Moment) -> State:
        return jax.device_get(_state_at(self._network, self._episode, moment))

    def _staying(self, moment: Moment) -> np.ndarray | None:
        return jax.device_get(_staying_at(self._network, self._episode, moment)) if self._network.riding else None

    def warm_up(self, moment: Moment, guess: Plan, given: np.ndarray | None = None) -> None:
        """Compile, so that neither the first decision's time nor its time limit pays for that."""
        plan = _decide(
            self._network, self._on_device, self._weights, self._episode, moment, guess, given, self._thorough
        ).plan
        state = self._state(moment)
        compiled.with_arrival_delays(self._network, state, plan.units, plan.departure_delay)
        if self._backend is not None:
            compile_helpers(self._network, state, plan.units, plan.departure_delay, self._staying(moment))
            compiled.earliest_timing(self._network, state, plan.units, True)
            if self._controller.timing_name == "nlp":
                compiled.latest_timing(self._network, state, plan.units, True)
        self._is_warm = True

    def _on_the_device(self, moment: Moment, guess: Plan, given: np.ndarray | None) -> Decision:
        return jax.device_get(
            _decide(self._network, self._on_device, self._weights, self._episode, moment, guess, given, self._thorough)
        )

    def _cold(self, moment: Moment, guess: Plan, given: np.ndarray | None) -> Decision:
        """Go over the state several times, in place of the steps that would have refined the guess."""
        network, descends = self._network, self._on_device.timing == "device"
        for _ in range(_COLD_PASSES):
            decision = self._on_the_device(moment, guess, given)
            guess = decision.plan if descends else guess._replace(units=decision.plan.units)
        # Descent starts late, and under a backlog it can end just short of the earliest timing's cost.
        state, units = self._state(moment), decision.plan.units
        earliest = compiled.earliest_timing(network, state, units, not decision.relaxed)[0]
        delays = (decision.plan.departure_delay, earliest)
        best = min(
            delays, key=lambda delay: float(compiled.plan_cost(network, state, units, delay, self._staying(moment)))
        )
        return decision._replace(plan=jax.device_get(compiled.with_arrival_delays(network, state, units, best)))

    def decide(self, moment: Moment, guess: Plan, given: np.ndarray | None = None, cold: bool = False) -> Outcome:
        """`cold` says that `guess` is not a previous plan."""
        if self._backend is not None and not self._is_warm:
            self.warm_up(moment, guess, given)
        began = time.perf_counter()
        decision = self._cold(moment, guess, given) if cold else self._on_the_device(moment, guess, given)
        if decision.disrupted is not None and decision.disrupted.any():
            if self._backend is not None and not decision.disrupted.all():
                decision = self._with_quiet_lines_solved(moment, decision, began)
            return Outcome(decision, "on_device")
        if not decision.feasible or self._backend is None:
            return Outcome(decision, "feasible" if decision.feasible else "infeasible")
        return self._solved(moment, self._state(moment), decision, began)

    def _with_quiet_lines_solved(self, moment: Moment, decision: Decision, began: float) -> Decision:
        """The solver sees a disrupted line on time and with units to spare, so that it still sends its transfers."""
        network, state, plan, lines = self._network, self._state(moment), decision.plan, np.asarray(decision.disrupted)
        platforms = lines[network.line]

        def on_time(delays: Any) -> Any:
            return np.where(platforms, np.float32(0), delays)

        calm: dict[str, Any] = {
            "fleet": np.where(lines, (network.round_trip + 1) * network.max_units, state.fleet).astype(np.int32),
            "waiting": np.maximum(state.waiting, 0),
            "departure_delay": on_time(state.departure_delay),
            "next_arrival_delay": on_time(state.next_arrival_delay),
        }
        start = decision._replace(plan=plan._replace(departure_delay=on_time(plan.departure_delay)))
        solved = self._solved(moment, state._replace(**calm), start, began).decision
        merged = map(np.where, (lines, platforms, platforms), plan, solved.plan)
        return solved._replace(plan=Plan._make(merged))

    def _solved(self, moment: Moment, state: State, decision: Decision, began: float) -> Outcome:
        assert self._backend is not None
        controller, hand_back, staying = self._controller, not decision.relaxed, self._staying(moment)
        problem = Problem(self._network, self._backend, state, controller.limits, hand_back, began, staying)
        units, delay = np.asarray(decision.plan.units), np.asarray(decision.plan.departure_delay)
        nonlinear = controller.timing_name == "nlp"
        answer = problem.milp(units, _START_SHARE if nonlinear else 1.0) if controller.is_exact else problem.lp(units)
        if nonlinear:
            latest = np.asarray(compiled.latest_timing(self._network, state, units, hand_back))
            starts = [answer, Answer("time_limit", units, delay), Answer("time_limit", units, latest)]
            answer = problem.nonlinear(starts, None if controller.is_exact else units)
        if answer.units is None:
            # The device has shown a plan to exist, so a solver that calls this infeasible has just not found it.
            return Outcome(decision, "no_solution")
        plan = jax.device_get(compiled.with_arrival_delays(self._network, state, answer.units, answer.delay))
        source = jnp.int32(SOURCES.index(controller.name)) if controller.is_exact else decision.source
        return Outcome(decision._replace(plan=plan, source=source), answer.status, answer.objective)
