"""The shield: turns any action into a legal one that leaves every later slot a legal move.

Shortest trains at their earliest are always the easiest way on. So an action is safe if that way on stays open
after it, and nothing else is forbidden that the model allows. Timing alone never closes it, since a train that is
under a headway late makes no other train later than that. Only the depot can.

Which train a dispatch needs
----------------------------
Take the dispatch of slot k, and let out(w) be the units in the last w dispatches, its own included. The train of
slot k - W is due back for it: if punctual, it is ready -c before the dispatch. The next is ready a headway later.

    dispatched in slot    k-W       k-W+1     k-W+2  ...  k-1    k
                          due back  next      cannot be back in time
                          |         |         |<---- out(W-1) ---->|
                          |         |<---------- out(W) ---------->|
                          |<--------------- out(W+1) ------------->|

    ready, if punctual    due back      slot k       next       slot k+1
                      -------o------------|------------o------------|------> time
                             |<--- -c --->|<- c + T -->|

    out(W+1) > fleet    it waits in turn:      delay >= the delay of the train due back + c
    out(W)   > fleet    it waits out of turn:  delay >= the delay of the next train + c + T
    out(W-1) > fleet    it cannot be made

A wait in turn is always possible, because c <= 0. A wait out of turn fits in the slot only if the awaited train
leaves its last platform at most `max_delay - (c + T)` late. Further up the line it may be later by the time that it
can still make up. That is `_in_time_for_the_depot`. Where `lag` is 0, that train's slot is undecided, so no dispatch
waits out of turn.

What follows for this slot
--------------------------
A shortest train replaces one at least as long, so along the way on out(w) never grows. Three rules then suffice.

1. This dispatch must have its units: out(W-1) <= fleet, or out(W) <= fleet if the next train is already too late.
2. Suppose that the first train that is too late would be awaited s slots from now. That dispatch must manage without
   it, so out(W) <= fleet there. Its window holds s shortest trains, this one, and the last W - 1 - s dispatches.
   Later dispatches are then safe too. Rules 1 and 2 give the longest train on offer, in `_room`.
3. If out(W) > fleet for a coming dispatch even with shortest trains, the train that it awaits is kept in time from
   now on, in `latest`.

On a line too short to make up a headway, a train that waits out of turn may itself be awaited out of turn a round
trip later (`_needed_itself`). It must then leave in time for that, and the train that it waits for earlier still.

Under an incident, each limit on a delay gives way to the forced delay plus what a controller may add to it.

Where a slot may stay empty, the shortest train is none, and it needs nothing from the depot. A longest gap then asks
for some trains after all. `gaps` and `gap_shield` derive the further limits that keep those supplied and on time.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from jaxrail.network.network import Network
from jaxrail.sim.disruption import UNTOUCHED, Disruption
from jaxrail.sim.rules.depot import Returns, returns, shortest_window, units_away
from jaxrail.sim.rules.gap_shield import GapLimits, gap_limits
from jaxrail.sim.rules.gaps import fewest_units, in_hand_window, units_in_hand
from jaxrail.sim.rules.margins import Margins, margins, to_last_platform
from jaxrail.sim.rules.plain import plain_units
from jaxrail.sim.state import Action, State

PerPlatform = Float[Array, " platform"]
PerLine = Float[Array, " line"]
# A long delay that takes hours to die out gathers rounding errors, so a controller may add a little less to it.
_DRIFT = 0.01


def _single(values: np.ndarray) -> np.ndarray:
    return values.astype(np.float32)


def _in_time_for_the_depot(network: Network) -> np.ndarray:
    """The latest departure from each platform of a train that a dispatch waits for out of turn."""
    return _single(network.max_delay - (network.depot_gap + network.headways)[network.line] + to_last_platform(network))


def _slots_until_awaited(network: Network) -> np.ndarray:
    """For the train at each platform, the slots until the dispatch that could wait for it out of turn."""
    return (network.round_trip - 1)[network.line] - network.offset


def _earliest(ties: Margins, committed: Array, holds: Array | None, floor: float) -> PerPlatform:
    delay = ties.after_committed.push(committed, jnp.full(committed.shape[1], floor, jnp.float32))
    if holds is not None:
        holds = jnp.where(holds > 0, holds, UNTOUCHED)
        delay = jnp.maximum(delay, holds[0])
        if len(holds) > 1:
            delay = ties.after_later_slots.push(holds[1:], delay)
    return ties.after_this_slot.push(delay[None], delay)


class Shield:
    """The legal moves of one slot. Lengths are floats here, so that gradients pass through the depot's limit."""

    def __init__(self, network: Network, state: State, disruption: Disruption | None = None) -> None:
        self.network, self._state, self._past = network, state, disruption and disruption.past
        self._ties = margins(network, self._past.reach if self._past else 1)
        self._away = units_away(state.dispatched)
        self._fleet = state.fleet.astype(jnp.float32)
        self._fleet_now = self._fleet - disruption.withdrawn[0] if disruption else self._fleet
        holds, self._dispatch_hold = disruption and disruption.holds, None
        if holds is not None and network.whole_trains:
            # A hold at a first platform counts only if the slot sends a train.
            self._dispatch_hold, holds = holds[0, network.first], holds.at[0, network.first].set(0)
        self._free_to_leave = _earliest(self._ties, state.departure_delay, holds, 0)
        self._forced = disruption and _earliest(self._ties, disruption.past.forced, holds, UNTOUCHED)
        self.shortest: PerLine = fewest_units(network, state.dispatched, 1)[0].astype(jnp.float32)
        room = jnp.minimum(self._room(), self._room_for_the_gap()) if network.keeps_gaps else self._room()
        self.longest: PerLine = jnp.clip(room, self.shortest, network.max_units)

    def _usable_fleet(self, units: Array | np.ndarray) -> Array:
        """No withdrawal cancels a train that must run, so the shortest may use every unit."""
        return jnp.where(units > self.shortest, self._fleet_now, self._fleet)

    def _returns(self, delay: PerPlatform, forced: bool = False) -> Returns:
        network, past = self.network, self._past
        if past is None:
            dispatched, left = self._state.dispatched, self._state.departure_delay[:, network.last]
        else:
            dispatched, left = past.dispatched, past.returned_forced if forced else past.returned
        left = jnp.concatenate([left, delay[None, network.last]])
        return returns(network, dispatched, left, 1, past.reach if past else 0)

    def _dispatch(self, units: Array | np.ndarray, delay: PerPlatform, forced: bool = False) -> Array:
        """When trains of these lengths can leave the depot, if this slot's other departures are at `delay`."""
        wait = self._returns(delay, forced).wait(units[..., None, :], self._usable_fleet(units)[..., None, :])
        leaves = jnp.maximum(delay[self.network.first], wait[..., 0, :])
        if (hold := self._dispatch_hold) is not None:
            leaves = jnp.where((units > 0) & (hold > leaves) & (hold > 0), hold, leaves)
        return leaves

    def _with_dispatch(self, units: Array, delay: PerPlatform, forced: bool = False) -> PerPlatform:
        return delay.at[self.network.first].set(self._dispatch(units, delay, forced), unique_indices=True)

    def _lengths(self) -> np.ndarray:
        lengths = np.arange(self.network.min_units, self.network.max_units + 1, dtype=np.float32)
        return lengths[:, None].repeat(self.network.lines, axis=1)

    def dispatch_delays(self) -> Float[Array, "length line"]:
        """The earliest dispatch of each length, from the shortest."""
        return self._dispatch(self._lengths(), self._free_to_leave)

    def _excused(self, forced: Array, platforms: np.ndarray | slice) -> Array:
        """How late an incident may make a train that is waited for out of turn.

        On a short line such waits add up from trip to trip, so they stop at the longest hold.
        """
        assert self._past is not None
        network = self.network
        longest_hold = (self._past.reach - 2) * network.headway + to_last_platform(network)[platforms]
        return jnp.where(forced <= _single(longest_hold), forced + _single(network.max_delay[platforms]), 0)

    def _first_train_too_late(self) -> Array:
        """Slots until the first dispatch that could not wait out of turn, or a round trip if all could."""
        network, state = self.network, self._state
        slots = _slots_until_awaited(network) - np.arange(network.event_memory, 0, -1)[:, None]
        # A train that is already back holds up the next by its own delay, less their margin.
        latest = _in_time_for_the_depot(network) + np.maximum(-slots, 0) * (
            network.headway_margin + network.dwell_margin
        )
        late = state.departure_delay > _single(latest + network.tolerance / 2)
        if self._past:
            late &= state.departure_delay > self._excused(self._past.forced, slice(None)) + network.tolerance / 2
        first = jnp.where(late, np.maximum(slots, 0).astype(np.int32), network.round_trip.max().astype(np.int32)).min(
            axis=0
        )
        # Only a line's last few platforms can be too late to make up for.
        near = (
            np.maximum.accumulate(np.where((latest < network.max_delay).any(axis=0), network.line + 1, 0))
            > network.line
        )
        width = max(1, int(np.bincount(network.line, near).max()))
        first = first[np.maximum(network.last - np.arange(width)[:, None], network.first)].min(axis=0)
        never = (network.lag == 0) | (_in_time_for_the_depot(network)[network.last] < 0)
        return jnp.where(never, 0, jnp.minimum(first, network.round_trip.astype(np.int32)))

    def _room(self) -> PerLine:
        network, line = self.network, np.arange(self.network.lines)
        slots = self._first_train_too_late()
        in_turn, soonest = (self._away[window - 1, line] for window in (network.round_trip, shortest_window(network)))
        room = self._fleet_now - jnp.where(slots > 0, soonest, in_turn)
        age = network.round_trip.astype(np.int32) - 1 - slots
        still_out = jnp.where(np.arange(len(self._away), dtype=np.int32)[:, None] == age, self._away, 0).sum(axis=0)
        later = self._fleet - still_out - (slots * network.min_units).astype(jnp.float32)
        room = jnp.where((slots > 0) & (age >= 0) & (later < room), later, room)

        latest = _in_time_for_the_depot(network)[network.first]
        if (latest < network.max_delay[network.first]).any():
            # On a short line, waiting can make this very train too late for the dispatch that will need it.
            lengths = self._lengths()
            if self._forced is not None:
                forced = self._dispatch(lengths, self._forced, forced=True)
                latest = jnp.maximum(latest, self._excused(forced, network.first))
            stuck = self._needed_itself(lengths) & (self.dispatch_delays() > latest + network.tolerance / 2)
            room = jnp.minimum(room, jnp.where(stuck, lengths - 1, network.max_units + 1).min(axis=0))
        return room

    def _needed_itself(self, units: Array | np.ndarray) -> Array:
        return units + _single((self.network.round_trip - 1) * self.network.min_units) > self._fleet

    def _gap_limits(self, units: PerLine) -> GapLimits:
        dispatched = self._past.dispatched if self._past else self._state.dispatched
        return gap_limits(self.network, dispatched, units, self._fleet, self._usable_fleet(units))

    def _breaks_a_gap(self, units: PerLine) -> Bool[Array, " line"]:
        """Whether sending these trains sets a limit that some departure can no longer keep."""
        network, past, limits = self.network, self._past, self._gap_limits(units)

        def too_late(delay: Array, limit: Array, forced: Array | None, margin: np.ndarray) -> Array:
            limit = limit if forced is None else jnp.maximum(limit, forced + _single(margin))
            return delay > limit + network.tolerance / 2

        margin = network.gap_margin[network.line]
        committed = limits.for_the_depot(network, np.arange(network.event_memory, 0, -1)[:, None])
        late = too_late(self._state.departure_delay, committed, past and past.forced, margin).any(axis=0)
        late |= too_late(self.earliest(units), limits.now(network), self.forced(units), margin)
        late = jnp.zeros(network.lines, bool).at[network.line].max(late)
        if past:
            returned = limits.for_the_depot(network, np.arange(len(past.returned), 0, -1)[:, None])[:, network.last]
            late |= too_late(past.returned, returned, past.returned_forced, network.gap_margin).any(axis=0)
        return late

    def _room_for_the_gap(self) -> PerLine:
        """The longest train that leaves one in hand, and lets every due train leave in time."""
        network, window = self.network, in_hand_window(self.network)
        room = self._fleet_now - units_in_hand(network) - self._away[window - 1, np.arange(network.lines)]
        room, longer = jnp.where(window > 0, room, network.max_units), self._lengths()[1:]
        breaks = jax.vmap(self._breaks_a_gap)(jnp.asarray(longer))
        return jnp.minimum(room, jnp.where(breaks, longer - 1, jnp.inf).min(axis=0, initial=np.inf))

    def _latest_for_the_gap(self, units: PerLine) -> PerPlatform:
        network, latest = self.network, self._gap_limits(units).now(self.network)
        if (forced := self.forced(units)) is None:
            return latest
        return jnp.maximum(latest, forced + _single(network.gap_margin[network.line] * (1 - _DRIFT)))

    def earliest(self, units: PerLine) -> PerPlatform:
        return self._with_dispatch(units, self._free_to_leave)

    def forced(self, units: PerLine) -> PerPlatform | None:
        return None if self._forced is None else self._with_dispatch(units, self._forced, forced=True)

    def latest(self, units: PerLine) -> PerPlatform:
        network, line, longest_delay = self.network, self.network.line, _single(self.network.max_delay)
        slots, in_time = _slots_until_awaited(network), _in_time_for_the_depot(network)
        spare = jnp.where(slots == 0, (self._usable_fleet(units) - units)[line], (self._fleet - units)[line])
        needed = (self._away[network.offset, line] + _single(slots * network.min_units) > spare) & (network.lag > 0)[
            line
        ]
        # This slot's dispatch may have to leave early itself, and then so must the train that it waits for.
        hurry = np.maximum(longest_delay - in_time, 0)[network.first][line] * (slots == 0)
        if hurry.any():
            in_time = in_time - self._needed_itself(units)[line] * hurry
        latest = jnp.where(needed, jnp.minimum(in_time, longest_delay), longest_delay)
        if (forced := self.forced(units)) is not None:
            latest = jnp.maximum(latest, forced + longest_delay * (1 - _DRIFT))
        if network.keeps_gaps:
            latest = jnp.minimum(latest, self._latest_for_the_gap(units))
        if self._ties.before_committed.places:
            latest = self._ties.before_committed.pull(self._state.departure_delay, latest)
            latest = self._ties.before_this_slot.pull(latest[None], latest)
        return jnp.maximum(latest, self.earliest(units))

    def legal(self, action: Action) -> Action:
        """The nearest whole length that is offered, and each delay cut to its latest and pushed as needed.

        NaN stands for the timetable. The rounding passes its gradient straight through.
        """
        network = self.network
        wish = jnp.asarray(action.units, jnp.float32)
        plain = plain_units(network, self._state.fleet, self._state.dispatched, 1)[0]
        wish = jnp.clip(jnp.where(jnp.isnan(wish), plain, wish), network.min_units - 1, network.max_units + 1)
        wish = jnp.where(wish > self.longest, self.longest, jnp.where(wish < self.shortest, self.shortest, wish))
        units = jax.lax.stop_gradient(jnp.round(wish)) + (wish - jax.lax.stop_gradient(wish))
        delay = jnp.asarray(action.delay, jnp.float32)
        delay = jnp.minimum(jnp.where(jnp.isnan(delay), 0, delay), self.latest(units))
        delay = jnp.where(delay < self._free_to_leave, self._free_to_leave, delay)
        return Action(units, self._with_dispatch(units, self._ties.after_this_slot.push(delay[None], delay)))
