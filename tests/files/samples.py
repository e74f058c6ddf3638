"""An invented two-line metro, and ways to save tables and feeds for it."""

import csv
import gzip
import io
import tomllib
import zipfile

import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq

from jaxrail.network.network import Network
from jaxrail.network.spec import NetworkSpec

# A ride and a dwell take 900 s on every section, and so does a change of line.
METRO = """
name = "Toy"

[transfers]
share = 0
time = 900

[[lines]]
name = "Red"
stations = ["A", "B_1", "C"]
lengths = [1800, 2600]
run_times = [840, 840]
fleet = 60

[[lines]]
name = "Blue"
stations = ["B_1", "D"]
lengths = [4200]
run_times = [840]
fleet = 40

[stations]
A = { name = "Gare Élysée", aliases = ["Вокзал", "西直门", "しんじゅく", "서울역", "ಮೆಜೆಸ್ಟಿಕ್"] }
B_1 = { name = "Bridge, North" }
C = { name = "Central Park" }
D = { name = "Dock" }
"""
SECTIONS = {"A_B_1": 0, "B_1_C": 1, "C_B_1": 3, "B_1_A": 4, "B_1_D": 6, "D_B_1": 8}
DEMAND = [
    ["time", *SECTIONS],
    ["07:00-07:30", 1200, 15.5, 30, 40, 0, 7],
    ["07:30-08:00", 16158, 25, 3100, 41, 5, 8],
    ["08:00-08:30", 900, 35.25, 32, 4200, 6, 9],
]
COUNTS = [
    ["hour", "origin", "destination", "trips"],
    [7, "A", "C", 1200],
    [7, "C", "D", 40],
    [8, "D", "A", 2400],
    [8, "A", "D", 16],
]


def network_from(text=METRO):
    return Network(NetworkSpec.model_validate(tomllib.loads(text)))


def delimited(rows, delimiter=",", newline="\n"):
    buffer = io.StringIO()
    csv.writer(buffer, delimiter=delimiter, lineterminator=newline).writerows(rows)
    return buffer.getvalue()


def workbook(*sheets, titles=()):
    book = openpyxl.Workbook()
    for index, rows in enumerate(sheets):
        sheet = book.create_sheet(titles[index] if titles else None)
        for row in rows:
            sheet.append(row)
    buffer = io.BytesIO()
    book.save(buffer)
    return buffer.getvalue()


def parquet(rows, columns=None):
    buffer = io.BytesIO()
    pq.write_table(pa.table(columns or list(map(list, zip(*rows[1:], strict=True))), names=rows[0]), buffer)
    return buffer.getvalue()


def zipped(members, compression=zipfile.ZIP_STORED):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", compression) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def noted(result, text):
    return any(text in note for note in result.notes)


def changed(rows, row, column, value):
    rows = [list(cells) for cells in rows]
    rows[row][column] = value
    return rows


def _numbers(rows, write):
    return [
        rows[0],
        *([row[0], *(c if isinstance(c, str) else write(c) for c in row[1:])] for row in rows[1:]),
    ]


def _continental(number):
    return f"{number:,}".translate(str.maketrans(",.", ".,"))


# Ways to save any table that must not change what it says.
FORMS = {
    "semicolons": lambda rows: delimited(rows, ";"),
    "tabs": lambda rows: delimited(rows, "\t"),
    "crlf": lambda rows: delimited(rows, newline="\r\n"),
    "cr": lambda rows: delimited(rows, newline="\r"),
    "bom": lambda rows: delimited(rows).encode("utf-8-sig"),
    "utf-16": lambda rows: delimited(rows, "\t").encode("utf-16"),
    "utf-16 without a mark": lambda rows: delimited(rows).encode("utf-16-be"),
    "xlsx": workbook,
    "xlsx with a cover sheet": lambda rows: workbook([["About"], ["Made on", "Monday"]], [["Title"], [], *rows]),
    "gzip": lambda rows: gzip.compress(delimited(rows).encode("utf-16")),
    "zip": lambda rows: zipped({"table.csv": delimited(rows)}),
    "xlsx in a zip": lambda rows: zipped({"table.xlsx": workbook(rows)}),
    "parquet": lambda rows: parquet([[str(cell) for cell in row] for row in rows]),
    "decimal commas": lambda rows: delimited(_numbers(rows, lambda n: f"{n:.2f}".replace(".", ",")), ";"),
    "thousands with commas": lambda rows: delimited(_numbers(rows, "{:,}".format)),
    "thousands with points": lambda rows: delimited(_numbers(rows, _continental), ";"),
    "thousands with spaces": lambda rows: delimited(_numbers(rows, lambda n: f"{n:,}".replace(",", "\u202f"))),
    "title": lambda rows: "sep=;\nCounts, by the operator\nDay;Tuesday\n\n" + delimited(rows, ";"),
    "footnote": lambda rows: delimited(rows) + "\nSource: fare gates\n",
    "blank rows and columns": lambda rows: delimited(
        [line for row in rows for line in ([], ["", row[0], "", *row[1:], ""], [""] * 3)]
    ),
    "case and spaces": lambda rows: delimited([[f" {cell}\xa0".swapcase() for cell in row] for row in rows]),
    "columns reversed": lambda rows: delimited([row[::-1] for row in rows]),
    "rows reversed": lambda rows: delimited([rows[0], *rows[:0:-1]]),
    "header repeated": lambda rows: delimited([*rows[:2], rows[0], *rows[2:]]),
    "total row": lambda rows: delimited([*rows, ["Total", *[""] * (len(rows[0]) - 2), 99]]),
    "row numbers": lambda rows: delimited([[index or "", *row] for index, row in enumerate(rows)]),
    "remarks": lambda rows: delimited([[*rows[0], "Remarks"], *([*row, "checked"] for row in rows[1:])]),
}


def _clock(seconds):
    return f"{seconds // 3600}:{seconds // 60 % 60:02d}:{seconds % 60:02d}"


def feed_tables(routes):
    """GTFS tables for `{route: [(stops, trains), ...]}`, run both ways every 10 minutes from 07:00.

    A stop is a letter, 1,112 m north of the one before. Trains run for 100 s and dwell for 20.
    """
    trips = [["route_id", "service_id", "trip_id"]]
    calls = [["trip_id", "arrival_time", "departure_time", "stop_id", "stop_sequence"]]
    for route, patterns in routes.items():
        for stops, trains in patterns:
            for way in (stops, stops[::-1]):
                for train in range(trains):
                    trips.append([route, "week", f"{route}-{way}-{train}"])
                    for index, stop in enumerate(way):
                        leaves = 7 * 3600 + 600 * train + 120 * index
                        calls.append([trips[-1][2], _clock(leaves - 20), _clock(leaves), stop, 5 * index])
    letters = sorted({call[3] for call in calls[1:]})
    days = ["monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday"]
    return {
        "agency": [["agency_name", "agency_timezone"], ["Toy Transit", "Europe/Lisbon"]],
        "routes": [["route_id", "route_type"], *([route, 1] for route in routes)],
        "stops": [
            ["stop_id", "stop_name", "stop_lat", "stop_lon", "parent_station"],
            *([stop, f"Stop {stop}", 40 + (ord(stop) - ord("A")) / 100, 0, ""] for stop in letters),
        ],
        "trips": trips,
        "stop_times": calls,
        "calendar": [
            ["service_id", *days, "start_date", "end_date"],
            ["week", 1, 1, 1, 1, 1, 0, 0, 20250101, 20250131],
        ],
    }
