"""A day's delays and withdrawals as arrays, and the part of them that a controller knows."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jaxrail.errors import InputError
from jaxrail.network.clock import HOUR
from jaxrail.network.incidents import RandomDelays, line_number
from jaxrail.network.network import Network, Window
from jaxrail.network.scenario import Scenario
from jaxrail.sim.state import State

# The forced delay of a departure that no incident reaches.
UNTOUCHED = -1e9
_COUNTED_HOURS = 14


class Withdrawals(NamedTuple):
    """In force from step `first` until before `stop`, and known from step `announced`."""

    units: Int[Array, "withdrawal line"]
    announced: Int[Array, " withdrawal"]
    first: Int[Array, " withdrawal"]
    stop: Int[Array, " withdrawal"]

    def known(self, step: Array | int, steps: Array | np.ndarray) -> Int[Array, "step line"]:
        during = (self.announced <= step) & (self.first <= steps[:, None]) & (steps[:, None] < self.stop)
        return (during[..., None] * self.units).sum(axis=1)


class Incidents(NamedTuple):
    """The least delay of each departure, 0 for most. `foreseen` has those that are known from the start."""

    holds: Float[Array, "step platform"]
    foreseen: Float[Array, "step+lookahead platform"] | None
    withdrawals: Withdrawals


class KnockOn(NamedTuple):
    """What a disrupted day remembers beyond a `State`, oldest first.

    `forced` is how late the incidents alone make a departure, through every margin between. It goes below 0.
    `pending` has the holds that fell on an empty path and await the next train. It is None if every slot has a train.
    """

    forced: Float[Array, "event_memory platform"]
    dispatched: Float[Array, "dispatch_memory+reach line"]
    returned: Float[Array, "event_memory+reach line"]
    returned_forced: Float[Array, "event_memory+reach line"]
    pending: Float[Array, " platform"] | None = None

    @classmethod
    def none_yet(cls, network: Network, state: State, reach: int) -> "KnockOn":
        returned = jnp.pad(jnp.asarray(state.departure_delay)[:, network.last], [(reach, 0), (0, 0)])
        dispatched = jnp.pad(state.dispatched, [(reach, 0), (0, 0)], mode="edge")
        untouched = partial(jnp.full_like, fill_value=UNTOUCHED)
        pending = jnp.zeros(network.platforms, jnp.float32) if network.whole_trains else None
        return cls(untouched(state.departure_delay), dispatched, returned, untouched(returned), pending)

    def after(self, network: Network, holds: Array, units: Array, delay: Array, forced: Array) -> "KnockOn":
        """One slot on, given that slot's listed `holds`, its dispatches, and its real and forced delays."""
        newest = (forced, units, delay[network.last], forced[network.last])
        histories = zip(self[:4], newest, strict=True)
        later = KnockOn(*(jnp.concatenate([rows[1:], row[None].astype(rows.dtype)]) for rows, row in histories))
        if self.pending is None:
            return later
        has_train = later.dispatched[-1 - network.offset, network.line] > 0
        return later._replace(pending=jnp.where(has_train, 0, jnp.maximum(self.pending, holds)))

    @property
    def reach(self) -> int:
        return len(self.returned) - len(self.forced)


class Disruption(NamedTuple):
    """What is known before a slot's decisions. Row 0 is that slot; `holds` has no others unless some are foreseen."""

    past: KnockOn
    holds: Float[Array, "slot platform"]
    withdrawn: Int[Array, "lookahead line"]

    def touches(self, network: Network) -> Bool[Array, " line"]:
        """The lines that must plan around an incident."""
        felt = (self.past.forced > -network.period).any(axis=0) | (self.holds[: network.horizon] > 0).any(axis=0)
        slots_overdue = np.maximum(np.arange(len(self.past.returned), 0, -1)[:, None] - network.lag, 0)
        awaited = self.past.returned_forced > (slots_overdue - 1) * network.headways
        on_line = jnp.zeros(network.lines, bool).at[network.line].max(felt)
        return on_line | awaited.any(axis=0) | self.withdrawn[: network.horizon].any(axis=0)


def _on_trains(network: Network, past: KnockOn, holds: Float[Array, "slot platform"]) -> Float[Array, "slot platform"]:
    """`holds`, each moved on to the first path that has a train, or whose dispatch is still undecided."""
    age = network.offset - np.arange(len(holds))[:, None]
    may_have_train = (age < 1) | (past.dispatched[-np.maximum(age, 1), network.line] > 0)

    def one_slot(pending: Array, row: tuple[Array, Array]) -> tuple[Array, Array]:
        hold = jnp.maximum(pending, row[0])
        return jnp.where(row[1], 0, hold), jnp.where(row[1], hold, 0)

    assert past.pending is not None
    return jax.lax.scan(one_slot, past.pending, (holds, may_have_train))[1]


