"""A network in which a slot may send no train: its file, its fleet and its fingerprint."""

import pytest

import jaxrail

METRO = """
[timetable]
headway = 200
[trains]
min_units = {min_units}
max_units = 1
regular_units = 1
[[lines]]
name = "Red"
stations = ["A", "B", "C"]
lengths = [3000, 3000]
run_times = [400, 400]
fleet = {fleet}
{more}
"""


@pytest.fixture
def load(tmp_path):
    def loaded(fleet=4, more="", min_units=0):
        (tmp_path / "metro.toml").write_text(METRO.format(fleet=fleet, more=more, min_units=min_units))
        return jaxrail.load_network(tmp_path / "metro.toml")

    return loaded


def test_a_line_of_whole_trains_needs_only_those_that_keep_its_gap(load):
    network = load(more="longest_gap = 650")
    assert (network.round_trip, network.gap_slots, network.gap_margin, network.fewest_trains) == (11, 3, 50, 4)
    assert not load(fleet=1).keeps_gaps
    with pytest.raises(jaxrail.InputError, match=r"longest_gap of line Red, which needs 4 units.*a gap of 800 s"):
        load(fleet=3, more="longest_gap = 650")
    with pytest.raises(jaxrail.InputError, match="fleet_range: a fleet of 2 is too small"):
        load(more="longest_gap = 650\nfleet_range = [2, 6]")
    with pytest.raises(jaxrail.InputError, match="too small for the timetable of line Red, which needs 11"):
        load(min_units=1)


@pytest.mark.parametrize(("gap", "cause"), [(15, "below the headway of 200.*seconds"), (0, "greater than 0")])
def test_a_gap_that_no_timetable_keeps_is_refused(load, gap, cause):
    with pytest.raises(jaxrail.InputError, match=cause):
        load(more=f"longest_gap = {gap}")


def test_where_every_slot_has_a_train_only_a_gap_under_two_headways_binds(load):
    assert load(11, "longest_gap = 399", min_units=1).keeps_gaps
    assert not load(11, "longest_gap = 400", min_units=1).keeps_gaps


def test_the_gap_is_part_of_the_fingerprint(load):
    assert len({load(more=more).fingerprint for more in ("", "longest_gap = 650", "longest_gap = 660")}) == 3
