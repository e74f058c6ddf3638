"""Trips estimated from entries and exits, and times from a profile."""

import numpy as np
import pytest
from files.samples import delimited, noted, workbook
from files.test_od import line, network_of

from jaxrail.errors import InputError
from jaxrail.files.od import import_od
from jaxrail.network.clock import TimeSlot
from jaxrail.riders.gravity import Paths, estimate_trips

TOTALS = [[7, "A", 90, 10], [7, "B", 30, 40], [7, "C", 20, 90], [8, "A", 10, 50], [8, "B", 40, 30], [8, "C", 50, 20]]
LONG = [["hour", "station", "entries", "exits"], *TOTALS]
HOURS = [TimeSlot(hour * 3600, hour * 3600 + 3600) for hour in range(6, 12)]


@pytest.fixture(scope="module")
def abc():
    return network_of(line("L", "ABC", 60))


def wide(column):
    return [[name, *(row[column] for row in TOTALS if row[1] == name)] for name in "ABC"]


def paths(stations, seconds_per_km=0):
    km = np.abs(np.subtract.outer(*[np.arange(stations, dtype=float)] * 2))
    return Paths(km, seconds_per_km * km)


def test_trips_that_follow_the_model_are_recovered_from_their_totals():
    random, ways = np.random.default_rng(0), paths(7)
    truth = random.uniform(1, 9, (6, 7, 1)) * random.uniform(1, 9, (6, 1, 7)) * np.exp(-0.4 * ways.km) * (ways.km > 0)
    mean_km = (truth * ways.km).sum() / truth.sum()
    ways = paths(7, 60)
    np.testing.assert_allclose(estimate_trips(HOURS, truth.sum(axis=2), truth.sum(axis=1), ways, mean_km), truth, 0.01)


def test_exits_are_matched_to_the_entries_of_a_ride_before():
    entries, exits = np.zeros((2, 6, 3))
    entries[0, 0] = entries[1, 0] = exits[1, 1] = exits[2, 2] = 100
    trips = estimate_trips(HOURS, entries, exits, Paths(paths(3).km, 3600.0 * (paths(3).km > 0)), None)
    np.testing.assert_allclose(trips[:2, 0], [[0, 100, 0], [0, 0, 100]], atol=0.1)


def test_section_loads_follow_from_the_totals(abc, save):
    """At the end of a line, all who enter ride out of the station and all who leave rode in."""
    result = import_od(abc, save(LONG))
    assert (result.trips_in, result.trips_placed, result.unplaced) == (240, 240, ())
    np.testing.assert_allclose(result.demand.counts.sum(axis=0)[[0, 1, 3, 4]], [100, 110, 70, 60], atol=0.2)
    assert noted(result, "estimates, not counts") and noted(result, "--mean-trip-km")


LAYOUTS = {
    "entry and exit": [["Time", "Station Name", "Entry", "Exit"], *TOTALS],
    "tap volumes": [["TIME_PER_HOUR", "PT_CODE", "TOTAL_TAP_IN_VOLUME", "TOTAL_TAP_OUT_VOLUME"], *TOTALS],
    "a row for each way": [
        ["hour", "stop", "movement", "passengers"],
        *([*row[:2], way, row[column]] for row in TOTALS for way, column in (("in", 2), ("out", 3))),
    ],
    "korean rows": [
        ["연번", "수송일자", "호선", "역번호", "역명", "승하차구분", "08시이전", "08-09시간대"],
        *(
            [n, "2025-08-05", "1호선", 150 + n, name, way, *counts]
            for way, column in (("승차", 2), ("하차", 3))
            for n, (name, *counts) in enumerate(wide(column))
        ),
    ],
    "korean columns": [
        [
            "사용월",
            "지하철역",
            "07시-08시 승차인원",
            "07시-08시 하차인원",
            "08시-09시 승차인원",
            "08시-09시 하차인원",
            "작업일자",
        ],
        *([202508, on[0], on[1], off[1], on[2], off[2], 20250903] for on, off in zip(wide(2), wide(3), strict=True)),
    ],
    "a sheet for each way": workbook(
        *(
            [["NLC", "Station", "Fare Zone", "Total", "0700-0800", "0800-0900"]]
            + [[500 + n, name, 1, sum(counts), *counts] for n, (name, *counts) in enumerate(wide(column))]
            for column in (3, 2)
        ),
        titles=["Station_Exits", "Station_Entries"],
    ),
    "a column for each station": [
        ["hour", "direction", "A", "B", "C"],
        *(
            [hour, way, *(row[column] for row in TOTALS if row[0] == hour)]
            for hour in (7, 8)
            for way, column in (("Entries", 2), ("Exits", 3))
        ),
    ],
}
LAYOUTS["korean code page"] = delimited(LAYOUTS["korean rows"]).encode("cp949")


