"""Dispatch times as the model's slots and delays, for the audit that every controller's day passes."""

from collections.abc import Sequence

import numpy as np

from jaxrail.days.improvement.line_day import LineDay, Times
from jaxrail.sim.audit.constraints import Violation, audit
from jaxrail.sim.state import Plan, opening_state


def violations(days: Sequence[LineDay], dispatches: Sequence[Times]) -> list[Violation]:
    """A stabled train is audited with the half trip that it does not run: taking one out breaks no rule of timing."""
    network = days[0].network
    slots = [day.slots_of(times) for day, times in zip(days, dispatches, strict=True)]
    rows = max(own[-1] for own in slots) + network.offset.max() + 2
    units, late, fleet = np.zeros((rows, network.lines), int), np.zeros((rows, network.lines)), network.fleet.copy()
    hours = {}
    for day, times, own in zip(days, dispatches, slots, strict=True):
        np.add.at(units[:, day.line], own, 1)
        late[own, day.line], fleet[day.line] = times - network.start_time - own * day.slot, day.fleet
        hours[network.line_names[day.line]] = range(own[0] + 1, own[-1] + 1)
    # An empty path leaves as early as the path ahead allows.
    for row in range(1, rows):
        pushed = np.maximum(late[row - 1] - network.headway_margin[network.first], 0)
        late[row] = np.where(units[row], late[row], pushed)
    dispatch = np.arange(rows)[:, None] - network.offset
    delay = np.where(dispatch >= 0, late[np.maximum(dispatch, 0), network.line], 0)

    start = opening_state(network, fleet, 0 * delay)  # type: ignore[arg-type]
    start = start._replace(dispatched=0 * start.dispatched)
    return [
        found
        for found in audit(network, start, Plan(units, delay, delay))  # type: ignore[arg-type]
        # The night, before a line's first train and after its last, is no gap.
        if found.constraint != "longest gap" or found.slot - network.offset[found.platform] in hours.get(found.line, ())
    ]
