"""The built-in planners. Each proposes lengths; the fallback chain checks them."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Int

from jaxrail.control.planning.fallback import SOURCES, Proposals
from jaxrail.control.planning.search import search
from jaxrail.control.planning.situation import Situation
from jaxrail.sim.rules.lengths import fit_to_fleet, limits_of, prefer
from jaxrail.sim.rules.plain import plain_units

_HYBRID_ROUNDS = 4
_GUIDED_ROUNDS, _GUIDED_TRAINS = 2, 8
_NEAR_TRAINS = 64


def _improved(situation: Situation, units: Array, rounds: int, trains: int | None = None) -> Array:
    network, state, window, score = situation.network, situation.state, situation.window, situation.pricing.score
    limit = rounds if situation.controller.search_rounds is None else situation.controller.search_rounds
    near = max(_NEAR_TRAINS, 3 * int(network.round_trip.max()) // 2)
    if situation.thorough or network.horizon <= near:
        return search(network, state, units, window, score, limit, trains)
    # Only the first row is applied, and trains beyond these hardly bear on it. They keep their lengths if they can.
    nearby = state._replace(fleet=jnp.broadcast_to(state.fleet, units.shape)[:near])
    units = units.at[:near].set(search(network, nearby, units[:near], window[:near], score, limit, trains))
    return fit_to_fleet(network, state, window, prefer(network, units))[0]


def _predictions(situation: Situation) -> Int[Array, "member slot line"]:
    # On a disrupted day the state has a fleet for each slot, and the classifier knows only of the whole.
    state = situation.state
    return situation.weights(situation.network, state, situation.window, state._replace(fleet=situation.fleet))


def _fitting(situation: Situation, plans: Int[Array, "member slot line"]) -> Bool[Array, "member line"]:
    spare = jax.vmap(lambda units: limits_of(situation.network, situation.state, units, situation.window).spare)
    return (spare(plans) >= 0).all(axis=1)


def _ranked(plans: Int[Array, "member slot line"], key: Array) -> Proposals:
    member = jnp.argsort(key, axis=0, stable=True)
    units = jnp.take_along_axis(plans, member[:, None], axis=0)
    return Proposals(units, jnp.full(len(plans), SOURCES.index("member")), member)


def _first(situation: Situation, plans: Array) -> Proposals:
    """Algorithm 3. Plans that overdraw the fleet or break a gap are infeasible, so trying them last changes nothing."""
    fit = _fitting(situation, plans)
    return _ranked(plans, jnp.broadcast_to(~fit.all(axis=1, keepdims=True), fit.shape))


def _cheapest(situation: Situation, plans: Array) -> Proposals:
    """Each line takes the member whose plan is cheapest for it."""
    cost = situation.pricing.score(jnp.moveaxis(plans, 0, -1).astype(jnp.float32)).T
    return _ranked(plans, jnp.where(_fitting(situation, plans), cost, jnp.inf))


def _vote(situation: Situation, plans: Array) -> Proposals:
    """Each train gets the length most voted for that the depot can supply; ties go to better members."""
    weight = 1 + np.arange(len(plans), 0, -1) / (len(plans) + 1) ** 2
    ballots = plans[..., None] == np.arange(situation.network.min_units, situation.network.max_units + 1)
    votes = jnp.tensordot(weight, ballots, axes=1) + 1e-6 * prefer(situation.network, plans[0])
    return Proposals.of(fit_to_fleet(situation.network, situation.state, situation.window, votes)[0], "vote").then(
        _first(situation, plans)
    )


_RULES = {"first": _first, "cheapest": _cheapest, "vote": _vote}


def regular(situation: Situation) -> Proposals:
    network = situation.network
    return situation.proposing(plain_units(network, situation.fleet, situation.state.dispatched, network.horizon))


def searched(situation: Situation) -> Proposals:
    return situation.proposing(
        _improved(situation, situation.previous, situation.network.horizon * situation.network.max_units)
    )


def predicted(situation: Situation) -> Proposals:
    plans = _predictions(situation)
    return (_RULES[situation.controller.rule] if len(plans) > 1 else _first)(situation, plans)


def predicted_then_searched(situation: Situation) -> Proposals:
    plans = _predictions(situation)
    best = _cheapest(situation, jnp.concatenate([plans, situation.previous[None]]))
    improved = situation.proposing(_improved(situation, best.units[0], _HYBRID_ROUNDS))
    return improved._replace(member=jnp.where(best.member[:1] < len(plans), best.member[:1], improved.member))


def searched_nearby(situation: Situation) -> Proposals:
    """Later trains keep the policy's lengths, and so the units that it sets aside for what it sees coming."""
    return situation.proposing(_improved(situation, situation.previous, _GUIDED_ROUNDS, _GUIDED_TRAINS))


def proposals_of(situation: Situation) -> Proposals:
    planner = situation.controller.design.planner
    return planner(situation) if planner else situation.proposing(situation.previous)
