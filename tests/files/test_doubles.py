"""Counts that would be doubled or shifted by a guess, and the options that let the user go on."""

import numpy as np
import pytest
from files.samples import COUNTS, DEMAND, METRO, SECTIONS, changed, network_from, noted
from files.test_demand_file import assert_is_the_sample as assert_is_the_demand
from files.test_od import assert_is_the_sample, line, network_of

from jaxrail.cli.import_od import import_od_command
from jaxrail.errors import InputError
from jaxrail.files.demand_file import read_demand
from jaxrail.files.od import import_od
from jaxrail.network.clock import HOUR

ENTRIES = [["hour", "station", "entries"], [7, "A", 60], [7, "C", 25], [7, "D", 5]]
PROFILE = "hour,share\n7,1\n"


def taps(enters, leaves):
    """Twelve people ride from A to B_1, and two board a bus."""
    rows = [[f"07:{n:02}:09", name, kind] for n in range(12) for name, kind in (("A", enters), ("B_1", leaves))]
    return [["time", "station", "kind"], *rows, *[["07:05:01", "Route 9", "bus"]] * 2]


def totals(enters, leaves):
    rows = [["A", enters, 12], ["A", leaves, 0], ["B_1", enters, 0], ["B_1", leaves, 12]]
    return [["hour", "station", "kind", "passengers"], *([7, *row] for row in rows)]


@pytest.mark.parametrize("table", [taps, totals])
@pytest.mark.parametrize("values", [("Påstigning", "Avstigning"), (0, 1), ("地铁入站", "地铁出站")])
def test_two_unknown_values_need_the_users_word(metro, save, table, values):
    path = save(table(*values))
    with pytest.raises(InputError, match=r"'kind' .* may tell entries from exits.* --entry \"kind="):
        import_od(metro, path)
    result = import_od(metro, path, entry={"kind": values[0]})
    assert result.trips_placed == pytest.approx(12) and noted(result, "taken as exits")
    np.testing.assert_allclose(result.demand.counts.sum(axis=0), [12] + [0] * 9, atol=0.01)
    assert import_od(metro, path, columns={"direction": "none"}).trips_placed == pytest.approx(24)


def test_entries_and_exits_stand_out_from_other_kinds_of_row(metro, save):
    def kinds(*counts):
        return save([["hour", "station", "kind", "count"], *([7, "A", f"k{n}", c] for n, c in enumerate(counts))])

    with pytest.raises(InputError, match="may tell entries from exits"):
        import_od(metro, kinds(100, 90, 30))
    assert import_od(metro, kinds(100, 20, 10)).trips_in == 130


def test_the_advice_works_without_a_header(metro, save):
    path, columns = save(totals("", "x")[1:]), {"time": 1, "station": 2, "count": 4}
    with pytest.raises(InputError, match='--entry "3="'):
        import_od(metro, path, columns=columns)
    assert import_od(metro, path, columns=columns, entry={3: ""}).trips_in == 12


def test_an_entry_that_no_row_has(metro, save):
    with pytest.raises(InputError, match="--entry finds no row that says 'up', only on, of"):
        import_od(metro, save(totals("on", "of")), entry={"kind": "up"})


@pytest.mark.parametrize("label", ["Network total", "Subtotal Red", "Koko verkko"])
def test_a_row_of_sums_is_no_station(metro, save, label):
    result = import_od(metro, save([*ENTRIES, [7, label, 90]]))
    assert (result.trips_in, result.unplaced) == (90, ())


def test_the_margins_of_a_matrix_are_no_stations(metro, save):
    rows = [["hour", "origin", "A", "C", "Kaikki"], [7, "A", 0, 5, 5], [7, "C", 3, 0, 3], [7, "Kaikki", 3, 5, 8]]
    result = import_od(metro, save(rows))
    assert (result.trips_in, result.unplaced) == (8, ()) and noted(result, "'Kaikki' is the sum")


