import datetime as dt

import numpy as np
import pytest
from files.samples import COUNTS, FORMS, METRO, changed, delimited, network_from, workbook

from jaxrail.errors import InputError
from jaxrail.files.od import import_od

HEADER = COUNTS[0]


def line(name, stations, seconds):
    sections = len(stations) - 1
    return (
        f'[[lines]]\nname = "{name}"\nstations = {list(stations)}\nlengths = {[1000] * sections}\n'
        f"run_times = {[seconds] * sections}\nfleet = 99\n"
    )


def network_of(*lines):
    return network_from("[transfers]\nshare = 0\ntime = 60\n" + "".join(lines))


def assert_is_the_sample(result):
    """The loads of COUNTS, in quarter hours from 07:00."""
    expected = np.zeros((10, 10))
    for platform, quarter, trips in [
        *[(0, 0, 1200), (1, 1, 1200), (3, 0, 40), (6, 2, 40)],
        *[(8, 4, 2400), (4, 6, 2400), (0, 4, 16), (6, 6, 16)],
    ]:
        expected[quarter : quarter + 4, platform] += trips / 4
    assert result.demand.edges.tolist() == [25200 + 900 * quarter for quarter in range(11)]
    np.testing.assert_allclose(result.demand.counts, expected)
    assert (result.trips_in, result.trips_placed, result.unplaced) == (3656, 3656, ())


@pytest.mark.parametrize("form", FORMS)
def test_saved_forms_read_like_the_clean_file(metro, save, form):
    assert_is_the_sample(import_od(metro, save(FORMS[form](COUNTS))))


