"""What a policy sees before a slot's decisions."""

from dataclasses import dataclass, field

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxrail.network.brief import brief
from jaxrail.network.network import Network
from jaxrail.sim.departures import train_lengths
from jaxrail.sim.disruption import Disruption
from jaxrail.sim.episodes import Riders
from jaxrail.sim.passengers import staying_on, transfers_now
from jaxrail.sim.rules.depot import shortest_window, units_away
from jaxrail.sim.rules.margins import to_last_platform
from jaxrail.sim.rules.shield import Shield
from jaxrail.sim.state import State

TRAINS_BEHIND = 3


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Observation:
    """What a policy sees before the decisions of one slot.

    It is a pytree. Train lengths are whole numbers of units held as floats, so that gradients pass through them. The
    train that is *due* at a platform is the one that leaves it in this slot.

    Attributes:
        network: The metro. It is static, so its tables are NumPy arrays.
        slot: The number of the slot to decide.
        waiting: The people at each platform when the departure is due, `[platform]`. It is below 0 where the train
            ahead is more than a headway late, because that train takes people who come later.
        transfers: The people who change to this departure from another line, `[platform]`.
        spare_seats: The places that the last departure left free, `[platform]`.
        forecast: The people who are expected to arrive in each slot from this one on, `[slot, platform]`. It covers
            about two and a half round trips.
        fleet: The number of units that each line owns, `[line]`.
        dispatched: The lengths of the trains in service, oldest first, `[past slot, line]`.
        units: The length of the train that is due, `[platform]`. It is 0 for the train that is to be decided, and on an
            empty path.
        longest: The longest train that the depot can supply in this slot, `[line]`.
        supply: The units that can leave by the end of each coming slot if no more are sent out, `[slot, line]`.
        dispatch_delay: The least delay with which a train of each length can be dispatched, in seconds,
            `[length, line]`. Row 0 is for `network.min_units`.
        earliest: The least delay of each departure if the shortest train is sent, in seconds, `[platform]`.
        latest: The greatest delay of each departure if the shortest train is sent, in seconds, `[platform]`.
        previous_delay: The delay of the last departure, in seconds, `[platform]`.
        next_delays: The least delays of the next three trains, given where they are now, in seconds, `[3, platform]`.
        on_board: The people who are expected to stay on the train that is due, `[platform]`. It is None unless
            passengers ride.
        through: The people who are expected to pass each platform on board, `[slot, platform]`. `forecast` leaves them
            out. It is None unless passengers ride.
        own_delay: The delay of the train that is due at its most recent departure, in seconds, `[platform]`. It is None
            unless passengers ride.
        shortest: The fewest units that this slot may send, `[line]`. It is None unless the network has whole trains.
    """

    network: Network = field(metadata={"static": True})
    slot: Int[Array, ""]
    waiting: Float[Array, " platform"]
    transfers: Float[Array, " platform"]
    spare_seats: Float[Array, " platform"]
    forecast: Float[Array, "lookahead platform"]
    fleet: Int[Array, " line"]
    dispatched: Float[Array, "past line"]
    units: Float[Array, " platform"]
    longest: Float[Array, " line"]
    supply: Float[Array, "lookahead line"]
    dispatch_delay: Float[Array, "length line"]
    earliest: Float[Array, " platform"]
    latest: Float[Array, " platform"]
    previous_delay: Float[Array, " platform"]
    next_delays: Float[Array, "train platform"]
    # Only on a riding network.
    on_board: Float[Array, " platform"] | None = None
    through: Float[Array, "lookahead platform"] | None = None
    own_delay: Float[Array, " platform"] | None = None
    # Only where a slot may send no train.
    shortest: Float[Array, " line"] | None = None

    __repr__ = brief


def section_forecast(seen: Observation) -> Float[Array, "lookahead platform"]:
    """Everyone who is expected to want each section: those who get on there, and those who ride through."""
    return seen.forecast if seen.through is None else seen.forecast + seen.through


