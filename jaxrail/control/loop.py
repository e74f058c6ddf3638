"""The closed loop: one compiled scan for device controllers, a host loop where a solver takes part."""

import threading
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple, get_args

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxrail.control.controller import Controller
from jaxrail.control.device import Decision, decide, first_guess, shifted
from jaxrail.control.episodes import Episodes
from jaxrail.control.fallback import FALLBACKS
from jaxrail.control.planner import Planner, device_part
from jaxrail.errors import InfeasibleError, InputError
from jaxrail.learn.ensemble import Ensemble, Predictor
from jaxrail.network.network import Network
from jaxrail.optimize.program import Status
from jaxrail.sim.audit import Ledger, Violation, audit, replay
from jaxrail.sim.batch import in_chunks
from jaxrail.sim.depot import fit_to_fleet, prefer
from jaxrail.sim.passengers import step
from jaxrail.sim.state import Plan, State
from jaxrail.sim.timing import fleet_windows

STATUSES = ("feasible", *get_args(Status))
Progress = Callable[[int], None]
# Threads that meet a new shape together would each compile it.
_COMPILING = threading.Lock()


class Label(NamedTuple):
    """A teacher's lengths for a state, and the longest that the depot could have given each train."""

    waiting: Float[Array, "... platform"]
    units: Int[Array, "... slot line"]
    longest: Int[Array, "... slot line"]
    source: Int[Array, "..."]


class Trace(NamedTuple):
    """Arrays over episodes and steps. `applied.plan` holds row 0 of each step's plan."""

    applied: Decision
    status: Int[np.ndarray, "episode step"]
    seconds: Float[np.ndarray, "episode step"]
    labels: Label | None


@dataclass(frozen=True, eq=False)
class Loops:
    """Audited closed loops."""

    trace: Trace
    ledger: Ledger
    violations: list[Violation]

    @property
    def cost(self) -> Float[np.ndarray, " episode"]:
        return self.ledger.cost.sum(axis=-1)

    def without_violations(self) -> "Loops":
        if self.violations:
            raise InfeasibleError(f"the audit failed, which is a fault in jaxrail: {self.violations[0]}")
        return self

    @property
    def fell_back(self) -> np.ndarray:
        return np.isin(self.trace.applied.source, FALLBACKS) | (self.trace.status == STATUSES.index("no_solution"))


def _advance(
    network: Network, state: State, decision: Decision, arrived: Array, forecast: Array
) -> tuple[State, Plan, Decision]:
    applied = decision._replace(plan=Plan(*(rows[0] for rows in decision.plan)))
    return step(network, state, decision.plan, arrived, forecast), shifted(network, decision.plan), applied


def _label(network: Network, state: State, taught: Decision) -> tuple[Label, Plan]:
    units = taught.plan.units
    longest = fit_to_fleet(network, state, fleet_windows(network, state), prefer(network, units))[1]
    label = Label(state.waiting, units.astype(jnp.int8), jnp.maximum(longest, units).astype(jnp.int8), taught.source)
    return label, shifted(network, taught.plan)


@partial(jax.jit, static_argnums=(0, 1, 2))
def compiled_loops(
    network: Network,
    controller: Controller,
    teacher: Controller | None,
    predictor: Predictor | None,
    episodes: Episodes,
) -> tuple[Decision, Label | None]:
    def one_episode(episode: Episodes) -> tuple[Decision, Label | None]:
        def one_step(carry: tuple[State, Plan, Plan], index: Array) -> tuple[tuple, tuple]:
            state, guess, teachers_guess = carry
            decision, label = decide(network, controller, predictor, state, guess), None
            if teacher is not None:
                taught = decision if teacher == controller else decide(network, teacher, None, state, teachers_guess)
                label, teachers_guess = _label(network, state, taught)
            forecast = jax.lax.dynamic_slice_in_dim(episode.forecast, index + 1, network.forecast_slots)
            state, guess, applied = _advance(network, state, decision, jnp.asarray(episode.arrived)[index], forecast)
            return (state, guess, teachers_guess), (applied, label)

        start = (episode.start, first_guess(network), first_guess(network))
        return jax.lax.scan(one_step, start, jnp.arange(episode.steps))[1]

    if episodes.size == 1:
        return jax.tree.map(lambda values: values[None], one_episode(episodes.pick(0)))
    return jax.vmap(one_episode)(episodes)


