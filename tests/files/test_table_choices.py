"""Headings that are not the common ones, `columns` and `where`, and rows that differ in an unused column."""

import numpy as np
import pytest
from files.samples import COUNTS, DEMAND, METRO, SECTIONS, delimited, network_from, noted, workbook
from files.test_demand_file import ENDS
from files.test_demand_file import assert_is_the_sample as assert_is_the_demand
from files.test_od import assert_is_the_sample

from jaxrail.errors import InputError
from jaxrail.files.demand_file import read_demand
from jaxrail.files.od import import_od

ROWS = COUNTS[1:]
BY_NUMBER = {"time": 2, "origin": 3, "destination": 4, "count": 5}


def with_column(heading, *values, rows=COUNTS):
    return [[heading, *rows[0]], *([value, *row] for value in values for row in rows[1:])]


def test_long_headings_with_an_id_and_a_name_for_each_end(metro, save):
    header = ["Month", "Day of Week", "Hour of Day", "Timestamp", "Origin Stop Group ID", "Origin Stop Group Name"]
    header += ["Origin Latitude", "Destination Stop Group ID", "Destination Stop Group Name", "Mean Weekly Ridership"]
    rows = [
        [3, day, hour, f"03/{date}/2025 0{hour}:00:00 AM", 61, f"{start} (R,B)", 40.7, 62, end, f"{trips:.4f}"]
        for day, date in (("Monday", 10), ("Tuesday", 11))
        for hour, start, end, trips in ROWS
    ]
    path = save([header, *rows, ["Total", *[""] * 8, 7312]])
    assert_is_the_sample(import_od(metro, path, date="03/10/2025"))
    result = import_od(metro, path, where={"day of week": "tuesday", "Month": "03"})
    assert_is_the_sample(result)
    assert noted(result, "'Origin Stop Group Name' as the origin")


def test_hourly_entries_by_fare_with_long_headings(metro, save):
    header = [
        "transit_timestamp",
        "station_complex_id",
        "station_complex",
        "fare_class_category",
        "ridership",
        "transfers",
    ]
    rows = [
        [f"2025-03-10T{hour:02}:00:00.000", number, f"{name} (R)", fare, 10, 1]
        for hour in (7, 8)
        for number, name in enumerate("AC")
        for fare in ("Full Fare", "Students")
    ]
    result = import_od(metro, save([header, *rows]))
    assert (result.trips_placed, result.demand.counts[0, 0]) == (80, 5)
    assert noted(result, "taken as entries") and noted(result, "'fare_class_category' are summed")


def test_numbers_that_match_ids_by_chance_yield_to_names(save):
    network = network_from(
        METRO.replace('"A"', '"1"').replace('"C"', '"2"').replace("A =", "1 =").replace("C =", "2 =")
    )
    rows = [["hour", "from id", "from name", "to", "trips"], [7, 2, "Gare Elysee", "B_1", 8]]
    assert import_od(network, save(rows)).demand.counts.sum(axis=0)[[0, 3]].tolist() == [8, 0]


def test_day_types_and_joined_station_codes(save):
    network = network_from(METRO.replace('name = "Dock"', 'aliases = ["BL2"]'))
    header = ["YEAR_MONTH", "DAY_TYPE", "TIME_PER_HOUR", "ORIGIN_PT_CODE", "DESTINATION_PT_CODE", "TOTAL_TRIPS"]
    rows = [["2025-03", "WEEKDAY", *("BL2/XY9" if cell == "D" else cell for cell in row)] for row in ROWS]
    path = save([header, *rows, ["2025-03", "WEEKENDS/HOLIDAY", 11, "A", "C", 9]])
    with pytest.raises(InputError, match=r'tells days apart .* --where "DAY_TYPE=WEEKDAY"'):
        import_od(network, path)
    result = import_od(network, path, where={"day type": "weekday"})
    assert_is_the_sample(result)
    assert noted(result, "Not read: rows in which 'day type' is 'WEEKENDS/HOLIDAY'.")
    assert noted(result, "If they are totals for the 'YEAR_MONTH'")


@pytest.mark.parametrize(
    "content",
    [
        with_column("kind", "Mon-Fri", "Saturday"),
        with_column("dow", 1, 2),
        [["date", "day type", *COUNTS[0]], *(["2025-03-01", n, *row] for n, row in enumerate(ROWS))],
        with_column("Month", "May", "June"),
        with_column("요일", "월", "화"),
        with_column("as of", "2025-03", "2025-04"),
        with_column("fare", "adult", "Total"),
        workbook(COUNTS, COUNTS, titles=["Weekday", "Sunday"]),
    ],
    ids=["day names", "day numbers", "day types on one date", "months", "korean", "dates", "a total", "sheets"],
)
def test_what_must_not_be_added_asks_for_where(metro, save, content):
    with pytest.raises(InputError, match=r"must not be added up; choose one, as in --where"):
        import_od(metro, save(content))


def test_days_in_separate_files_are_not_added(metro, save):
    save(with_column("service", "weekday"), "days/a.csv")
    with pytest.raises(InputError, match="tells days apart"):
        import_od(metro, save(with_column("service", "weekend"), "days/b.csv").parent)


def test_rows_that_differ_in_an_unused_column_are_summed(metro, save):
    path = save(with_column("operator", "Toy", rows=with_column("ticket", "single", "season", "child")))
    result = import_od(metro, path)
    assert result.trips_placed == 3 * 3656
    assert noted(result, "differ only in 'ticket' are summed") and noted(result, "not used: operator.")
    assert import_od(metro, path, where={"ticket": ["single", "child"]}).trips_placed == 2 * 3656


