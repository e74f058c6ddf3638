import pytest
from files.samples import METRO, feed_tables

from jaxrail.cli.import_gtfs import import_gtfs_command
from jaxrail.cli.import_od import import_od_command
from jaxrail.errors import InputError
from jaxrail.files.demand_file import read_demand
from jaxrail.files.network_file import load_network
from jaxrail.files.trips_file import read_trips


def test_from_a_feed_and_counts_to_demand(save_feed, save, tmp_path, capsys):
    network, demand = tmp_path / "network.toml", tmp_path / "demand.csv"
    counts = save("hour,from,to,trips\n7,Stop A,Stop D,1000\n7,A,Moon,25\n")
    import_gtfs_command(save_feed(feed_tables({"1": [("ABC", 3)], "2": [("BD", 3)]})), network)
    import_od_command(counts, str(network), demand)
    assert read_demand(load_network(network), [demand]).counts.sum() == pytest.approx(2000)
    printed = " ".join(capsys.readouterr().out.split())
    assert "1: Stop A to Stop C; 3 stations, 2.2 km" in printed
    assert "1,025 trips in 1,000 placed 25 not placed 25 station 'Moon'" in printed
    with pytest.raises(InputError, match="one of the input files"):
        import_od_command(counts, str(network), counts, force=True)


def test_the_trips_are_kept_beside_the_demand(metro, save, tmp_path):
    counts = save("hour,from,to,trips\n7,Gare Élysée,Dock,1000\n7,A,Moon,25\n8,C,C,9\n")
    arguments, trips = (counts, str(save(METRO, "metro.toml")), tmp_path / "demand.csv"), tmp_path / "trips.csv"
    for path, message in [(arguments[2], "a file each"), (counts, "another --trips-out")]:
        with pytest.raises(InputError, match=message):
            import_od_command(*arguments, trips_out=path)
    import_od_command(*arguments, trips_out=trips)
    kept = read_trips(metro, trips)
    assert kept.trips.counts.sum() == 1000
    assert kept.counts == pytest.approx(read_demand(metro, [arguments[2]]).counts)


def test_the_options_for_tables_reach_the_reader(save, tmp_path, capsys):
    counts = save("kind,Halt,Auf,Ab\nx,A,60,0\nx,C,0,60\ny,A,5,0\n")
    arguments = counts, str(save(METRO, "metro.toml")), tmp_path / "demand.csv"
    columns, profile = ["station=Halt", "Entries = Auf", "exits=4"], save("7,1\n", "profile.csv")
    import_od_command(*arguments, column=columns, where=["kind=x"], profile=profile, mean_trip_km=4.4)
    printed = " ".join(capsys.readouterr().out.split())
    assert "60 trips in 60 placed" in printed and "estimates" in printed and "--mean-trip-km" not in printed
    with pytest.raises(InputError, match="--where 'kind' needs a name and an equals sign"):
        import_od_command(*arguments, force=True, where=["kind"])
    with pytest.raises(InputError, match="two columns for station"):
        import_od_command(*arguments, force=True, column=["station=Auf", "Station=Ab"])


def test_an_existing_file_is_replaced_only_by_force(save_feed, save):
    feed, out = save_feed(feed_tables({"1": [("ABC", 3)]})), save("edited", "network.toml")
    with pytest.raises(InputError, match="--force"):
        import_gtfs_command(feed, out)
    assert out.read_text() == "edited"
    import_gtfs_command(feed, out, force=True)
    assert load_network(out).line_names == ("1",)
