import numpy as np
import pytest

import jaxrail
from jaxrail.network.spec import NetworkSpec


def test_beijing_has_the_published_figures(beijing):
    assert (beijing.platforms, len(beijing.links.slots), beijing.horizon) == (96, 16, 38)
    assert beijing.offset[beijing.last].tolist() == [20, 26, 22]
    assert beijing.lag.tolist() == [1, 1, 1]
    assert beijing.depot_gap == pytest.approx([-103.166, -51.086, -179.280], abs=1e-3)
    assert np.bincount(beijing.line, beijing.energy) == pytest.approx([1285.787, 1693.986, 1355.766], abs=1e-3)
    assert beijing.slots_between("06:00", "20:00") == range(30, 240)


def test_the_fingerprint_that_stored_checkpoints_carry_does_not_change(beijing):
    assert beijing.fingerprint == "5ba1f50e0bb6b061"


def test_the_fingerprint_ignores_names_and_fleets_but_not_the_model(small):
    def changed(**changes):
        return jaxrail.Network(NetworkSpec.model_validate(small.spec.model_dump() | changes))

    bigger = [line.model_dump() | {"fleet": 50} for line in small.spec.lines]
    assert changed(name="Other", lines=bigger) == small
    assert changed(trains={"capacity": 399}) != small


def test_a_phase_of_whole_headways_is_not_rounded_up():
    line = {
        "name": "A",
        "stations": list("abcd"),
        "lengths": [1] * 3,
        "run_times": [20.1, 20.2, 19.7],
        "fleet": 99,
    }
    assert jaxrail.Network(NetworkSpec(lines=[line])).offset[:4].tolist() == [0, 1, 1, 1]


def test_synthetic_demand_has_the_measured_totals_and_peaks(beijing):
    demand = jaxrail.synthetic_demand(beijing)
    lines = [demand.counts[:, beijing.line == line] for line in range(3)]
    assert demand.description == "synthetic"
    assert [counts.sum() for counts in lines] == pytest.approx([1.21e6, 3.15e6, 2.71e6])
    assert [counts.max() for counts in lines] == pytest.approx([16158, 18584, 17697], rel=0.01)
    assert all(1300 < counts[demand.edges[:-1] == 13 * 3600].max() < 3600 for counts in lines)
    assert not demand.counts[:, ~beijing.has_section].any()


def test_arrivals_per_slot_add_up_to_the_table(beijing):
    demand = jaxrail.synthetic_demand(beijing)
    assert demand.expected_arrivals(beijing, 400).sum(axis=0) == pytest.approx(demand.counts.sum(axis=0))
