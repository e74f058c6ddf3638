"""Logs with one row for each traveller."""

import pytest
from files.samples import METRO, network_from, noted

from jaxrail.errors import InputError
from jaxrail.files.od import import_od

HEADER = ["card no", "tap in time", "tap in station", "tap out station", "end time", "fare"]
TAPS = [
    [11, "2025-08-05 07:01:09.250", "A", "B_1", "2025-08-05 07:20:00", 2.5],
    [12, "2025-08-05 07:14:59", "A", "B_1", "2025-08-05 07:31:30", 2.5],
    [12, "2025-08-05 07:15:00", "A", "B_1", "2025-08-05 07:33:02", 1],
    [13, "2025-08-05 07:16:40", "A", "", "", 9],
    [14, "2025-08-06 07:03:00", "A", "B_1", "2025-08-06 07:21:00", 2.5],
]


def test_each_row_is_one_trip_in_its_quarter_hour(metro, save):
    result = import_od(metro, save([HEADER, *TAPS]), date="2025-08-05")
    assert (result.demand.edges[0], result.demand.counts[:, 0].tolist()) == (7 * 3600, [2, 1])
    assert (result.trips_in, dict(result.unplaced)) == (4, {"the entry or the exit was not recorded": 1})
    assert noted(result, "Each row is taken as one traveller")


@pytest.mark.parametrize(
    "stamp",
    [
        "2025-08-05T06:04:00Z",
        "2025-08-05T07:04:00+01:00",
        "2025-08-04 21:04:00-09:00",
        "2025-08-05 11:34+05:30",
        "5-Aug-2025 7:04 AM",
        "7:04",
    ],
)
def test_timestamps_are_read_as_local_time(save, stamp):
    network = network_from('timezone = "Europe/Lisbon"\n' + METRO)
    demand = import_od(network, save([["time", "from", "to"], [stamp, "A", "B_1"]]), date="2025-08-05").demand
    assert demand.edges.tolist() == [25200, 26100]


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ([HEADER, *TAPS], "several dates"),
        ([["time", "from", "to", "value"], ["07:03:11", "A", "C", 2.5]], "'value' may be no count of people"),
        (
            [["export date", "time", "from", "to"], *(["2025-09-01", f"2025-08-0{n} 07:03", "A", "C"] for n in "123")],
            "several dates .* --column date=none",
        ),
        ([["daytype", "time", "from", "to"], ["Mon", "07:03", "A", "C"], ["Tue", "07:04", "A", "C"]], "days apart"),
        ([["time", "from", "to", "Reiser"], ["07:05", "A", "C", 40], ["07:10", "A", "C", 2]], "--column count="),
        ([["time", "from", "to"], ["07:03", "A", "C"], ["07:04", "A", "C"], ["7", "A", "C"]], "row 4.* not a time"),
    ],
)
def test_wrong_logs(metro, save, rows, message):
    with pytest.raises(InputError, match=message):
        import_od(metro, save(rows))


def test_rounded_times_need_the_users_word(metro, save):
    path = save([["time", "from", "to", "fare"], ["07:15", "A", "C", 40], ["07:15", "A", "C", 40]])
    assert import_od(metro, path, columns={"count": "none"}).trips_placed == 2


def test_rows_with_hours_alone_or_with_the_size_of_a_party(metro, save):
    hourly = save([["hour", "StartStn", "End Station Name"], [7, "A", "B_1"], [7, "A", "B_1"]])
    assert import_od(metro, hourly, columns={"count": "none"}).demand.counts[:, 0].tolist() == [0.5] * 4
    parties = save([["time", "from", "to", "passengers"], ["07:03:11", "A", "B_1", 3], ["07:03:11", "A", "B_1", 3]])
    assert import_od(metro, parties).demand.counts[:, 0].tolist() == [6]


def test_taps_at_one_end_are_entries_and_exits(metro, save):
    rows = [["card", "timestamp", "station", "event"], [1, "07:02:11", "A", "IN"], [1, "07:21:45", "B_1", "OUT"]]
    result = import_od(metro, save(rows))
    assert result.trips_in == 1 and result.demand.counts.sum(axis=0).tolist() == [1] + [0] * 9
