"""`improve`, with its feed checked from the outside."""

import json
import zipfile
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from riders.metros import metro, write_feed
from support import command

import jaxrail
from jaxrail.days.improvement.audited import violations
from jaxrail.days.improvement.line_day import LineDay
from jaxrail.days.improvement.service import rostered
from jaxrail.days.improvement.verdict import judgement, kilometres_at
from jaxrail.network.clock import HOUR, format_clock

HOURS = {"start": "06:00", "end": "12:00"}
WHOLE = {"capacity": 300, "min_units": 0, "max_units": 1, "regular_units": 1}


def tables_of(path):
    with zipfile.ZipFile(path) as feed:
        return {name.removesuffix(".txt"): pd.read_csv(feed.open(name)) for name in feed.namelist()}


def trips_in(path):
    tables = tables_of(path)
    calls = tables["stop_times"]
    for column in ("arrival_time", "departure_time"):
        calls[column] = pd.to_timedelta(calls[column]).dt.total_seconds()
    ends = calls.sort_values("stop_sequence").groupby("trip_id")
    ends = ends.agg(
        origin=("stop_id", "first"),
        end=("stop_id", "last"),
        leaves=("departure_time", "first"),
        arrives=("arrival_time", "last"),
    )
    return tables["trips"].join(ends, on="trip_id").sort_values("leaves")


def require_workable_blocks(trips, fleets):
    """Each train goes on from where it arrived, and the night leaves as many at each end as the morning needs."""
    assert (trips.groupby("route_id")["block_id"].nunique() <= fleets).all()
    for _, block in trips.groupby("block_id"):
        assert block["origin"].tolist()[1:] == block["end"].tolist()[:-1]
        assert (block["leaves"].to_numpy()[1:] - block["arrives"].to_numpy()[:-1] >= 120).all()
    blocks = trips.groupby("block_id")
    assert sorted(blocks["origin"].first()) == sorted(blocks["end"].last())


@pytest.fixture(scope="module")
def toy(tmp_path_factory):
    """The operator has its peak at 10:00, and the people theirs at 08:00."""
    folder = tmp_path_factory.mktemp("improve")
    times = np.r_[5 * HOUR : 10 * HOUR : 900, 10 * HOUR : 11 * HOUR : 300, 11 * HOUR : 13 * HOUR : 600]
    trains = [("Red", way, format_clock(time)) for way in ("ABCDEFGHI", "IHGFEDCBA") for time in times]
    write_feed(folder / "feed", trains, calendar_dates=["service_id,date,exception_type", "all,20250501,2"])
    (folder / "metro.toml").write_text(jaxrail.import_gtfs(folder / "feed", whole_trains=True, capacity=300).toml)
    rows = [
        f"{hour}:00-{hour + 1}:00,{pair[0]},{pair[1]},{900 if hour == 8 else 60}"
        for hour in range(5, 13)
        for pair in ("AE", "CI", "HB")
    ]
    (folder / "trips.csv").write_text("\n".join(["time,origin,destination,trips", *rows]))
    return folder, jaxrail.load_network(folder / "metro.toml")


@pytest.fixture(scope="module")
def improved(toy):
    folder, network = toy
    result = jaxrail.improve(network, folder / "feed", folder / "trips.csv", **HOURS)
    jaxrail.save_improvement(result, folder / "better")
    return result.summary, folder / "better"


def test_trains_move_to_the_peak_within_every_limit(improved):
    summary, out = improved
    own, theirs, (line,) = summary["journeys"], summary["published"]["journeys"], summary["lines"]
    assert summary["better"] and not summary["violations"] and own["mean_wait"] < 0.6 * theirs["mean_wait"]
    assert own["people"] == theirs["people"] and own["train_kilometres"] <= theirs["train_kilometres"]
    assert summary["whole_day"]["train_kilometres"] <= 1.03 * summary["published"]["whole_day"]["train_kilometres"]
    assert (
        summary["kilometres_saved_at_equal_waiting"] > 0 and json.loads((out / "summary.json").read_text()) == summary
    )
    trips = trips_in(out / "gtfs.zip")
    require_workable_blocks(trips, line["published"]["trains"])
    for _, way in trips.groupby("direction_id"):
        assert way["leaves"].diff().max() <= 900 and way["leaves"].min() <= 5 * HOUR
        assert way["leaves"].max() >= 13 * HOUR - 600
    assert "none turns short" in (out / "report.html").read_text()


def test_the_feed_has_the_published_days_and_the_summarys_journeys(toy, improved):
    (folder, network), (summary, out) = toy, improved
    tables = tables_of(out / "gtfs.zip")
    assert tables["calendar"][["start_date", "end_date"]].to_numpy().tolist() == [[20250101, 20251231]]
    assert tables["calendar_dates"]["date"].tolist() == [20250501]
    assert tables["agency"]["agency_url"][0] == "https://metro.example.org"
    again = jaxrail.journeys(network, out / "gtfs.zip", folder / "trips.csv", **HOURS)
    assert again.summary["journeys"] == pytest.approx(summary["journeys"])


def test_a_validator_accepts_the_feed(improved):
    notices = pytest.importorskip("gtfs_guru").validate(str(improved[1] / "gtfs.zip")).notices
    assert not [notice.code for notice in notices if notice.severity == "ERROR"]


@pytest.mark.slow
def test_the_command_finds_nothing_better_than_its_own_answer_and_says_so(toy, improved):
    arguments = ["improve", "better/gtfs.zip", "--network", "metro.toml", "--trips", "trips.csv", "--to", "12:00"]
    done = command(*arguments, "--out", "again", cwd=toy[0])
    assert done.returncode == 0 and "Nothing better than the published timetable" in done.stdout, done.stderr
    assert not json.loads((toy[0] / "again" / "summary.json").read_text())["better"]
    assert "would be replaced" in command(*arguments, "--out", "better", "--force", cwd=toy[0]).stderr


