import numpy as np
import pytest
from support import MORNING, scenario_of

import jaxrail
from jaxrail.network.spec import NetworkSpec

HEADWAYS = {"Red": 200, "Blue": 450}


def network_of(small, names, share=0):
    spec = small.spec.model_dump()
    lines = [line | {"headway": HEADWAYS[line["name"]]} for line in spec["lines"] if line["name"] in names]
    return jaxrail.Network(NetworkSpec.model_validate(spec | {"lines": lines, "transfers": {"share": share}}))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("controller", "tolerance"),
    [
        ("follow_load", 1e-9),
        pytest.param("policy", 1e-5, marks=pytest.mark.slow),
        pytest.param("search", 1e-3, marks=pytest.mark.slow),
    ],
)
def test_a_day_is_the_sum_of_its_lines_days(small, tmp_path, controller, tolerance):
    both, late = network_of(small, HEADWAYS), {"station": "Cross", "direction": "back", "at": "07:00", "minutes": 11}
    demand = jaxrail.synthetic_demand(both)

    def day(network, platforms):
        own = jaxrail.Demand(demand.edges, demand.counts[:, platforms], "part")
        scenario = scenario_of(delays=[late | {"line": name} for name in network.line_names])
        return jaxrail.run(network, controller, demand=own, noise="none", scenario=scenario, **MORNING)

    whole = day(both, slice(None))
    parts = [day(network_of(small, [name]), both.line == line) for line, name in enumerate(HEADWAYS)]
    assert [part.summary["steps"] for part in parts] == [48, 21] and whole.summary["violations"] == 0
    assert whole.cost == pytest.approx(sum(part.cost for part in parts), rel=tolerance)
    for name, part in zip(HEADWAYS, parts, strict=True):
        own = whole.timetable[whole.timetable["line"] == name]
        assert np.array_equal(own[["slot", "scheduled"]], part.timetable[["slot", "scheduled"]])
    jaxrail.save_run(whole, tmp_path)
    assert (tmp_path / "plots" / "time-distance-2.svg").exists()


def test_lines_of_different_headways_share_no_load(small):
    with pytest.raises(ValueError, match="meet at Cross and differ in headway"):
        network_of(small, HEADWAYS, share=0.1)
    assert network_of(small, HEADWAYS).fingerprint != small.fingerprint


@pytest.mark.slow
def test_a_shuttle_sends_no_line_to_the_fallback():
    main = {"name": "Main", "stations": list("ABCD"), "lengths": [2800] * 3, "fleet": 17}
    shuttle = {
        "name": "Stub",
        "stations": ["Y", "Z"],
        "lengths": [900],
        "run_times": [55],
        "turn_time": 130,
        "fleet": 7,
    }
    timetable = {"headway": 360, "dwell": 30, "min_dwell": 20, "horizon": 24}
    network = jaxrail.Network(NetworkSpec.model_validate({"timetable": timetable, "lines": [main, shuttle]}))
    summary = jaxrail.run(network, "search", end="11:00").summary
    assert (summary["fallback_steps"], summary["violations"]) == (0, 0)