def test_a_sum_among_its_parts_is_refused_in_any_language(metro, save):
    parts = [[7, "A", "C", count, kind] for kind, count in (("aikuinen", 7), ("lapsi", 2), ("kaikki", 9))]
    with pytest.raises(InputError, match=r'a total from its parts.* --where "lippu=kaikki"'):
        import_od(metro, save([[*COUNTS[0], "lippu"], *parts]))


@pytest.mark.parametrize(
    ("heading", "options"),
    [("Hour ending", {}), ("Hour (ended)", {}), ("hour", {"hours": "ending"}), ("EndTime", {"columns": {"time": 1}})],
)
def test_hours_that_end_their_slots(metro, save, heading, options):
    rows = [[heading, *COUNTS[0][1:]], *([f"{hour + 1}:00", *rest] for hour, *rest in COUNTS[1:])]
    assert_is_the_sample(import_od(metro, save(rows), **options))


def test_a_title_can_say_that_hours_end_their_slots(metro, save):
    rows = [["Trips by hour ending"], COUNTS[0], *([hour + 1, *rest] for hour, *rest in COUNTS[1:])]
    assert_is_the_sample(import_od(metro, save(rows)))


def test_demand_in_slots_that_go_by_their_ends(metro, save):
    rows = [["Period ending", *SECTIONS], *([row[0][-5:], *row[1:]] for row in DEMAND[1:])]
    assert_is_the_demand(read_demand(metro, [save(rows)]))


@pytest.mark.parametrize("wide", [False, True])
def test_hours_from_1_to_24_are_asked_about(metro, save, wide):
    counts = {hour: 8 * (hour == 9) for hour in range(1, 25)}
    long = [COUNTS[0], *([hour, "A", "B_1", count] for hour, count in counts.items())]
    path = save([["from", "to", *counts], ["A", "B_1", *counts.values()]] if wide else long)
    with pytest.raises(InputError, match="--hours ending"):
        import_od(metro, path)
    for hours, start in (("ending", 8), ("starting", 9)):
        demand = import_od(metro, path, hours=hours).demand
        assert demand.edges[demand.counts[:, 0].argmax()] == start * HOUR


@pytest.mark.parametrize("headings", [("H07", "H08"), ("hour_7", "hour_8"), ("HE08", "HE09")])
def test_hours_behind_a_letter(metro, save, headings):
    rows = [["from", "to", *headings, "TOTAL"], ["A", "B_1", 4, 8, 12]]
    demand = import_od(metro, save(rows)).demand
    assert (demand.edges[0], demand.counts[:, 0].tolist()) == (7 * HOUR, [1] * 4 + [2] * 4)


def test_unknown_headings_of_hours_get_no_advice_to_drop_them(metro, save):
    with pytest.raises(InputError, match=r"if klo7, klo8, klo9 are time slots.* pandas") as refusal:
        import_od(metro, save([["station", "klo7", "klo8", "klo9", "total"], ["A", 1, 2, 3, 6]]))
    assert "--profile" not in str(refusal.value)


@pytest.mark.parametrize("headings", [("weekday mean", "weekend mean"), ("Weekday", "Holiday")])
def test_a_column_for_each_type_of_day(metro, save, headings):
    path, profile = save([["station", *headings], ["A", 70, 30], ["C", 20, 11]]), save(PROFILE, "profile.csv")
    with pytest.raises(InputError, match="Name them with --column entries=HEADING,"):
        import_od(metro, path, profile=profile)
    assert import_od(metro, path, profile=profile, columns={"entries": headings[0]}).trips_placed == 90


@pytest.mark.parametrize("corner", ["date", "Päivä", ""])
def test_a_row_for_each_day_and_a_column_for_each_station(metro, save, corner):
    path = save([[corner, "A", "C", "Dock"], ["2025-08-05", 60, 25, 5], ["2025-08-06", 1, 2, 3]])
    assert import_od(metro, path, date="2025-08-05", profile=save(PROFILE, "profile.csv")).trips_placed == 90


