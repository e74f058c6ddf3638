"""What a controller is measured against, on the same day: the plain timetable, and the best of one constant length."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Int

from jaxrail.control.controller import Controller
from jaxrail.control.loops.closed import Loops, closed_loops
from jaxrail.control.own import examined, own_controller
from jaxrail.control.rules import regular
from jaxrail.network.network import Network
from jaxrail.sim.audit.ledger import Ledger, replay
from jaxrail.sim.episodes import Episodes
from jaxrail.sim.observation import Observation
from jaxrail.sim.rules.plain import plain_units
from jaxrail.sim.state import Action, Plan, State


class Driven(NamedTuple):
    """One day as some controller ran it."""

    start: State
    plan: Plan
    ledger: Ledger

    @classmethod
    def of(cls, loops: Loops) -> "Driven":
        """The first of these days."""
        return cls(*jax.tree.map(lambda values: values[0], (loops.start, loops.trace.applied.plan, loops.ledger)))

    @property
    def cost(self) -> float:
        return float(self.ledger.cost.sum())


class Baselines(NamedTuple):
    plain: Driven
    constant: Driven
    constant_units: Int[np.ndarray, " line"]


def _held_to(network: Network, days: Episodes, units: np.ndarray) -> Driven:
    """Through the shield, which the incidents of a day need."""

    def constant_length(seen: Observation) -> Action:
        return Action(jnp.where(jnp.asarray(regular(seen).units) > 0, units, 0), 0.0)

    return Driven.of(closed_loops(network, examined(network, own_controller(constant_length), days.pick(0)), days))


def baselines(network: Network, days: Episodes) -> Baselines:
    """Each length is tried on all lines at once, and a line whose fleet cannot keep it up takes the longest it can.

    The length is chosen as a timetable is, without knowing the day's incidents.
    """
    day, on_time = days.pick(0), np.zeros((days.steps, network.platforms))
    fleet = np.asarray(day.start.fleet)
    runs = np.full((days.steps, network.lines), True)
    if network.whole_trains:
        runs = np.asarray(plain_units(network, fleet, day.start.dispatched, days.steps)) > 0
    longest = fleet // np.minimum(fleet // network.regular_units, network.round_trip)

    def undisturbed(units: tuple[int, ...]) -> Driven:
        plan = Plan(runs * np.array(units), on_time, on_time)  # type: ignore[arg-type]
        return Driven(day.start, plan, replay(network, day.start, plan, day.arrived, day.remaining, day.staying))

    usual = (network.regular_units,) * network.lines
    lengths = range(max(network.min_units, 1), network.max_units + 1)
    choices = dict.fromkeys([usual, *(tuple(np.minimum(units, longest).tolist()) for units in lengths)])
    tried = {units: undisturbed(units) for units in choices}
    best = min(tried, key=lambda units: tried[units].cost)
    if days.incidents:
        tried = {usual: Driven.of(closed_loops(network, Controller(name="timetable"), days))}
        if best != usual:
            tried[best] = _held_to(network, days, np.array(best))
        best = min(tried, key=lambda units: tried[units].cost)
    return Baselines(tried[usual], tried[best], np.array(best))
