"""Journeys on tiny timetables, worked by hand, and on random ones beside a literal reading of the rules."""

import numpy as np
import pytest
from riders.metros import metro, train, trips_of

import jaxrail
from jaxrail.network.clock import HOUR, format_clock, parse_clock
from jaxrail.riders import boarding
from jaxrail.riders.journeys import follow
from jaxrail.riders.people import people_of

LINE = metro("ABCD")


def figures(network, rows, trains, start="07:00", end="08:00"):
    return follow(network, trips_of(network, *rows), trains, parse_clock(start), parse_clock(end)).figures


def every_ten_minutes(network, stations, **keys):
    return [train(network, stations, format_clock(7 * HOUR + 600 * number), **keys) for number in range(10)]


def test_even_trains_give_half_a_headway():
    # People enter every 6 s from 07:00:03, so each train's hundred wait 3, 9 ... 597 s.
    assert figures(LINE, [("07:00-08:00", "AC", 600)], every_ten_minutes(LINE, "ABCD")) == pytest.approx(
        {"people": 600, "unfinished": 0, "mean_wait": 300, "p95_wait": 567, "mean_ride": 220}
        | {"missed_a_train": 0, "train_kilometres": 18}
    )


def test_a_full_train_takes_those_who_came_first():
    # They enter at 30, 90 ... 570 s. Six leave at 600 s, and the last four at 1,200 s.
    found = figures(LINE, [("07:00-07:10", "AB", 10)], every_ten_minutes(LINE, "ABCD", capacity=6))
    assert (found["mean_wait"], found["p95_wait"], found["missed_a_train"]) == pytest.approx((540, 810, 4))


def test_those_on_board_keep_their_place_and_free_it_where_they_leave():
    rows = [("07:00-07:10", "AC", 6), ("07:00-07:02", "BD", 2), ("07:00-07:02", "CD", 2)]
    trains = [train(LINE, "ABCD", start, capacity=6) for start in ("07:10", "07:20")]
    found = figures(LINE, rows, trains)
    assert found["missed_a_train"] == 2
    assert found["mean_wait"] == pytest.approx((6 * 300 + 2 * (1320 - 60) + 2 * (840 - 60)) / 10)


def test_a_short_turn_or_an_express_is_no_missed_train_for_those_it_does_not_suit():
    trains = [train(LINE, "AB", "07:10"), train(LINE, "AD", "07:15"), train(LINE, "ABCD", "07:20")]
    for pair, wait, ride in [("AB", 300, 100), ("AD", 600, 100), ("AC", 900, 220)]:
        found = figures(LINE, [("07:00-07:10", pair, 1)], trains)
        assert (found["mean_wait"], found["mean_ride"], found["missed_a_train"]) == pytest.approx((wait, ride, 0))
    assert found["train_kilometres"] == 1 + 3 + 3


def test_a_change_is_neither_waiting_nor_riding():
    # In at 07:05, off at C at 07:13:40, on the other platform at 07:18:40: too late for the 07:18.
    network = metro("ABC", "CXY")
    trains = [train(network, "ABC", "07:10"), *(train(network, "CXY", time, line=1) for time in ("07:18", "07:20"))]
    found = figures(network, [("07:00-07:10", "AY", 1)], trains)
    assert (found["mean_wait"], found["mean_ride"], found["missed_a_train"]) == pytest.approx((300 + 80, 440, 0))


def test_on_shared_track_people_take_the_first_train_of_any_line():
    network = metro("ABX", "ABY")
    trains = [train(network, "ABX", "07:05"), train(network, "ABY", "07:10", line=1), train(network, "ABX", "07:15")]
    assert figures(network, [("07:00-07:10", "AB", 10)], trains)["mean_wait"] == pytest.approx(150)
    assert figures(network, [("07:00-07:10", "AY", 10)], trains)["mean_wait"] == pytest.approx(300)


def test_equally_quick_routes_share_the_people():
    network = metro("AB", "BD", "AC", "CD")
    trains = [train(network, "AB", "07:10"), train(network, "BD", "07:30", line=1)]
    assert figures(network, [("07:00-07:10", "AD", 200)], trains)["unfinished"] == pytest.approx(100, abs=2)


def test_on_a_loop_people_go_the_short_way_and_ride_through_its_first_station():
    ring = metro("ABCDEFA")
    trains = [train(ring, "AFEDCBA", "07:10"), train(ring, "ABCDEFA", "07:15"), train(ring, "ABCDEFA", "07:28")]
    found = figures(ring, [("07:00-07:10", "AB", 1)], trains)
    assert (found["mean_wait"], found["mean_ride"]) == pytest.approx((600, 100))
    # They leave F at 07:25, reach A at 07:26:40, and go on at 07:28 with no walk.
    found = figures(ring, [("07:20-07:22", "FB", 1)], trains)
    assert (found["mean_wait"], found["mean_ride"], found["unfinished"]) == pytest.approx((240 + 80, 200, 0))


