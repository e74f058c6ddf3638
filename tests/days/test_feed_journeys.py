"""`journeys` on feeds."""

import json

import pandas as pd
import pytest
from riders.metros import metro, write_feed
from support import command

import jaxrail

NETWORK = metro("ABCD")
TRAINS = [("R", "ABCD", "07:10"), ("R", "ABCD", "07:20")]


@pytest.fixture
def trips(tmp_path):
    (tmp_path / "trips.csv").write_text("time,origin,destination,trips\n07:00-07:10,A,C,10\n")
    return tmp_path / "trips.csv"


def judged(feed, trips, **keys):
    return jaxrail.journeys(NETWORK, feed, trips, **keys).summary


def test_capacity_is_per_train_or_per_unit(tmp_path, trips):
    assert judged(write_feed(tmp_path / "whole", TRAINS), trips, capacity=3)["journeys"]["unfinished"] == 4
    units = write_feed(tmp_path / "units", TRAINS, units=[2, 1])
    found = judged(units, trips, capacity=3)["journeys"]
    assert (found["unfinished"], found["missed_a_train"]) == (1, 4)
    assert "a unit holds 400 people" in " ".join(judged(units, trips)["notes"])


def test_frequencies_are_spelt_out(tmp_path, trips):
    rows = ["trip_id,start_time,end_time,headway_secs", "t0,07:00:00,07:30:00,120"]
    found = judged(write_feed(tmp_path / "feed", TRAINS[:1], frequencies=rows), trips)["journeys"]
    assert (found["mean_wait"], found["train_kilometres"]) == pytest.approx((60, 45))


def test_the_date_picks_the_trains(tmp_path, trips):
    tables = {
        "trips": ["route_id,service_id,trip_id", "R,extra,t0", "R,all,t1"],
        "calendar_dates": ["service_id,date,exception_type", "extra,20250805,1"],
    }
    feed = write_feed(tmp_path / "feed", TRAINS, **tables)
    waits = [judged(feed, trips, date=date)["journeys"]["mean_wait"] for date in ("2025-08-05", None)]
    assert waits == pytest.approx([300, 900])


def test_stops_are_found_by_parent_or_name_and_strangers_are_named(tmp_path, trips):
    stops = ["stop_id,stop_name,parent_station", "1,North,A", "A,Alder,", "2,b,", "3,C,", "9,Far Away,"]
    summary = judged(write_feed(tmp_path / "feed", [("R", "1239", "07:10")], stops=stops), trips)
    assert (summary["journeys"]["mean_ride"], summary["journeys"]["train_kilometres"]) == pytest.approx((220, 2))
    assert "Far Away" in summary["notes"][-3] and summary["notes"][-2] == "No train of the feed calls at D."


def test_bad_input_is_refused_with_its_cause(tmp_path, trips):
    feed = write_feed(tmp_path / "feed", TRAINS)
    for arguments, keys, message in [
        ((write_feed(tmp_path / "other", [("R", "XY", "07:10")]), trips), {}, "no train calls at two stations"),
        ((write_feed(tmp_path / "empty", TRAINS, units=[0, 1]), trips), {}, "row 2: units '0' is not between"),
        ((feed, jaxrail.synthetic_demand(NETWORK)), {}, "journeys need trips"),
        ((feed, trips), {"capacity": 0}, "--capacity 0"),
        ((feed, trips), {"start": "09:00", "end": "08:00"}, "is not after"),
        ((feed, trips), {"date": "2031-01-01"}, "none of the routes runs on 2031-01-01"),
    ]:
        with pytest.raises(jaxrail.InputError, match=message):
            judged(*arguments, **keys)


def test_a_window_with_nobody_still_gives_a_report(tmp_path, trips):
    result = jaxrail.journeys(NETWORK, write_feed(tmp_path / "feed", TRAINS), trips, start="12:00")
    jaxrail.save_journeys(result, tmp_path / "out")
    assert "Nobody enters in these hours" in (tmp_path / "out" / "report.html").read_text()
    assert json.loads((tmp_path / "out" / "summary.json").read_text())["journeys"]["mean_wait"] is None


def test_the_command_writes_its_files_and_keeps_earlier_ones(tmp_path, trips):
    write_feed(tmp_path / "feed", TRAINS)
    (tmp_path / "metro.toml").write_text(
        '[[lines]]\nname = "R"\nstations = ["A", "B", "C", "D"]\nlengths = [1000, 1000, 1000]\nfleet = 20\n'
    )
    arguments = ["journeys", "feed", "--network", "metro.toml", "--trips", trips, "--capacity", 6, "--out", "out"]
    done = command(*arguments, cwd=tmp_path)
    assert done.returncode == 0 and "540" in done.stdout, done.stderr
    assert json.loads((tmp_path / "out" / "summary.json").read_text())["journeys"]["missed_a_train"] == 4
    assert pd.read_csv(tmp_path / "out" / "waits.csv").to_numpy().tolist() == [["published", 7, "A", 10, 540]]
    assert pd.read_csv(tmp_path / "out" / "loads.csv")["riders"].tolist() == [10, 10, 0]
    assert "already holds" in command(*arguments, cwd=tmp_path).stderr


@pytest.mark.parametrize(("capacity", "wait", "p95", "missed"), [(1600, 312, 710, 30_063), (2000, 267, 598, 5233)])
def test_bengaluru_gives_the_known_answers(shared, capacity, wait, p95, missed):
    folder = shared / "data" / "bengaluru"
    network = jaxrail.import_gtfs(folder / "gtfs").network
    counts = jaxrail.import_od(network, folder / "od_2025-08-05.csv", aliases=folder / "station-names.csv")
    found = jaxrail.journeys(network, folder / "gtfs", counts.demand, capacity=capacity, end="22:00").summary[
        "journeys"
    ]
    assert (found["people"], found["unfinished"], round(found["train_kilometres"])) == (641_576, 0, 20_023)
    assert (found["mean_wait"], found["mean_ride"]) == pytest.approx((wait, 1273), rel=0.02)
    assert (found["p95_wait"], found["missed_a_train"]) == pytest.approx((p95, missed), rel=0.1)


def test_barts_daytime_passengers_all_arrive_and_use_every_line_on_shared_track(shared):
    folder = shared / "data" / "bart"
    network = jaxrail.import_gtfs(folder / "gtfs_2016.zip").network
    demand = jaxrail.import_od(network, folder / "od_2016-03-31.csv").demand
    result = jaxrail.journeys(network, folder / "gtfs_2016.zip", demand, capacity=2000, start="07:00", end="17:00")
    assert result.summary["journeys"]["unfinished"] == 0
    # At noon each line runs every 15 minutes, and four of them call at Powell Street.
    noon = result.waits[result.waits["hour"] == 12].set_index("station")["mean_wait"]
    assert noon["DUBL"] == pytest.approx(450, rel=0.1) and noon["POWL"] < 350