@pytest.mark.parametrize("content", [with_column("ticket", "a", "b", "A"), with_column("index", 1, 2)])
def test_rows_that_differ_in_nothing_are_still_duplicates(metro, save, content):
    with pytest.raises(InputError, match="appears twice"):
        import_od(metro, save(content))


@pytest.mark.parametrize("above", ["", "Trips by hour\n\n", "d,h,a,b,n\n", "when,?,,,\nw,x,y,z,how many\n"])
def test_columns_by_number_with_or_without_a_header(metro, save, above):
    rows = delimited([["2025-08-05", *row] for row in ROWS])
    assert_is_the_sample(import_od(metro, save(above + rows), columns=BY_NUMBER))


def test_the_date_is_found_without_a_header(metro, save):
    path = save(with_column("", "2025-08-05", "2025-08-06")[1:])
    assert_is_the_sample(import_od(metro, path, columns=BY_NUMBER, date="2025-08-06"))
    assert_is_the_sample(import_od(metro, path, columns=BY_NUMBER, where={"1": "2025-08-05"}))


def test_columns_by_heading_beat_the_common_ones(metro, save):
    path = save([["Klokke", "Fra", "to", "Reiser", "count"], *([*row, 1] for row in ROWS)])
    assert_is_the_sample(import_od(metro, path, columns={"time": "klokke", "origin": "Fra", "count": "Reiser"}))


@pytest.mark.parametrize(
    ("content", "choices", "message"),
    [
        (
            [["hour", "Fra", "Til", "trips"], *ROWS],
            {},
            "2 'Fra', 3 'Til'.* --column origin=HEADING --column destination=",
        ),
        ([["hour", "from", "Til", "trips"], *ROWS], {}, "Name them with --column destination=HEADING,"),
        ([["hour", "station", "Til", "trips"], *ROWS], {}, "'station' and 'Til' both hold stations"),
        ([["hour", "from", "to", "Reiser"], *ROWS], {}, "4 'Reiser' with --column count="),
        (ROWS, {}, "by number where there is no header"),
        (COUNTS, {"columns": {"count": "tripz"}}, "names 'tripz', but .* did you mean 'trips'"),
        (COUNTS, {"columns": {"count": 9}}, "names '9', but the columns found"),
        (COUNTS, {"columns": {"riders": "trips"}}, "'riders' is not a role; the roles are time"),
        (COUNTS, {"columns": {"origin": "origin", "destination": "origin"}}, "two roles"),
        (COUNTS, {"columns": {"section": "trips"}}, "names the section, which"),
        (COUNTS, {"columns": ["count=trips"]}, "must be a dict"),
        (COUNTS, {"where": {"fare": "adult"}}, "names the column 'fare', but the columns are 1 'hour'"),
        (COUNTS, {"where": {"origin": ["A", "Z"]}}, "no row in which 'origin' is 'Z'; it is 'A', 'C', 'D'"),
        (workbook(COUNTS), {"where": {"sheet": "May"}}, "'sheet' is 'May'; it is 'Sheet1'"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_messages_show_the_columns_and_the_option(metro, save, content, choices, message):
    with pytest.raises(InputError, match=message):
        import_od(metro, save(content), **choices)


def link_loads(scale=1):
    header = ["Link", "Dir", "Order", "From Code", "From Station", "To Station", "Total", "AM Peak"]
    rows = [
        [f"L{n}>", "NB", n, 500 + n, *ends, 9, 9, *(scale * row[n] for row in DEMAND[1:])]
        for n, ends in enumerate(ENDS, 1)
    ]
    return [[*header, "0700-0730", "0730-0800", "0800-0830"], *rows]


def test_text_and_subtotals_beside_the_slots_of_a_wide_table(metro, save):
    assert_is_the_demand(read_demand(metro, [save(link_loads())]))


@pytest.mark.parametrize(("position", "heading"), [(-2, "half past"), (-1, "08:OO")])
def test_a_mistyped_slot_is_no_remark(metro, save, position, heading):
    rows = link_loads()
    rows[0][position] = heading
    with pytest.raises(InputError, match=f"'{heading}' is not a time slot"):
        read_demand(metro, [save(rows)])


def test_where_chooses_a_sheet(metro, save):
    path = save(workbook(link_loads(), link_loads(2), titles=["Loads", "Trains"]))
    with pytest.raises(InputError, match=r'appears twice.* --where "sheet=Loads"'):
        read_demand(metro, [path])
    assert_is_the_demand(read_demand(metro, [path], where={"sheet": "loads"}))


def test_demand_takes_columns_and_where(metro, save):
    long = [
        [day, row[0], name, n]
        for day in (1, 6)
        for row in DEMAND[1:]
        for name, n in zip(SECTIONS, row[1:], strict=True)
    ]
    columns = {"time": 2, "section": 3, "count": 4}
    assert_is_the_demand(read_demand(metro, [save(long)], columns=columns, where={"1": 6}))
    assert_is_the_demand(read_demand(metro, [save(with_column("dow", 1, 6, rows=DEMAND))], where={"dow": 6}))


def test_demand_sums_parts_but_not_days(metro, save):
    demand = read_demand(metro, [save(with_column("ticket", "single", "season", rows=DEMAND))])
    np.testing.assert_array_equal(demand.counts[:, 0], [2 * row[1] for row in DEMAND[1:]])
    assert demand.description == "table.csv, summed over ticket"
    with pytest.raises(InputError, match='--where "date=2025-08-05"'):
        read_demand(metro, [save(with_column("date", "2025-08-05", "2025-08-06", rows=DEMAND))])
