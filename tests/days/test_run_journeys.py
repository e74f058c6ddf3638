"""A run's baselines and journeys, and the trains on both sides of its window."""

import zipfile

import numpy as np
import pandas as pd
import pytest
from riders.metros import metro, trips_of, write_feed
from support import changed

import jaxrail
from jaxrail.network.clock import HOUR, format_clock
from jaxrail.report import tables
from jaxrail.report.gtfs_feed import write_gtfs
from jaxrail.report.style import plotting
from jaxrail.report.time_distance import time_distance
from jaxrail.riders.loading import load_sections

HOURS = {"start": "07:00", "end": "09:00", "noise": "none"}
PLACES = {name: {"latitude": 48 + 0.009 * index, "longitude": 2} for index, name in enumerate("ABCDE")}


def network_of(fleet, gap=None, **trains):
    """One line with a round trip of six slots."""
    spec = metro("ABCDE", stations=PLACES, timetable={"horizon": 8}, trains={"capacity": 100} | trains).spec
    line = spec.lines[0].model_copy(update={"fleet": fleet, "longest_gap": gap})
    return jaxrail.Network(spec.model_copy(update={"lines": (line,)}))


def trips_on(network, people):
    rows = [("06:00-10:00", "AE", 4 * people), ("06:00-10:00", "DB", 400)]
    return load_sections(network, trips_of(network, *rows), 300, "test")[0]


NETWORK = network_of(19)


def greedy(seen):
    """It empties the depot, and holds its trains."""
    return jaxrail.Action(4, 200.0)


@pytest.fixture(scope="module")
def crowded():
    return jaxrail.run(NETWORK, greedy, trips=trips_on(NETWORK, 4200), **HOURS)


def test_the_constant_length_is_the_cheapest_that_the_fleet_allows(crowded):
    assert NETWORK.round_trip.tolist() == [6]
    # 280 people come for each train. Four units would need a fleet of 24.
    constant, plain = crowded.summary["constant_length"], crowded.summary["plain_timetable"]
    assert constant["units"] == [3] and constant["cost"] < plain["cost"]
    three = jaxrail.run(NETWORK, lambda seen: jaxrail.Action(3, 0.0), trips=trips_on(NETWORK, 4200), **HOURS)
    assert (three.cost, three.summary["journeys"]) == (pytest.approx(constant["cost"]), constant["journeys"])
    quiet = jaxrail.run(NETWORK, greedy, trips=trips_on(NETWORK, 100), **HOURS).summary
    assert quiet["constant_length"]["units"] == [1]
    assert quiet["plain_timetable"]["journeys"]["mean_wait"] == pytest.approx(120, abs=2)


def test_those_left_at_the_end_are_followed_onto_later_trains(crowded):
    # 200 of each 280 get on from 06:00, so whoever enters t seconds later waits 0.4 t and half a headway.
    plain = crowded.summary["plain_timetable"]["journeys"]
    assert (plain["people"], plain["unfinished"]) == (8600, 0)
    assert plain["mean_wait"] == pytest.approx((8400 * 0.4 * 2 * HOUR + 8600 * 120) / 8600, rel=0.03)


def test_the_trains_around_the_window_keep_the_rules():
    crowded = jaxrail.run(NETWORK, greedy, trips=trips_on(NETWORK, 6000), **HOURS)
    calls, rules = crowded.calls, NETWORK.spec.timetable
    arrival, departure, units = (
        calls.pivot(index="dispatch", columns="platform", values=name).dropna().to_numpy()
        for name in ("arrival", "departure", "units")
    )
    assert departure[0, 0] < 5 * HOUR and departure[-1, 0] > 9.2 * HOUR and units[-1, 0] == 2
    # The calls are in whole seconds.
    assert (departure - arrival >= rules.min_dwell - 1).all()
    assert (arrival[1:] - departure[:-1] >= rules.min_headway - 1).all()
    assert (np.abs(arrival[:, 1:] - departure[:, :-1] - NETWORK.run[:-1]) <= NETWORK.run_margin[:-1] + 1).all()
    out = (departure[:, 0] <= departure[:, :1]) & (departure[:, -1] + rules.turnaround > departure[:, :1] + 1)
    assert (out @ units[:, 0]).max() == 19
    controlled = crowded.timetable.assign(departure=crowded.timetable["departure"].round())
    assert len(controlled.merge(calls, on=["platform", "departure", "units"])) == len(controlled)


def test_the_runs_feed_gives_the_runs_journeys(crowded, tmp_path):
    write_gtfs(crowded, tmp_path / "day.zip")
    again = jaxrail.journeys(NETWORK, tmp_path / "day.zip", trips_on(NETWORK, 4200), start="07:00", end="09:00")
    assert again.summary["journeys"] == pytest.approx(crowded.summary["journeys"])


