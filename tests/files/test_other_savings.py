"""The same counts saved in other ways. Each is read rightly or refused, and never doubled or shifted in silence."""

import pandas as pd
import pytest
from files.samples import COUNTS, DEMAND, METRO, delimited, network_from, noted, workbook
from files.test_od import assert_is_the_sample, line, network_of
from files.test_typed_tables import frame, in_zone, stamped

from jaxrail.errors import InputError
from jaxrail.files.demand_file import read_demand
from jaxrail.files.od import import_od
from jaxrail.network.clock import HOUR

ROWS = COUNTS[1:]
TAPS = [[f"07:{n:02}:09", station] for n in range(12) for station in "AC"]
JOURNEYS = [["time", "from", "to"], *([f"07:{n:02}:09", "A", "C"] for n in range(12))]


def log(heading, *values, first=False):
    """The 24 taps, once with each value."""
    rows = [["time", "station", heading], *([*tap, value] for value in values for tap in TAPS)]
    return [[row[-1], *row[:-1]] for row in rows] if first else rows


@pytest.mark.parametrize("first", [True, False])
def test_a_direction_without_a_heading(metro, save, first):
    assert import_od(metro, save(log("", "in", "out", first=first))).trips_in == 24
    number = 1 if first else 3
    for enters, leaves in (("opp", "av"), (1, 0)):
        path = save(log("", enters, leaves, first=first))
        with pytest.raises(InputError, match=f'may tell entries from exits.* --entry "{number}={enters}"'):
            import_od(metro, path)
        assert import_od(metro, path, entry={number: enters}).trips_in == 24


def test_a_direction_as_an_unnamed_index(metro):
    with pytest.raises(InputError, match="may tell entries from exits"):
        import_od(metro, frame(log("way", 1, 0)).set_index("way").rename_axis(None))


@pytest.mark.parametrize(
    ("heading", "values"),
    [
        ("card type", (21, 22)),
        ("ticket", ("Card on", "Card off")),
        ("event", ("gate:1", "gate:2")),
        ("event", (11, 12, 21, 22)),
        ("amount", [amount for fare in range(10, 20) for amount in (0, fare)]),
        ("charged", [amount for fare in range(10, 20) for amount in ("", f"{fare}.50")]),
        ("reader", [f"{way}-{n}" for way in ("IN", "OUT") for n in range(5)]),
    ],
)
def test_columns_that_may_hide_the_exits(metro, save, heading, values):
    with pytest.raises(InputError, match="may tell entries from exits"):
        import_od(metro, save(log(heading, *values)))


@pytest.mark.parametrize(
    ("heading", "values"),
    [
        ("card type", ("Adult", "Pupil")),
        ("payment_method", ("citycard", "phone")),
        ("card type", (1, 1, 1, 2)),
        ("Line No.", (1, 2)),
        ("amount", range(12)),
    ],
)
def test_fares_and_lines_are_added(metro, save, heading, values):
    assert import_od(metro, save(log(heading, *values))).trips_in == 24 * len(values)


def test_a_direction_whose_heading_speaks_of_the_day(metro, save):
    header, *rows = log("day event", "P", "Q")
    with pytest.raises(InputError, match="may tell entries from exits"):
        import_od(metro, save([header, *([f"2025-03-04 {time}", *others] for time, *others in rows)]))


def test_two_logs_of_the_same_stations_and_times(metro, save):
    logs = [["time", "station"], *TAPS], [["time", "station"], *TAPS[1:]]
    path = save(workbook(*logs, titles=["Opp", "Av"]))
    with pytest.raises(InputError, match=r"sheet Opp and .* sheet Av .* one may hold exits"):
        import_od(metro, path)
    assert import_od(metro, path, columns={"direction": "none"}).trips_in == 47
    assert import_od(metro, save(workbook(*logs, titles=["Entries", "Exits"]))).trips_in == 24
    parts = [save(rows, f"parts/part-{n}.csv") for n, rows in enumerate(logs)]
    assert import_od(metro, parts[0].parent).trips_in == 47


def test_a_log_beside_its_copy(metro, save):
    save(JOURNEYS, "logs/day.csv")
    with pytest.raises(InputError, match=r"day\.xlsx.* the same journeys as .*day\.csv"):
        import_od(metro, save(workbook(JOURNEYS), "logs/day.xlsx").parent)


@pytest.mark.parametrize("heading", ["", "dt"])
@pytest.mark.parametrize(
    "days", [("2025-08-05", "2025-08-06"), (20250805, 20250806), ("5 Aug 2025", "6 Aug 2025"), ("8/5/25", "8/6/25")]
)
def test_days_under_an_unknown_heading_or_none(metro, save, heading, days):
    path = save([[heading, *JOURNEYS[0]], *([day, *row] for day in days for row in JOURNEYS[1:])])
    with pytest.raises(InputError, match=f'tells days apart.* --where "{heading or 1}={days[0]}"'):
        import_od(metro, path)
    assert import_od(metro, path, where={heading or 1: days[0]}).trips_in == 12


