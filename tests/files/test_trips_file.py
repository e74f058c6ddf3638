import numpy as np
import pytest
from riders.metros import metro, trips_of

import jaxrail
from jaxrail.files.trips_file import write_trips
from jaxrail.riders.loading import load_sections

NETWORK = metro("ABC", "C12", "XY")
HEADER = "time,origin,destination,trips"


def test_written_trips_read_back_as_the_same_demand(tmp_path):
    rows = [("01:00-02:00", "AB", 0), ("07:00-07:30", "A2", 1.234), ("07:30-08:00", "1B", 1000 / 3)]
    demand, _ = load_sections(NETWORK, trips_of(NETWORK, *rows, ("07:00-07:30", "AX", 7)), 45, "counts")
    write_trips(NETWORK, demand, tmp_path / "trips.csv")
    again = jaxrail.read_trips(NETWORK, tmp_path / "trips.csv")
    for field in ("edges", "counts", "joining"):
        np.testing.assert_array_equal(getattr(again, field), getattr(demand, field))
    assert (again.trips.transfer_penalty, again.trips.slots) == (45, demand.trips.slots)


def test_a_spreadsheets_copy_reads_the_same(save):
    text = "Trips\r\n\r\nTime;Origin;Destination;Trips;Transfer penalty\r\n7:00-8:00;a;2;1,5;60\r\n7:00-8:00;B;C;4;\r\n"
    trips = jaxrail.read_trips(NETWORK, save(text.encode("utf-16"))).trips
    assert (trips.counts.sum(), trips.transfer_penalty, list(map(str, trips.slots))) == (5.5, 60, ["07:00-08:00"])


def test_the_small_hours_of_a_typed_file_close_the_day(save):
    trips = jaxrail.read_trips(NETWORK, save(f"{HEADER}\n23:00-24:00,A,B,1\n00:00-01:00,A,B,1\n")).trips
    assert list(map(str, trips.slots)) == ["23:00-24:00", "24:00-25:00"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("time,A_B\n07:00-08:00,4", "import-od --trips-out"),
        (HEADER, "no trips below the header"),
        (f"{HEADER}\n07:00-08:00,A,Q,1", "row 2, column 'destination': the network has no station 'Q'"),
        (f"{HEADER}\n07:00-08:00,A,A,1", "row 2: these trips start and end at the same station"),
        (f"{HEADER}\n07:00-08:00,A,B,-1", "is negative"),
        (f"{HEADER}\n07:00-08:00,A,B,n/a", "missing; write 0 if nobody travelled, or delete the row"),
        (f"{HEADER}\n07:00-08:00,A,B,1\nTotal,,,1", "row 3, column 'origin': the station is blank"),
        (f"{HEADER}\n07:00-08:00,A,B,0", "every count is 0"),
        (f"{HEADER}\n07:00-08:00,A,X,2", "2 trips, such as A and X"),
        (f"{HEADER}\n07:00-08:00,A,B,1\n7:00-8:00,A,B,2", "row 3: the same time, origin and destination are in row 2"),
        (f"{HEADER},transfer_penalty\n07:00-08:00,A,B,1,0\n07:00-08:00,A,C,1,9", "same penalty, but they have 0, 9"),
    ],
)
def test_a_faulty_file_is_refused_with_its_cause(save, text, message):
    with pytest.raises(jaxrail.InputError, match=message):
        jaxrail.read_trips(NETWORK, save(text + "\n"))


def test_people_who_change_lines_are_not_counted_twice(save):
    with pytest.raises(jaxrail.InputError, match="set share = 0"):
        jaxrail.read_trips(metro("AB", "BC", transfers={"share": 0.1}), save(f"{HEADER}\n07:00-08:00,A,C,1\n"))


def test_a_demand_without_trips_is_not_written(tmp_path):
    with pytest.raises(jaxrail.InputError, match="was not made from trips"):
        write_trips(NETWORK, jaxrail.synthetic_demand(NETWORK), tmp_path / "trips.csv")
