import numpy as np
import pytest

import jaxrail
from jaxrail.network.spec import NetworkSpec
from jaxrail.report import run_plots
from jaxrail.report.style import plotting
from jaxrail.report.time_distance import lateness, time_distance

LONG_NAME = "WOODHAM WEST MEMORIAL GARDENS"


@pytest.fixture(scope="module")
def delayed(small, tmp_path_factory):
    spec = small.spec.model_dump()
    spec["lines"] = [
        line | {"stations": [LONG_NAME if name == "Harbour" else name for name in line["stations"]]}
        for line in spec["lines"]
    ]
    network, path = jaxrail.Network(NetworkSpec.model_validate(spec)), tmp_path_factory.mktemp("delay") / "delay.toml"
    path.write_text(
        f'[[delays]]\nline = "{network.line_names[0]}"\nstation = "Market"\n'
        'direction = "out"\nat = "06:30"\nminutes = 10\n'
    )
    return jaxrail.run(network, "timetable", scenario=jaxrail.read_scenario(network, path), end="09:00")


def test_lateness_rises_to_the_delay_and_dies_out_inside_the_close_up(delayed):
    times, seconds = lateness(delayed, 0)
    due = delayed.delays["scheduled"][0]
    assert seconds.max() == pytest.approx(600, abs=0.01)
    assert not seconds[times <= due].any() and seconds[-1] == 0
    start, end = time_distance(delayed, 0).axes[-1].get_xlim()
    assert start < due < times[seconds > delayed.network.headways[0]].max() < end


def test_no_label_leaves_its_figure(delayed):
    with plotting():
        for figure in (time_distance(delayed, 0), run_plots.left_behind(delayed), run_plots.fleet_use(delayed)):
            drawn = figure.get_tightbbox()
            assert np.all(drawn.min >= 0) and np.all(drawn.max <= figure.get_size_inches())
