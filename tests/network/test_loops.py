import zipfile
from collections import Counter

import pandas as pd
import pytest

import jaxrail
from jaxrail.files.demand_file import read_demand, write_demand
from jaxrail.network.names import SectionIndex
from jaxrail.network.schema import validate
from jaxrail.network.spec import NetworkSpec
from jaxrail.report.gtfs_feed import write_gtfs
from jaxrail.riders.routing import Router


def metro(*lines, **keys):
    """Lines of one-letter stations, 120 s from one departure to the next."""
    tables = [
        {"name": line, "stations": list(line), "lengths": [900] * (len(line) - 1), "fleet": 40}
        | {"run_times": [60] * (len(line) - 1)}
        for line in lines
    ]
    return jaxrail.Network(validate(NetworkSpec, {"lines": tables, **keys}, "metro"))


def rides(network, origin, destination):
    labels = SectionIndex(network).labels
    found = Router(network, 300).rides([origin], destination)
    return {labels[ride.platform]: (ride.share, ride.seconds) for ride in found}


@pytest.mark.parametrize("line", ["AA", "ABA", "ABCDB", "ABCADA", "ABCBA"])
def test_only_a_loop_lists_a_station_twice(line):
    with pytest.raises(jaxrail.InputError, match="twice; only a loop of three stations or more"):
        metro(line)


def test_riding_through_the_first_station_is_no_change_of_line():
    ring = metro("ABCDEFA")
    assert rides(ring, "F", "B") == {"F_A": (1, 0), "A_B": (1, 120)}
    assert rides(ring, "B", "F") == {"B_A": (1, 0), "A_F": (1, 120)}
    assert rides(ring, "F", "A") == {"F_A": (1, 0)}


def test_the_far_side_is_reached_both_ways_round():
    found = rides(metro("ABCDA"), "B", "D")
    assert found == {"B_C": (0.5, 0), "C_D": (0.5, 120), "B_A": (0.5, 0), "A_D": (0.5, 120)}


def test_a_change_at_the_first_station_still_takes_time():
    assert rides(metro("ABCA", "AX"), "C", "X") == {"C_A": (1, 0), "A_X": (1, 420)}


def test_every_section_has_one_label_and_its_demand_reads_back(tmp_path):
    ring = metro("ABCA")
    assert list(SectionIndex(ring).labels.values()) == ["A_B", "B_C", "C_A", "A_C", "C_B", "B_A"]
    demand = jaxrail.synthetic_demand(ring)
    write_demand(ring, demand, tmp_path / "demand.csv")
    assert read_demand(ring, [tmp_path / "demand.csv"]).counts == pytest.approx(demand.counts, abs=0.01)


def test_the_first_station_exchanges_loads_like_any_other():
    def links(network):
        labels = SectionIndex(network).labels
        return Counter((labels[source], labels[target]) for source, target, _ in zip(*network.links, strict=True))

    expected = Counter([("B_A", "A_X"), ("C_A", "A_X"), ("X_A", "A_B"), ("X_A", "A_C")])
    assert links(metro("ABCA", "AX")) == links(metro("BCAB", "AX")) == expected


def test_a_written_feed_keeps_the_loop_and_says_its_language(tmp_path):
    corners = {"A": (0, 0), "B": (0.008, 0), "C": (0.004, 0.007)}
    stations = {name: {"latitude": 50 + north, "longitude": 4 + east} for name, (north, east) in corners.items()}
    for language, written in [(None, "und"), ("nl", "nl")]:
        ring = metro("ABCA", stations=stations, language=language, timetable={"horizon": 4})
        write_gtfs(jaxrail.run(ring, "timetable", end="07:00"), tmp_path / "day.zip")
        with zipfile.ZipFile(tmp_path / "day.zip") as feed:
            assert pd.read_csv(feed.open("feed_info.txt"))["feed_lang"].tolist() == [written]
    line = jaxrail.import_gtfs(tmp_path / "day.zip").network.spec.lines[0]
    assert (line.name, line.is_loop, sorted(line.stations[1:])) == ("ABCA", True, ["A", "B", "C"])


def test_a_language_is_a_tag():
    with pytest.raises(jaxrail.InputError, match="language 'Dutch' is not a language tag"):
        metro("AB", language="Dutch")
