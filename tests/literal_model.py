"""The LP written out constraint by constraint, arrivals included, sharing nothing with the package's."""

import numpy as np
from scipy.optimize import linprog


def literal_lp(network, state, units):
    """The optimum of the linear cost for given lengths, or None if they are infeasible."""
    rules, weights, period = network.spec.timetable, network.spec.cost, network.headway
    slots, platforms = network.horizon, network.platforms
    size = 4 * slots * platforms + 1
    one = np.eye(1, size, size - 1)[0]
    at_least_zero = []

    def variable(kind, k, p, past=None):
        return np.eye(1, size, (kind * slots + k) * platforms + p)[0] if k >= 0 else float(past[k, p]) * one

    def d(k, p):
        return variable(0, k, p, state.departure_delay)

    def u(k, p):
        return variable(1, k, p, state.next_arrival_delay)

    def boarded(k, p):
        return variable(2, k, p, state.boarded)

    def require(expression):
        # Committed delays are float32, hence the allowance.
        if expression[:-1].any():
            at_least_zero.append(expression + 2e-5 * one)

    def dispatched(k, line):
        return int(units[k, line] if k >= 0 else state.dispatched[k, line])

    def out(k, line, window):
        return sum(dispatched(k - ago, line) for ago in range(window))

    def gap_slots(line):
        gap = network.spec.lines[line].longest_gap
        return gap and int(gap // period)

    def is_due(k, line):
        return gap_slots(line) and out(k - 1, line, gap_slots(line) - 1) == 0

    cost, waiting = 0 * one, [float(people) * one for people in state.waiting]
    for k in range(slots):
        for p in range(platforms):
            line, rate = network.line[p], float(state.arrivals[k, p]) / period
            require(d(k, p))
            require((period - 0.001) * one - d(k, p))
            if not network.is_last[p]:
                for sign in (1, -1):
                    require(rules.slack * network.run[p] * one + sign * (u(k, p) - d(k, p)))
                    if k + network.hop[p + 1] >= slots:
                        require(sign * u(k, p))
            if network.is_first[p]:
                require(d(k, p) - d(k - 1, p) + (period - rules.min_dwell - rules.min_headway) * one)
            else:
                arrival = u(k - network.hop[p], p - 1)
                require(d(k, p) - arrival + (rules.dwell - rules.min_dwell) * one)
                require(arrival - d(k - 1, p) + (period - rules.dwell - rules.min_headway) * one)
            if is_due(k - network.offset[p], line):
                require(network.spec.lines[line].longest_gap % period * one - d(k, p))
            if k == slots - 1:
                require((period - rules.dwell - rules.min_headway) * one - d(k, p))

            before = waiting[p] + rate * d(k, p)
            for source, target, ago in zip(*network.links, strict=True):
                if target == p:
                    before = before + network.spec.transfers.share * boarded(k - ago, source)
            length, left = dispatched(k - network.offset[p], line), before - boarded(k, p)
            at_least_zero += [
                boarded(k, p),
                left + 1e-9 * one,
                network.capacity * length * one - boarded(k, p),
            ]
            cost += weights.waiting * period * (weights.linear_waiting * waiting[p] + left)
            cost += weights.energy * length * network.energy[p] * one
            waiting[p] = left + rate * (period * one - d(k, p))

        for line in range(network.lines):
            trip, lag, fleet = network.round_trip[line], network.lag[line], state.fleet[line]
            first, last, gap = network.first[line], network.last[line], network.depot_gap[line]
            if out(k, line, trip - 1) > fleet or (lag == 0 and out(k, line, trip) > fleet):
                return None
            if is_due(k, line) and dispatched(k, line) == 0:
                return None
            if gap_slots(line) and out(k, line, trip - gap_slots(line)) >= fleet:
                return None
            if out(k, line, trip + 1) > fleet:
                require(d(k, first) - d(k - lag, last) - gap * one)
            if out(k, line, trip) > fleet:
                require(d(k, first) - d(k - lag + 1, last) - (gap + period) * one)
            lengths = {dispatched(k, line), dispatched(k - trip, line)}
            cost += weights.energy * weights.change * (len(lengths - {0}) == 2) * one

    rows = np.array(at_least_zero)
    result = linprog(cost[:-1], A_ub=-rows[:, :-1], b_ub=rows[:, -1], bounds=(None, None))
    assert result.status in (0, 2), result.message
    return result.fun + cost[-1] if result.status == 0 else None
