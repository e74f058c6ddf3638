"""Small GTFS feeds from a sketch: where the stops lie, and which trips call at them."""

from files.samples import feed_tables

METRES_PER_DEGREE = 111_195


def sketch(stops, trips, transfers=()):
    """Tables for `{stop: (name, metres north, metres east[, parent])}` and `[(route, "stop stop ..."[, headway])]`.

    A trip runs one way from 06:00 to 22:00, every 300 s unless told, and takes two minutes to each stop.
    A stop in brackets is passed.
    """
    tables = feed_tables({route: [] for route, *_ in trips})
    tables["stops"] = [["stop_id", "stop_name", "stop_lat", "stop_lon", "parent_station", "location_type"]]
    for stop, (name, north, east, *parent) in stops.items():
        place = [1 + north / METRES_PER_DEGREE, east / METRES_PER_DEGREE]
        tables["stops"].append([stop, name, *place, "".join(parent), 0])
        if parent and parent[0] not in [row[0] for row in tables["stops"]]:
            tables["stops"].append([parent[0], name, *place, "", 1])
    tables["stop_times"][0] += ["pickup_type", "drop_off_type"]
    tables["frequencies"] = [["trip_id", "start_time", "end_time", "headway_secs"]]
    for trip, (route, calls, *headway) in enumerate(trips):
        tables["trips"].append([route, "week", trip])
        tables["frequencies"].append([trip, "6:00:00", "22:00:00", *(headway or [300])])
        for index, stop in enumerate(calls.split()):
            time, passed = f"{6 + index // 30}:{2 * index % 60:02d}:00", int(stop.startswith("("))
            tables["stop_times"].append([trip, time, time, stop.strip("()"), index, passed, passed])
    if transfers:
        tables["transfers"] = [["from_stop_id", "to_stop_id", "transfer_type"], *transfers]
    return tables


def both_ways(route, calls, *headway):
    return [(route, calls, *headway), (route, " ".join(calls.split()[::-1]), *headway)]


def in_a_row(stops):
    """Stops a kilometre apart, each named after its id."""
    return {stop: (f"{stop} Square", 1000 * index, 0) for index, stop in enumerate(stops)}


def layout(result):
    return {line.name: " ".join(line.stations) for line in result.network.spec.lines}


def noted(result, *words):
    return any(all(word in note for word in words) for note in result.notes)
