"""Sharing the kilometres between the lines, which matters more than any single gap.

A first descent finds how each line's waiting falls with its kilometres. A price on a kilometre then gives every line
its share of a budget, and a second descent plans the days for several budgets.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.interpolate import PchipInterpolator

from jaxrail.days.improvement.descent import STEPS, Attempt, Outcome, Passengers, descend
from jaxrail.days.improvement.line_day import LineDay
from jaxrail.days.improvement.service import Service
from jaxrail.errors import InfeasibleError
from jaxrail.network.demand import Demand
from jaxrail.network.network import Window
from jaxrail.sim.day import Day
from jaxrail.sim.state import opening_state

ALL_STEPS = 2 * STEPS
# Trains that run from end to end need a few more kilometres to keep the first and last train of every section.
DAY_ALLOWANCE = 1.03
_LINE_SHARES = (0.7, 0.85, 1.0, 1.15, 1.35)
# The descent's count of kilometres is smoothed, so two budgets stay a little short of the limit.
_BUDGET_SHARES = (0.85, 0.92, 0.996, 0.9993, 1.08)
_CURVE_SHARES = (0.8, 0.86, 0.93, 1.09, 1.2)

Timetable = tuple[Outcome, ...]


class _Totals(NamedTuple):
    kilometres: float
    waiting: float
    day_kilometres: float
    timetable: Timetable


def slots_needed(days: Sequence[LineDay]) -> int:
    """Until the last train is home, with room for a repair to make it later."""
    return max(int(day.slots_of(day.last + day.gap + 2 * day.cycle)) for day in days)


def _passengers(days: Sequence[LineDay], demand: Demand) -> Passengers:
    network, slots = days[0].network, slots_needed(days)
    day = Day(network, demand, Window(np.zeros(network.lines, int), np.full(network.lines, slots)), network.fleet)
    arrivals, staying = (np.asarray(table[:slots], np.float32) for table in (day.means.real, day.staying(day.means)))
    # No gap can help those who come after a line's last train, and their endless wait would dwarf all other.
    for each in days:
        too_late = np.arange(slots)[:, None] - network.offset[each.platforms] > each.slots_of(each.last)
        arrivals[:, each.platforms] *= ~too_late
    state = opening_state(network, network.fleet, arrivals)  # type: ignore[arg-type]
    return Passengers(state._replace(dispatched=0 * state.dispatched, arrivals=arrivals), staying)  # type: ignore[arg-type]


def _shares(outcomes: Sequence[Sequence[Outcome]], budget: float) -> np.ndarray:
    """The kilometres of each line at the price at which all together use up `budget`."""
    curves = []
    for own in outcomes:
        kilometres, first = np.unique([round(outcome.kilometres) for outcome in own], return_index=True)
        waiting = np.minimum.accumulate([own[index].waiting for index in first])
        fine = np.linspace(kilometres[0], kilometres[-1], 400)
        curves.append((fine, PchipInterpolator(kilometres, waiting)(fine) if len(first) > 1 else 0 * fine))

    def bought(price: float) -> np.ndarray:
        return np.array([fine[np.argmin(waiting + price * fine)] for fine, waiting in curves])

    cheap, dear = 1e-9, 1e9
    for _ in range(60):
        price = math.sqrt(cheap * dear)
        cheap, dear = (price, dear) if bought(price).sum() > budget else (cheap, price)
    # Where a curve is not convex, the lines that are undecided at that price share what is left.
    least, undecided = bought(dear), bought(cheap) - bought(dear)
    return least + undecided * np.clip((budget - least.sum()) / max(undecided.sum(), 1e-9), 0, 1)


def _front(outcomes: Sequence[Sequence[Outcome]]) -> list[_Totals]:
    """The choices of an outcome for each line that no other beats on both kilometres and waiting, shortest first."""
    front = [_Totals(0, 0, 0, ())]
    for own in outcomes:
        joined = [
            _Totals(kilometres + one.kilometres, waiting + one.waiting, day + one.day_kilometres, (*chosen, one))
            for kilometres, waiting, day, chosen in front
            for one in own
        ]
        front = []
        for totals in sorted(joined, key=lambda totals: totals[:2]):
            if not front or totals.waiting < front[-1].waiting:
                front.append(totals)
    return front


def timetables(
    days: Sequence[LineDay], demand: Demand, published: Service, progress: Callable[[int], None]
) -> list[Timetable]:
    """The best that is found within the published kilometres, or else the shortest; then those for other budgets."""
    assert demand.joining is not None
    people, joined_by = _passengers(days, demand), np.pad(demand.joining.cumsum(axis=0), [(1, 0), (0, 0)])

    def outside(day: LineDay) -> float:
        """The line's kilometres outside the window: the published ones, or those that its longest gap needs."""
        inside, whole = day.kilometres(day.first_guess(day.counts[0], joined_by, demand.edges))
        return max(whole - inside, published.day_kilometres[day.line] - published.kilometres[day.line])

    def attempts(kilometres: np.ndarray, beyond: np.ndarray) -> list[Attempt]:
        found = []
        for day, inside, more in zip(days, kilometres, beyond, strict=True):
            # Part of a round trip can be rounded up only if there are hours outside the window to run it in.
            trips = (inside + more + min(more, day.trip_kilometres / 2)) / day.trip_kilometres
            count = int(np.clip(math.floor(trips + 1e-3) + day.stabled, day.counts[0], day.counts[-1]))
            found.append(Attempt(day, day.first_guess(count, joined_by, demand.edges), inside))
        return found

    own, least = published.kilometres[[day.line for day in days]], np.array(list(map(outside, days)))
    outcomes = descend(people, [attempts(share * own, least) for share in _LINE_SHARES], progress)
    for day, found in zip(days, outcomes, strict=True):
        if not found:
            raise InfeasibleError(
                f"line {day.network.line_names[day.line]}: {day.fleet} trains in slots of {day.slot:g} s cannot keep "
                f"a gap of {day.window_gap} s; give the line a shorter headway in the network file"
            )
    limit, day_limit = published.kilometres.sum(), DAY_ALLOWANCE * published.day_kilometres.sum()
    budget = min(limit, day_limit - least.sum())
    spare = max(day_limit - budget - least.sum() - sum(day.trip_kilometres / 2 for day in days), 0)

    def attempts_within(budget: float) -> list[Attempt]:
        """The people outside the window count too, and draw trains there. `spare` kilometres make up for those."""
        shares = _shares(outcomes, budget)
        nearest = [
            min(found, key=lambda one: abs(one.kilometres - km)) for found, km in zip(outcomes, shares, strict=True)
        ]
        drawn = np.maximum([one.day_kilometres - one.kilometres for one in nearest] - least, 0)
        drawn += (drawn > 1) * np.array([day.trip_kilometres / 2 for day in days])
        return attempts(shares, least + drawn * min(spare / max(drawn.sum(), 1e-9), 1))

    more = descend(people, [attempts_within(share * budget) for share in _BUDGET_SHARES], progress)
    front = _front([first + second for first, second in zip(outcomes, more, strict=True)])

    def best_within(kilometres: float, day_kilometres: float = math.inf) -> int:
        fitting = (n for n, each in enumerate(front) if each.kilometres <= kilometres and each[2] <= day_kilometres)
        return max(fitting, default=0)

    chosen = [best_within(limit, day_limit), *(best_within(share * budget) for share in _CURVE_SHARES)]
    return [front[index].timetable for index in dict.fromkeys(chosen)]
