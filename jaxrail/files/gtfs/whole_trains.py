"""The limits that a feed sets for a line of whole trains: its grid of slots, its fleet and its longest gap."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxrail.files.gtfs.lines import Line
from jaxrail.files.gtfs.measure import DAYTIME, Measured, passing_times, runs_on
from jaxrail.files.gtfs.operation import HEADWAYS, TURN_TIME
from jaxrail.network.clock import HOUR, format_clock
from jaxrail.network.network import Network
from jaxrail.network.spec import TimetableSpec

TRAINS = {"capacity": 1600, "min_units": 0, "max_units": 1, "regular_units": 1}
_TURNAROUND = TimetableSpec().turnaround
_LONGEST_GAP = 6 * HOUR


def trains_out(line: Line) -> int:
    """The most trains in service at once. After each trip a train needs the model's turnaround."""
    leaves, arrives = np.sort(runs_on(line), axis=1)
    return int((np.arange(1, len(leaves) + 1) - np.searchsorted(arrives + _TURNAROUND, leaves, "right")).max())


def daytime_gap(line: Line) -> int:
    """The longest time between two daytime trains on any section, or the most allowed if there are no two."""
    daytime = (times[(times >= DAYTIME[0]) & (times <= DAYTIME[1])] for times in passing_times(line))
    return min(math.ceil(max(np.diff(times).max(initial=0) for times in daytime)) or _LONGEST_GAP, _LONGEST_GAP)


def grid(line: Line, measured: Measured) -> float:
    """A slot for each train of the busiest section's busiest hour."""
    slot, gap = math.floor(min(HOUR / measured.most_trains, measured.busiest_gap)), daytime_gap(line)
    slot = max(slot, HEADWAYS[0])
    # The gap is kept in whole slots. Where that would take more trains than there are, the slots must divide it.
    round_trip = measured.out.sum() + measured.back.sum() + TURN_TIME + _TURNAROUND + slot
    if trains_out(line) * (gap // slot) * slot < round_trip:
        slot = gap // math.ceil(gap / slot)
    return float(max(slot, HEADWAYS[0]))


def limits(draft: Network, lines: Sequence[Line], notes: list[str]) -> list[dict[str, Any]]:
    """Each line's `fleet` and `longest_gap`. `draft` has the round trips."""
    tables, figures = [], []
    for line, slot, round_trip in zip(lines, draft.headways.tolist(), draft.round_trip.tolist(), strict=True):
        fleet, gap = trains_out(line), daytime_gap(line)
        if (kept := math.ceil(round_trip / fleet) * slot) > gap:
            notes.append(
                f"Line {line.name}: {fleet} trains from end to end, in slots of {slot:g} s, cannot keep the "
                f"feed's longest gap of {gap:g} s. The line allows {kept:g} s."
            )
        tables.append({"fleet": fleet, "longest_gap": min(max(gap, kept), _LONGEST_GAP)})
        figures.append(f"{line.name}: {fleet} trains, {tables[-1]['longest_gap']:g} s")
    notes.append(
        f"A slot sends one train of {draft.capacity:g} passengers (--capacity), or none, and passengers stay on board. "
        f"Each line has the most trains that the feed has out at once, with {_TURNAROUND:g} s to turn, and the feed's "
        f"longest gap between {' and '.join(map(format_clock, DAYTIME))} ({'; '.join(figures)})."
    )
    return tables