def _last_seen(network: Network, line: np.ndarray, age: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The row, counted back from this slot, and the platform of the newest departure of a train of this age."""
    span = int(network.offset.max()) + 1
    position = np.searchsorted(network.line * span + network.offset, line * span + np.clip(age, 0, span - 1), "right")
    return np.maximum(age, 0) - network.offset[position - 1], position - 1


def _next_delays(network: Network, delays: Float[Array, "row platform"]) -> Float[Array, "train platform"]:
    """How late the next trains must be at each platform, from where they are now. 0 for those in the depot."""
    age = network.offset - np.arange(1, TRAINS_BEHIND + 1)[:, None]
    rows_ago, platform = _last_seen(network, network.line, age)
    ahead = to_last_platform(network)
    made_up = np.where(age >= 0, ahead[platform] - ahead, 1e9).astype(np.float32)
    return jnp.maximum(delays[len(delays) - 1 - rows_ago, platform] - made_up, 0)


def _own_delay(network: Network, state: State) -> Float[Array, " platform"]:
    """How late the train that is due left the last platform that it has left. 0 for the one in the depot."""
    rows_ago, platform = _last_seen(network, network.line, network.offset - 1)
    return state.departure_delay[network.event_memory - 1 - rows_ago, platform] * ~network.is_first


def _supply(network: Network, state: State, disruption: Disruption | None, delays: Array) -> Array:
    """The units that can leave by the end of each coming slot, if no more are sent out."""
    slot, line, fleet = np.arange(network.lookahead)[:, None], np.arange(network.lines), state.fleet.astype(jnp.float32)
    if disruption is None:
        return fleet - units_away(state.dispatched)[np.maximum(shortest_window(network) - 1 - slot, 0), line]
    past = disruption.past
    age = np.arange(len(past.dispatched), 0, -1)[:, None]
    rows_ago, platform = _last_seen(network, line, age)
    running = delays[np.maximum(len(delays) - 1 - rows_ago, 0), platform] - to_last_platform(network)[platform].astype(
        np.float32
    )
    returned = past.returned[np.clip(len(past.returned) - rows_ago, 0, len(past.returned) - 1), line]
    late = jnp.where(age > network.offset[network.last], returned, running)
    # What a controller adds to a delay it can take back, so only the excess over a headway keeps units away.
    slots_late = jnp.floor(late / network.headways.astype(np.float32)).clip(0)
    away = (shortest_window(network) - age).astype(np.float32) + slots_late > slot[..., None].astype(np.float32)
    return fleet - disruption.withdrawn - (away * past.dispatched.astype(jnp.float32)).sum(axis=1)


def observation_of(
    network: Network, state: State, forecast: Array, disruption: Disruption | None, riders: Riders | None
) -> Observation:
    shield, dispatched = Shield(network, state, disruption), state.dispatched.astype(jnp.float32)
    earliest = shield.earliest(shield.shortest)
    delays = jnp.concatenate([state.departure_delay, earliest[None]])
    on_board = None
    if riders:
        seats = network.capacity * train_lengths(network, jnp.concatenate([dispatched, shield.longest[None]]), 1)[0]
        on_board = staying_on(
            network, state.boarded, jnp.asarray(riders.staying[0]), jnp.maximum(state.waiting, 0), seats
        )
    return Observation(
        network=network,
        slot=state.slot,
        waiting=state.waiting,
        transfers=transfers_now(network, state.boarded[:, network.links.source]),
        spare_seats=network.capacity * train_lengths(network, dispatched, 1)[0] - state.boarded[-1],
        forecast=forecast,
        fleet=state.fleet,
        dispatched=dispatched,
        units=train_lengths(network, jnp.pad(dispatched, [(0, 1), (0, 0)]), 1)[0],
        longest=shield.longest,
        supply=_supply(network, state, disruption, delays),
        dispatch_delay=shield.dispatch_delays(),
        earliest=earliest,
        latest=shield.latest(shield.shortest),
        previous_delay=state.departure_delay[-1],
        next_delays=_next_delays(network, delays),
        on_board=on_board,
        own_delay=None if riders is None else _own_delay(network, state),
        through=None if riders is None else jnp.asarray(riders.through),
        shortest=shield.shortest if network.whole_trains else None,
    )
