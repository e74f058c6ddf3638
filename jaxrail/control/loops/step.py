"""One step of a closed loop, on the device: decide, make the decision legal, and advance."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxrail.control.controller import Controller, acts
from jaxrail.control.next_train import next_train
from jaxrail.control.planning.device import Decision, decide, first_guess, shifted
from jaxrail.control.planning.fallback import NO_MEMBER, SOURCES
from jaxrail.control.policies import with_weights
from jaxrail.control.policy_timing import Timed, own_weights, retimed
from jaxrail.network.network import Network
from jaxrail.sim.corrections import corrections
from jaxrail.sim.episodes import Episode
from jaxrail.sim.moment import Moment, advance, observe, shielded, state_at
from jaxrail.sim.state import Action, Plan


def first_memory(network: Network, controller: Controller, weights: Any, episode: Episode, moment: Moment) -> Any:
    """What a controller carries from step to step: a policy's own memory, or a planner's last plan."""
    if acts(controller):
        policy = with_weights(controller.design.policy, own_weights(weights))
        return jax.tree.map(jnp.asarray, policy.first_memory(observe(network, episode, moment)))
    return first_guess(network)


def decision_of(
    network: Network, source: str, weights: Any, episode: Episode, moment: Moment, action: Action
) -> Decision:
    """The legal move nearest to the action, or to its lengths at the policy's timing if `weights` are `Timed`."""
    action = retimed(weights, observe(network, episode, moment), action)
    move, yes = shielded(network, episode, moment, action), jnp.bool_(True)
    changed = corrections(network, episode, moment, action, move, own_delays=not isinstance(weights, Timed))
    move, nobody = move._replace(units=move.units.astype(jnp.int32)), jnp.full(network.lines, NO_MEMBER)
    return Decision(move, jnp.int32(SOURCES.index(source)), nobody, ~yes, yes, None, changed)


def next_decision(
    network: Network, controller: Controller, weights: Any, episode: Episode, moment: Moment, memory: Any
) -> tuple[Decision, Any]:
    design, by_policy = controller.design, controller.timing_name == "policy"
    if acts(controller):
        action, memory = with_weights(design.policy, own_weights(weights))(observe(network, episode, moment), memory)
        return decision_of(network, design.name, weights, episode, moment, action), memory
    if by_policy and design.only_classifies:
        state, longest = state_at(network, episode, moment), observe(network, episode, moment).longest
        units, source, member = next_train(network, controller.rule, weights.own, state, longest)
        decision = decision_of(network, source, weights, episode, moment, Action(units, 0.0))
        return decision._replace(member=member), memory
    decision = decide(network, controller, weights, episode, moment, memory)
    memory = shifted(network, decision.plan)
    if by_policy:
        move = decision_of(network, design.name, weights, episode, moment, Action(decision.plan.units[0], 0.0))
        plan = Plan(*(rows.at[:1].set(row) for rows, row in zip(decision.plan, move.plan, strict=True)))
        decision = decision._replace(plan=plan, feasible=move.feasible, disrupted=None)
    return decision, memory


def applied(network: Network, episode: Episode, moment: Moment, decision: Decision) -> tuple[Moment, Decision]:
    """The next moment, and the decision with the one row that was applied."""
    units, delay, arrival = (rows[0] for rows in decision.plan)
    if decision.disrupted is not None or network.keeps_gaps:
        # A plan keeps a gap only as far as its horizon. The shield keeps it for good, and always has a move.
        checked = np.ones(network.lines, bool) if network.keeps_gaps else decision.disrupted
        assert checked is not None
        legal = shielded(network, episode, moment, Action(units, delay))
        units = jnp.where(checked, legal.units[0].astype(jnp.int32), units)
        if network.keeps_gaps:
            arrival -= jnp.maximum(delay - legal.departure_delay[0], 0)
        delay = jnp.where(checked[network.line], legal.departure_delay[0], delay)
        arrival = jnp.where(checked[network.line], jnp.maximum(arrival, legal.next_arrival_delay[0]), arrival)
        decision = decision._replace(feasible=decision.feasible | network.keeps_gaps)
    moment = advance(network, episode, moment, Plan(units[None], delay[None], arrival[None]))[0]
    return moment, decision._replace(plan=Plan(units, delay, arrival), disrupted=None)
