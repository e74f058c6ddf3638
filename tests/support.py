"""Random networks and states, and ways to call the command line."""

import contextlib
import functools
import signal
import subprocess
import sys
import time
from pathlib import Path
from types import SimpleNamespace

import jax
import numpy as np
import pytest

from jaxrail.network.incidents import Delay, Withdrawal
from jaxrail.network.network import Network, Window
from jaxrail.network.scenario import Scenario, Surge
from jaxrail.network.spec import NetworkSpec
from jaxrail.sim.audit.constraints import audit
from jaxrail.sim.audit.ledger import replay
from jaxrail.sim.day import Day
from jaxrail.sim.episodes import Episodes, episode_from
from jaxrail.sim.moment import first_moment
from jaxrail.sim.passengers import step
from jaxrail.sim.rules.timing import constraints, is_feasible, settled_arrival_delays, with_arrival_delays
from jaxrail.sim.state import Plan, opening_state

ROOT = Path(__file__).parent.parent
REFERENCE_SLOTS = ["035", "036", "051", "065", "136", "170"]
NETWORK_SEEDS = range(10)
MORNING = {"start": "06:00", "end": "08:40"}

TINY_CONFIG = """
network = "small"
[[labels]]
episodes = 24
episodes_per_shard = 2
start = ["06:00", "08:00"]
minutes = 160
[training]
epochs = 12
batch_size = 32
group_size = 2
validation_share = 0.25
[sweep]
width = [8]
learning_rate = [0.01, 0.02]
masking = [true, false]
[selection]
episodes = 2
minutes = 160
keep = 3
timing = "earliest"
[evaluation]
episodes = 2
minutes = 160
"""


def mostly_slow(cases, quick):
    """Cases that each compile anew: the first few run in `make test`, and the others in `make test-slow`."""
    return [pytest.param(case, marks=[pytest.mark.slow] * (index >= quick)) for index, case in enumerate(cases)]


def scenario_of(**tables):
    kinds = {"surges": Surge, "delays": Delay, "withdrawals": Withdrawal}
    return Scenario("test", **{key: tuple(map(kinds[key].model_validate, rows)) for key, rows in tables.items()})


def window_of(network, slots):
    return Window(np.full(network.lines, slots.start), np.full(network.lines, len(slots)))


def one_step_from(network, state):
    day = episode_from(network, state)
    return day, first_moment(network, day)


@contextlib.contextmanager
def compilations():
    """Lists the programs that are lowered meanwhile, which a cache on disk does not spare."""
    compiled, listening = [], True

    def listen(event, seconds, **details):
        if listening and event.endswith("jaxpr_to_mlir_module_duration"):
            compiled.append(details)

    jax.monitoring.register_event_duration_secs_listener(listen)
    try:
        yield compiled
    finally:
        listening = False


def command(*arguments, **options):
    arguments = [sys.executable, "-m", "jaxrail", *map(str, arguments)]
    return subprocess.run(arguments, capture_output=True, text=True, timeout=400, **options)


def started(*arguments):
    # A suite that runs in the background inherits, and would pass on, deafness to Ctrl-C.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    arguments = [sys.executable, "-m", "jaxrail", *map(str, arguments)]
    return subprocess.Popen(arguments, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True)


def wait_for(condition, process):
    deadline = time.monotonic() + 300
    while not condition():
        assert process.poll() is None, process.stderr.read()
        assert time.monotonic() < deadline
        time.sleep(0.005)


@functools.cache
def random_network(seed, horizon=None, max_units=3):
    """Short lines with long sections, so that hops reach 3 and one depot wait can cause another."""
    random = np.random.default_rng(seed)
    headway, dwell = int(random.choice([150, 200, 240])), int(random.choice([30, 60]))
    lines = []
    for name in "AB":
        stations = [f"{name}{index}" for index in range(random.integers(2, 4))]
        stations[random.integers(len(stations))] = "X"
        runs = (headway * random.choice([0.15, 0.5, 1.3, 2.4], len(stations) - 1) * random.uniform(0.9, 1.1)).tolist()
        lines.append(
            {
                "name": name,
                "stations": stations,
                "lengths": [20 * run for run in runs],
                "run_times": runs,
                "fleet": 99,
            }
        )
    timetable = {
        "headway": headway,
        "dwell": dwell,
        "min_dwell": dwell - random.choice([0, 10, 25]),
        "min_headway": headway - dwell - random.choice([0, 30, 70]),
        "turnaround": headway * [0.01, 1.0, 2.2, 0.6, 3.1][seed % 5],
        "slack": random.choice([0.0, 0.1, 0.3]),
        "horizon": horizon or int(random.integers(4, 9)),
    }
    spec = {
        "timetable": timetable,
        "trains": {"max_units": max_units, "regular_units": min(2, max_units - 1), "capacity": 100},
        "cost": {"change": 30 * (seed % 2), "waiting": 1e-3},
        "transfers": {"share": 0.2, "time": random.choice([0, 300])},
        "lines": lines,
    }
    return Network(NetworkSpec.model_validate(spec))


