"""A timetable and a fleet that the model can run, as close to the feed's as one headway allows."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxrail.files.gtfs.lines import Line
from jaxrail.files.gtfs.measure import Measured, typical_dwell
from jaxrail.network.clock import END_OF_NIGHT, HOUR, format_clock
from jaxrail.network.network import Network
from jaxrail.network.wording import listed

TURN_TIME = 120
_ASSUMED_DWELL = 30
_SHORTEST_RUN = 20
_HEADWAYS = (120, 1200)
_HORIZONS = (8, 60)
_CONTROL_BEGINS = 6 * HOUR
# Units for each train in circulation: enough to lengthen most trains in a peak, but not all of them.
_FLEET_PER_TRAIN, _FLEET_RANGE_PER_TRAIN = 3.5, (3, 4)


def choose_headway(lines: Sequence[Line], measured: Sequence[Measured], given: float | None, notes: list[str]) -> float:
    """`given`, or the peak headway of the median section of the network, to the half minute."""
    peaks = [line.peak_headway for line in measured]
    typical = np.median(np.repeat(peaks, [len(line.lengths) for line in measured]))
    headway = given or float(np.clip(30 * round(typical / 30), *_HEADWAYS))
    found = listed((f"{line.name}: {peak:.0f} s" for line, peak in zip(lines, peaks, strict=True)), 30)
    notes.append(
        f"Every line runs every {headway:g} s all day, as the model has one headway; --headway sets it. "
        f"The feed's peak headways are {found}."
    )
    return headway


def timetable(lines: Sequence[Line], headway: float, notes: list[str]) -> dict[str, Any]:
    """The `[timetable]` keys that do not depend on the round trips."""
    found = typical_dwell([trip for line in lines for trip in line.trips])
    dwell = round(min(found or _ASSUMED_DWELL, headway / 3))
    source = f"the feed's median is {found:g} s" if found else "the feed gives none"
    notes.append(
        f"Trains dwell {dwell} s at every station ({source}). Running times are the feed's medians from one "
        "departure to the next, less that dwell."
    )
    min_headway = min(120, round((headway - dwell) * 2 / 3))
    return {"headway": headway, "dwell": dwell, "min_dwell": round(dwell * 2 / 3), "min_headway": min_headway}


def line_table(line: Line, measured: Measured, dwell: float, notes: list[str]) -> dict[str, Any]:
    runs = np.round(np.stack([measured.out, measured.back]) - dwell)
    if too_quick := int((runs < _SHORTEST_RUN).sum()):
        notes.append(f"Line {line.name}: {too_quick} running times are raised to {_SHORTEST_RUN} s.")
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
    """Start with the feed's first train, and at least a round trip before control begins."""
    starts = np.concatenate([trip.starts for line in lines for trip in line.trips])
    first_train = starts[starts >= END_OF_NIGHT].min(initial=_CONTROL_BEGINS)
    round_trip = int(network.round_trip.max())
    slots = max(round_trip, math.ceil((_CONTROL_BEGINS - first_train) / network.headway))
    slots = min(slots, int(_CONTROL_BEGINS // network.headway))
    return {
        "first_departure": format_clock(_CONTROL_BEGINS - slots * network.headway),
        "horizon": int(np.clip(math.ceil(1.5 * round_trip), *_HORIZONS)),
    }


def fleet(trains: int) -> dict[str, Any]:
    """The fleet keys of a line with this many trains in circulation."""
    return {
        "fleet": math.ceil(_FLEET_PER_TRAIN * trains),
        "fleet_range": [units * trains for units in _FLEET_RANGE_PER_TRAIN],
    }