def test_a_published_timetable_stands_beside_the_run(tmp_path):
    trains = [("R", way, format_clock(time)) for way in ("ABCDE", "EDCBA") for time in range(6 * HOUR, 11 * HOUR, 600)]
    feed, trips = write_feed(tmp_path / "feed", trains), trips_on(NETWORK, 100)
    result = jaxrail.run(NETWORK, greedy, trips=trips, against=feed, **HOURS)
    assert result.summary["published"]["journeys"]["mean_wait"] == pytest.approx(300, abs=5)
    assert list(tables.run_journeys_table(result.summary))[1:3] == ["greedy", "published"]
    jaxrail.save_run(result, tmp_path / "out")
    page = (tmp_path / "out" / "report.html").read_text()
    assert page.index("Mean wait") < page.index("How full the trains are") < page.index("Trains missed")
    assert "Passengers left behind" not in page and "The cost by term" in page
    assert set(pd.read_csv(tmp_path / "out" / "waits.csv")["timetable"]) == {"greedy", "published"}

    with pytest.raises(jaxrail.InputError, match="--against needs --trips"):
        jaxrail.run(NETWORK, greedy, against=feed)
    with pytest.raises(jaxrail.InputError, match="the same trips, from 07:00 to 09:00"):
        jaxrail.run(NETWORK, greedy, trips=trips, against=jaxrail.journeys(NETWORK, feed, trips), **HOURS)


@pytest.mark.parametrize(
    ("own", "base", "style", "shown"),
    [(150, 200, ",.0f", "-25.0%"), (3, 0.4, ",.0f", "+3"), (9000, 200, ",.0f", "+8,800"), (3, 4, ",.2f", "-25.0%")],
)
def test_no_percentage_is_taken_of_a_figure_near_zero(own, base, style, shown):
    assert tables.change(own, base, style) == shown


@pytest.mark.slow
def test_an_empty_path_is_no_train_anywhere(tmp_path):
    network = network_of(3, 960, min_units=0, max_units=1, regular_units=1)
    result = jaxrail.run(network, "timetable", trips=trips_on(network, 300), **HOURS)
    summary, timetable = result.summary, result.timetable
    assert (timetable["units"] == 1).all() and len(timetable) == 30 * network.platforms / 2
    assert (summary["longest_gap"], summary["left_behind"], summary["violations"]) == (480, 0, 0)
    assert summary["plain_timetable"]["cost"] == pytest.approx(result.cost) == summary["constant_length"]["cost"]
    assert summary["journeys"]["mean_wait"] == pytest.approx(240, abs=3)
    assert summary["journeys"]["train_kilometres"] == 15 * 8 == summary["unit_kilometres"]
    jaxrail.save_run(result, tmp_path)
    write_gtfs(result, tmp_path / "day.zip")
    with zipfile.ZipFile(tmp_path / "day.zip") as feed:
        assert set(pd.read_csv(feed.open("trips.txt"))["units"]) == {1}
    with plotting():
        drawn = time_distance(result, 0).axes[0].collections[0].get_segments()
    assert len(drawn) == (timetable["slot"] - network.offset[timetable["platform"]]).nunique()


@pytest.mark.slow
def test_a_delay_on_an_empty_path_is_reported_on_the_train_that_it_held(tmp_path):
    network = network_of(3, 960, min_units=0, max_units=1, regular_units=1)
    held = []
    for time in ("07:30", "07:34"):
        (tmp_path / "delay.toml").write_text(
            f'[[delays]]\nline = "ABCDE"\nstation = "A"\ndirection = "out"\nat = "{time}"\nminutes = 9\n'
        )
        scenario = jaxrail.read_scenario(network, tmp_path / "delay.toml")
        result = jaxrail.run(network, "timetable", trips=trips_on(network, 300), scenario=scenario, **HOURS)
        (row,) = result.timetable.merge(result.delays[["slot", "platform"]]).itertuples()
        held.append(row.departure - row.scheduled)
        jaxrail.save_run(result, tmp_path / "out", overwrite=True)
    assert held == pytest.approx([540, 540], abs=0.01)


@pytest.mark.slow
def test_on_a_day_with_incidents_the_constant_length_meets_them_too(tmp_path):
    (tmp_path / "delay.toml").write_text(
        '[[delays]]\nline = "ABCDE"\nstation = "B"\ndirection = "out"\nat = "08:50"\nminutes = 25\n'
    )
    day = {"trips": trips_on(NETWORK, 4200), "scenario": jaxrail.read_scenario(NETWORK, tmp_path / "delay.toml")}
    summary = jaxrail.run(NETWORK, lambda seen: jaxrail.Action(3, 0.0), **day, **HOURS).summary
    assert summary["incident_cost"] > 0 and summary["constant_length"]["cost"] == pytest.approx(summary["cost"])
    assert summary["journeys"] == summary["constant_length"]["journeys"] and not summary["journeys"]["unfinished"]


def test_a_run_says_when_the_riding_model_flatters_it():
    network = changed(NETWORK, passengers={"model": "riding"})

    def day(per_train):
        rows = [("07:00-08:00", pair, 15 * per_train * share) for pair, share in (("AE", 3), ("BC", 3), ("CE", 2))]
        trips = load_sections(network, trips_of(network, *rows), 300, "test")[0]
        return jaxrail.run(network, "timetable", trips=trips, noise="none", start="06:30", end="10:00").summary

    roomy = day(10)
    assert roomy["waiting_hours"] == pytest.approx(roomy["journeys"]["people"] * 120 / HOUR, rel=0.03)
    # Few of B's short trips fit in, so at C three quarters stay on, where the model expects half.
    assert roomy["notes"] == [] and "Trust the journeys" in day(50)["notes"][-1]
