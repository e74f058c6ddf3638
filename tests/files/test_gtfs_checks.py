"""Feeds that are valid as files, and whose import would be wrong without a look at the result."""

import pytest
from files.samples import feed_tables
from files.sketches import both_ways, in_a_row, layout, noted, sketch

from jaxrail.cli.import_gtfs import import_gtfs_command
from jaxrail.errors import InputError
from jaxrail.files.gtfs import import_gtfs
from jaxrail.files.gtfs.service import read_published
from jaxrail.files.network_file import load_network
from jaxrail.network.clock import HOUR


def clock(seconds):
    return f"{seconds // HOUR}:{seconds // 60 % 60:02d}:{seconds % 60:02d}"


def with_hours(tables, hours):
    """`hours` gives some trips of a sketch, by number, their spells of `(first hour, last hour, headway)`."""
    kept = [row for row in tables["frequencies"] if row[0] not in hours]
    spells = [[trip, clock(a * HOUR), clock(b * HOUR), gap] for trip in hours for a, b, gap in hours[trip]]
    return tables | {"frequencies": kept + spells}


def two_routes(spells):
    tables = sketch(in_a_row("ABCD"), both_ways("Main", "A B C") + both_ways("Owl", "A B C D"))
    return with_hours(tables, {2: spells, 3: spells})


@pytest.mark.parametrize("spells", [[(23, 29, 1200)], [(0, 6, 1800), (22, 24, 1800)]])
def test_a_night_route_is_left_out_unless_it_is_named(save_feed, spells):
    feed = save_feed(two_routes(spells))
    result = import_gtfs(feed)
    assert layout(result) == {"Main": "A B C"}
    assert noted(result, "Route Owl is left out") and noted(result, "Stops are left out", "D Square")
    named = import_gtfs(feed, routes=["Main,Owl"])
    assert list(layout(named)) == ["Main", "Owl"] and noted(named, "Line Owl has trains in only")


def test_a_route_of_the_peaks_is_noted(save_feed):
    result = import_gtfs(save_feed(two_routes([(7, 9, 600), (17, 19, 600)])))
    assert noted(result, "Line Owl has trains in only 4 hours", "07:00 and 19:00")
    assert not noted(result, "Line Main has trains in only")


def test_copies_of_a_route(save_feed):
    tables = sketch(in_a_row("ABC"), both_ways("1", "A B C") + both_ways("1x", "A B C"))
    assert noted(import_gtfs(save_feed(tables)), "Lines 1 and 1x call at the same stations", "copies")
    tables["routes"] = [["route_id", "route_type", "route_short_name"], ["1", 1, "Red"], ["1x", 1, "Red"]]
    result = import_gtfs(save_feed(tables))
    assert layout(result) == {"Red": "A B C"} and noted(result, "Route Red (1x) is left out", "copies")


@pytest.mark.parametrize(
    ("north", "lengths", "words"),
    [
        (40_000, (1000, 1200), "would pass 500 km/h"),
        (9_000, (1000, 8000), "8.0 km at 240 km/h"),
        (1_240, (1000, 240), "0.2 km at 7 km/h"),
    ],
)
def test_an_unlikely_speed_names_its_stops(save_feed, north, lengths, words):
    result = import_gtfs(save_feed(sketch(in_a_row("AB") | {"C": ("Cove", north, 0)}, both_ways("1", "A B C"))))
    assert result.network.spec.lines[0].lengths == lengths
    assert noted(result, "B Square to Cove", words) and not noted(result, "A Square to")


def test_zero_zero_is_no_position(save_feed):
    tables = sketch(in_a_row("ABCD"), both_ways("1", "A B C D"))
    tables["stops"][3][2:4] = 0, 0
    result = import_gtfs(save_feed(tables))
    assert result.network.spec.lines[0].lengths == (1000, 1200, 1200)
    assert result.network.spec.stations["C"].latitude is None and noted(result, "no position", "C Square")


