"""A controlled day as a GTFS feed."""

import zipfile
from pathlib import Path

import numpy as np
import pandas as pd

from jaxrail.days.day import RunResult
from jaxrail.errors import InputError
from jaxrail.network.clock import WEEKDAYS
from jaxrail.network.network import Network
from jaxrail.storage import atomic

_METRO = 1
# The format requires these, and a simulated day has none.
_URL = "https://example.org"
_FIRST_DATE, _LAST_DATE = 20200101, 20991231
# The specification keeps "mul" for names that are known to be in several languages.
_UNDETERMINED_LANGUAGE = "und"


def stops(network: Network) -> pd.DataFrame:
    rows = []
    for station in network.stations:
        details = network.spec.stations.get(station)
        if details is None or details.latitude is None or details.longitude is None:
            raise InputError(
                f"a GTFS feed needs coordinates, and station {station} of {network.name} has none; "
                "give each station a latitude and a longitude under [stations]"
            )
        rows.append((station, network.station_name(station), details.latitude, details.longitude))
    return pd.DataFrame(rows, columns=["stop_id", "stop_name", "stop_lat", "stop_lon"])


def _clock(seconds: pd.Series) -> list[str]:
    return [f"{time // 3600:02d}:{time // 60 % 60:02d}:{time % 60:02d}" for time in seconds.round().astype(int)]


def _calls(result: RunResult) -> pd.DataFrame:
    """The timetable by trip. A trip is one train one way, as far as it ran under control."""
    network, calls = result.network, result.timetable
    platform = calls["platform"].to_numpy()
    line = network.line[platform]
    back = network.is_back[platform].astype(int)
    train = calls["slot"] - network.offset[platform]
    trip = [f"{line + 1}_{train}_{way}" for line, train, way in zip(line, train, back, strict=True)]
    calls = calls.assign(
        trip_id=trip, route_id=line + 1, direction_id=back, stop_sequence=platform - network.first[line]
    )
    # GTFS has no times before midnight, and no trips of one stop.
    calls = calls[calls["arrival"] >= 0]
    return calls[calls.groupby("trip_id")["slot"].transform("size") > 1].sort_values(["trip_id", "stop_sequence"])


def write_gtfs(result: RunResult, path: Path) -> None:
    network, calls = result.network, _calls(result)
    tables = {
        "agency": pd.DataFrame(
            {
                "agency_id": [1],
                "agency_name": network.name,
                "agency_url": _URL,
                "agency_timezone": network.spec.timezone,
            }
        ),
        "feed_info": pd.DataFrame(
            {
                "feed_publisher_name": ["jaxrail"],
                "feed_publisher_url": _URL,
                "feed_contact_url": _URL,
                "feed_lang": network.spec.language or _UNDETERMINED_LANGUAGE,
                "feed_start_date": _FIRST_DATE,
                "feed_end_date": _LAST_DATE,
                "feed_version": f"{result.summary['controller']}, seed {result.summary['seed']}",
            }
        ),
        "stops": stops(network),
        "routes": pd.DataFrame(
            {
                "route_id": np.arange(network.lines) + 1,
                "agency_id": 1,
                "route_long_name": network.line_names,
                "route_type": _METRO,
            }
        ),
        "calendar": pd.DataFrame(
            {"service_id": ["day"], **dict.fromkeys(WEEKDAYS, 1), "start_date": _FIRST_DATE, "end_date": _LAST_DATE}
        ),
        "trips": calls.drop_duplicates("trip_id").assign(service_id="day")[
            ["route_id", "service_id", "trip_id", "direction_id", "units"]
        ],
        "stop_times": calls.assign(
            arrival_time=_clock(calls["arrival"]),
            departure_time=_clock(calls["departure"]),
            stop_id=calls["station"],
        )[["trip_id", "arrival_time", "departure_time", "stop_id", "stop_sequence"]],
    }
    with atomic(path) as scratch, zipfile.ZipFile(scratch, "w", zipfile.ZIP_DEFLATED) as feed:
        for name, table in tables.items():
            feed.writestr(f"{name}.txt", table.to_csv(index=False, lineterminator="\n"))