def random_units(network, random, count=None):
    shape = (network.horizon, network.lines) if count is None else (count, network.horizon, network.lines)
    share = random.uniform(0.1, 0.8, (*shape[:-2], 1, 1))
    return (network.min_units + random.binomial(network.max_units - network.min_units, share, shape)).astype(np.int32)


def random_arrivals(network, random):
    return (
        random.uniform(0, 3 * network.capacity, (network.forecast_slots, network.platforms)) * network.has_section
    ).astype(np.float32)


@functools.partial(jax.jit, static_argnums=0)
def repaired_plan(network, state, units, wish):
    delay = constraints(network, state, units).repaired(wish)
    return with_arrival_delays(network, state, units, delay), is_feasible(network, state, units)


@functools.partial(jax.jit, static_argnums=0)
def compiled_step(network, state, plan, arrived, forecast):
    return step(network, state, plan, arrived)[0]._replace(arrivals=forecast)


def episode(network, demand, window, fleet, random, **choices):
    return Day(network, demand, window, fleet, **choices).draw(random)


def changed(network, **tables):
    """The network with these keys of its file's tables replaced."""
    spec = network.spec.model_dump()
    return Network(NetworkSpec.model_validate(spec | {name: spec[name] | keys for name, keys in tables.items()}))


def whole_trains(network, gaps, max_units=1, spare=4):
    """The same lines with slots that may stay empty. `gaps` are in headways, and fleets start at the bare need."""
    trains = {"min_units": 0, "max_units": max_units, "regular_units": 1}
    spec = changed(network, trains=trains).spec.model_dump()
    for line, gap, headway, trip in zip(spec["lines"], gaps, network.headways, network.round_trip, strict=True):
        least = -(-int(trip) // int(gap)) if gap else 1
        line |= {"longest_gap": gap and gap * headway, "fleet": least + spare // 2}
        line["fleet_range"] = (least, least + spare)
    return Network(NetworkSpec.model_validate(spec))


def audited_days(env, policy, days):
    """Days of `policy(observation, step's key, day's key)` in an environment, with the audit and the replay."""

    def one_day(key):
        def one_step(carry, step_key):
            state, timestep = env.step(carry[0], policy(carry[1], step_key, key))
            return (state, timestep.observation), (timestep.action, timestep.reward)

        state, timestep = env.reset(key)
        return state.episode, jax.lax.scan(one_step, (state, timestep.observation), jax.random.split(key, env.steps))[1]

    day, (action, rewards) = jax.device_get(jax.jit(jax.vmap(one_day))(jax.random.split(jax.random.key(0), days)))
    start, plan = settled_arrival_delays(env.network, day.start, Plan(*action, None))
    return SimpleNamespace(
        day=Episodes(*day),
        plan=plan,
        rewards=rewards,
        violations=audit(env.network, start, plan, day.imposed()),
        ledger=replay(env.network, start, plan, day.arrived, day.remaining, day.staying),
    )


def random_states(network, random, count):
    """States along a closed loop of random feasible plans, on a tight fleet."""
    fleet = network.round_trip * network.regular_units + random.integers(0, 3, network.lines)
    state, states = opening_state(network, fleet, random_arrivals(network, random)), []
    for _ in range(count + 8):
        wish = random.uniform(-1, 1.5, (network.horizon, network.platforms)).astype(np.float32) * network.headway
        for units in [
            *random_units(network, random, 20),
            np.full((network.horizon, network.lines), 1, np.int32),
        ]:
            plan, feasible = repaired_plan(network, state, units, wish)
            if feasible:
                state = compiled_step(network, state, plan, state.arrivals[0], random_arrivals(network, random))
                break
        states.append(jax.device_get(state))
    return states[8:]
