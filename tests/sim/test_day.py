"""`Env` varies a day on the device, and the pipeline on the host. Both must come to the same people."""

import jax
import numpy as np
import pytest
from support import MORNING, changed, scenario_of

import jaxrail
from jaxrail.sim.day import Day
from jaxrail.sim.variation import VariedMeans
from jaxrail.stages.config import Days
from jaxrail.stages.sampling import EpisodeSource


def test_a_scale_of_two_under_a_surge_of_four_is_eight_times_the_demand(small):
    surge = scenario_of(surges=[{"line": "Red", "from": "05:00", "to": "12:00", "factor": 4}])
    plain = Day.of(small, noise="none", **MORNING).draw(None).arrived[0]
    on_device = jaxrail.Env(small, noise="none", scenario=surge, scale=2, **MORNING).reset(jax.random.key(0))[0]
    on_host = EpisodeSource(small, None, Days(minutes=160, noise="none", scale=(2, 2)), 0, 0, surge).draw([0])
    for arrived in (on_device.episode.arrived, on_host.arrived[0]):
        assert np.asarray(arrived) == pytest.approx(plain * np.where(small.line == 0, 8, 2), rel=1e-5)


@pytest.mark.parametrize("model", ["sections", "riding"])
@pytest.mark.parametrize("slots", [0, -15, 15])
def test_the_device_varies_a_day_as_the_host_does(small, model, slots):
    # These begin and end between two slots of the platform that they are at.
    surges = [
        {"station": "Depot", "from": "04:20", "to": "07:00", "factor": 3, "passengers": 500},
        {"station": "Airport", "from": "06:40", "to": "08:00", "factor": 0.25, "foreseen": True},
    ]
    network = changed(small, passengers={"model": model})
    day, scale = Day.of(network, scenario=scenario_of(surges=surges), **MORNING), np.array([0.5, 2], np.float32)
    ours, hosts = VariedMeans(day)(scale, 240.0 * slots), day.varied(scale, 240.0 * slots).means
    outbound, inside = network.first, slice(16, 70)
    for table, expected in zip(jax.tree.leaves(ours), jax.tree.leaves(hosts), strict=True):
        assert np.asarray(table)[inside, outbound] == pytest.approx(expected[inside, outbound], rel=1e-4, abs=1e-2)
    assert (hosts.real != hosts.foreseen).any()