def known(network: Network, incidents: Incidents, past: KnockOn, step: Array) -> Disruption:
    holds = jnp.asarray(incidents.holds)[step][None]
    if incidents.foreseen is not None:
        holds = jnp.concatenate(
            [holds, jax.lax.dynamic_slice_in_dim(incidents.foreseen, step + 1, network.lookahead - 1)]
        )
    if network.whole_trains:
        holds = _on_trains(network, past, holds)
    return Disruption(
        past, holds, incidents.withdrawals.known(step, step + np.arange(network.lookahead, dtype=np.int32))
    )


def reach_for(network: Network, longest: float) -> int:
    """A number of slots that no delay exceeds: the `longest` hold, a wait in the depot, and what a controller adds."""
    return int(np.ceil(longest / network.headway)) + 2 if longest else 1


def reach_of(network: Network, scenario: Scenario | None) -> int:
    return reach_for(network, scenario.longest_delay if scenario else 0)


def listed_incidents(network: Network, scenario: Scenario, window: Window, fleet: np.ndarray) -> Incidents:
    """The delays and withdrawals that a scenario lists, checked against the run and its smallest `fleet`."""
    holds, foreseen = np.zeros((2, window.steps + network.lookahead, network.platforms), np.float32)
    units = np.zeros((len(scenario.withdrawals), network.lines), np.int32)
    spans = np.zeros((3, len(units)), np.int32)
    try:
        for delay in scenario.delays:
            cell = delay.cell(network, window)
            for table in (holds, foreseen) if delay.foreseen else (holds,):
                table[cell] = max(table[cell], 60 * delay.minutes)
        for row, withdrawal in enumerate(scenario.withdrawals):
            steps = withdrawal.steps(network, window)
            units[row, line_number(network, withdrawal.line)] = withdrawal.units
            spans[:, row] = 0 if withdrawal.foreseen else steps.start, steps.start, steps.stop
        withdrawals = Withdrawals(units, *spans)  # type: ignore[arg-type]
        _require_shortest_trains(
            network, fleet, np.max(withdrawals.known(window.steps, np.arange(window.steps)), axis=0)
        )
    except InputError as error:
        raise InputError(f"scenario {scenario.name}: {error}") from None
    return Incidents(holds[: window.steps], foreseen if foreseen.any() else None, withdrawals)  # type: ignore[arg-type]


def _require_shortest_trains(network: Network, fleet: np.ndarray, withdrawn: np.ndarray) -> None:
    needed = network.fewest_trains * network.shortest_train
    for line in np.flatnonzero(fleet - withdrawn < needed):
        taken = f"withdrawing {withdrawn[line]} of the {fleet[line]} units of line {network.line_names[line]}"
        if not needed[line]:
            raise InputError(f"{taken} takes more than it has")
        who = "its longest_gap needs" if network.whole_trains else "even the shortest trains need"
        raise InputError(f"{taken} leaves too few: {who} {needed[line]}")


@partial(jax.jit, static_argnums=(0, 1))
def with_random_delays(
    network: Network, rule: RandomDelays, key: Array, holds: Array, remaining: Int[Array, "step line"]
) -> Float[Array, "step platform"]:
    """`holds`, and a day's draw of more. Every controlled departure with passengers is as likely as any other."""
    rate_key, key = jax.random.split(key)
    per_day = jax.random.uniform(rate_key, (network.lines,), jnp.float32, *rule.per_line)
    departures = np.bincount(network.line, network.has_section) * _COUNTED_HOURS * HOUR / network.headways
    chance = (per_day / departures.astype(np.float32))[network.line] * network.has_section
    luck, length = jax.random.uniform(key, (2, *holds.shape), jnp.float32)
    low, high = rule.long_minutes
    usual = jnp.minimum(rule.median_minutes * jnp.exp(rule.sigma * jax.scipy.special.ndtri(length)), high)
    minutes = jnp.where(luck < chance * rule.long_share, low + (high - low) * length, usual)
    return jnp.maximum(holds, jnp.where((luck < chance) & (remaining > 0)[:, network.line], jnp.round(60 * minutes), 0))
