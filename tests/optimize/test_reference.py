import json

import numpy as np
import pytest
from support import REFERENCE_SLOTS

import jaxrail

pytestmark = pytest.mark.slow


@pytest.fixture(params=REFERENCE_SLOTS)
def case(request, shared, beijing):
    stem = shared / "reference" / f"slot{request.param}"
    return jaxrail.load_state(beijing, f"{stem}.state.json"), json.loads(stem.with_suffix(".plan.json").read_text())


def test_lp_and_earliest_timing(beijing, case):
    state, known = case
    exact = jaxrail.plan(beijing, state, jaxrail.Controller(timing="lp", solver="highs"), units=known["units"])
    assert exact.objective == pytest.approx(known["lp_objective"], rel=1e-6)
    earliest = jaxrail.plan(beijing, state, jaxrail.Controller(timing="earliest"), units=known["units"])
    assert earliest.cost == pytest.approx(known["earliest_timing_cost"], rel=1e-5)
    on_device = jaxrail.plan_costs(beijing, state, [known["units"]], [earliest.departure_delay])
    assert on_device == pytest.approx([known["earliest_timing_cost"]], rel=1e-5)
    assert jaxrail.plan(beijing, state, "search", units=known["units"]).cost <= min(earliest.cost, 1.002 * exact.cost)


def test_milp(beijing, case):
    state, known = case
    # No time limit that a slow machine could hit: the gap ends the solve. Slot 170's bound closes slowly.
    gap = 4e-3 if state.slot == 170 else 1e-3
    result = jaxrail.plan(beijing, state, jaxrail.Controller(name="milp", solver="highs", time_limit=200, gap=gap))
    assert known["milp_lower_bound"] * (1 - 1e-6) <= result.objective <= 1.002 * known["lp_objective"]
    assert np.shape(result.units) == (38, 3)


def test_the_timetables_day(beijing, measured):
    assert jaxrail.run(beijing, "timetable", demand=measured, noise="none").cost == pytest.approx(
        1_344_156.58, abs=0.01
    )


@pytest.mark.parametrize(("controller", "allowed"), [("search", 0.005), ("hybrid", 0.003), ("learned", 0.015)])
def test_the_reference_day(beijing, measured, controller, allowed):
    summary = jaxrail.run(beijing, controller, demand=measured, noise="none").summary
    assert (summary["steps"], summary["violations"], summary["fallback_steps"]) == (210, 0, 0)
    assert 0.98 * 357_233 < summary["cost"] < (1 + allowed) * 357_233
