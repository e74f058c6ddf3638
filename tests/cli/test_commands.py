import json
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from riders.metros import write_feed
from support import command, episode, mostly_slow, window_of

import jaxrail
from jaxrail.cli.main import main


@pytest.fixture
def call(monkeypatch, capsys, tmp_path):
    """The command line, in this process so that compiled code is shared."""
    monkeypatch.chdir(tmp_path)

    def called(*arguments):
        monkeypatch.setattr(sys, "argv", ["jaxrail", *map(str, arguments)])
        with pytest.raises(SystemExit) as stopped:
            main()
        return stopped.value.code, *capsys.readouterr()

    return called


@pytest.fixture
def state_file(small, tmp_path):
    start = (
        episode(
            small,
            jaxrail.synthetic_demand(small),
            window_of(small, range(50, 51)),
            small.fleet,
            np.random.default_rng(0),
        )
        .pick(0)
        .start
    )
    (tmp_path / "state.json").write_text(json.dumps({key: value.tolist() for key, value in start._asdict().items()}))
    return tmp_path / "state.json"


def test_help_and_import_start_no_jax():
    code = "import sys, jaxrail.cli.main; assert not {'jax', 'numpy', 'pandas'} & set(sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)
    assert "import-gtfs" in command("--help").stdout


def test_every_public_name_exists():
    assert all(getattr(jaxrail, name).__doc__ for name in jaxrail.__all__)


def test_run_writes_a_timetable_that_obeys_the_rules(call, small, tmp_path):
    code, out, errors = call("run", "--network", "small", "--to", "08:40", "--out", "day")
    assert code == 0 and "synthetic" in out and "the controller is search" in errors and "no passengers" not in errors
    summary, table = (
        json.loads((tmp_path / "day/summary.json").read_text()),
        pd.read_csv(tmp_path / "day/timetable.csv"),
    )
    columns = "slot,line,platform,station,scheduled,arrival,departure,units,waiting,boarded,left_behind,load"
    assert ",".join(table) == columns
    assert (summary["steps"], summary["violations"], summary["fallback_steps"], len(table)) == (
        40,
        0,
        0,
        40 * 14,
    )

    def grid(name):
        return table[name].to_numpy().reshape(40, 14)

    delay = grid("departure") - grid("scheduled")
    assert delay.min() >= 0 and 100 < delay.max() < 240
    assert (grid("departure") - grid("arrival")).min() >= 30 - 0.002
    assert (grid("arrival")[1:] - grid("departure")[:-1]).min() >= 120 - 0.002
    for platform in np.flatnonzero(~small.is_last):
        hop = small.hop[platform + 1]
        running = grid("arrival")[hop:, platform + 1] - grid("departure")[: 40 - hop, platform]
        assert np.abs(running - small.run[platform]).max() <= 0.2 * small.run[platform] + 0.003
        assert np.array_equal(grid("units")[hop:, platform + 1], grid("units")[: 40 - hop, platform])
    seconds = (grid("waiting") * delay + grid("left_behind") * (240 - delay)).sum()
    assert 1e-4 * seconds + 0.1 * (grid("units") * small.energy).sum() == pytest.approx(summary["cost"], rel=1e-6)

    code, _, errors = call("run", "--network", "small", "--out", "day")
    assert code == 1 and "--force" in errors
    assert json.loads((tmp_path / "day/summary.json").read_text()) == summary


@pytest.mark.slow
@pytest.mark.parametrize("solver", mostly_slow(["highs", "gurobi"], 1))
def test_plan_prints_only_json_which_is_a_plan_file(state_file, tmp_path, call, solver):
    first = command("plan", state_file, "--network", "small", "--controller", "milp", "--solver", solver, "--gap", 0)
    decided = json.loads(first.stdout)
    assert decided["status"] == "optimal" and np.shape(decided["next_arrival_delay"]) == (10, 14)
    (tmp_path / "plan.json").write_text(first.stdout)
    timed = json.loads(call("plan", state_file, "--network", "small", "--units", "plan.json")[1])
    assert timed["units"] == decided["units"] and timed["objective"] == pytest.approx(decided["objective"], rel=1e-6)


