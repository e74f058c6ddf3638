"""A network as a commented TOML file that a person can edit."""

import json
import re
import textwrap
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from jaxrail.network.spec import NetworkSpec

_WIDTH = 110
_COMMENTS = {
    "headway": "between scheduled trains, and between decisions; a line's own comes first",
    "dwell": "scheduled stop at each platform",
    "min_headway": "from one train leaving a platform to the next arriving",
    "turnaround": "in the depot, before a train's units can leave again",
    "slack": "running times may differ from the schedule by this share",
    "horizon": "slots of each line decided at each step",
    "capacity": "passengers per unit",
    "model": "passengers stay on board; it needs trips, such as those of import-od --trips-out",
    "longest_gap": "between two trains at a platform",
    "regular_units": "the length of every train in the plain timetable",
    "speed_kmh": "cruising speed, for the energy cost",
    "waiting": "per passenger-second",
    "energy": "per unit of traction work",
    "change": "per coupling or uncoupling in the depot",
    "share": "keep 0 with demand from import-od, which includes people who change lines",
    "time": "to walk from one line to another",
    "turn_time": "to turn at the far end",
    "fleet": "units that the line owns",
    "fleet_range": "fleets that training draws from",
}


def _comment(text: str, first: str = "# ", rest: str = "# ") -> list[str]:
    printable = "".join(letter if letter.isprintable() else " " for letter in text)
    return textwrap.wrap(printable, _WIDTH, initial_indent=first, subsequent_indent=rest, break_on_hyphens=False)


def _value(value: Any) -> str:
    if isinstance(value, str):
        return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
    if isinstance(value, Mapping):
        return "{ " + ", ".join(f"{key} = {_value(item)}" for key, item in value.items()) + " }"
    if isinstance(value, Sequence):
        return f"[{', '.join(map(_value, value))}]"
    return f"{value:.12g}"


def _keys(table: Mapping[str, Any]) -> Iterator[str]:
    for key, value in table.items():
        text = f"{key} = {_value(value)}"
        if isinstance(value, tuple) and len(text) > _WIDTH:
            rows = ["   "]
            for item in map(_value, value):
                if len(rows[-1]) + len(item) + 2 > _WIDTH:
                    rows.append("   ")
                rows[-1] += f" {item},"
            yield from (f"{key} = [", *rows, "]")
        else:
            yield f"{text:<28} # {_COMMENTS[key]}" if key in _COMMENTS else text


def network_toml(spec: NetworkSpec, source: str, notes: Sequence[str], titles: Sequence[str]) -> str:
    """The file's text. `titles` has a remark for each line, and `notes` open the file."""
    rows = _comment(f"Imported from the GTFS feed {source}. Times are in seconds and lengths in metres.")
    rows += ["#", "# Assumptions to check:"]
    for note in notes:
        rows += _comment(note, "# - ", "#   ")
    rows += ["", *_keys(spec.model_dump(include={"format_version", "name", "timezone", "language"}, exclude_none=True))]
    for table in ("timetable", "trains", "cost", "transfers", *["passengers"] * (spec.passengers.model == "riding")):
        rows += ["", f"[{table}]", *_keys(getattr(spec, table).model_dump())]
    rows += ["", "# Stations run outwards from the depot, and so do lengths and both lists of running times."]
    rows += ["# Lines that list the same station meet there. A loop ends at its first station."]
    for line, title in zip(spec.lines, titles, strict=True):
        rows += ["", *_comment(title), "[[lines]]", *_keys(line.model_dump(exclude_unset=True))]
    rows += ["", "# Demand and counts may call a station by its id, its name or an alias.", "[stations]"]
    for station, details in spec.stations.items():
        key = station if re.fullmatch(r"[A-Za-z0-9_-]+", station) else _value(station)
        rows.append(f"{key} = {_value(details.model_dump(exclude_defaults=True))}")
    return "\n".join(rows) + "\n"
