"""Days by the hundred: drawn together, audited in blocks, and held to the host's memory."""

import jax
import numpy as np
import pytest

import jaxrail
from jaxrail.control.loops import closed
from jaxrail.days.sampling import days_at_once, seeded, seeded_batches
from jaxrail.sim.day import Day
from jaxrail.sim.episodes import joined


@pytest.mark.parametrize("scenario", [None, pytest.param("incidents", marks=pytest.mark.slow)])
def test_days_drawn_together_are_those_of_each_seed_bit_for_bit(small, scenario):
    day = Day.of(small, end="07:00", scenario=scenario and jaxrail.read_scenario(small, scenario))
    seeds, fleets = range(5, 23), [small.fleet + seed % 2 for seed in range(18)]
    together = joined([days for _, days in seeded_batches(day, seeds, fleets, None)])
    alone = joined([seeded(day, seed, fleet) for seed, fleet in zip(seeds, fleets, strict=True)])
    jax.tree.map(lambda ours, theirs: np.testing.assert_array_equal(ours, theirs, strict=True), together, alone)


def test_blocks_of_the_audit_join_up_and_a_violation_keeps_its_episode(small, monkeypatch):
    days = joined([seeded(Day.of(small, end="07:00"), seed) for seed in range(5)])
    controller, run = jaxrail.Controller(name="timetable"), closed.on_device

    def with_an_early_train(*arguments):
        trace = jax.tree.map(np.array, run(*arguments))
        trace.applied.plan.departure_delay[3, 4, 2] = -1
        return trace

    monkeypatch.setattr(closed, "on_device", with_an_early_train)
    whole = closed.closed_loops(small, controller, days)
    monkeypatch.setattr(closed, "_AUDITED_TOGETHER", 2 * days.steps * small.platforms)
    blocks = closed.closed_loops(small, controller, days)
    assert blocks.violations == whole.violations and {each.episode for each in blocks.violations} == {3}
    jax.tree.map(np.testing.assert_array_equal, blocks.ledger, whole.ledger)
    counts = closed.loop_rows(small, controller, days, None, lambda loops: [len(loops.violations)])
    assert counts == [0, len(whole.violations), 0]


@pytest.mark.parametrize("devices", [1, 8, 64])
def test_a_default_batch_does_not_grow_with_the_devices(beijing, monkeypatch, devices):
    day = Day.of(beijing)
    monkeypatch.setattr(jax, "default_backend", lambda: "gpu")
    monkeypatch.setattr(jax, "local_device_count", lambda: devices)
    assert 512 <= days_at_once(day, None) <= 800 and days_at_once(day, None) % devices == 0
    assert days_at_once(day, 4096) == 4096 * devices
