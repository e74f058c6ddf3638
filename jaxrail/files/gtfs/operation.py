"""A timetable and a fleet that the model can run, as close to the feed's as one headway for each line allows."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxrail.files.gtfs.lines import Line, Namer
from jaxrail.files.gtfs.measure import Measured, typical_dwell
from jaxrail.network.clock import END_OF_NIGHT, HOUR, format_clock
from jaxrail.network.network import Network
from jaxrail.network.spec import MAX_HORIZON
from jaxrail.network.wording import listed

TURN_TIME = 120
_ASSUMED_DWELL = 30
_SHORTEST_RUN = 20
HEADWAYS = (60, 3600)
_HORIZONS = (8, 60)
_CONTROL_BEGINS = 6 * HOUR
# Units for each train in circulation: enough to lengthen most trains in a peak, but not all of them.
_FLEET_PER_TRAIN, _FLEET_RANGE_PER_TRAIN = 3.5, (3, 4)


def choose_headways(
    lines: Sequence[Line], measured: Sequence[Measured], given: float | None, notes: list[str]
) -> list[float]:
    """`given` for every line, or else each line's own peak headway."""
    peaks = [round(line.peak_headway) for line in measured]
    found = ", ".join(f"{line.name}: {peak} s" for line, peak in zip(lines, peaks, strict=True))
    if given:
        notes.append(f"Every line runs every {given:g} s all day (--headway). The feed's peak headways are {found}.")
        return [given] * len(lines)
    notes.append(f"Each line runs all day at its peak headway in the feed ({found}); --headway sets one for all.")
    headways = [float(np.clip(peak, *HEADWAYS)) for peak in peaks]
    for line, peak, headway in zip(lines, peaks, headways, strict=True):
        if headway != peak:
            notes.append(f"Line {line.name} runs every {headway:g} s instead, the nearest that an import allows.")
    return headways


def timetable(lines: Sequence[Line], headway: float, notes: list[str]) -> dict[str, Any]:
    """The `[timetable]` keys that all lines share, and that must therefore fit the shortest `headway`."""
    found = typical_dwell([trip for line in lines for trip in line.trips])
    dwell = round(min(found or _ASSUMED_DWELL, headway / 3))
    source = f"the feed's median is {found:g} s" if found else "the feed gives none"
    if dwell < round(found):
        source += f", too long for trains {headway:g} s apart"
    notes.append(
        f"Trains dwell {dwell} s at every station ({source}). Running times are the feed's usual ones from one "
        "departure to the next, less that dwell."
    )
    min_headway = min(120, round((headway - dwell) * 2 / 3))
    return {"headway": headway, "dwell": dwell, "min_dwell": round(dwell * 2 / 3), "min_headway": min_headway}


def line_table(line: Line, measured: Measured, dwell: float, name: Namer, notes: list[str]) -> dict[str, Any]:
    runs = np.round(np.stack([measured.out, measured.back]) - dwell)
    if quick := [" to ".join(map(name, line.stations[n : n + 2])) for n in np.flatnonzero(runs.min(0) < _SHORTEST_RUN)]:
        notes.append(f"Line {line.name}: running times are raised to {_SHORTEST_RUN} s from {listed(quick, 3)}.")
    out, back = np.maximum(runs, _SHORTEST_RUN).tolist()
    return {
        "name": line.name,
        "stations": line.stations,
        "lengths": np.round(measured.lengths).tolist(),
        "run_times": out,
        "back_run_times": back,
        "turn_time": TURN_TIME,
    }


def day_and_horizon(network: Network, lines: Sequence[Line]) -> dict[str, Any]:
    """Start with the feed's first train, and at least the longest round trip before control begins."""
    starts = np.concatenate([trip.starts for line in lines for trip in line.trips])
    first_train = starts[starts >= END_OF_NIGHT].min(initial=_CONTROL_BEGINS)
    lead = max((network.round_trip * network.headways).max(), _CONTROL_BEGINS - first_train)
    slots = min(math.ceil(lead / network.headway), int(_CONTROL_BEGINS // network.headway))
    # Each line counts the horizon in its own slots. A train's length is chosen for a whole round trip.
    round_trip = int(network.round_trip.max())
    horizon = max(int(np.clip(math.ceil(1.5 * round_trip), *_HORIZONS)), min(round_trip, MAX_HORIZON))
    return {"first_departure": format_clock(_CONTROL_BEGINS - slots * network.headway), "horizon": horizon}


def fleets(draft: Network, notes: list[str]) -> list[dict[str, Any]]:
    """The fleet keys of each line, from the trains that `draft` has in circulation."""
    notes.append(
        f"A train is {draft.min_units} to {draft.max_units} units of {draft.capacity:g} passengers (--capacity), and "
        f"{draft.regular_units} in the plain timetable. Each line's fleet can lengthen most trains in a peak."
    )
    return [
        {"fleet": math.ceil(_FLEET_PER_TRAIN * trains), "fleet_range": [n * trains for n in _FLEET_RANGE_PER_TRAIN]}
        for trains in draft.round_trip.tolist()
    ]