def test_days_in_the_names_of_files(metro, save):
    save(JOURNEYS, "logs/taps_20250805.csv")
    with pytest.raises(InputError, match="names of the files tell days apart"):
        import_od(metro, save(JOURNEYS[:-1], "logs/taps_20250806.csv").parent)


def test_what_a_folder_holds_besides_tables_is_named(metro, save):
    folder = save(COUNTS, "day/counts.csv").parent
    save(COUNTS, "day/evening/counts.csv")
    result = import_od(metro, folder)
    assert result.trips_in == 3656 and noted(result, "neither tables nor partitions: evening.")


@pytest.mark.parametrize("times", [range(6, 25), [f"{n // 2}:{n % 2 * 3}0" for n in range(13, 49)]])
def test_times_that_run_up_to_midnight_are_read_as_before_with_a_note(metro, save, times):
    path = save([COUNTS[0], *([time, "A", "B_1", 4] for time in times)])
    result, said = import_od(metro, path), import_od(metro, path, hours="starting")
    assert noted(result, "give --hours ending") and not noted(said, "--hours")
    assert result.demand.edges.tolist() == said.demand.edges.tolist()
    assert noted(import_od(metro, save([["from", "to", *times], ["A", "B_1", *[4] * len(times)]])), "--hours ending")


def test_a_demand_file_with_such_times_gives_a_warning(metro, save):
    path = save([DEMAND[0], *([hour, *DEMAND[1][1:]] for hour in range(6, 25))])
    with pytest.warns(UserWarning, match="give --hours ending"):
        assert read_demand(metro, path).edges[0] == 6 * HOUR


def test_hours_from_1_past_24_are_asked_about(metro, save):
    times = range(1, 31)
    with pytest.raises(InputError, match="--hours ending"):
        import_od(metro, save([COUNTS[0], *([time, "A", "B_1", 4] for time in times)]))


@pytest.mark.parametrize(("heading", "first"), [("start hour", 6), ("Hour beginning", 6), ("Hour ending", 5)])
def test_a_heading_settles_hours_up_to_24(metro, save, heading, first):
    path = save([[heading, *COUNTS[0][1:]], *([hour, "A", "B_1", 4] for hour in range(6, 25))])
    assert import_od(metro, path).demand.edges[0] == first * HOUR


def test_other_places_that_say_that_hours_end(metro, save):
    late = [COUNTS[0], *([hour + 1, *rest] for hour, *rest in ROWS)]
    wide = frame(late).pivot_table("trips", ["origin", "destination"], "hour", fill_value=0)
    assert_is_the_sample(import_od(metro, save([["Trips in the 60 minutes ending"], *late])))
    assert_is_the_sample(import_od(metro, save(workbook(late, titles=["Hour-ending"]))))
    assert_is_the_sample(import_od(metro, wide.rename_axis(columns="hour ending")))
    assert_is_the_sample(import_od(metro, wide.rename(columns="to {}:00".format)))


def in_utc(zone):
    return stamped().assign(hour=lambda rows: rows.hour.dt.tz_localize(zone).dt.tz_convert("UTC"))


def test_other_ways_to_say_utc():
    network, counts = in_zone("Asia/Seoul"), in_utc("Asia/Seoul")
    naive = counts.assign(hour=counts.hour.dt.tz_localize(None))
    assert_is_the_sample(import_od(network, naive.rename(columns={"hour": "time_utc"})))
    assert_is_the_sample(import_od(network, counts.assign(hour=counts.hour.dt.strftime("%F %T UTC+0000"))))
    assert_is_the_sample(import_od(network, counts.assign(end=counts.hour + pd.Timedelta("1h"))))
    with pytest.raises(InputError, match="'7 UTC' is not a time slot"):
        import_od(network, frame().rename(columns={"hour": "Hour (UTC)"}))


def test_dates_and_hours_that_were_derived_in_utc():
    network, counts = in_zone("Asia/Seoul"), in_utc("Asia/Seoul").rename(columns={"hour": "time"})
    with pytest.raises(InputError, match=r"local times differ from 'hour'.* --column \"time=time\""):
        import_od(network, hourly := counts.assign(hour=counts.time.dt.hour))
    assert_is_the_sample(import_od(network, hourly, columns={"time": "time"}))
    assert_is_the_sample(import_od(network, counts.assign(hour=frame().hour)))
    evening = counts[:1].assign(time=counts.time[0] - pd.Timedelta("12h"))
    dated = pd.concat([evening, counts], ignore_index=True).assign(date=lambda rows: rows.time.dt.date)
    with pytest.raises(InputError, match="--column date=none"):
        import_od(network, dated, date="2025-08-04")
    assert_is_the_sample(import_od(network, dated, date="2025-08-05", columns={"date": "none"}))


