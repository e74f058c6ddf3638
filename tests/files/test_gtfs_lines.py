"""From a feed's routes to lines: directions, loops, names and headways."""

import math

import pytest
from files.samples import feed_tables, network_from
from files.sketches import METRES_PER_DEGREE, both_ways, in_a_row, layout, noted, sketch

from jaxrail.files.gtfs import import_gtfs

STOPS = in_a_row("ABCDEFGH")
SQUARE = {"A": ("Arch", 0, 0), "B": ("Baths", 1000, 0), "C": ("Circus", 1000, 1000), "D": ("Dome", 0, 1000)}


@pytest.mark.parametrize(
    ("out", "back", "name"),
    [
        ("Teal-E", "Teal-W", "Teal"),
        ("Teal (Inbound)", "Teal (Outbound)", "Teal"),
        ("T_AD", "T_AD_R", "T_AD"),
        ("Arch to Dome", "Dome to Arch", "Arch to Dome"),
        ("11", "12", "11 / 12"),
    ],
)
def test_a_route_for_each_direction_is_one_line(save_feed, out, back, name):
    whole = import_gtfs(save_feed(sketch(STOPS, both_ways(name, "A B C D"))))
    split = import_gtfs(save_feed(sketch(STOPS, [(out, "A B C D"), (back, "D C B A")])))
    assert split.network.spec == whole.network.spec
    assert noted(split, "two directions", f"{out} and {back}") and not noted(split, "one way only")


def test_each_direction_finds_its_own_opposite(save_feed):
    trips = [("1", "A B C D E"), ("2", "F E D C B A"), ("3", "A B C D E F"), ("4", "E D C B A")]
    assert set(layout(import_gtfs(save_feed(sketch(STOPS, trips))))) == {"1 / 4", "2 / 3"}


def test_directions_need_not_mirror_each_other_exactly(save_feed):
    feed = save_feed(sketch(STOPS, [("Teal-N", "A B C D E F"), ("Teal-S", "E D B A"), *both_ways("Pink", "F G")]))
    assert layout(import_gtfs(feed, routes=["Teal"])) == {"Teal": "A B C D E F"}


@pytest.mark.parametrize(
    "trips",
    [
        both_ways("1", "A B C") + both_ways("2", "C B A"),
        [("1", "A B C"), ("2", "A B C")],
        [("1", "A B C D E"), ("2", "H G C B")],
    ],
)
def test_other_routes_on_one_track_stay_lines_of_their_own(save_feed, trips):
    assert set(layout(import_gtfs(save_feed(sketch(STOPS, trips))))) == {"1", "2"}


@pytest.mark.parametrize(
    "trips",
    [
        both_ways("O", "A B C D A"),
        [("O", "A B C D A")],
        [("O Inner", "A B C D A"), ("O Outer", "C B A D C")],
        [("O", "A B C D"), ("O", "A D C B")],
        [("O", "A B C D A B C D A")],
        [("O", "A B C D A2")],
    ],
)
def test_a_loop_keeps_its_closing_section(save_feed, trips):
    result = import_gtfs(save_feed(sketch(SQUARE | {"A2": ("Arch", 0, 5)}, trips)))
    assert layout(result) == {"O": "A B C D A"}
    line = network_from(result.toml).spec.lines[0]
    assert (line.lengths, line.run_times, line.back_run_times) == ((1000,) * 4, (90,) * 4, (90,) * 4)
    assert not noted(result, "turn short")


@pytest.mark.parametrize("trips", [both_ways("1", "A B C D") + both_ways("1", "A D"), [("1", "A B C D C B A")]])
def test_an_express_or_a_round_trip_makes_no_loop(save_feed, trips):
    assert layout(import_gtfs(save_feed(sketch(SQUARE, trips)))) == {"1": "A B C D"}


def test_the_closing_section_follows_the_shape(save_feed):
    tables = sketch(SQUARE, [("O", "A B C D A")])
    tables["trips"] = [[*tables["trips"][0], "shape_id"], [*tables["trips"][1], "s"]]
    corners = [(0, 0), (1000, 0), (1000, 1000), (0, 1000), (-500, 500), (0, 0)]
    tables["shapes"] = [
        ["shape_id", "shape_pt_lat", "shape_pt_lon", "shape_pt_sequence"],
        *(["s", 1 + north / METRES_PER_DEGREE, east / METRES_PER_DEGREE, n] for n, (north, east) in enumerate(corners)),
    ]
    assert import_gtfs(save_feed(tables)).network.spec.lines[0].lengths == (1000, 1000, 1000, 1414)


