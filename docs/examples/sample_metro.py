"""Writes `feed.zip` and `counts.csv` for the tutorial. The town, its timetable and its passengers are all invented."""

import csv
import itertools
import math
import zipfile
from collections.abc import Iterator
from pathlib import Path

LINES = {
    "Red": ["Westfield", "Orchard", "Mill", "Central", "Market", "Foundry", "Eastgate"],
    "Blue": ["Hilltop", "College", "Central", "Museum", "Harbour"],
}
# The lines cross at Central. Red runs east and Blue south, with about 2 km between stations.
DEGREES_PER_SECTION = {"Red": (0, 0.028), "Blue": (-0.018, 0)}
# Everybody else lives at the other stations.
WORKPLACES = {"Central": 5, "Market": 3, "College": 2}
# The hours of service, and the seconds between trains outside the peaks and in them.
PERIODS = [(6, 7, "quiet"), (7, 9, "peak"), (9, 16, "quiet"), (16, 18, "peak"), (18, 22, "quiet")]
GAPS = {"Red": {"quiet": 600, "peak": 300}, "Blue": {"quiet": 720, "peak": 450}}
RUN_SECONDS, DWELL_SECONDS = 150, 30
# Each date's factor on the trips, and the hours by which its peaks are late.
DAYS = {"2026-03-03": (1.0, 0.0), "2026-03-04": (1.1, 0.25)}


def clock(seconds: int) -> str:
    return f"{seconds // 3600:02d}:{seconds // 60 % 60:02d}:{seconds % 60:02d}"


def feed_tables() -> dict[str, list[str]]:
    stops, routes, trips, stop_times, frequencies = {}, [], [], [], []
    for line, stations in LINES.items():
        routes.append(f"{line},{line},1")
        north, east = DEGREES_PER_SECTION[line]
        for sections, station in enumerate(stations, -stations.index("Central")):
            stops[station] = f"{station},{station},{50 + north * sections:.3f},{10 + east * sections:.3f}"
        for direction, calls in enumerate((stations, stations[::-1])):
            trip = f"{line}-{direction}"
            trips.append(f"{line},weekday,{trip},{direction}")
            for start, end, period in PERIODS:
                frequencies.append(f"{trip},{clock(3600 * start)},{clock(3600 * end)},{GAPS[line][period]},1")
            for number, station in enumerate(calls):
                departure = 6 * 3600 + number * (RUN_SECONDS + DWELL_SECONDS)
                stop_times.append(f"{trip},{clock(departure - DWELL_SECONDS)},{clock(departure)},{station},{number}")
    return {
        "agency": ["agency_name,agency_url,agency_timezone", "Sample Metro,https://example.org,Etc/UTC"],
        "calendar": [
            "service_id,monday,tuesday,wednesday,thursday,friday,saturday,sunday,start_date,end_date",
            "weekday,1,1,1,1,1,0,0,20260101,20261231",
        ],
        "stops": ["stop_id,stop_name,stop_lat,stop_lon", *stops.values()],
        "routes": ["route_id,route_short_name,route_type", *routes],
        "trips": ["route_id,service_id,trip_id,direction_id", *trips],
        "stop_times": ["trip_id,arrival_time,departure_time,stop_id,stop_sequence", *stop_times],
        "frequencies": ["trip_id,start_time,end_time,headway_secs,exact_times", *frequencies],
    }


def counts() -> Iterator[tuple[str, int, str, str, int]]:
    """People go to the workplaces in the morning and come back in the evening, over a level base."""
    stations = dict.fromkeys(itertools.chain(*LINES.values()))
    for (date, (factor, late)), hour in itertools.product(DAYS.items(), range(6, 21)):
        morning, evening = (math.exp(-(((hour + 0.5 - late - peak) / 1.3) ** 2)) for peak in (8.3, 17.5))
        for origin, destination in itertools.permutations(stations, 2):
            commuters = morning * WORKPLACES.get(destination, 0.5) + evening * WORKPLACES.get(origin, 0.5)
            yield date, hour, origin, destination, round(factor * (12 + 70 * commuters))


if __name__ == "__main__":
    for name in ("feed.zip", "counts.csv"):
        if Path(name).exists():
            raise SystemExit(f"{name} is already here; move it, or run this in another folder")
    with zipfile.ZipFile("feed.zip", "w") as feed:
        for name, rows in feed_tables().items():
            feed.writestr(f"{name}.txt", "\n".join(rows) + "\n")
    with Path("counts.csv").open("w", newline="") as file:
        csv.writer(file).writerows([("date", "hour", "origin", "destination", "trips"), *counts()])
    print("Wrote feed.zip and counts.csv")
