import pytest

import jaxrail


def test_rides_have_their_lengths_and_leave_out_what_is_no_ride(small, tmp_path):
    (tmp_path / "aliases.csv").write_text("alias,station\nDocks,Harbour\n")
    names = ["depot", "Docks", "Harbour", "Airport", "Moon"]
    rides = jaxrail.rides_between(small, names, aliases=tmp_path / "aliases.csv").set_index(["origin", "destination"])
    assert len(rides) == 10
    assert rides.loc["depot", "Docks"][["origin_id", "destination_id"]].tolist() == ["Depot", "Harbour"]
    assert rides["km"]["depot"][["Docks", "Airport"]].tolist() == pytest.approx([5.8, 8.6])
    assert rides["seconds"]["depot", "Docks"] == pytest.approx(5800 / (70 / 3.6) + 2 * 60)
    with pytest.raises(jaxrail.InputError, match="no ride on network Small joins any two of the names"):
        jaxrail.rides_between(small, ["Depot", "Moon"])
