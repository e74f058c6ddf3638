"""Any action becomes a legal one. The audit, which shares no logic with the shield, is the judge.

JAXRAIL_SHIELD_NETWORKS=10 JAXRAIL_SHIELD_DAYS=2400 makes it ten million steps.
"""

import os
from collections import Counter

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from support import audited_days, mostly_slow, random_network, whole_trains

import jaxrail
from jaxrail.network.incidents import RandomDelays, Withdrawal
from jaxrail.network.scenario import Scenario
from jaxrail.network.spec import NetworkSpec
from jaxrail.sim.audit.constraints import has_train, holds_on_trains

DAYS = int(os.environ.get("JAXRAIL_SHIELD_DAYS", 48))


def seeds(quick, count):
    return mostly_slow(range(int(os.environ.get("JAXRAIL_SHIELD_NETWORKS", count))), quick)


def tight(network, headways=None):
    """The same lines, with fleets from the timetable's bare need upwards."""
    spec = network.spec.model_dump()
    if headways:
        spec["transfers"]["share"] = 0
        for line, factor in zip(spec["lines"], headways, strict=True):
            line["headway"] = network.headway * factor
        network = jaxrail.Network(NetworkSpec.model_validate(spec))
    for line, trip in zip(spec["lines"], network.round_trip.tolist(), strict=True):
        line["fleet_range"] = (trip * network.regular_units, trip * network.regular_units + 4)
    return jaxrail.Network(NetworkSpec.model_validate(spec))


def wild(observation, key, day_key):
    """Each day has its own taste: calm, as late and long as can be, or nonsense."""
    network = observation.network
    extremes = jnp.array([-jnp.inf, -1e30, 0, 1e30, jnp.inf, jnp.nan])
    parts = []
    for index, (size, most) in enumerate([(network.lines, network.max_units + 1), (network.platforms, network.period)]):
        calm, high, mad = jax.random.uniform(jax.random.fold_in(day_key, index), (3,))
        value, one, other, third = jax.random.uniform(jax.random.fold_in(key, index), (4, size))
        value = jnp.where(one < calm, 0, jnp.where(other < high, 1e4, value * most))
        parts.append(jnp.where(third < mad**3, extremes[(one * 600).astype(int) % 6], value))
    return jaxrail.Action(*parts)


@pytest.mark.parametrize("seed", seeds(quick=1, count=6))
def test_wild_actions_become_legal(seed):
    network = tight(random_network(seed, max_units=3 + seed % 2), (1, 1.7) if seed % 4 == 3 else None)
    days = audited_days(jaxrail.Env(network, fleet="random"), wild, DAYS)
    assert not Counter(violation.constraint for violation in days.violations), days.violations[0]
    assert days.rewards == pytest.approx(-days.ledger.cost, rel=1e-3, abs=0.05)
    assert days.plan.departure_delay.max() > 0.99 * network.headway
    assert set(np.unique(days.plan.units)) == set(range(network.min_units, network.max_units + 1))


@pytest.mark.parametrize("seed", seeds(quick=0, count=4))
def test_wild_actions_become_legal_among_delays_of_two_hours(seed):
    network = tight(random_network(seed + 1), (1, 1.7) if seed % 4 == 2 else None)
    many = RandomDelays(per_line=(1, 25), sigma=1, long_share=0.05, long_minutes=(60, 120))
    withdrawal = Withdrawal.model_validate({"line": "A", "units": 1, "from": "09:00", "to": "13:00"})
    scenario = Scenario("rough", withdrawals=(withdrawal,), random_delays=many)
    days = audited_days(jaxrail.Env(network, fleet="random", scenario=scenario), wild, DAYS)
    assert not Counter(violation.constraint for violation in days.violations), days.violations[0]
    assert days.rewards.sum(axis=1) == pytest.approx(-days.ledger.cost.sum(axis=1), rel=1e-5)
    assert days.plan.departure_delay.max() > 6000 and days.ledger.boarded.min() >= 0


def with_gaps(seed):
    """Gaps from one headway to over a round trip, with and without a margin, and now and then a line without one."""
    random = np.random.default_rng(seed)
    gaps = random.choice([1, 2, 2, 3, 3, 4, 6, 14], 2) + random.choice([0, 0, 0.05, 0.4, 0.9], 2)
    network = tight(random_network(seed), (1, 1.7) if seed % 4 == 3 else None)
    return whole_trains(network, [gaps[0], None if seed % 5 == 4 else gaps[1]], 1 + 2 * (seed % 3 == 2), spare=6)


def longest_gaps(network, days):
    """Each line's longest time between two trains at a platform, from the clock times alone."""
    times = network.scheduled(np.arange(days.plan.units.shape[1])) + days.plan.departure_delay
    trains = has_train(network, days.day.start, days.plan)
    longest = [
        max(np.diff(day[runs[:, platform], platform]).max(initial=0) for day, runs in zip(times, trains, strict=True))
        for platform in range(network.platforms)
    ]
    return np.maximum.reduceat(longest, network.first)


@pytest.mark.parametrize("seed", seeds(quick=0, count=8))
def test_wild_actions_keep_the_longest_gap(seed):
    network = with_gaps(seed)
    days = audited_days(jaxrail.Env(network, fleet="random"), wild, DAYS)
    assert not Counter(violation.constraint for violation in days.violations), days.violations[0]
    assert days.rewards == pytest.approx(-days.ledger.cost, rel=1e-3, abs=0.05)
    # Every gap is used up to its limit, and no further.
    limited = network.gap_slots > 0
    assert longest_gaps(network, days)[limited] == pytest.approx(network.longest_gap[limited], abs=0.01)


@pytest.mark.parametrize("seed", seeds(quick=0, count=6))
def test_only_an_incident_stretches_a_gap(seed):
    network = with_gaps(seed + 1)
    spec = network.spec.model_dump()
    spec["lines"][0]["fleet_range"] = tuple(fleet + 2 for fleet in spec["lines"][0]["fleet_range"])
    network = jaxrail.Network(NetworkSpec.model_validate(spec))
    many = RandomDelays(per_line=(1, 25), sigma=1, long_share=0.05, long_minutes=(60, 120))
    withdrawal = Withdrawal.model_validate({"line": "A", "units": 2, "from": "09:00", "to": "13:00"})
    scenario = Scenario("rough", withdrawals=(withdrawal,), random_delays=many)
    days = audited_days(jaxrail.Env(network, fleet="random", scenario=scenario), wild, DAYS)
    assert not Counter(violation.constraint for violation in days.violations), days.violations[0]
    assert days.rewards.sum(axis=1) == pytest.approx(-days.ledger.cost.sum(axis=1), rel=1e-5)
    served = holds_on_trains(network, days.day.start, days.plan, days.day.incidents.holds)
    assert served.max() > 6000 and (days.plan.departure_delay >= served).all()


@pytest.mark.slow
def test_a_gap_under_two_headways_is_kept_where_every_slot_has_a_train():
    spec = tight(random_network(1)).spec.model_dump()
    spec["lines"][0]["longest_gap"] = 1.3 * spec["timetable"]["headway"]
    network = jaxrail.Network(NetworkSpec.model_validate(spec))
    days = audited_days(jaxrail.Env(network, fleet="random"), wild, DAYS)
    assert not days.violations
    assert longest_gaps(network, days) / network.headway == pytest.approx([1.3, 2], abs=0.001)
