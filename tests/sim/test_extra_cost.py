import pickle

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from support import MORNING, audited_days, command, scenario_of

import jaxrail

SOURCE = """
import jax.numpy as jnp

def crowding(departures):
    return 0.5 * jnp.maximum(departures.load - 300 * departures.units, 0)
"""


def crowding(departures):
    return 0.5 * jnp.maximum(departures.load - 300 * departures.units, 0)


def crowding_of(result):
    return 0.5 * (result.timetable["load"] - 300 * result.timetable["units"]).clip(lower=0).sum()


@pytest.mark.slow
def test_the_search_lowers_the_cost_with_the_term(small):
    plain, priced = (jaxrail.run(small, "search", extra_cost=term, **MORNING) for term in (None, crowding))
    terms = priced.summary["cost_by_term"]
    assert terms["crowding"] == pytest.approx(crowding_of(priced), rel=1e-6) and priced.summary["violations"] == 0
    assert sum(terms.values()) == pytest.approx(priced.cost) and set(terms) == {"waiting", "energy", "crowding"}
    assert priced.cost < 0.97 * (plain.cost + crowding_of(plain)) and priced.network == small


@pytest.mark.slow
def test_device_timing_follows_a_term_on_delays(small):
    def late(term):
        day = jaxrail.run(small, jaxrail.Controller(name="timetable", timing="device"), extra_cost=term, end="07:00")
        return (day.timetable["departure"] - day.timetable["scheduled"]).mean()

    assert late(lambda departures: departures.delay) < 0.01 and late(lambda departures: -departures.delay) > 100


def everything(departures):
    fields = ("units", "coupled", "delay", "previous_delay", "time_lost", "waiting", "transfers", "load", "left_behind")
    return (
        sum((1 + number) * getattr(departures, name) for number, name in enumerate(fields))
        + departures.slot
        + departures.arrivals[0]
    )


@pytest.mark.slow
def test_the_simulator_and_the_ledger_give_the_term_the_same_record(small):
    held = scenario_of(delays=[{"line": "Red", "station": "Market", "direction": "out", "at": "07:00", "minutes": 12}])
    env = jaxrail.Env(small, scenario=held, extra_cost=everything, **MORNING)

    def wild(seen, key, day_key):
        return jaxrail.Action(1 + 3 * jax.random.uniform(key, (2,)), 200 * jax.random.uniform(key, (14,)))

    days = audited_days(env, wild, 2)
    assert -days.rewards == pytest.approx(days.ledger.cost, rel=1e-5)
    assert (days.ledger.cost_by_term["everything"] > 10 * days.ledger.cost_by_term["energy"]).all()


def test_a_time_step_gives_the_terms_and_still_unpacks_to_four(small):
    env = jaxrail.Env(small, extra_cost=crowding, start="08:00", end="08:40")
    state, first = env.reset(jax.random.key(0))
    timestep = env.step(state, jaxrail.Action(1, 0))[1]
    _, reward, _, _ = timestep
    assert jax.tree.structure(first) == jax.tree.structure(timestep) and not any(first.cost_by_term.values())
    assert sum(timestep.cost_by_term.values()) == pytest.approx(-reward) and timestep.cost_by_term["crowding"] > 0
    for copy in (timestep._replace(done=True), pickle.loads(pickle.dumps(timestep._replace(observation=None)))):
        assert copy.cost_by_term == timestep.cost_by_term and copy.reward == reward


def test_many_days_have_the_term_with_its_present_weight(small):
    weight = {"per_unit": 1.0}

    def wear(departures):
        return weight["per_unit"] * departures.units

    def cost(term):
        return jaxrail.run_many(small, "timetable", [0], end="06:20", extra_cost=term)["cost"][0]

    plain = cost(None)
    assert cost(wear) - plain == pytest.approx(5 * 14 * 2)
    weight["per_unit"] = 3.0
    table = jaxrail.compare(small, ["timetable"], 1, end="06:20", extra_cost=wear).table
    assert table["cost"].iloc[0] - plain == pytest.approx(3 * 5 * 14 * 2)


@pytest.mark.parametrize(
    ("term", "message"),
    [
        (3, "is a function"),
        (lambda departures: departures.load.sum(), "14 costs, one for each platform"),
        (lambda departures: None, "got None"),
        (lambda departures: np.maximum(departures.load, 0), "with jax.numpy"),
        (lambda departures: departures.lode, "departures.lode; there are .*load"),
        (lambda departures: departures.load * np.random.rand(), "random numbers"),
        (lambda departures: 1 / departures.load, r"is inf in slot 30 at platform 3 \(Harbour\)"),
    ],
)
def test_a_bad_term_is_explained(small, term, message):
    with pytest.raises(jaxrail.InputError, match=message):
        jaxrail.run(small, "timetable", end="06:20", extra_cost=term)


@pytest.mark.parametrize("settings", [{"name": "milp"}, {"name": "minlp"}, {"timing": "lp"}, {"timing": "nlp"}])
def test_solvers_refuse_it(small, settings):
    with pytest.raises(jaxrail.InputError, match="cannot express the cost term crowding"):
        jaxrail.run(small, jaxrail.Controller(**settings), end="06:20", extra_cost=crowding)


@pytest.mark.slow
def test_the_command_line_takes_it_from_a_file(tmp_path):
    (tmp_path / "mine.py").write_text(SOURCE)
    day = ["--network", "small", "--to", "08:40", "--extra-cost", "mine.py:crowding"]
    assert command("run", *day, "--out", "day", cwd=tmp_path).returncode == 0
    assert '"crowding"' in (tmp_path / "day" / "summary.json").read_text()
    refused = command("compare", "search", "milp", *day, cwd=tmp_path)
    assert refused.returncode == 1 and "cannot express" in refused.stderr


@pytest.mark.slow
def test_a_policy_trains_on_it_in_worker_processes(small, tmp_path):
    source = "def wear(departures):\n    return -40 * departures.units\n"
    (tmp_path / "mine.py").write_text(source)
    days = 'episodes = 2\nstart = ["12:00", "12:00"]\nminutes = 60\n'
    (tmp_path / "tune.toml").write_text(
        'network = "small"\nextra_cost = "mine.py:wear"\n[policy]\nstart = "general"\nepochs = 1\nupdates = 40\n'
        f'[[policy.days]]\n{days}[selection]\n{days}[evaluation]\n{days}controllers = ["policy"]\n'
    )
    pipeline = jaxrail.Pipeline(tmp_path / "tune.toml", tmp_path / "out", workers=2)
    pipeline.run()
    before, after = (
        jaxrail.run(small, policy, start="12:00", end="13:00").timetable["units"].mean()
        for policy in (jaxrail.shipped_policy(), jaxrail.load_policy(pipeline.checkpoint))
    )
    assert after > before + 0.2
    (tmp_path / "mine.py").write_text(source.replace("40", "41"))
    with pytest.raises(jaxrail.InputError, match=r"other settings.*cost term wear"):
        jaxrail.Pipeline(tmp_path / "tune.toml", tmp_path / "out").train()