@pytest.mark.parametrize(
    ("row", "unplaced"),
    [
        (["2025-08-05", "soon", "Moon", "A", 4], 4),
        (["2025-08-05", "06:00-09:00", "A", "Moon", 4], 4),
        (["", 7, "Moon", "A", 4], 4),
        (["n/a", "", "Dock", "D", 4], 4),
        (["2025-08-05", 7, "Dock", "D", -4], 0),
    ],
)
def test_rows_that_no_line_carries_are_not_checked(metro, save, row, unplaced):
    result = import_od(metro, save([["date", *COUNTS[0]], *(["2025-08-05", *each] for each in ROWS), row, row]))
    assert (result.trips_in, result.trips_placed) == (3656 + 2 * unplaced, 3656)
    assert result.demand.counts.tolist() == import_od(metro, save(COUNTS)).demand.counts.tolist()


def test_a_journey_without_an_exit_needs_no_time(metro, save):
    result = import_od(metro, save([*JOURNEYS, ["", "A", ""], ["?", "Moon", "C"]]))
    assert (result.trips_in, result.trips_placed) == (14, 12)


@pytest.mark.parametrize("row", [["soon", "A", "C", 4], ["A", "C", 4], ["hour", "destination", "origin", "trips"]])
def test_slipped_rows_and_other_headers_do_not_pass_for_unused_rows(metro, save, row):
    with pytest.raises(InputError, match="row 6"):
        import_od(metro, save([*COUNTS, row]))


@pytest.mark.parametrize("heading", ["", "Unnamed: 0"])
def test_row_numbers_are_no_stations(save, heading):
    network = network_from(METRO.replace('name = "Dock"', 'aliases = ["1"]'))
    result = import_od(network, save([[heading, "hour", "A", "C"], [0, 7, 5, 6], [1, 8, 7, 8], [2, 9, 1, 1]]))
    assert (result.trips_in, result.trips_placed) == (28, 28) and noted(result, "taken as entries")


def test_a_matrix_whose_side_is_not_named_says_how_it_was_read(metro, save):
    result = import_od(metro, save([["hour", "station", "A", "C"], [7, "A", 0, 5], [7, "C", 3, 0]]))
    assert noted(
        result, "rows of the matrix are taken as origins; if they are destinations, add --column destination=2"
    )


def test_a_matrix_reports_a_numbered_station_outside_the_network(metro, save):
    rows = [["hour", "origin", "A", "C", 99], [7, "A", "", 5, 2], [7, "C", 3, "", 4], [7, 99, "-", 1, ""]]
    result = import_od(metro, save(rows))
    assert (result.trips_placed, dict(result.unplaced)) == (8, {"station '99' is not in the network": 7})


def test_ids_that_were_saved_as_floats(save):
    result = import_od(network_of(line("L", ["1", "10", "100"], 60)), save([COUNTS[0], [7, "1.0", "10.0", 8]]))
    assert result.demand.counts.sum(axis=0).tolist() == [8, 0, 0, 0, 0, 0]


def split(heading, *parts):
    return [[*COUNTS[0], heading], *([7, "A", "C", count, value] for value, count in parts)]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (split("kind", ("adult", 7), ("All tickets", 7)), "a total from its parts"),
        (split("kind", ("x", 700), ("y", 200), ("yht", 901)), "a total from its parts"),
        (split("measure", ("revenue", 70), ("trips", 7)), '--where "measure=trips"'),
        (split("half", ("a.m.", 7), ("p.m.", 9)), "'half' belongs to the time"),
        ([[*COUNTS[0][:3], "Trips (thousands)"], *ROWS], "not counts of single people"),
        (
            delimited([COUNTS[0], *([*row[:3], f"{row[3] % 97}.000"] for row in ROWS)], ";"),
            "is ambiguous; write 36000 for",
        ),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_numbers_that_must_not_be_taken_as_they_stand(metro, save, content, message):
    with pytest.raises(InputError, match=message):
        import_od(metro, save(content))


def test_a_demands_total_is_not_added_to_its_parts(metro, save):
    parts = (("x", 1), ("y", 2), ("yht", 3))
    rows = [[row[0], *(times * count for count in row[1:]), kind] for kind, times in parts for row in DEMAND[1:]]
    with pytest.raises(InputError, match=r'a total from its parts.* --where "kind=yht"'):
        read_demand(metro, save([[*DEMAND[0], "kind"], *rows]))
