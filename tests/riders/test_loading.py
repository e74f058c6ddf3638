import pytest
from riders.metros import metro, trips_of

from jaxrail.network.names import SectionIndex
from jaxrail.riders.loading import load_sections


def riding_and_joining(network, *rows):
    demand, _ = load_sections(network, trips_of(network, *rows), 300, "test")
    assert (demand.joining <= demand.counts).all()
    totals = zip(demand.counts.sum(axis=0).round(2), demand.joining.sum(axis=0).round(2), strict=True)
    labels = SectionIndex(network).labels
    return {labels[platform]: pair for platform, pair in enumerate(totals) if pair[0]}


def test_people_join_at_their_origin_and_after_a_change():
    found = riding_and_joining(metro("ABC", "CDE"), ("07:00-08:00", "AE", 100), ("07:00-08:00", "BC", 10))
    assert found == {"A_B": (100, 100), "B_C": (110, 10), "C_D": (100, 100), "D_E": (100, 0)}


def test_lines_on_shared_track_each_keep_their_riders():
    found = riding_and_joining(metro("ABCX", "ABCY"), ("07:00-08:00", "AC", 100))
    assert found == {"ABCX:A_B": (50, 50), "ABCX:B_C": (50, 0), "ABCY:A_B": (50, 50), "ABCY:B_C": (50, 0)}


@pytest.mark.parametrize(
    ("pair", "sections"), [("GC", ["G_A", "A_B", "B_C"]), ("BF", ["B_A", "A_G", "G_F"])], ids=["out", "back"]
)
def test_whoever_rides_through_a_loops_first_station_joins_there(pair, sections):
    found = riding_and_joining(metro("ABCDEFGA"), ("07:00-08:00", pair, 8))
    assert found == dict(zip(sections, [(8, 8), (8, 8), (8, 0)], strict=True))


def test_the_demand_keeps_the_trips_that_a_path_carries():
    network = metro("AB", "XY")
    given = trips_of(network, ("07:00-08:00", "AB", 5), ("07:00-08:00", "AX", 3))
    demand, stranded = load_sections(network, given, 60, "test")
    assert (stranded, demand.trips.counts.sum(), demand.trips.transfer_penalty) == (3, 5, 60)
    assert given.counts.sum() == 8