@pytest.mark.parametrize("layout", LAYOUTS)
def test_layouts_of_entries_and_exits(abc, save, layout):
    expected, result = (import_od(abc, save(content)) for content in (LONG, LAYOUTS[layout]))
    assert result.trips_in == 240
    np.testing.assert_array_equal(result.demand.edges, expected.demand.edges)
    np.testing.assert_allclose(result.demand.counts, expected.demand.counts, atol=1e-3)


def test_entries_alone_send_people_where_they_return_from(save):
    header = ["STATION", "07:00 Hrs To  08:00 Hrs", "17:00 Hrs To Last train", "TOTAL"]
    rows = [["1-A", 100, 0, 100], ["2-B", 0, 100, 100], ["3-C", 0, 100, 100], ["4-D", 100, 0, 100], ["5-Moon", 7, 0, 7]]
    result = import_od(network_of(line("L", "ABCDE", 60)), save([header, *rows]))
    assert (result.trips_placed, dict(result.unplaced)) == (400, {"station '5-Moon' is not in the network": 7})
    morning = result.demand.counts[:8].sum(axis=0)
    assert morning[0] == pytest.approx(100, abs=0.01) and morning[2] < 10 and morning[3] == 0
    assert noted(result, "entries alone") and noted(result, "No trip starts or ends at E.")


@pytest.mark.parametrize("km", [1.5, 2.5])
def test_the_mean_trip_has_the_length_given(save, km):
    rows = [LONG[0], *([7, name, 100, 100] for name in "ABCDEF")]
    result = import_od(network_of(line("L", "ABCDEF", 60)), save(rows), mean_trip_km=km)
    assert result.demand.counts.sum() / 600 == pytest.approx(km, rel=1e-3)


def test_totals_that_contradict_each_other_still_place_every_entry(abc, save):
    result = import_od(abc, save([LONG[0], [7, "A", 500, 900], [7, "B", 1, 0], [9, "C", 0, 3], [9, "Moon", 0, 5]]))
    assert result.trips_placed == 501 and np.isfinite(result.demand.counts).all()
    assert noted(result, "903 exits, which are scaled to their 501 entries") and noted(
        result, "not used: station 'Moon'"
    )


def test_lines_that_do_not_meet_exchange_no_trips(save):
    network = network_of(line("One", "AB", 60), line("Two", "XY", 60))
    result = import_od(network, save([LONG[0], [7, "A", 10, 0], [7, "B", 0, 4], [7, "X", 5, 0], [7, "Y", 0, 11]]))
    np.testing.assert_allclose(result.demand.counts.sum(axis=0), [10, 0, 0, 0, 5, 0, 0, 0], atol=1e-3)


