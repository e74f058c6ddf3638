import numpy as np
import pytest

from jaxrail.sim.audit.constraints import audit
from jaxrail.sim.state import Plan, opening_state, timetable_plan


def broken(network, field, index, value, fleet=(75, 90, 80)):
    state = opening_state(network, np.array(fleet), np.zeros((41, 96)))
    plan = Plan(*map(np.array, timetable_plan(network)))
    getattr(plan, field)[index] = value
    return audit(network, state, plan)


@pytest.mark.parametrize(
    ("field", "index", "value", "constraint", "slot", "platform"),
    [
        ("departure_delay", (3, 5), -0.01, "(4b) no early departure", 3, 5),
        ("departure_delay", (3, 23), 240, "(4b) departure before the next slot", 3, 23),
        ("departure_delay", (3, 0), 12.5, "running time", 3, 0),
        ("departure_delay", (3, 0), 91, "(4e) minimum headway", 4, 0),
        ("departure_delay", (3, 23), 60.01, "(4e) minimum headway", 4, 23),
        ("next_arrival_delay", (3, 1), 31, "(4c) minimum dwell", 4, 2),
        ("departure_delay", (3, 5), np.nan, "running time", 3, 5),
        ("units", (2, 1), 5, "(4i) train length", 2, 24),
        ("units", (slice(None), 0), 4, "fleet size", 17, 0),
        ("units", (slice(17), 0), 4, "depot turnaround", 16, 0),
    ],
)
def test_the_audit_names_what_breaks(beijing, field, index, value, constraint, slot, platform):
    found = [
        (violation.constraint, violation.slot, violation.platform) for violation in broken(beijing, field, index, value)
    ]
    assert (constraint, slot, platform) in found


def test_the_timetable_passes_on_the_smallest_fleet(beijing):
    assert broken(beijing, "units", 0, 2, fleet=2 * beijing.round_trip) == []