@pytest.mark.parametrize(
    ("red", "message"),
    [
        ([2, 2, 7] + [2] * 7, "line Red, slot 52 (row 2 of the plan): a train has 1 to 4 units, not 7"),
        ([4] * 10, "line Red, slot 54 (row 4 of the plan): a train of 4 units needs 1 more than the depot"),
        (
            [1] * 4 + [3, 3, 3, 3, 4, 4],
            "line Red, slot 59 (row 9 of the plan): with 4 units here, the depot runs out",
        ),
    ],
)
def test_lengths_that_cannot_run_are_explained(call, state_file, tmp_path, red, message):
    (tmp_path / "plan.json").write_text(json.dumps({"units": [[units, 2] for units in red]}))
    code, out, errors = call("plan", state_file, "--network", "small", "--units", "plan.json")
    assert code == 1 and json.loads(out)["status"] == "infeasible" and message in errors


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"waiting": [0] * 13}, "waiting has 13 values"),
        ({"waiting": [1] * 14}, "passengers at platform 3"),
        ({"arrivals": [[0] * 14]}, "arrivals has 1 rows"),
        ({"fleet": [5, 16]}, "too small for the timetable of line Red"),
        ({"departure_delay": [[50000] * 14] * 9}, "50000.0 is not between"),
        ({"dispatched": [[4, 4]] * 9, "fleet": [12, 16]}, "too few units for even the shortest train"),
        ({"slots": 1}, "did you mean"),
    ],
)
def test_a_wrong_state_is_named(call, state_file, change, message):
    state_file.write_text(json.dumps(json.loads(state_file.read_text()) | change))
    code, _, errors = call("plan", state_file, "--network", "small", "--units", write_ones(state_file))
    assert code == 1 and message in errors


def write_ones(beside):
    (beside.parent / "ones.json").write_text(json.dumps({"units": [[1, 1]] * 10}))
    return beside.parent / "ones.json"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("run --network nowhere.toml", "nowhere.toml"),
        ("run --network bejing", "did you mean 'beijing'"),
        ("pipeline quickstrat", "did you mean 'quickstart'"),
        ("run --fleet 75,90,9999999", "up to a million"),
        ("run --demand nowhere.csv", "nowhere.csv"),
        ("run --from 09:00 --to 08:00", "not after the start"),
        ("run --from 9am", "not a clock time"),
        ("run --fleet 75,90", "needs 3 whole numbers"),
        ("run --fleet 75,90,many", "one whole number per line"),
        ("run --fleet 10,90,80", "too small for the timetable of line Changping"),
        ("run --controler search", "--controller"),
        ("run --controller milp --timing device", "chooses its own timing"),
        ("run --time-limit 0", "--time-limit"),
        ("run --checkpoint nowhere", "no checkpoint here"),
        ("run --network small --controller learned", "needs a checkpoint"),
        ("run --gtfs-out day.zip", "needs coordinates"),
        ("run --against feed.zip", "--against needs --trips"),
        ("run --capacity 1600", "how to read the feed of --against"),
        ("journeys feed.zip --network small --trips trips.csv", "set share = 0"),
        ("improve feed.zip --network small --trips trips.csv", "--whole-trains"),
        ("plan state.json --units a.json --controller milp", "give one of them"),
        ("pipeline nowhere.toml", "nowhere.toml"),
        ("label quickstart --shard 2/2", "from 0 to N-1"),
    ],
)
def test_ordinary_mistakes_get_one_message_and_leave_no_files(call, tmp_path, arguments, message):
    code, _, errors = call(*arguments.split())
    assert code in (1, 2) and message in errors
    assert not list(tmp_path.iterdir())


def test_init_writes_configs_that_use_the_copied_network_and_overwrites_nothing(call, tmp_path):
    assert call("init", "mine")[0] == 0
    network = tmp_path / "mine" / "beijing.toml"
    network.write_text(network.read_text().replace('"Beijing"', '"Edited"'))
    assert jaxrail.Pipeline("mine/quickstart.toml").description == "Edited. Demand: synthetic."
    assert call("init", "mine")[0] == 1 and "Edited" in network.read_text()


