"""One step of an episode: observe, shield, advance. The environment, the loops and training all go this way."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxrail.errors import InputError
from jaxrail.network.network import Network
from jaxrail.sim.cost import cost_by_term
from jaxrail.sim.disruption import Disruption, Incidents, KnockOn, Withdrawals, known
from jaxrail.sim.episodes import Episode, Riders
from jaxrail.sim.observation import Observation, observation_of
from jaxrail.sim.passengers import Seating, lasting, seated, step
from jaxrail.sim.rules.shield import Shield
from jaxrail.sim.state import Action, Plan, State


class Moment(NamedTuple):
    """How far an episode has got. The state's forecast is left empty, since the episode's table has it."""

    step: Array
    state: State
    knock_on: KnockOn | None


def first_moment(network: Network, episode: Episode, differentiable: bool = False) -> Moment:
    state = episode.start._replace(arrivals=episode.start.arrivals[:0])
    if differentiable:
        state = state._replace(dispatched=state.dispatched.astype(jnp.float32))
    return Moment(jnp.int32(0), state, episode.incidents and KnockOn.none_yet(network, state, episode.reach))


def disruption_at(network: Network, episode: Episode, moment: Moment) -> Disruption | None:
    return episode.incidents and moment.knock_on and known(network, episode.incidents, moment.knock_on, moment.step)


def state_at(network: Network, episode: Episode, moment: Moment) -> State:
    return moment.state._replace(
        arrivals=jax.lax.dynamic_slice_in_dim(episode.forecast, moment.step, network.forecast_slots)
    )


def riders_at(network: Network, episode: Episode, moment: Moment) -> Riders | None:
    return jax.tree.map(
        lambda table: jax.lax.dynamic_slice_in_dim(table, moment.step, network.lookahead), episode.riders
    )


def staying_at(network: Network, episode: Episode, moment: Moment) -> Array | None:
    """The riders' table for the slots of a state's forecast."""
    riders = riders_at(network, episode, moment)
    return None if riders is None else jnp.asarray(riders.staying[: network.forecast_slots])


def observe(network: Network, episode: Episode, moment: Moment) -> Observation:
    forecast = jax.lax.dynamic_slice_in_dim(episode.forecast, moment.step, network.lookahead)
    disruption, riders = disruption_at(network, episode, moment), riders_at(network, episode, moment)
    return observation_of(network, moment.state, forecast, disruption, riders)


def imagined(network: Network, episode: Episode, moment: Moment) -> tuple[Episode, Moment]:
    """The horizon as an episode of its own, made of nothing but what is known now."""
    slots, disruption, incidents = network.horizon, disruption_at(network, episode, moment), episode.incidents
    rows, forecast = (
        slots + network.lookahead,
        jax.lax.dynamic_slice_in_dim(episode.forecast, moment.step, network.lookahead),
    )
    if disruption and incidents:
        holds = jnp.pad(disruption.holds, [(0, rows - len(disruption.holds)), (0, 0)])
        units, announced, first, stop = incidents.withdrawals
        withdrawals = Withdrawals(
            units * (announced <= moment.step)[:, None], 0 * announced, first - moment.step, stop - moment.step
        )
        incidents = Incidents(holds[:slots], None if incidents.foreseen is None else holds, withdrawals)
    tables: Any = lasting(forecast, slots + episode.reach - 1), lasting(forecast, rows)
    remaining = np.arange(slots, 0, -1, dtype=np.int32)[:, None].repeat(network.lines, axis=1)
    riders = jax.tree.map(lambda table: lasting(table, rows), riders_at(network, episode, moment))
    return Episode(moment.state, tables[0], tables[1], remaining, incidents, riders), moment._replace(step=jnp.int32(0))


def checked_action(network: Network, action: Action) -> Action:
    if not isinstance(action, tuple) or len(action) != 2:
        raise InputError(f"an action is jaxrail.Action(units, delay), not {type(action).__name__}")
    parts = []
    for name, values, size, each in zip(
        Action._fields, map(jnp.asarray, action), (network.lines, network.platforms), ("line", "platform"), strict=True
    ):
        if values.shape not in ((), (size,)):
            raise InputError(
                f"an action's {name} needs {size} values, one for each {each}; got the shape {values.shape}"
            )
        parts.append(jnp.broadcast_to(values, size))
    return Action(*parts)


def shielded(network: Network, episode: Episode, moment: Moment, action: Action) -> Plan:
    """The legal move nearest to `action`, as a plan of one row.

    An arrival is put as close to the timetable as the train's own departure allows. The train ahead may yet
    keep it outside, so `timing.settled_arrival_delays` has the last word.
    """
    units, delay = Shield(network, moment.state, disruption_at(network, episode, moment)).legal(
        checked_action(network, action)
    )
    arrival = jnp.where(network.is_last, 0, jnp.maximum(delay - network.run_margin.astype(np.float32), 0))
    return Plan(*(jnp.asarray(row)[None] for row in (units, delay, arrival)))


def advance(
    network: Network, episode: Episode, moment: Moment, plan: Plan, seat: Seating = seated
) -> tuple[Moment, dict[str, Float[Array, " platform"]]]:
    """Apply row 0 of a legal plan. Also returns what the step costs, by term; a line that is done costs nothing."""
    arrived = jax.lax.dynamic_slice_in_dim(episode.arrived, moment.step, episode.reach)
    staying = None if episode.staying is None else jnp.asarray(episode.staying)[moment.step]
    state, departures = step(network, moment.state, plan, arrived, staying, seat)
    remaining = jnp.asarray(episode.remaining)[moment.step][network.line].astype(jnp.float32)
    cost = {name: jnp.where(remaining > 0, term, 0) for name, term in cost_by_term(departures, remaining).items()}
    knock_on = moment.knock_on
    if knock_on and episode.incidents:
        forced = Shield(network, moment.state, disruption_at(network, episode, moment)).forced(
            plan.units[0].astype(jnp.float32)
        )
        assert forced is not None
        holds = jnp.asarray(episode.incidents.holds)[moment.step]
        knock_on = knock_on.after(network, holds, plan.units[0], plan.departure_delay[0], forced)
    return Moment(moment.step + 1, state, knock_on), cost
