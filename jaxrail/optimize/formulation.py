"""The MILP (5) as sparse arrays. Fixing its integer columns gives the LP (7).

The structure is built once per network; a state fills in bounds and arrival rates. Arrivals are
eliminated as in `sim.precedence`, `waiting` is substituted by (4f), and `load` is a column only where
riders or a transfer come from it: elsewhere it is the slack of the platform's row. The optimum is the paper's.
"""

import functools
from dataclasses import replace

import jax
import numpy as np

from jaxrail.network.network import Network
from jaxrail.optimize.program import Program
from jaxrail.optimize.riding import Riding
from jaxrail.optimize.rows import ABSENT, MatrixBuilder, matrix_of, pick
from jaxrail.sim import compiled
from jaxrail.sim.cost import energy_per_unit
from jaxrail.sim.rules.depot import awaited_slots, shortest_window, wait_gaps
from jaxrail.sim.rules.gaps import in_hand_window, units_in_hand
from jaxrail.sim.rules.precedence import predecessors
from jaxrail.sim.state import State


class Formulation:
    """Column indices by name. Committed values are columns too, fixed by their bounds."""

    def __init__(self, network: Network) -> None:
        self.network, builder = network, MatrixBuilder()
        slots, lines, platforms = network.horizon, network.lines, network.platforms
        self._slot, self._line = np.arange(slots)[:, None], np.arange(lines)
        self._feeds = network.has_section if network.riding else np.isin(np.arange(platforms), network.links.source)
        self._past_trains = network.dispatch_memory if network.keeps_gaps else int(network.round_trip.max())

        self.delay = builder.add_columns((slots, platforms))
        self.left = builder.add_columns((slots, platforms), network.has_section)
        self.load = builder.add_columns((slots, platforms), self._feeds)
        self._riding = Riding(network, builder, self.delay, self.load) if network.riding else None
        self._dispatched = builder.add_columns((self._past_trains + slots, lines))
        self.units = self._dispatched[self._past_trains :]
        self._waits = builder.add_columns((2, slots, lines))
        self._changed = builder.add_columns((slots, lines), network.spec.cost.change > 0)
        self._empty = builder.add_columns(self._dispatched.shape, network.whole_trains and network.spec.cost.change > 0)

        self._add_timing(builder)
        self._add_passengers(builder)
        self._add_depot(builder)
        self._add_changes(builder)
        self._in_hand_rows = self._add_gaps(builder) if network.keeps_gaps else None
        self._matrix, self._row_lower, self._row_upper = builder.build()

    def _dispatch(self, ago: np.ndarray | int, line: np.ndarray) -> np.ndarray:
        return self._dispatched[self._past_trains + self._slot - ago, line]

    def _add_timing(self, builder: MatrixBuilder) -> None:
        for earlier, margin in predecessors(self.network):
            rows = builder.add_rows(np.asarray(margin) < self.network.max_delay, -margin)
            builder.add_terms(rows, self.delay, 1)
            builder.add_terms(rows, self.delay.reshape(-1)[earlier], -1)

    def _add_passengers(self, builder: MatrixBuilder) -> None:
        network, links = self.network, self.network.links
        length = self._dispatch(network.offset, network.line)
        self._queue_rows = rows = builder.add_rows(self.left != ABSENT)
        builder.add_terms(rows, self.left, 1)
        builder.add_terms(rows[1:], self.left[:-1], -1)
        builder.add_terms(rows, self.load, 1)
        builder.add_terms(rows, np.where(self._feeds, ABSENT, length), network.capacity)
        changing = pick(self.load, self._slot - links.slots, links.source)
        builder.add_terms(rows[:, links.target], changing, -network.transfer_share)
        seats = builder.add_rows(self.load != ABSENT, upper=0)
        builder.add_terms(seats, self.load, 1)
        builder.add_terms(seats, length, -network.capacity)

    def _add_depot(self, builder: MatrixBuilder) -> None:
        network, everywhere = self.network, np.ones(self.units.shape, bool)
        windows = (network.round_trip + 1, network.round_trip, shortest_window(network))
        self._fleet_rows = np.stack([builder.add_rows(everywhere) for _ in windows])
        for level, (rows, window) in enumerate(zip(self._fleet_rows, windows, strict=True)):
            for ago in range(window.max()):
                builder.add_terms(np.where(ago < window, rows, ABSENT), self._dispatch(ago, self._line), 1)
            for waits in self._waits[level:]:
                builder.add_terms(rows, waits, -network.max_units)
        in_order = builder.add_rows(everywhere, lower=0)
        builder.add_terms(in_order, self._waits[0], 1)
        builder.add_terms(in_order, self._waits[1], -1)

        big = np.maximum(wait_gaps(network) + network.headways, 0)
        self._wait_rows = rows = builder.add_rows(self._waits != ABSENT, lower=wait_gaps(network) - big)
        builder.add_terms(rows, self.delay[:, network.first], 1)
        builder.add_terms(rows, pick(self.delay, awaited_slots(network), network.last), -1)
        builder.add_terms(rows, self._waits, -big)

    def _add_changes(self, builder: MatrixBuilder) -> None:
        network = self.network
        # An empty path needs no coupling. It may be marked as one only if it has no units.
        rows = builder.add_rows(self._empty != ABSENT, upper=network.max_units)
        builder.add_terms(rows, self._dispatched, 1)
        builder.add_terms(rows, self._empty, network.max_units)
        for sign, shorter in ((1, network.round_trip), (-1, 0)):
            rows = builder.add_rows(self._changed != ABSENT, upper=0)
            builder.add_terms(
                rows, self._empty[self._past_trains + self._slot - shorter, self._line], -network.max_units
            )
            builder.add_terms(rows, self.units, sign)
            builder.add_terms(rows, self._dispatch(network.round_trip, self._line), -sign)
            builder.add_terms(rows, self._changed, network.min_units - network.max_units)

    def _add_gaps(self, builder: MatrixBuilder) -> np.ndarray:
        """The three rules of `sim.rules.gaps`. Returns the rows that keep a train in hand, which need the fleet."""
        network, slots = self.network, self.network.gap_slots
        binds, window = np.broadcast_to(slots > 0, self.units.shape), in_hand_window(network)
        served, in_hand = builder.add_rows(binds, lower=1), builder.add_rows(binds)
        for rows, counted in ((served, slots), (in_hand, window)):
            for ago in range(counted.max()):
                builder.add_terms(np.where(ago < counted, rows, ABSENT), self._dispatch(ago, self._line), 1)
        # Any unit in the slots before a train's own lifts the limit on its delay.
        margin = np.minimum(network.gap_margin[network.line] + network.tolerance, network.max_delay)
        rows = builder.add_rows(binds[:, network.line], upper=margin)
        builder.add_terms(rows, self.delay, 1)
        for ago in range(1, slots.max()):
            before = self._dispatch(network.offset + ago, network.line)
            builder.add_terms(np.where(ago < slots[network.line], rows, ABSENT), before, margin - network.period)
        return in_hand

    def program(self, state: State, hand_back: bool = True, staying: np.ndarray | None = None) -> Program:
        """The MILP for one state, with the linear cost. A riding network needs its table of those `staying` on."""
        network, columns, given = self.network, self._matrix.shape[1], state
        assert (staying is not None) == network.riding
        bounds = compiled.delay_bounds(network, state, hand_back)
        state = jax.tree.map(lambda values: np.asarray(values, np.float64), state)
        arrivals = np.asarray(state.arrivals[: network.horizon])
        rate = arrivals / network.period

        lower, upper = np.zeros(columns), np.full(columns, np.inf)
        # Committed float32 delays can miss a bound by a rounding error; that must not be infeasible.
        lower[self.delay] = np.maximum(np.asarray(bounds.lower, float) - network.tolerance, 0)
        upper[self.delay] = np.minimum(np.asarray(bounds.upper, float) + network.tolerance, network.max_delay)
        past = self._dispatched[: self._past_trains]
        lower[past] = upper[past] = state.dispatched[-self._past_trains :]
        lower[self.units], upper[self.units] = network.min_units, network.max_units
        upper[self._waits[0]], upper[self._waits[1]] = 1, network.lag > 0
        for binaries in (self._changed, self._empty):
            upper[binaries[binaries != ABSENT]] = 1
        integer = np.arange(columns) >= self.units.min()

        row_lower, row_upper = self._row_lower.copy(), self._row_upper.copy()
        joining = np.concatenate([state.waiting[None], arrivals[:-1]]) + self._committed_transfers(state)
        row_lower[self._queue_rows[:, network.has_section]] = joining[:, network.has_section]
        row_upper[self._queue_rows[:, self._feeds]] = joining[:, self._feeds]
        row_upper[self._fleet_rows] = state.fleet
        if self._in_hand_rows is not None:
            binds = network.gap_slots > 0
            row_upper[self._in_hand_rows[:, binds]] = (state.fleet - units_in_hand(network))[binds]
        awaited = awaited_slots(network)
        returned = state.departure_delay[np.minimum(awaited, -1), network.last] - network.tolerance
        row_lower[self._wait_rows] += np.where(awaited < 0, returned, 0)

        rates = matrix_of(
            self._matrix.shape,
            (self._queue_rows, self.delay, -rate),
            (self._queue_rows[1:], self.delay[:-1], rate[:-1]),
        )
        weights = network.spec.cost
        per_slot = weights.waiting * network.period
        cost = self._operating_cost()
        linear_waiting = 0 if network.riding else weights.linear_waiting
        queued = np.where(self._slot < network.horizon - 1, linear_waiting, 0)
        cost[self.left[:, network.has_section]] = per_slot[network.has_section] * (1 + queued)
        cost[self.delay] = -per_slot * queued * rate
        constant = linear_waiting * (per_slot * (state.waiting + arrivals[:-1].sum(axis=0))).sum()
        program = Program(self._matrix + rates, row_lower, row_upper, lower, upper, integer, cost, float(constant))
        if self._riding is None or staying is None:
            return program
        return self._riding.completed(program, given, staying, self._queue_rows)

    def _committed_transfers(self, state: State) -> np.ndarray:
        links, transfers = self.network.links, np.zeros(self.delay.shape)
        when = self._slot - links.slots
        changing = np.where(when < 0, state.boarded[np.minimum(when, -1), links.source], 0)
        np.add.at(transfers, (self._slot, links.target), self.network.transfer_share * changing)
        return transfers

    def _operating_cost(self) -> np.ndarray:
        weights, cost = self.network.spec.cost, np.zeros(self._matrix.shape[1])
        energy = energy_per_unit(self.network, self.network.horizon)
        cost[self._dispatched] = weights.energy * energy[-len(self._dispatched) :]
        cost[self._changed[self._changed != ABSENT]] = weights.energy * weights.change
        return cost

    def with_nonlinear_cost(self, program: Program, state: State, staying: np.ndarray | None = None) -> Program:
        """The same constraints with the bilinear cost (1)."""
        network, weight = self.network, self.network.spec.cost.waiting
        arrivals = np.asarray(state.arrivals[: network.horizon - 1], np.float64)
        cost = self._operating_cost()
        cost[self.left[:, network.has_section]] = weight * network.period[network.has_section]
        cost[self.delay] = weight * np.concatenate([np.asarray(state.waiting)[None], arrivals])
        quadratic = matrix_of(
            (len(cost), len(cost)),
            (self.left, self.delay, -weight),
            (self.left[:-1], self.delay[1:], weight),
            (
                np.where(network.has_section, self.delay[:-1], ABSENT),
                self.delay[1:],
                -weight * arrivals / network.period,
            ),
        )
        program = replace(program, cost=cost, constant=0.0, quadratic=quadratic)
        if self._riding is None or staying is None:
            return program
        return self._riding.with_exact_cost(program, state, staying)

    def _integers(self, state: State, units: np.ndarray) -> np.ndarray:
        """A point with these lengths, the waits and changes that follow from them, and zeros elsewhere."""
        x = np.zeros(self._matrix.shape[1])
        x[self._dispatched] = np.concatenate([np.asarray(state.dispatched)[-self._past_trains :], units])
        x[self._waits] = compiled.depot_use(self.network, state, units).waits
        due_back = x[self._dispatch(self.network.round_trip, self._line)]
        changed = (units != due_back) & (units > 0) & (due_back > 0)
        for columns, values in ((self._changed, changed), (self._empty, x[self._dispatched] == 0)):
            x[columns[columns != ABSENT]] = values[columns != ABSENT]
        return x

    def with_units(self, program: Program, state: State, units: np.ndarray) -> Program:
        """The LP (7). Lengths outside their range leave it infeasible."""
        x, fixed = self._integers(state, units), program.integer
        lower = np.where(fixed, np.maximum(x, program.lower), program.lower)
        upper = np.where(fixed, np.minimum(x, program.upper), program.upper)
        return replace(program, lower=lower, upper=upper, integer=np.zeros_like(fixed))

    def point(
        self, state: State, units: np.ndarray, delay: np.ndarray, staying: np.ndarray | None = None
    ) -> np.ndarray:
        """A plan as a vector of columns, with the passengers that the simulator moves."""
        x = self._integers(state, units)
        departures = jax.device_get(compiled.rollout(self.network, state, units, delay, staying))
        x[self.delay] = delay
        for columns, values in ((self.left, departures.left_behind), (self.load, departures.load)):
            x[columns[columns != ABSENT]] = values[columns != ABSENT]
        if self._riding:
            self._riding.fill(x, departures.time_lost, departures.delay - departures.previous_delay)
        return x


@functools.lru_cache(maxsize=8)
def formulation(network: Network) -> Formulation:
    return Formulation(network)