def test_a_network_and_a_config_are_told_apart(call):
    call("init")
    assert "is a config for `jaxrail pipeline`" in call("run", "--network", "quickstart.toml")[2]
    assert "--network small.toml" in call("pipeline", "small.toml")[2]


def test_a_day_with_no_passengers_runs_and_is_remarked_on(call, small, tmp_path):
    jaxrail.write_demand(small, jaxrail.synthetic_demand(small).varied(0, 0), tmp_path / "nobody.csv")
    code, _, errors = call("run", "--network", "small", "--demand", "nobody.csv", "--to", "08:40", "--out", "day")
    assert code == 0 and "no passengers between 06:00 and 08:40" in errors
    assert "Nobody was left behind" in (tmp_path / "day/report.html").read_text()


def test_a_run_is_set_beside_a_published_timetable(call, tmp_path):
    write_feed(tmp_path / "feed", [("R", way, f"{6 + n // 6}:{n % 6}0") for way in ("ABC", "CBA") for n in range(18)])
    (tmp_path / "trips.csv").write_text("time,origin,destination,trips\n06:00-07:00,A,C,60\n")
    assert call("import-gtfs", "feed", "--headway", 300, "--out", "metro.toml")[0] == 0
    day = ["--network", "metro.toml", "--trips", "trips.csv", "--to", "07:00", "--controller", "timetable"]
    code, out, _ = call("run", *day, "--against", "feed", "--capacity", 500, "--date", "2025-08-05", "--out", "day")
    summary = json.loads((tmp_path / "day" / "summary.json").read_text())
    waits = [each["journeys"]["mean_wait"] for each in (summary, summary["published"])]
    assert code == 0 and waits == pytest.approx([150, 300]) and "against published" in out and "-50.0%" in out


def test_compare_takes_a_policy_from_a_file(call, tmp_path):
    (tmp_path / "mine.py").write_text(
        "import jaxrail\n\ndef longest(seen):\n    return jaxrail.Action(seen.longest, 0)\n"
    )
    code, out, _ = call("compare", "timetable", "mine.py:longest", "--days", 2, "--network", "small", "--to", "06:20")
    assert code == 0 and "mine.py:longest" in out and "gaps are to timetable" in out
    assert (
        pd.read_csv(tmp_path / "runs/compare-1/days.csv")["controller"].tolist()
        == ["timetable"] * 2 + ["mine.py:longest"] * 2
    )
    assert "did you mean 'longest'" in call("run", "--controller", "mine.py:longst")[2]
    assert "did you mean 'search'" in call("run", "--controller", "serch")[2]
    assert "--time-limit: " in call("run", "--controller", "milp", "--time-limit", 0)[2]


@pytest.mark.slow
@pytest.mark.parametrize("name", ["policy", pytest.param("guided", marks=pytest.mark.slow)])
def test_a_policy_plans_the_horizon(call, state_file, name):
    code, out, _ = call("plan", state_file, "--network", "small", "--controller", name)
    plan = json.loads(out)
    assert (code, plan["status"], plan["source"], np.shape(plan["units"])) == (0, "feasible", name, (10, 2))
    assert (
        plan["cost"]
        < json.loads(call("plan", state_file, "--network", "small", "--controller", "timetable")[1])["cost"]
    )


@pytest.mark.slow
def test_compare_times_only_those_without_a_timing_of_their_own(call, tiny_run, tmp_path):
    day = ("--days", 1, "--network", "small", "--to", "06:20", "--checkpoint", tiny_run)
    code, _, notes = call("compare", "timetable", "learned", "--rule", "first", "--timing", "lp", *day)
    assert code == 0 and notes.count("Solver: ") == 1
    network, paper = jaxrail.load_network("small"), jaxrail.Controller(name="learned", rule="first", timing="lp")
    alone = [jaxrail.run(network, each, end="06:20", ensemble=tiny_run).cost for each in ("timetable", paper)]
    assert pd.read_csv(tmp_path / "runs/compare-1/days.csv")["cost"].tolist() == pytest.approx(alone)
