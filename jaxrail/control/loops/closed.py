"""Closed loops: run on the device or from the host, then audited."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from operator import itemgetter
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from jaxrail.control.controller import Controller, is_shielded
from jaxrail.control.loops.compiled import on_device
from jaxrail.control.loops.deciders import needs_host
from jaxrail.control.loops.host import on_host
from jaxrail.control.loops.trace import STATUSES, Progress, Trace
from jaxrail.control.own import raise_any_failure
from jaxrail.control.planning.fallback import FALLBACKS
from jaxrail.control.policy_timing import Timed
from jaxrail.errors import InfeasibleError, InputError
from jaxrail.jobs.precision import single_precision
from jaxrail.learn.ensemble.members import Ensemble
from jaxrail.learn.policy.checkpoint import shipped_policy
from jaxrail.learn.policy.layers import TrainedPolicy
from jaxrail.network.network import Network
from jaxrail.sim.audit.constraints import Violation, audit
from jaxrail.sim.audit.ledger import Ledger, replay
from jaxrail.sim.batch import on_cores
from jaxrail.sim.corrections import Corrections
from jaxrail.sim.episodes import Episodes
from jaxrail.sim.rules.timing import settled_arrival_delays
from jaxrail.sim.state import State

Trained = Ensemble | TrainedPolicy
RowT = TypeVar("RowT")
# The departures that are audited at a time, so that the audit's float64 tables stay in a core's cache.
_AUDITED_TOGETHER = 350_000


@dataclass(frozen=True, eq=False)
class Loops:
    """Audited closed loops."""

    start: State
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

    @property
    def corrections(self) -> Corrections:
        """By episode and step. A planner has none, since its plans are tested whole."""
        return self.trace.applied.corrections or Corrections(*[0 * self.trace.applied.source] * 3)


def weights_for(network: Network, controller: Controller | None, trained: Trained | None) -> Any:
    """Under `policy` timing, the trains are timed by `trained` if that is a policy, and else by the one that ships."""
    own = _own_weights(network, controller, trained)
    if controller is None or controller.timing_name != "policy":
        return own
    return Timed(own, (trained if isinstance(trained, TrainedPolicy) else shipped_policy(network)).weights)


def _own_weights(network: Network, controller: Controller | None, trained: Trained | None) -> Any:
    if controller and controller.needs_policy:
        if not isinstance(trained, TrainedPolicy):
            raise InputError(f"the {controller.name} controller needs a policy's checkpoint, not an ensemble's")
        return trained.weights
    if controller and controller.needs_ensemble:
        if not isinstance(trained, Ensemble):
            raise InputError(f"the {controller.name} controller needs an ensemble trained on this network")
        trained.require_network(network, "the ensemble")
        return trained.predictor
    return None


def require_cost_known(network: Network, *controllers: Controller | None) -> None:
    """A solver would minimise the built-in terms alone, and its answer would pass for the best."""
    for controller in controllers:
        if network.extra_cost and controller and controller.needs_solver:
            raise InputError(
                f"{controller.title} uses a solver, which cannot express the cost term {network.extra_cost.name}. "
                "Use search or hybrid with device timing, or leave the term out"
            )


@single_precision
def closed_loops(
    network: Network,
    controller: Controller,
    episodes: Episodes,
    trained: Trained | None = None,
    teacher: Controller | None = None,
    progress: Progress = lambda steps: None,
    teachers_policy: TrainedPolicy | None = None,
    batch: int | None = None,
) -> Loops:
    """Control every episode and audit every step. A `teacher` labels the states visited on the way."""
    trace = _traced(network, controller, episodes, trained, teacher, progress, teachers_policy, batch)
    return _joined(_in_blocks(network, controller, episodes, trace, lambda loops: loops))


@single_precision
def loop_rows(
    network: Network,
    controller: Controller,
    episodes: Episodes,
    trained: Trained | None,
    rows_of: Callable[[Loops], list[RowT]],
    progress: Progress = lambda steps: None,
    batch: int | None = None,
) -> list[RowT]:
    """The `closed_loops`, of which only a row for each episode is kept, so that the ledgers never fill the memory."""
    trace = _traced(network, controller, episodes, trained, None, progress, None, batch)
    return [row for rows in _in_blocks(network, controller, episodes, trace, rows_of) for row in rows]


def _traced(
    network: Network,
    controller: Controller,
    episodes: Episodes,
    trained: Trained | None,
    teacher: Controller | None,
    progress: Progress,
    teachers_policy: TrainedPolicy | None,
    batch: int | None,
) -> Trace:
    require_cost_known(network, controller, teacher)
    weights = weights_for(network, controller, trained), weights_for(network, teacher, teachers_policy)
    if needs_host(controller) or (teacher and teacher.needs_solver):
        traces = [
            on_host(network, controller, teacher, weights, episodes.pick(index), progress)
            for index in range(episodes.size)
        ]
        return jax.tree.map(lambda *values: np.stack(values), *traces)
    trace = on_device(network, controller, teacher, weights, episodes, progress, batch)
    raise_any_failure(controller)
    return trace


@single_precision
def members_loops(
    network: Network, controller: Controller, episodes: Episodes, members: Sequence[Trained | None], batch: int | None
) -> list[Loops]:
    """The `closed_loops` of each member. Several run under one `vmap`, so they need weights alike and no solver."""
    if len(members) == 1:
        return [closed_loops(network, controller, episodes, members[0], batch=batch)]
    stacked = jax.tree.map(lambda *each: jnp.stack(each), *(weights_for(network, controller, one) for one in members))
    trace = on_device(network, controller, None, (stacked, None), episodes, lambda steps: None, batch, len(members))
    traces = (jax.tree.map(itemgetter(np.s_[:, index]), trace) for index in range(len(members)))
    return [_joined(_in_blocks(network, controller, episodes, own, lambda loops: loops)) for own in traces]


def _in_blocks(
    network: Network, controller: Controller, episodes: Episodes, trace: Trace, keep: Callable[[Loops], RowT]
) -> list[RowT]:
    """Audit a few episodes at a time, on all cores."""
    size = max(1, _AUDITED_TOGETHER // (episodes.steps * network.platforms))

    def block(start: int) -> RowT:
        own = jax.tree.map(itemgetter(slice(start, start + size)), (episodes, trace))
        return keep(_audited(network, controller, *own))

    return on_cores(block, range(0, episodes.size, size))


def _joined(blocks: list[Loops]) -> Loops:
    if len(blocks) == 1:
        return blocks[0]
    size = len(blocks[0].cost)
    violations = [
        replace(violation, episode=violation.episode + index * size)
        for index, block in enumerate(blocks)
        for violation in block.violations
    ]
    parts = ((block.start, block.trace, block.ledger) for block in blocks)
    start, trace, ledger = jax.tree.map(lambda *values: np.concatenate(values), *parts)
    # JAX sorts a dict's keys.
    terms = {name: ledger.cost_by_term[name] for name in blocks[0].ledger.cost_by_term}
    return Loops(start, trace, ledger._replace(cost_by_term=terms), violations)


def _audited(network: Network, controller: Controller, episodes: Episodes, trace: Trace) -> Loops:
    if not trace.applied.feasible.all():
        episode, index = np.argwhere(~trace.applied.feasible)[0]
        slot = episodes.start.slot[episode] + index
        raise InfeasibleError(f"slot {slot}: not even trains of minimum length can be timed; use a longer horizon")
    start, plan = episodes.start, trace.applied.plan
    if is_shielded(controller) or episodes.incidents or network.keeps_gaps:
        start, plan = settled_arrival_delays(network, start, plan)
        trace = trace._replace(applied=trace.applied._replace(plan=plan))
    ledger = replay(network, start, plan, episodes.arrived, episodes.remaining, episodes.staying)
    return Loops(start, trace, ledger, audit(network, start, plan, episodes.imposed()))
