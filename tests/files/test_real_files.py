"""Published feeds and counts, read from JAXRAIL_SHARED."""

import numpy as np
import pytest

from jaxrail.errors import InputError
from jaxrail.files.demand_file import read_demand
from jaxrail.files.gtfs import import_gtfs
from jaxrail.files.network_file import load_network
from jaxrail.files.od import import_od


def station_counts(network):
    return {line.name: len(set(line.stations)) for line in network.spec.lines}


def test_beijing(shared):
    network = load_network("beijing")
    counts = read_demand(network, [shared / "data/beijing"]).counts
    lines = [counts[:, network.line == line] for line in range(3)]
    assert [line.max() for line in lines] == [16158, 18584, 17697]
    np.testing.assert_allclose([line.sum() for line in lines], [1.21e6, 3.15e6, 2.71e6], atol=5000)


def test_bengaluru(shared):
    folder = shared / "data/bengaluru"
    network = import_gtfs(folder / "gtfs").network
    assert station_counts(network) == {"Green": 29, "Purple": 37}
    result = import_od(network, folder / "od_2025-08-05.csv", aliases=folder / "station-names.csv")
    unknown = [trips for reason, trips in result.unplaced if "not in the network" in reason]
    assert (len(unknown), sum(unknown)) == (4, 22_808)
    assert result.trips_in == 686_793 == result.trips_placed + sum(trips for _, trips in result.unplaced)


def test_bengalurus_whole_trains(shared):
    network = import_gtfs(shared / "data/bengaluru/gtfs", whole_trains=True).network
    assert (network.headways.tolist(), network.fleet.tolist()) == ([276, 200], [23, 33])
    assert network.longest_gap.tolist() == [900, 960]


def test_bart(shared):
    imported = import_gtfs(shared / "data/bart/gtfs_2016.zip")
    assert imported.network.line_names[1:3] == ("Fremont - Richmond", "Fremont - Daly City")
    assert imported.network.headways.tolist() == [360, 900, 900, 900, 900, 360]
    assert len(set(imported.network.station)) == 45
    assert any("Shared track" in note for note in imported.notes)
    result = import_od(imported.network, shared / "data/bart/od_2016-03-31.csv")
    assert (result.trips_in, result.trips_placed) == (417_864, 417_864 - 1950)


def test_madrid(shared):
    result = import_gtfs(shared / "data/madrid/gtfs.zip")
    notes = "\n".join(result.notes)
    assert "Line 6 is a loop" in notes and "Line 12 is a loop" in notes
    assert any(note.startswith("Line 3 ") and "no trips" in note for note in result.notes)
    assert station_counts(result.network).items() >= {"6": 28, "12": 28, "R": 2}.items()
    loops = [line for line in result.network.spec.lines if line.is_loop]
    assert [(line.name, len(line.lengths)) for line in loops] == [("6", 28), ("12", 28)]
    assert "PLAZA DE ESPAÑA and NOVICIADO" in notes


@pytest.mark.parametrize("pair", [("LUCERO", "CARPETANA"), ("PARQUE LISBOA", "SAN NICASIO")])
def test_madrid_rides_through_the_ends_of_its_loops(shared, save, pair):
    network = import_gtfs(shared / "data/madrid/gtfs.zip").network
    counts = [["hour", "origin", "destination", "trips"], [7, *pair, 10], [7, *pair[::-1], 10]]
    loads = import_od(network, save(counts)).demand.counts.sum(axis=0)
    assert loads[loads > 0] == pytest.approx([10] * 4, abs=0.01)


def test_a_feed_of_buses(shared):
    with pytest.raises(InputError, match=r"no metro route .* 5 bus"):
        import_gtfs(shared / "data/gtfs-sample/gtfs.zip")