def test_times_in_whole_minutes_keep_the_time_from_end_to_end(save_feed):
    tables = feed_tables({"1": [("ABCDEFGHIJ", 30)]})
    for call in tables["stop_times"][1:]:
        exact = 7 * HOUR + 302 * int(call[0].rpartition("-")[2]) + 80 * call[4] // 5
        call[1] = call[2] = clock(exact // 60 * 60)
    network = import_gtfs(save_feed(tables)).network
    line, dwell = network.spec.lines[0], network.spec.timetable.dwell
    assert [sum(runs) + 9 * dwell for runs in (line.run_times, line.back_run_times)] == [9 * 80] * 2


def test_a_trip_with_a_time_twelve_hours_out_is_named(save_feed):
    tables = feed_tables({"1": [("ABC", 1)]})
    tables["stop_times"][3][1:3] = ["19:04:00"] * 2
    result = import_gtfs(save_feed(tables))
    assert result.network.spec.lines[0].run_times == (100, 100) and noted(result, "over 3 hours", "1-ABC-0")
    tables["stop_times"][6][1:3] = ["19:04:00"] * 2
    with pytest.raises(InputError, match=r"over 3 hours .* 1-ABC-0, 1-CBA-0"):
        import_gtfs(save_feed(tables))


def peaked():
    """Every 15 minutes from 06:00 to 22:00, and every 3 from 07:00 to 09:00: 96 trips each way."""
    spells = [(6, 7, 900), (7, 9, 180), (9, 22, 900)]
    return with_hours(sketch(in_a_row("ABCDE"), both_ways("1", "A B C D E")), {0: spells, 1: spells})


def short_turns():
    """Six trains an hour from end to end, and six more between them as far as C."""
    tables = sketch(in_a_row("ABCDEFG"), both_ways("1", "A B C D E F G", 600) + both_ways("1", "A B C", 600))
    for row in tables["frequencies"][3:]:
        row[1] = "6:05:00" if row[0] == 2 else "6:03:00"
    return tables


def test_the_trips_of_the_feed_and_of_the_model_are_noted(save_feed):
    assert noted(import_gtfs(save_feed(peaked())), "feed has 192 trips, and the model 720", "--whole-trains")


def test_trains_that_are_lost_with_the_short_turns_are_noted(save_feed):
    assert noted(import_gtfs(save_feed(short_turns())), "12 trains an hour", "the model 6", "--whole-trains")


def test_whole_trains_have_the_feeds_grid_fleet_and_gap(save_feed, tmp_path):
    import_gtfs_command(save_feed(peaked()), tmp_path / "metro.toml", capacity=900, whole_trains=True)
    network = load_network(tmp_path / "metro.toml")
    assert (network.min_units, network.max_units, network.capacity, network.riding) == (0, 1, 900, True)
    # A trip and its turn take 480 + 240 s, so at one in 180 s there are four trains out each way.
    assert (network.headway, network.fleet.tolist(), network.longest_gap.tolist()) == (180, [8], [900])


def test_whole_trains_allow_for_the_short_turns(save_feed):
    result = import_gtfs(save_feed(short_turns()), whole_trains=True)
    assert (result.network.headway, result.network.capacity) == (300, 1600)
    assert result.network.longest_gap.tolist() == [600] and not noted(result, "--whole-trains")


def test_a_branch_of_whole_trains_has_only_its_own(save_feed):
    tables = sketch(in_a_row("ABCDEFG"), both_ways("1", "A B C D E F", 360) + both_ways("1", "F G", 360))
    assert import_gtfs(save_feed(tables), whole_trains=True).network.fleet.tolist() == [6, 2]


def test_a_gap_that_the_fleet_cannot_keep_is_widened_with_a_note(save_feed, save):
    result = import_gtfs(save_feed(sketch(in_a_row("ABCDE"), [("1", "A B C D E", 360)])), whole_trains=True)
    network = load_network(save(result.toml, "metro.toml"))
    assert (network.fleet.tolist(), network.longest_gap.tolist()) == ([2], [720])
    assert noted(result, "cannot keep the feed's longest gap of 360 s")


def test_a_crawl_on_the_way_back_is_noted(save_feed):
    tables = sketch(in_a_row("ABC"), both_ways("1", "A B C"))
    for row in tables["stop_times"]:
        if (row[0], row[3]) == (1, "C"):
            row[1:3] = "5:02:00", "5:02:00"
    assert noted(import_gtfs(save_feed(tables)), "C Square to B Square (1.0 km at 1 km/h)")


def test_copied_trips_are_no_more_trains_in_the_published_day(save_feed):
    feed = save_feed(sketch(in_a_row("ABC"), 2 * both_ways("1", "A B C")))
    day = read_published(import_gtfs(feed).network, feed)
    assert len(day.trains) == 2 * 16 * 12 and noted(day, "384 trips are copies")