WIDE = [
    ["From", "To", "7:00", "8:00"],
    ["A", "C", 1200, 0],
    ["C", "D", 40, 0],
    ["D", "A", 0, 2400],
    ["A", "D", 0, 16],
]
LAYOUTS = {
    "a column per slot": WIDE,
    "dated workbook": workbook([["Date", *WIDE[0]], *([dt.date(2025, 8, 5), *row] for row in WIDE[1:])]),
    "matrices": [
        ["time", "origin", "A", "C", "Dock", "Total"],
        ["07:00-08:00", "A", "", 1200, 0, 1200],
        ["07:00-08:00", "C", 0, "", 40, 40],
        ["08:00-09:00", "A", "", 0, 16, 16],
        ["08:00-09:00", "Dock", 2400, 0, "-", 2400],
    ],
    "time stamps": [["Date", *HEADER[1:]], *([f"5.8.2025 {row[0]}:00", *row[1:]] for row in COUNTS[1:])],
    "names in a code page": delimited(changed(COUNTS, 1, 1, "вокзал")).encode("cp1251"),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_layouts(metro, save, layout):
    assert_is_the_sample(import_od(metro, save(LAYOUTS[layout])))


def test_a_shift_between_steps_is_split(save):
    result = import_od(network_of(line("L", "ABC", 240)), save([HEADER, ["7:00-7:15", "A", "C", 90]]))
    np.testing.assert_allclose(result.demand.counts[:, :2], [[90, 60], [0, 30]])


def test_the_small_hours_end_the_day(metro, save):
    result = import_od(metro, save([HEADER, [0, "B_1", "D", 8], [22, "B_1", "D", 4]]))
    assert result.demand.edges[0] == 22 * 3600
    assert result.demand.counts[:, 6].tolist() == [1] * 4 + [0] * 4 + [2] * 4
    assert any("no rows for 23:00-24:00" in note for note in result.notes)


@pytest.mark.parametrize(("penalty", "direct", "changing"), [(0, 0, 100), (600, 100, 0)])
def test_a_change_must_save_the_penalty(save, penalty, direct, changing):
    network = network_of(line("Slow", "AZ", 600), line("One", "AM", 100), line("Two", "MZ", 100))
    result = import_od(network, save([HEADER, [7, "A", "Z", 100]]), transfer_penalty=penalty)
    np.testing.assert_allclose(result.demand.counts.sum(axis=0)[[0, 4, 8]], [direct, changing, changing], atol=1e-3)


def test_lines_on_shared_track_share_those_who_can_take_either(save):
    network = network_of(line("One", "ABC", 100), line("Two", "ABD", 110))
    loads = import_od(network, save([HEADER, [7, "A", "B", 100], [7, "A", "D", 8]])).demand.counts.sum(axis=0)
    np.testing.assert_allclose(loads[[0, 1, 6, 7]], [50, 0, 58, 8], atol=1e-3)


def test_every_trip_is_placed_or_reported(save):
    names = '[stations]\nA = { name = "Harbour" }\nB = { name = "Twin" }\nY = { name = "Twin" }\n'
    network = network_of(line("One", "AB", 100), line("Two", "XY", 100), names)
    rows = [
        ["A", "B", 1],
        ["Harbor", "Moon", 2],
        ["B", "Moon", 4],
        ["A", "harbour", 8],
        ["A", "X", 16],
        ["Twin", "A", 32],
    ]
    result = import_od(network, save([HEADER, *([7, *row] for row in rows)]))
    assert (result.trips_in, result.trips_placed, result.demand.counts.sum()) == (63, 1, 1)
    assert dict(result.unplaced) == {
        "station 'Harbor' is not in the network; did you mean 'Harbour'?": 2,
        "station 'Moon' is not in the network": 4,
        "they start and end at the same station": 8,
        "no line or change of lines joins their stations": 16,
        "station 'Twin' could be any of B, Y": 32,
    }


@pytest.mark.parametrize(
    "aliases",
    [
        "alias,station\nOld Quay,D\n",
        "name;alt_name\nDock;old quay\n",
        "Old Quay\tDock\n",
        "alias,station,comment\nOld Quay,Pier,renamed\nPier,Dock,\n",
    ],
)
def test_aliases(metro, save, aliases):
    counts = save(changed(COUNTS, 3, 1, "Old Quay"))
    assert_is_the_sample(import_od(metro, counts, aliases=save(aliases, "aliases.csv")))


def test_an_alias_for_two_stations_is_refused_and_one_for_none_is_noted(metro, save):
    with pytest.raises(InputError, match=r"aliases\.csv: row 3: .* different stations, C and D"):
        import_od(metro, save(COUNTS), aliases=save("alias,station\nPier,D\nPier,C\n", "aliases.csv"))
    result = import_od(metro, save(COUNTS), aliases=save("alias,station\nPier,Moon\n", "aliases.csv"))
    assert "row 2 (Pier = Moon)" in result.notes[0]


def two_days(wanted, other):
    return [["date", *HEADER], *([wanted, *row] for row in COUNTS[1:]), [other, 7, "A", "C", 5]]


@pytest.mark.parametrize(
    ("wanted", "other", "date"),
    [
        ("2025-08-05", "2025-08-06", "20250805"),
        ("20250805", "20250806", dt.date(2025, 8, 5)),
        ("05.08.2025", "08.05.2025", "2025-08-05"),
        ("8/5/2025", "8/13/2025", "2025-08-05"),
        ("05/08/2025", "08/05/2025", "05/08/2025"),
        ("5 Aug 2025", "45875", "2025-08-05"),
    ],
)
def test_one_date_of_several(metro, save, wanted, other, date):
    result = import_od(metro, save(two_days(wanted, other)), date=date)
    assert_is_the_sample(result)
    assert "5 trips on other dates" in result.notes[0]


@pytest.mark.parametrize(
    ("content", "date", "message"),
    [
        (two_days("2025-08-05", "2025-08-06"), None, "several dates .* choose one with --date"),
        (two_days("2025-08-05", "2025-08-06"), "2025-08-07", "no counts for 2025-08-07"),
        (two_days("05/08/2025", "08/05/2025"), "2025-08-05", "day or month first"),
        (
            [*COUNTS, [7, "a", "c", 1]],
            None,
            "row 6: 'a' to 'c' in slot 07:00-08:00 appears twice; see .* row 2",
        ),
        (changed(COUNTS, 2, 0, "07:30-08:30"), None, "overlaps"),
        (changed(COUNTS, 2, 3, -1), None, "row 3, column 'trips': .* negative"),
        (changed(COUNTS, 2, 3, "<5"), None, "row 3, column 'trips': .* not a number"),
        (changed(COUNTS, 2, 1, ""), None, "row 3, column 'origin': the station is blank"),
        ([row[1:] for row in COUNTS], None, "no column holds the time"),
        ([row[:3] for row in COUNTS], None, "no column holds the counts"),
        ([[*HEADER, "riders"], [*COUNTS[1], 1]], None, "'trips' and 'riders' both give the count"),
        ([HEADER, [7, "Moon", "Mars", 3]], None, "no trip can be placed"),
    ],
)
def test_wrong_counts(metro, save, content, date, message):
    with pytest.raises(InputError, match=f"table.csv.*{message}"):
        import_od(metro, save(content), date=date)


def test_the_busiest_section_is_compared_with_its_own_lines_trains(save):
    network = network_of(line("Often", "AB", 100), line("Seldom", "BC", 100) + "headway = 900\n")
    result = import_od(network, save([HEADER, [7, "B", "C", 100]]))
    assert result.notes[-1].endswith("Trains of full length carry 6,400.")


def test_a_workbooks_summaries_are_left_out(metro, save):
    by_station = [["station", "hour", "entries"], ["A", 7, 1200]]
    result = import_od(metro, save(workbook(by_station, COUNTS, [["", "A", "C"], ["A", 0, 1200]])))
    assert_is_the_sample(result)
    assert "less detail are not read: Sheet1, Sheet3" in result.notes[0]
    save(by_station, "day/stations.csv")
    with pytest.raises(InputError, match="different kinds of counts"):
        import_od(metro, save(COUNTS, "day/trips.csv").parent)


def test_transfers_are_not_counted_twice(save):
    with pytest.raises(InputError, match="counted twice; set share = 0"):
        import_od(network_from(METRO.replace("share = 0", "share = 0.1")), save(COUNTS))
