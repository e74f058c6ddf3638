"""The step of a closed loop on a railway, where trains do not always do as they are told."""

from functools import partial

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jaxrail.control.loops.step import applied
from jaxrail.control.planning.device import Decision
from jaxrail.network.network import Network
from jaxrail.sim.corrections import SAME_DELAY
from jaxrail.sim.departures import train_lengths
from jaxrail.sim.episodes import Episode
from jaxrail.sim.moment import Moment, advance, disruption_at
from jaxrail.sim.rules.shield import Shield
from jaxrail.sim.state import Plan


@partial(jax.jit, static_argnums=0)
def as_decided(
    network: Network, episode: Episode, moment: Moment, decision: Decision, strayed: Bool[Array, " line"]
) -> tuple[Plan, Bool[Array, ""]]:
    """The move that the loops would apply, and whether it is feasible.

    A line that has `strayed` from its plans gets the shield, as one under an incident does.
    """
    if decision.disrupted is not None:
        decision = decision._replace(disrupted=decision.disrupted | strayed)
    row = applied(network, episode, moment, decision)[1]
    return row.plan, row.feasible


@partial(jax.jit, static_argnums=0)
def following(network: Network, episode: Episode, moment: Moment, move: Plan) -> Moment:
    """Where a move that `as_decided` gave leads."""
    return advance(network, episode, moment, Plan(*(row[None] for row in move)))[0]


@partial(jax.jit, static_argnums=0)
def as_reported(
    network: Network,
    episode: Episode,
    moment: Moment,
    decided: Plan,
    units: Int[Array, " line"],
    reported: Float[Array, " platform"],
) -> Moment:
    """The step with what really happened, which no shield can change. `reported` is NaN where nothing is known.

    A delay beyond what the controller could have chosen is an incident that nobody announced, and becomes a hold.
    """
    assert episode.incidents is not None
    incidents, known, lengths = episode.incidents, ~jnp.isnan(reported), units.astype(jnp.float32)
    listed = incidents.holds[moment.step]

    def holding(holds: Array) -> Episode:
        return episode._replace(incidents=incidents._replace(holds=incidents.holds.at[moment.step].set(holds)))

    def shield(holds: Array) -> Shield:
        return Shield(network, moment.state, disruption_at(network, holding(holds), moment))

    # An announced hold may have ended early. One on an empty path still awaits its train.
    has_train = train_lengths(network, jnp.concatenate([moment.state.dispatched, units[None]]), 1)[0] > 0
    seen = known & has_train
    pushed = shield(jnp.where(seen, reported, listed)).earliest(lengths)
    delay = jnp.where(seen, reported, jnp.maximum(jnp.where(known, reported, decided.departure_delay), pushed))
    holds = jnp.where(seen, jnp.minimum(listed, delay), listed)
    holds = jnp.where(has_train & (delay > shield(holds).latest(lengths) + SAME_DELAY), delay, holds)
    arrival = jnp.minimum(decided.next_arrival_delay, delay + network.run_margin.astype(jnp.float32))
    return advance(network, holding(holds), moment, Plan(units[None], delay[None], arrival[None]))[0]