def test_names_that_differ_only_in_brackets_are_not_merged(abc, save):
    result = import_od(abc, save([LONG[0], [7, "A (1)", 1, 0], [7, "A (2)", 2, 0], [7, "B (1)", 4, 0], [7, "C", 0, 4]]))
    assert result.trips_placed == 4 and all("one of several" in reason for reason, _ in result.unplaced)


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ([[row[0], row[1], row[3]] for row in LONG], {}, "exits alone"),
        (LONG, {"mean_trip_km": 1500}, r"does not fit .* nearest that they allow is 1\.4 km"),
        (LONG, {"mean_trip_km": float("nan")}, "not a length above 0"),
        ([*LONG, LONG[1]], {}, "entries at 'A' in slot 07:00-08:00 appears twice"),
        ([["hour", "station", "direction", "count"], [7, "A", "E", 1], [7, "A", "S", 1]], {}, "neither an entry nor"),
        ([LONG[0], *([4 * n, "A", 7e6 + 90 * n, 2e6 + 70 * n] for n in range(6))], {}, "running totals"),
        ([row[1:] for row in LONG[:4]], {}, "times of the trips are missing.* --profile"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_wrong_totals(abc, save, content, options, message):
    with pytest.raises(InputError, match=message):
        import_od(abc, save(content), **options)


PROFILE = "hour,share\n7,3\n8,1\n"
DAILY = {
    "rows are origins": [["From/To", "A", "B", "C"], ["A", "", 80, 0], ["B", 0, "", 0], ["C", 0, 8, ""]],
    "no corner": [["", "A", "B"], ["A", 0, 80], ["C", 0, 8]],
    "rows are exits": [["Exit/Entry", "A", "C"], ["B", 80, 8]],
    "titles and margins": workbook(
        [
            ["Exit stations", "Entry stations->", None, "WEEKDAY"],
            [None, "A", "C", "Exits"],
            ["B", 80, 8, 88],
            ["Entries", 80, 8, 88],
        ]
    ),
    "pairs": [["origin", "destination", "trips"], ["A", "B", 80], ["C", "B", 8]],
    "totals": [["Station", "EntryTapCount", "ExitTapCount"], ["A", 80, 0], ["B", 0, 88], ["C", 8, 0]],
}


@pytest.mark.parametrize("layout", DAILY)
def test_a_profile_spreads_a_day(abc, save, layout):
    path = save(DAILY[layout])
    with pytest.raises(InputError, match="times of the trips are missing"):
        import_od(abc, path)
    result = import_od(abc, path, profile=save(PROFILE, "profile.csv"))
    assert (result.trips_in, result.trips_placed, result.demand.edges[0]) == (88, 88, 7 * 3600)
    np.testing.assert_allclose(result.demand.counts[:8, [0, 3]], [[15, 1.5]] * 4 + [[5, 0.5]] * 4, atol=1e-3)


def test_the_side_of_a_matrix_can_be_named(abc, save):
    profile = save(PROFILE, "profile.csv")
    result = import_od(abc, save([["", "A", "C"], ["B", 80, 8]]), profile=profile, columns={"destination": 1})
    assert result.demand.counts[0, 0] == 15 and noted(result, "rows of the matrix are taken as destinations")


@pytest.mark.parametrize("text", ["7,30\n8,10\n", "Slot;Anteil\n07:00-08:00;75,0 %\n08:00-09:00;25,0 %\nTotal;100 %\n"])
def test_ways_to_write_a_profile(abc, save, text):
    demand = import_od(abc, save(DAILY["pairs"]), profile=save(text, "profile.csv")).demand
    assert demand.counts[:, 0].tolist() == [15] * 4 + [5] * 4


@pytest.mark.parametrize(
    ("counts", "text", "message"),
    [
        ([["", "A", "B", "C"], ["Moon", 1, 2, 3]], PROFILE, "no column holds the origins"),
        (LONG, PROFILE, "times of their own"),
        (DAILY["pairs"], PROFILE + "7,1\n", "row 4: slot 07:00-08:00 appears twice"),
        (DAILY["pairs"], "hour,share\n7,0\n", "every share is 0"),
        (DAILY["pairs"], "hour,weekday,sunday\n7,1,2\n", "2 columns of numbers"),
    ],
)
def test_wrong_profiles(abc, save, counts, text, message):
    with pytest.raises(InputError, match=message):
        import_od(abc, save(counts), profile=save(text, "profile.csv"))
