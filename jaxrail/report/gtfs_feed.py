"""A timetable of ours as a GTFS feed."""

import datetime as dt
import zipfile
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from jaxrail.days.calls import by_trip
from jaxrail.errors import InputError
from jaxrail.network.clock import WEEKDAYS
from jaxrail.network.network import Network
from jaxrail.storage import atomic

if TYPE_CHECKING:
    from jaxrail.days.day import RunResult

_METRO, _REMOVED = 1, 2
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


def _calendar(dates: Sequence[dt.date]) -> dict[str, pd.DataFrame]:
    """The weekdays that `dates` fall on, less the days between them that are missing. With no dates, every day."""
    weekdays = {date.weekday() for date in dates} or set(range(7))
    first, last = (int(f"{end(dates):%Y%m%d}") for end in (min, max)) if dates else (_FIRST_DATE, _LAST_DATE)
    runs = {name: int(number in weekdays) for number, name in enumerate(WEEKDAYS)}
    tables = {"calendar": pd.DataFrame({"service_id": ["day"], **runs, "start_date": first, "end_date": last})}
    between = set(pd.date_range(min(dates), max(dates)).date) if dates else set()
    if missing := [f"{date:%Y%m%d}" for date in sorted(between - set(dates)) if date.weekday() in weekdays]:
        tables["calendar_dates"] = pd.DataFrame({"service_id": "day", "date": missing, "exception_type": _REMOVED})
    return tables


def write_feed(
    network: Network, calls: pd.DataFrame, path: Path, version: str, dates: Sequence[dt.date] = (), agency_url: str = ""
) -> None:
    """Write a table of calls, as `days.calls` describes it, with its `block_id` if it has one."""
    calls, calendar = by_trip(network, calls), _calendar(dates)
    calls = calls.assign(
        trip_id=[f"{line + 1}_{train}_{way}" for line, train, way in calls[["number", "dispatch", "back"]].to_numpy()],
        route_id=calls["number"] + 1,
        direction_id=calls["back"],
        service_id="day",
        stop_sequence=calls["platform"] - network.first[calls["number"]],
        arrival_time=_clock(calls["arrival"]),
        departure_time=_clock(calls["departure"]),
        stop_id=np.array(network.station)[calls["platform"]],
    ).sort_values(["trip_id", "stop_sequence"])
    tables = {
        "agency": pd.DataFrame(
            {
                "agency_id": [1],
                "agency_name": network.name,
                "agency_url": agency_url or _URL,
                "agency_timezone": network.spec.timezone,
            }
        ),
        "feed_info": pd.DataFrame(
            {
                "feed_publisher_name": ["jaxrail"],
                "feed_publisher_url": _URL,
                "feed_contact_url": _URL,
                "feed_lang": network.spec.language or _UNDETERMINED_LANGUAGE,
                "feed_start_date": calendar["calendar"]["start_date"],
                "feed_end_date": calendar["calendar"]["end_date"],
                "feed_version": version,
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
        **calendar,
        "trips": calls.drop_duplicates("trip_id").filter(
            ["route_id", "service_id", "trip_id", "direction_id", "units", "block_id"]
        ),
        "stop_times": calls[["trip_id", "arrival_time", "departure_time", "stop_id", "stop_sequence"]],
    }
    with atomic(path) as scratch, zipfile.ZipFile(scratch, "w", zipfile.ZIP_DEFLATED) as feed:
        for name, table in tables.items():
            feed.writestr(f"{name}.txt", table.to_csv(index=False, lineterminator="\n"))


def write_gtfs(result: "RunResult", path: Path) -> None:
    """A run's trains: all that its journeys were followed on, or else those under control, as far as they were."""
    network, calls = result.network, result.calls
    if calls.empty:
        calls = result.timetable.assign(
            dispatch=result.timetable["slot"] - network.offset[result.timetable["platform"]]
        )
    write_feed(network, calls, path, f"{result.summary['controller']}, seed {result.summary['seed']}")