def test_nobody_gets_on_or_off_where_the_feed_forbids_it():
    trains = [train(LINE, "ABC", "07:10", no_pickup=(0,)), train(LINE, "ABC", "07:20", no_set_down=(2,))]
    found = figures(LINE, [("07:00-07:10", "AC", 1)], [*trains, train(LINE, "ABC", "07:30")])
    assert found["mean_wait"] == pytest.approx(1500)


def test_the_window_counts_those_who_enter_in_it_and_follows_them_past_its_end():
    # Of ten who come by 07:10, the five before 07:05 do not count, but fill the first train.
    trains = [train(LINE, "ABCD", start, capacity=5) for start in ("07:08", "09:00")]
    found = figures(LINE, [("07:00-07:10", "AB", 10)], trains, "07:05", "07:12")
    assert (found["people"], found["unfinished"], found["missed_a_train"]) == (5, 0, 3)
    assert (found["mean_wait"], found["train_kilometres"]) == pytest.approx((7200 - 450, 2))


def test_whoever_no_train_takes_is_unfinished_and_in_no_mean():
    rows, trains = [("07:00-07:10", "AB", 2.5), ("07:00-07:10", "BA", 4)], [train(LINE, "ABCD", "07:10")]
    found = figures(LINE, rows, trains)
    assert (found["people"], found["unfinished"], found["mean_wait"]) == pytest.approx((6.5, 4, 300))
    nothing = figures(LINE, rows, [])
    assert (nothing["unfinished"], nothing["mean_wait"], nothing["train_kilometres"]) == (6.5, None, 0)
    assert figures(LINE, rows, trains, "12:00", "13:00")["people"] == 0


def test_the_tables_add_up_to_the_figures():
    trips, trains = trips_of(LINE, ("07:30-08:30", "AC", 60)), every_ten_minutes(LINE, "ABCD", capacity=40)
    found = follow(LINE, trips, trains, 7 * HOUR, 9 * HOUR)
    assert found.boardings[:, 0].tolist() == [30, 30] and found.waited.sum() == pytest.approx(60 * 300)
    assert found.trains[:, 0].tolist() == [6, 4] and found.places[:, 0].tolist() == [240, 160]
    assert found.riders.sum(axis=0)[:3].tolist() == [60, 60, 0]


def test_trips_for_another_network_are_refused():
    with pytest.raises(jaxrail.InputError, match="another network"):
        follow(metro("DCBA"), trips_of(LINE, ("07:00-08:00", "AB", 1)), [], 0, 1)


def literal_departures(people, trains, walk):
    """Each row's departure, with nothing but lists of people."""
    ready, last = dict(zip(people.first.tolist(), people.entered, strict=True)), set(people.last.tolist())
    departed, riding = np.full(len(people.leg), np.nan), [[] for _ in trains]
    calls = sorted((time, n, call) for n, each in enumerate(trains) for call, time in enumerate(each.departures))
    for time, n, call in calls:
        stations = trains[n].stations
        riding[n] = [row for row in riding[n] if people.legs[people.leg[row]].end != stations[call]]
        for row in sorted(ready, key=ready.get):
            leg = people.legs[people.leg[row]]
            suits = leg.start == stations[call] and leg.end in stations[call + 1 :]
            if suits and ready[row] <= time and len(riding[n]) < trains[n].capacity:
                del ready[row]
                departed[row] = time
                riding[n].append(row)
                if row not in last:
                    ready[row + 1] = trains[n].arrivals[stations.index(leg.end)] + walk
    return departed


@pytest.mark.parametrize("seed", range(4))
def test_a_crowded_random_day_goes_as_the_rules_say(seed, monkeypatch):
    monkeypatch.setattr(boarding, "_FIRST_LOOK", 2)
    random, network = np.random.default_rng(seed), metro("ABCDE", "XBCY", "PDQ")
    pairs = [one + other for one in network.stations for other in network.stations if one != other]
    trips = trips_of(network, *(("07:00-07:30", pair, random.integers(8)) for pair in pairs))
    trains = []
    for pattern in random.choice(["ABCDE", "BCD", "ACE", "XBCY", "PDQ"], 90):
        start, capacity = format_clock(7 * HOUR + random.integers(5000)), int(random.integers(3, 12))
        trains.append(train(network, pattern[:: random.choice([1, -1])], start, capacity=capacity, hop=101.37))
    people = people_of(network, trips, (0, 86_400), ())
    found = boarding.board(people, trains, 300)
    assert 0.1 < found.missed.mean() < 0.9
    np.testing.assert_array_equal(found.departed, literal_departures(people, trains, 300))