def test_several_columns_of_counts_are_added(metro, save):
    rows = [[*COUNTS[0][:3], "card", "paper entries"], *([*row[:3], row[3] - 6, 6] for row in COUNTS[1:])]
    result = import_od(metro, save(rows), columns={"count": ["card", 5]})
    assert_is_the_sample(result)
    assert not noted(result, "not used")
    long = [[row[0], name, n / 4, 3 * n / 4] for row in DEMAND[1:] for name, n in zip(SECTIONS, row[1:], strict=True)]
    path = save([["time", "section", "adults", "children"], *long])
    assert_is_the_demand(read_demand(metro, [path], columns={"count": ["adults", "children"]}))


def test_the_totals_of_a_month_are_divided(metro, save):
    path = save([COUNTS[0], *([*row[:3], 30 * row[3]] for row in COUNTS[1:])])
    assert_is_the_sample(import_od(metro, path, days=30))
    with pytest.raises(InputError, match="--days 0 is not"):
        import_od(metro, path, days=0)


@pytest.mark.parametrize("cell", [-3, "", "closed"])
@pytest.mark.parametrize("layout", ["long", "wide", "matrix"])
def test_counts_outside_the_network_are_not_checked(metro, save, layout, cell):
    rows = {
        "long": [*ENTRIES, [7, "Moon", cell], [7, "Moon", 4]],
        "wide": [["station", "7:00", "8:00"], ["A", 60, 0], ["C", 25, 5], ["Moon", cell, 4]],
        "matrix": [["hour", "A", "C", "Moon"], [7, 60, 25, cell], [8, 5, 0, 4], [9, 0, 0, 0]],
    }[layout]
    result = import_od(metro, save(rows))
    assert (result.trips_in, result.trips_placed) == (94, 90) and noted(result, "outside the network")


@pytest.mark.parametrize("cell", ["", "-", "n/a"])
def test_missing_counts_can_be_taken_as_zero(metro, save, cell):
    path = save(changed(DEMAND, 1, 5, cell))
    with pytest.raises(InputError, match="--missing-as-zero"):
        read_demand(metro, [path])
    assert_is_the_demand(read_demand(metro, [path], missing_as_zero=True))
    assert_is_the_sample(import_od(metro, save([*COUNTS, [8, "A", "C", cell]]), missing_as_zero=True))


def test_absent_slots_can_be_taken_as_zero_but_wrong_counts_cannot(metro, save):
    early, late = save([row[:5] for row in (*DEMAND[:2], DEMAND[3])]), save("time,B_1_D,D_B_1\n7:30-8:00,5,8", "b.csv")
    counts = read_demand(metro, [early, late], missing_as_zero=True).counts
    assert counts[:, [0, 6]].tolist() == [[1200, 0], [0, 5], [900, 0]]
    with pytest.raises(InputError, match="not a number"):
        read_demand(metro, [save(changed(DEMAND, 1, 5, "1O"))], missing_as_zero=True)


def test_a_station_is_found_by_any_of_its_joined_codes(save):
    network = network_from(METRO.replace('name = "Dock"', 'aliases = ["K4;M12"]'))
    for code in ("K4", "m12", "M12-K4", "M12/X1"):
        assert_is_the_sample(import_od(network, save(changed(COUNTS, 3, 1, code))))
    result = import_od(
        network_of(line("L", ["K1;M1", "K2;M1"], 60)), save([COUNTS[0], [7, "K1", "K2", 1], [7, "M1", "K2", 2]])
    )
    assert result.trips_placed == 1 and "could be any of" in result.unplaced[0].reason


def test_the_options_reach_the_reader(save, tmp_path, capsys):
    rows = [
        ["hour", "station", "way", "card", "cash"],
        [8, "A", "x", 40, ""],
        [8, "C", "x", 0, 20],
        [8, "C", "y", 9, 9],
    ]
    arguments = save(rows), str(save(METRO, "metro.toml")), tmp_path / "demand.csv"
    options = {"days": 2, "entry": ["way=x"], "hours": "ending", "missing_as_zero": True}
    import_od_command(*arguments, column=["count=card", "count=cash"], **options)
    printed = " ".join(capsys.readouterr().out.split())
    assert "30 trips in 30 placed" in printed and "from 07:00 to 08:00" in printed
