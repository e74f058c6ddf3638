"""One decision on the device: propose lengths, check them, and time them."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Int

from jaxrail.control.controller import Controller
from jaxrail.control.planning.descent import descend
from jaxrail.control.planning.fallback import Proposals, first_feasible
from jaxrail.control.planning.proposals import proposals_of
from jaxrail.control.planning.situation import situation_of
from jaxrail.control.policies import rolled_out, with_weights
from jaxrail.control.policy_timing import own_weights, timed_to_horizon
from jaxrail.network.network import Network
from jaxrail.sim.corrections import Corrections, corrections
from jaxrail.sim.episodes import Episode
from jaxrail.sim.moment import Moment, observe
from jaxrail.sim.rules.timing import constraints, with_arrival_delays
from jaxrail.sim.state import Plan, timetable_plan

# The hand-back drags the last departures early. They restart from late, which is where descent does best.
_RESTARTED_SLOTS = 2


class Decision(NamedTuple):
    """A plan, with the record of `fallback.Choice`, and the lines whose first row the shield must go over."""

    plan: Plan
    source: Int[Array, ""]
    member: Int[Array, " line"]
    relaxed: Bool[Array, ""]
    feasible: Bool[Array, ""]
    disrupted: Bool[Array, " line"] | None
    # Only where the controller is a policy.
    corrections: Corrections | None = None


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
    weights: Any,
    episode: Episode,
    moment: Moment,
    guess: Plan,
    given: Int[Array, "slot line"] | None = None,
    thorough: bool = False,
) -> Decision:
    """Choose lengths, unless they are `given`, and time them: by descent, as a policy would, or at the earliest."""
    design, own = controller.design, own_weights(weights)
    changed = None
    if design.rolled_out:
        policy = with_weights(design.rolled_out, own)
        guess = rolled_out(network, policy, episode, moment)
        if not design.planner:
            seen = observe(network, episode, moment)
            action = policy(seen, policy.first_memory(seen))[0]
            changed = corrections(network, episode, moment, action, guess, own_delays=False)
    situation = situation_of(network, controller, own, episode, moment, guess, thorough)
    state, floor, disrupted = situation.state, situation.floor, situation.disrupted
    proposals = proposals_of(situation) if given is None else Proposals.of(given, "given")
    choice, timing = first_feasible(network, state, proposals, situation.previous, floor)
    rules = constraints(network, state, choice.units, ~choice.relaxed[network.line], floor)
    if controller.timing_name == "device":
        timing = descend(
            network, rules, situation.pricing.slope_for(choice.units), situation.delay, controller.timing_steps
        )
    elif controller.timing_name == "policy" and thorough:
        timing = rules.repaired(timed_to_horizon(network, weights, episode, moment, choice.units))
    elif controller.timing_name in ("own", "policy"):
        # A closed loop has the policy time the first slot. The later ones only serve to price the next plan.
        timing = rules.repaired(situation.delay)
    # On a disrupted day the shield always has a legal move, even where no plan lasts the horizon.
    disrupted = None if disrupted is None else disrupted | ~choice.feasible
    units = choice.units
    if design.guide and disrupted is not None:
        # The guide has stepped through the incident itself, where the planners see only an outline of it.
        units = jnp.where(disrupted, guess.units, units)
        timing = jnp.where(disrupted[network.line], guess.departure_delay, timing)
    plan, feasible = with_arrival_delays(network, state, units, timing), choice.feasible.all() | (floor is not None)
    return Decision(plan, choice.source, choice.member, choice.relaxed.any(), feasible, disrupted, changed)