def _on_device(
    network: Network,
    controller: Controller,
    teacher: Controller | None,
    predictor: Predictor | None,
    episodes: Episodes,
    progress: Progress,
) -> Trace:
    # A search or a descent fills a core's cache by itself, and under vmap all wait for the slowest search.
    light = controller.name in ("timetable", "learned") and controller.timing_name == "earliest" and not teacher
    controller, teacher = device_part(controller), teacher and device_part(teacher)

    programs: dict[Any, jax.stages.Compiled] = {}

    def run(chunk: Episodes) -> Trace:
        # Compiled apart, so that the times below leave compilation out.
        with _COMPILING:
            if (device := chunk.arrived.device) not in programs:
                programs[device] = compiled_loops.lower(network, controller, teacher, predictor, chunk).compile()
        began = time.perf_counter()
        applied, labels = jax.device_get(programs[device](predictor, chunk))
        seconds = np.full(applied.source.shape, (time.perf_counter() - began) / applied.source.size)
        return Trace(applied, np.zeros_like(applied.source), seconds, labels)

    return in_chunks(run, episodes, 8 if light else 1, lambda done: progress(done * episodes.steps))


_advance_once = jax.jit(_advance, static_argnums=0)
_label_once = jax.jit(_label, static_argnums=0)


def _with_solver(
    network: Network,
    controller: Controller,
    teacher: Controller | None,
    predictor: Predictor | None,
    episode: Episodes,
    progress: Progress,
) -> Trace:
    planner = Planner(network, controller, predictor)
    tutor = None if teacher is None or teacher == controller else Planner(network, teacher)
    state, guess, rows = episode.start, first_guess(network), []
    teachers_guess = guess
    planner.warm_up(state, guess)
    for index in range(episode.steps):
        began = time.perf_counter()
        outcome, label = planner.decide(state, guess), None
        now = Plan(*(values[:1] for values in outcome.decision.plan))
        if broken := audit(network, state, now):
            raise InfeasibleError(f"no plan can be applied: {broken[0]}")
        seconds = time.perf_counter() - began
        if teacher is not None:
            taught = tutor.decide(state, teachers_guess) if tutor else outcome
            label, teachers_guess = _label_once(network, state, taught.decision)
        forecast = episode.forecast[index + 1 : index + 1 + network.forecast_slots]
        state, guess, applied = _advance_once(network, state, outcome.decision, episode.arrived[index], forecast)
        rows.append(jax.device_get((applied, STATUSES.index(outcome.status), seconds, label)))
        progress(1)
    return Trace(*jax.tree.map(lambda *values: np.stack(values), *rows))


def predictor_for(network: Network, controller: Controller, ensemble: Ensemble | None) -> Predictor | None:
    if not controller.needs_ensemble:
        return None
    if ensemble is None:
        raise InputError(f"the {controller.name} controller needs an ensemble trained on this network")
    ensemble.require_network(network, "the ensemble")
    return ensemble.predictor


def closed_loops(
    network: Network,
    controller: Controller,
    episodes: Episodes,
    ensemble: Ensemble | None = None,
    teacher: Controller | None = None,
    progress: Progress = lambda steps: None,
) -> Loops:
    """Control every episode and audit every step. A `teacher` labels the states visited on the way."""
    predictor = predictor_for(network, controller, ensemble)
    if controller.needs_solver or (teacher and teacher.needs_solver):
        traces = [
            _with_solver(network, controller, teacher, predictor, episodes.pick(index), progress)
            for index in range(episodes.size)
        ]
        trace = jax.tree.map(lambda *values: np.stack(values), *traces)
    else:
        trace = _on_device(network, controller, teacher, predictor, episodes, progress)
    if not trace.applied.feasible.all():
        episode, index = np.argwhere(~trace.applied.feasible)[0]
        slot = episodes.start.slot[episode] + index
        raise InfeasibleError(f"slot {slot}: not even trains of minimum length can be timed; use a longer horizon")
    plan = trace.applied.plan
    return Loops(trace, replay(network, episodes.start, plan, episodes.arrived), audit(network, episodes.start, plan))
