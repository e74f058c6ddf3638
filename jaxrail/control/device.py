"""One decision on the device: propose lengths, check them, and time them."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Int

from jaxrail.control.controller import Controller
from jaxrail.control.descent import descend
from jaxrail.control.fallback import Proposals, first_feasible
from jaxrail.control.proposals import PROPOSERS, Situation
from jaxrail.control.scoring import scorer
from jaxrail.learn.ensemble import Predictor
from jaxrail.network.network import Network
from jaxrail.sim.depot import fit_to_fleet, prefer
from jaxrail.sim.passengers import rollout
from jaxrail.sim.state import Plan, State, timetable_plan
from jaxrail.sim.timing import constraints, fleet_windows, with_arrivals

# The hand-back drags the last departures early. They restart from late, which is where descent does best.
_RESTARTED_SLOTS = 2


class Decision(NamedTuple):
    """A plan, with the record of `fallback.Choice`."""

    plan: Plan
    source: Int[Array, ""]
    member: Int[Array, " line"]
    relaxed: Bool[Array, ""]
    feasible: Bool[Array, ""]


def first_guess(network: Network) -> Plan:
    """Where a controller starts when it has no previous plan: regular trains, as late as can be."""
    plan = timetable_plan(network)
    return plan._replace(departure_delay=plan.departure_delay + network.max_delay)


def shifted(network: Network, plan: Plan) -> Plan:
    """A plan one slot on, as the guess for the next decision."""
    plan = Plan(*(jnp.concatenate([rows[1:], rows[-1:]]) for rows in plan))
    restarted = np.arange(network.horizon)[:, None] >= network.horizon - _RESTARTED_SLOTS
    return plan._replace(departure_delay=jnp.where(restarted, network.max_delay, plan.departure_delay))


def decide(
    network: Network,
    controller: Controller,
    predictor: Predictor | None,
    state: State,
    guess: Plan,
    given: Int[Array, "slot line"] | None = None,
) -> Decision:
    """Choose lengths, unless they are `given`, and time them: by descent for `device`, else at the earliest."""
    window = fleet_windows(network, state)
    previous = fit_to_fleet(network, state, window, prefer(network, guess.units))[0]
    # XLA drops whatever of this the controller and the timing do not use.
    delay = constraints(network, state, previous).repaired(guess.departure_delay)
    flow = rollout(network, state, previous, delay)
    now = Situation(network, controller, predictor, state, window, previous, scorer(network, state, delay, flow))

    proposals = PROPOSERS[controller.name](now) if given is None else Proposals.one(given, "given")
    choice, timing = first_feasible(network, state, proposals, previous)
    if controller.timing_name == "device":
        rules = constraints(network, state, choice.units, ~choice.relaxed)
        timing = descend(network, state, choice.units, rules, flow.transfers, delay, controller.timing_steps)
    plan = with_arrivals(network, state, choice.units, timing)
    return Decision(plan, choice.source, choice.member, choice.relaxed, choice.feasible)