@pytest.mark.slow
@pytest.mark.parametrize(("start", "end"), [("07:30", "09:00"), ("00:00", "30:00")])
def test_a_loop_and_a_line_with_short_hours_keep_their_limits_in_any_window(tmp_path, start, end):
    trains = [("Ring", way, format_clock(t)) for way in ("ABCDEFA", "AFEDCBA") for t in range(6 * HOUR, 12 * HOUR, 480)]
    trains += [("Spur", way, format_clock(t)) for way in ("FGH", "HGF") for t in range(7 * HOUR, 11 * HOUR, 600)]
    feed = write_feed(tmp_path / "feed", trains)
    network = jaxrail.import_gtfs(feed, whole_trains=True, capacity=300).network
    rows = [f"{hour}:00-{hour + 1}:00,{pair},{100 * hour - 600}" for hour in (7, 8, 9) for pair in ("E,B", "C,H")]
    (tmp_path / "trips.csv").write_text("\n".join(["time,origin,destination,trips", *rows]))
    result = jaxrail.improve(network, feed, tmp_path / "trips.csv", start=start, end=end)
    summary = result.summary
    assert not summary["violations"] and not summary["whole_day"]["unfinished"]
    for line in summary["lines"]:
        assert all(line[key] <= line["published"][key] for key in ("trains", "longest_gap"))
    assert any("On a loop (Ring)" in text for text in summary["not_respected"])
    jaxrail.save_improvement(result, tmp_path / "out")


def test_what_cannot_be_planned_is_refused(toy):
    folder, network = toy
    with pytest.raises(jaxrail.InputError, match="import-gtfs FEED --whole-trains"):
        jaxrail.improve(metro("ABCDEFGHI"), folder / "feed", folder / "trips.csv")
    with pytest.raises(jaxrail.InputError, match="anybody who enters between 18:00 and 20:00"):
        jaxrail.improve(network, folder / "feed", folder / "trips.csv", start="18:00")


@pytest.mark.parametrize(
    ("spoil", "reason"),
    [
        (lambda summary: summary["journeys"].update(mean_wait=1e4), "people wait 10,000 s"),
        (lambda summary: summary["journeys"].update(mean_ride=1e4), "people ride 10,000 s"),
        (lambda summary: summary["journeys"].update(unfinished=3), "3 people are unfinished"),
        (lambda summary: summary["journeys"].update(train_kilometres=1e4), "the trains run 10,000 km"),
        (lambda summary: summary["whole_day"].update(train_kilometres=1e4), "the whole day needs 10,000 km"),
        (lambda summary: summary["lines"][0].update(trains=99), "needs 99 trains"),
        (lambda summary: summary["lines"][0].update(longest_gap=901), "a gap of 901 s"),
        (lambda summary: summary.update(violations=1, first_violations=["somewhere"]), "the audit fails"),
    ],
)
def test_a_broken_limit_is_never_called_better(improved, spoil, reason):
    summary = json.loads((improved[1] / "summary.json").read_text())
    spoil(summary)
    found = judgement(summary)
    assert not found["better"] and reason in found["verdict"]


def test_kilometres_at_equal_waiting_are_read_off_the_curve():
    curve = [{"train_kilometres": km, "mean_wait": wait, "unfinished": 0} for km, wait in [(80, 400), (100, 300)]]
    found = [kilometres_at(curve, {"mean_wait": wait, "unfinished": 0}) for wait in (500, 325, 250)]
    assert found == [80, 95, None]


def test_a_roster_takes_the_fewest_trains():
    assert rostered([0, 5, 10, 12, 30], [10, 15, 20, 22, 40]) == [0, 1, 0, 2, 1]


@pytest.mark.parametrize("seed", range(12))
def test_any_wish_is_repaired_into_a_day_that_passes_the_audit(seed):
    random = np.random.default_rng(seed)
    timetable = {"headway": int(random.choice([190, 240, 700])), "turnaround": int(random.integers(400))}
    network = metro("ABCDEFGHIJKLM", trains=WHOLE, timetable=timetable)
    day = LineDay(network, 0, (7 * HOUR, 9 * HOUR), int(random.integers(4, 9)), 1800, 1500, 5 * HOUR, 12 * HOUR, 0)
    wish = np.sort(random.uniform(day.first, day.last, 40))
    times = day.runnable(wish)
    assert (times >= wish.round()).all() and (np.diff(times) <= day.longest_gap(times[:-1], times[1:])).all()
    assert violations([day], [times]) == []
    assert violations([replace(day, fleet=2)], [times]) and violations([day], [wish])


@pytest.mark.slow
def test_bengaluru_waits_less_with_the_operators_own_trains(shared, tmp_path):
    folder = shared / "data" / "bengaluru"
    network = jaxrail.import_gtfs(folder / "gtfs", whole_trains=True, capacity=1600).network
    demand = jaxrail.import_od(network, folder / "od_2025-08-05.csv", aliases=folder / "station-names.csv").demand
    result = jaxrail.improve(network, folder / "gtfs", demand, end="22:00")
    own, theirs = result.summary["journeys"], result.summary["published"]["journeys"]
    assert result.summary["better"] and own["mean_wait"] < 0.96 * theirs["mean_wait"]
    assert own["missed_a_train"] <= theirs["missed_a_train"]
    jaxrail.save_improvement(result, tmp_path)
    require_workable_blocks(trips_in(tmp_path / "gtfs.zip"), [23, 33])
