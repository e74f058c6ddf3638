"""Invented metros, for training a policy that has seen no real one."""

import numpy as np

from jaxrail.network.network import Network
from jaxrail.network.spec import NetworkSpec

_LINES = 4
# Networks take these in turn: the shortest headway, and the least and most units of a train.
_HEADWAYS = (230, 520, 170, 330)
_LENGTHS = ((1, 4), (1, 4), (2, 8), (1, 4), (1, 3), (3, 6))


def _line(name: str, headway: float, full_train: float, random: np.random.Generator) -> dict:
    stations = int(random.integers(8, 30))
    lengths = random.lognormal(np.log(random.uniform(1100, 2800)), 0.45, stations - 1).clip(600, 9000)
    peak = full_train * 1800 / headway * random.uniform(0.7, 1.4)
    demand = {
        "passages": peak * random.uniform(7, 13) * (stations - 1),
        "morning_peak": peak,
        "evening_peak": peak * random.uniform(0.65, 1.05),
        "morning_direction": str(random.choice(["out", "back"])),
        "morning_time": f"{random.integers(7, 10):02d}:{random.choice([0, 30]):02d}",
        "evening_time": f"{random.integers(17, 20):02d}:00",
    }
    names = [f"{name}{number}" for number in range(stations)]
    return {
        "name": name,
        "stations": names,
        "lengths": lengths.round().tolist(),
        "headway": headway,
        "synthetic": demand,
    }


def generated_network(number: int) -> Network:
    """Four lines of random size and demand. Those of every fourth network cross, and the others differ in headway."""
    random, crossing = np.random.default_rng(number), number % 4 == 0
    headway, (least, most) = _HEADWAYS[number % len(_HEADWAYS)], _LENGTHS[number % len(_LENGTHS)]
    capacity, regular = round(random.uniform(1200, 2000) / most), (least + most) // 2
    headways = [headway if crossing else round(headway * 1.2**line) for line in range(_LINES)]
    lines = [_line(name, each, capacity * most, random) for name, each in zip("ABCD", headways, strict=True)]
    for index, line in enumerate(lines if crossing else ()):
        line["stations"][2], line["stations"][-3] = f"X{index}", f"X{(index + 1) % _LINES}"
    dwell = int(random.integers(45, 65) if crossing else random.integers(20, 45))
    spec = {
        "name": f"generated-{number}",
        "timetable": {"first_departure": "03:00", "dwell": dwell, "min_dwell": dwell * random.uniform(0.45, 0.75)},
        "trains": {"capacity": capacity, "min_units": least, "max_units": most, "regular_units": regular},
        "cost": {"energy": 0.1 * capacity / 400},
        "transfers": {"share": 0.1 * crossing},
    }
    trips = Network(NetworkSpec.model_validate(spec | {"lines": [line | {"fleet": 1} for line in lines]})).round_trip
    for line, trip in zip(lines, trips.tolist(), strict=True):
        line |= {"fleet": round(0.85 * most * trip), "fleet_range": (round(0.65 * most * trip) + 1, most * (trip + 1))}
        line["fleet_range"] = (max(line["fleet_range"][0], regular * trip), line["fleet_range"][1])
    return Network(NetworkSpec.model_validate(spec | {"lines": lines}))
