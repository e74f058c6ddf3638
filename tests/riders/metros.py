"""Toy metros and trips whose journeys can be worked by hand."""

import numpy as np
from scipy.sparse import csr_array

import jaxrail
from jaxrail.network.clock import WEEKDAYS, TimeSlot, format_clock, parse_clock
from jaxrail.network.schema import validate
from jaxrail.network.spec import NetworkSpec
from jaxrail.riders.trains import Train
from jaxrail.riders.trips import Trips


def metro(*lines, **keys):
    """Lines of one-letter stations 1 km apart, 120 s from one departure to the next. A change takes 300 s."""
    tables = [
        {"name": line, "stations": list(line), "lengths": [1000] * (len(line) - 1), "fleet": 40}
        | {"run_times": [60] * (len(line) - 1)}
        for line in lines
    ]
    return jaxrail.Network(validate(NetworkSpec, {"lines": tables, "transfers": {"share": 0}, **keys}, "metro"))


def trips_of(network, *rows):
    """Each row is a slot such as `07:00-08:00`, two stations such as `AC`, and a number of people."""
    texts, stations = sorted({row[0] for row in rows}), network.stations
    slots = [TimeSlot(*(int(parse_clock(time)) for time in text.split("-"))) for text in texts]
    pairs = [stations.index(origin) * len(stations) + stations.index(end) for _, (origin, end), _ in rows]
    cells = pairs, [texts.index(row[0]) for row in rows]
    counts = np.array([row[2] for row in rows], float)
    return Trips(stations, slots, csr_array((counts, cells), shape=(len(stations) ** 2, len(slots))))


def train(network, stations, start, *, capacity=1000, line=0, hop=120, dwell=20, **closed):
    """It leaves the first of `stations` at the clock time `start`, and each later one `hop` seconds on."""
    departures = parse_clock(start) + hop * np.arange(len(stations))
    calls = tuple(map(network.stations.index, stations))
    return Train(line, calls, departures - dwell, departures, capacity, **closed)


def write_feed(folder, trips, /, units=None, **tables):
    """A feed for every day of 2025. Each trip is a route, its stations, and the time at which it leaves the first.

    Calls are two minutes apart, with 20 s at each platform.
    """
    stations = sorted({station for _, calls, _ in trips for station in calls})
    rows = {
        "agency": ["agency_name,agency_url,agency_timezone", "Toy Metro,https://metro.example.org,Europe/Paris"],
        "stops": ["stop_id,stop_name,stop_lat,stop_lon"]
        + [f"{name},Stop {name},{48 + 0.009 * index:.3f},2" for index, name in enumerate(stations)],
        "routes": ["route_id,route_short_name,route_type"]
        + [f"{route},{route},1" for route in dict.fromkeys(route for route, _, _ in trips)],
        "calendar": [f"service_id,{','.join(WEEKDAYS)},start_date,end_date", "all,1,1,1,1,1,1,1,20250101,20251231"],
        "trips": ["route_id,service_id,trip_id" + ",units" * bool(units)]
        + [f"{route},all,t{n}" + (f",{units[n]}" if units else "") for n, (route, _, _) in enumerate(trips)],
        "stop_times": ["trip_id,stop_sequence,stop_id,arrival_time,departure_time"],
    }
    for number, (_, calls, start) in enumerate(trips):
        for call, station in enumerate(calls):
            leaves = parse_clock(start) + 120 * call
            rows["stop_times"].append(f"t{number},{call},{station},{format_clock(leaves - 20)},{format_clock(leaves)}")
    folder.mkdir(exist_ok=True)
    for name, lines in (rows | tables).items():
        (folder / f"{name}.txt").write_text("\n".join(lines) + "\n")
    return folder
