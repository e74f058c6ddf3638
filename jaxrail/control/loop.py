"""Closed loops: run on the device or from the host, then audited."""

from dataclasses import dataclass

import jax
import numpy as np
from jaxtyping import Float

from jaxrail.control.compiled_loop import on_device
from jaxrail.control.controller import Controller
from jaxrail.control.fallback import FALLBACKS
from jaxrail.control.host_loop import on_host
from jaxrail.control.trace import STATUSES, Progress, Trace
from jaxrail.errors import InfeasibleError, InputError
from jaxrail.learn.ensemble import Ensemble, Predictor
from jaxrail.network.network import Network
from jaxrail.sim.audit import Violation, audit
from jaxrail.sim.episodes import Episodes
from jaxrail.sim.ledger import Ledger, replay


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
            on_host(network, controller, teacher, predictor, episodes.pick(index), progress)
            for index in range(episodes.size)
        ]
        trace = jax.tree.map(lambda *values: np.stack(values), *traces)
    else:
        trace = on_device(network, controller, teacher, predictor, episodes, progress)
    if not trace.applied.feasible.all():
        episode, index = np.argwhere(~trace.applied.feasible)[0]
        slot = episodes.start.slot[episode] + index
        raise InfeasibleError(f"slot {slot}: not even trains of minimum length can be timed; use a longer horizon")
    plan = trace.applied.plan
    return Loops(trace, replay(network, episodes.start, plan, episodes.arrived), audit(network, episodes.start, plan))