@pytest.mark.parametrize("headways", [(120, 900), (61, 900), (171, 720)])
def test_each_line_has_its_own_headway_and_fleet(save_feed, headways):
    calls = [" ".join("ABCDEFGH"), "H I"]
    trips = both_ways("Busy", calls[0], headways[0]) + both_ways("Quiet", calls[1], headways[1])
    feed = save_feed(sketch(in_a_row("ABCDEFGHI"), trips))
    network = network_from(import_gtfs(feed).toml)
    assert tuple(network.headways) == headways
    assert network.fleet.tolist() == [math.ceil(3.5 * trains) for trains in network.round_trip]
    assert network.round_trip[1] == 1 and network.horizon >= network.round_trip[0] > 10
    assert (network.headway_margin > 0).all()
    assert network.start_time + (network.round_trip * network.headways).max() <= 6 * 3600
    forced = import_gtfs(feed, headway=200).network
    assert forced.headways.tolist() == [200, 200] and all(line.headway is None for line in forced.spec.lines)


def test_the_horizon_covers_the_round_trip_of_a_long_and_frequent_line(save_feed):
    stops = [f"s{n}" for n in range(25)]
    network = import_gtfs(save_feed(sketch(in_a_row(stops), both_ways("1", " ".join(stops), 61)))).network
    assert network.horizon == network.round_trip[0] > 60


@pytest.mark.parametrize(
    ("periods", "headway"),
    [
        ([("6:00:00", "7:00:00", 1000), ("7:06:40", "9:00:00", 900)], 900),
        ([("6:00:00", "7:00:01", 400), ("7:00:30", "9:00:00", 210)], 210),
        ([("6:00:00", "22:00:00", 1800), ("6:02:00", "22:00:00", 1800)], 900),
        ([("6:00:00", "22:00:00", 7200)], 3600),
        ([("6:00:00", "22:00:00", 20)], 60),
    ],
)
def test_the_peak_headway(save_feed, periods, headway):
    tables = sketch(STOPS, [("1", "A B")])
    tables["frequencies"][1:] = [[0, *period] for period in periods]
    assert import_gtfs(save_feed(tables)).network.headway == headway


def test_a_route_goes_by_its_short_name_or_else_its_long_one(save_feed):
    tables = feed_tables({route: [("A" + end, 2)] for route, end in zip("wxyz", "BCDE", strict=True)})
    tables["routes"] = [
        ["route_id", "route_type", "route_short_name", "route_long_name"],
        ["w", 1, "W1", "Westway"],
        ["x", 1, "", "Cross Town"],
        ["y", 1, "", "Ring"],
        ["z", 1, "", "Ring"],
    ]
    assert import_gtfs(save_feed(tables)).network.line_names == ("W1", "Cross Town", "Ring (y)", "Ring (z)")


@pytest.mark.parametrize("table", ["stop_times", "trips", "stops", "routes", "frequencies", "calendar"])
@pytest.mark.parametrize("first", [0, 1], ids=["header too", "rows only"])
def test_identical_rows_count_once(save_feed, table, first):
    tables = sketch(STOPS, both_ways("1", "A B C"))
    once = import_gtfs(save_feed(tables))
    twice = import_gtfs(save_feed(tables | {table: tables[table] + tables[table][first:]}))
    assert twice.network.spec == once.network.spec
    assert noted(twice, "Identical rows", f"{table}.txt") and not noted(once, "Identical rows")


@pytest.mark.parametrize(
    ("of_feed", "of_agency", "language"), [("pt-BR", "en", "pt-BR"), ("mul", "de", "de"), ("mul", "Deutsch", None)]
)
def test_the_language_of_the_names(save_feed, of_feed, of_agency, language):
    tables = feed_tables({"1": [("AB", 2)]})
    tables["feed_info"] = [["feed_lang"], [of_feed]]
    tables["agency"] = [["agency_name", "agency_lang"], ["Toy", of_agency]]
    assert network_from(import_gtfs(save_feed(tables)).toml).spec.language == language
