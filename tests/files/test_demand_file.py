import datetime as dt
import zipfile

import numpy as np
import pytest
from files.samples import DEMAND, FORMS, METRO, SECTIONS, changed, delimited, network_from, workbook

from jaxrail.errors import InputError
from jaxrail.files.cells import plain_text, spreadsheet_text
from jaxrail.files.demand_file import read_demand, write_demand
from jaxrail.files.tables import workbook as workbook_reader
from jaxrail.files.tables.table import MAX_TABLE_BYTES
from jaxrail.network.demand import Demand

ENDS = [("A", "B_1"), ("B_1", "C"), ("C", "B_1"), ("B_1", "A"), ("B_1", "D"), ("D", "B_1")]


def assert_is_the_sample(demand):
    assert demand.edges.tolist() == [25200, 27000, 28800, 30600]
    expected = np.zeros((3, 10))
    expected[:, list(SECTIONS.values())] = [row[1:] for row in DEMAND[1:]]
    np.testing.assert_array_equal(demand.counts, expected)


def with_times(*times):
    return [DEMAND[0], *([time, *row[1:]] for time, row in zip(times, DEMAND[1:], strict=True))]


def level(times, count=1):
    return [DEMAND[0], *([time, *[count] * 6] for time in times)]


@pytest.mark.parametrize("form", FORMS)
def test_saved_forms_read_like_the_clean_file(metro, save, form):
    assert_is_the_sample(read_demand(metro, [save(FORMS[form](DEMAND))]))


@pytest.mark.parametrize(
    "times",
    [
        ("7:00", "7:30", "8:00"),
        ("07:00:00", "07:30:00", "08:00:00"),
        ("0700-0730", "0730-0800", "0800-0830"),
        ("700", "730", "800"),
        ("7:00 – 7:30", "7:30–8:00", "8:00 to 8:30"),
        ("7:00 AM", "7:30 am", "8 a.m."),
        ("7:00-7:30 am", "7:30-8:00 am", "8:00-8:30 am"),
        ("7h00", "7h30", "8h"),
        ("07:00-07:29", "07:30-07:59", "08:00-08:29"),
        ("2025-08-05 07:00", "2025-08-05T07:30:00", "2025-08-05 08:00"),
    ],
)
def test_ways_to_write_a_slot(metro, save, times):
    assert_is_the_sample(read_demand(metro, [save(with_times(*times))]))


def test_workbook_times_and_dates(metro, save):
    rows = changed(with_times(dt.time(7), dt.timedelta(hours=7.5), dt.time(8)), 0, 0, "Zeitraum")
    rows = [["Date", *rows[0]], *([dt.date(2025, 8, 5), *row] for row in rows[1:])]
    assert_is_the_sample(read_demand(metro, [save(workbook(rows), "book.xlsx")]))


LAYOUTS = {
    "long by section": [
        ["Passengers", "Section", "Time slot"],
        *([count, name, row[0]] for row in DEMAND[1:] for name, count in zip(SECTIONS, row[1:], strict=True)),
    ],
    "long by stations": [
        ["start", "end", "From station", "To station", "count"],
        *([*row[0].split("-"), *pair, row[n]] for row in DEMAND[1:] for n, pair in enumerate(ENDS, 1)),
    ],
    "a column per slot": changed(list(zip(*DEMAND, strict=True)), 0, 0, "section"),
    "start and end columns": [
        ["from", "to", *SECTIONS],
        *([*row[0].split("-"), *row[1:]] for row in DEMAND[1:]),
    ],
    "station names": changed(changed(DEMAND, 0, 1, "gare elysee → Bridge, North"), 0, 5, "Blue:B_1_Dock"),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_layouts(metro, save, layout):
    assert_is_the_sample(read_demand(metro, [save(LAYOUTS[layout])]))


@pytest.mark.parametrize("named", [False, True])
@pytest.mark.parametrize(
    ("name", "encoding"),
    [
        ("Gare Élysée", "cp1252"),
        ("Вокзал", "cp1251"),
        ("Вокзал", "koi8_r"),
        ("西直门", "gbk"),
        ("しんじゅく", "shift_jis"),
        ("서울역", "cp949"),
        ("ಮೆಜೆಸ್ಟಿಕ್", "utf-8"),
    ],
)
def test_names_in_any_script_and_code_page(metro, save, name, encoding, named):
    path = save(delimited(changed(DEMAND, 0, 1, f"{name}_B_1")).encode(encoding))
    assert_is_the_sample(read_demand(metro, [path], encoding=encoding if named else None))


def test_a_folder_joins_lines_with_different_slot_lengths(metro, save):
    save([row[:5] for row in DEMAND], "day/red.csv")
    save("not a table", "day/~$red.csv")
    folder = save([["time", "B_1_D", "D_B_1"], ["07:00-08:30", 30, 60]], "day/blue.csv").parent
    demand = read_demand(metro, [folder])
    np.testing.assert_allclose(demand.counts[:, [0, 6, 8]], [[1200, 10, 20], [16158, 10, 20], [900, 10, 20]])
    assert demand.description == "blue.csv, red.csv"


def test_files_join_in_time(metro, save):
    assert_is_the_sample(read_demand(metro, [save([DEMAND[0], DEMAND[3]], "late.csv"), save(DEMAND[:3])]))


@pytest.mark.parametrize(
    ("hours", "first", "last"),
    [
        (range(24), 3, 27),
        ([*range(2, 24), 0, 1], 3, 27),
        ([0, 1, *range(5, 24)], 5, 26),
        (range(22, 26), 22, 26),
        (range(12), 0, 12),
    ],
)
def test_rows_after_midnight_end_the_day(metro, save, hours, first, last):
    demand = read_demand(metro, [save([DEMAND[0], *([hour, *[hour % 24] * 6] for hour in hours)])])
    assert (demand.edges / 3600).tolist() == list(range(first, last + 1))
    assert demand.counts[:, 0].tolist() == [hour % 24 for hour in range(first, last)]


@pytest.mark.parametrize(
    ("cells", "delimiter", "expected"),
    [
        (["1,23,456", "7"], ",", [123456, 7]),
        (["1.234", "0.5"], ",", [1.234, 0.5]),
        (["1.234", "0,5"], ";", [1234, 0.5]),
        (["1.234", "7"], ";", [1234, 7]),
        (["1,234", "5000"], ";", [1.234, 5000]),
        (["1'234", "1.2E+03"], "\t", [1234, 1200]),
    ],
)
def test_the_table_shows_its_decimal_mark(metro, save, cells, delimiter, expected):
    rows = [DEMAND[0], ["07:00-08:00", *cells, 0, 0, 0, 0]]
    assert read_demand(metro, [save(delimited(rows, delimiter))]).counts[0, :2].tolist() == expected


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (changed(DEMAND, 0, 2, "B_1_CC"), "'B_1_CC' is not a section.*did you mean 'B_1_C'"),
        (changed(DEMAND, 0, 2, "A_C"), "'A_C' is not a section"),
        (changed(DEMAND, 0, 2, "a_b_1"), "A_B_1 has two columns"),
        ([row[:-1] for row in DEMAND], r"missing section D_B_1 \(line Blue\)"),
        ([*DEMAND, DEMAND[1]], "row 5: slot 07:00-07:30 .* appears twice; see .* row 2"),
        (changed(DEMAND, 2, 0, "07:15-08:00"), "row 3: slot 07:15-08:00 .* overlaps 07:00-07:30"),
        (changed(DEMAND, 2, 0, "08:00-07:30"), "row 3, column 'time': .* does not end after"),
        (changed(DEMAND, 2, 0, "noon"), "row 3, column 'time': 'noon' is not a time slot"),
        ([*DEMAND[:2], DEMAND[3]], "no count for 07:30-08:00"),
        (level(hour for hour in range(24) if hour != 12), "no count for 12:00-13:00"),
        (level(["07:00"]), "one start time gives no slot length"),
        (LAYOUTS["long by section"][:-1], "D_B_1 has no count for 08:00-08:30"),
        (changed(LAYOUTS["long by stations"], 1, 2, ""), "row 2: .* stations is blank"),
        (changed(DEMAND, 2, 3, -4), "row 3, column 'C_B_1': .* negative"),
        (changed(DEMAND, 2, 3, "nan"), "row 3, column 'C_B_1': .* not a number"),
        (changed(DEMAND, 2, 3, ""), "row 3, column 'C_B_1': the count is blank"),
        (changed(DEMAND, 2, 3, "1e30"), "above the limit"),
        (changed(DEMAND, 2, 3, "2,5"), "'2,5' and '15.5' use different decimal marks"),
        (changed(level(["7-8"]), 1, 1, "1.234"), "row 2, .* '1.234' is ambiguous"),
        (delimited(DEMAND).replace("15.5", "15,5"), "row 2: more cells than the header"),
        (delimited(DEMAND).replace("15.5", '"15.5'), "row 2: a quotation mark"),
        (workbook(changed(DEMAND, 2, 3, "=1+1")), "row 3, column 'C_B_1': the count is blank"),
        (workbook(DEMAND)[:900], "damaged"),
        (delimited(LAYOUTS["station names"]).encode() + b"\xff", "line 5 is not valid utf-8"),
        (b"\xd0\xcf\x11\xe0", "save it as plain .xlsx"),
        (DEMAND[:1], "no counts below the header"),
        (DEMAND[1:], "found no header row"),
        ("", "empty"),
    ],
    ids=lambda value: value if isinstance(value, str) and "\n" not in value else "",
)
def test_wrong_files_name_the_place_and_the_cause(metro, save, content, message):
    with pytest.raises(InputError, match=f"table.csv.*{message}"):
        read_demand(metro, [save(content)])


def test_unknown_encoding(metro, save):
    with pytest.raises(InputError, match="unknown encoding 'klingon'"):
        read_demand(metro, [save(DEMAND)], encoding="klingon")


def test_size_limits(metro, save, monkeypatch):
    path = save(b"")
    with path.open("wb") as file:
        file.truncate(MAX_TABLE_BYTES + 1)
    with pytest.raises(InputError, match="above the limit of 200 MB"):
        read_demand(metro, [path])
    monkeypatch.setattr(workbook_reader, "MAX_UNPACKED_BYTES", 10**6)
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/sharedStrings.xml", " " * 2 * 10**6)
    with pytest.raises(InputError, match=r"unpacks to 2\.0 MB"):
        read_demand(metro, [path])


def test_a_shared_section_needs_its_line(save):
    network = network_from(METRO.replace('["B_1", "D"]', '["B_1", "C"]').replace('D = { name = "Dock" }', ""))
    header = ["time", "A_B_1", "B_1_A", "Red:B_1_C", "red: C_B_1", "Blue:B_1_C", "Blue:C_B_1"]
    rows = [header, ["7-8", 1, 2, 3, 4, 5, 6]]
    assert read_demand(network, [save(rows)]).counts[0].tolist() == [1, 3, 0, 4, 2, 0, 5, 0, 6, 0]
    with pytest.raises(InputError, match="write one of Red:B_1_C, Blue:B_1_C"):
        read_demand(network, [save(changed(rows, 0, 3, "B_1_C"))])


@pytest.mark.parametrize("stations", ['"=SUM(1)", "007", "站, 一"', '"X_Y", "X", "Y_X"', '"a", "A", "a:b"'])
def test_written_demand_reads_back(tmp_path, stations):
    network = network_from(f'[[lines]]\nname = "L"\nstations = [{stations}]\nlengths = [900, 900]\nfleet = 20')
    counts = np.array([[1.234, 2, 3, 4, 5, 6], [7, 8, 9, 10, 11, 12]]) * network.has_section
    path = tmp_path / "demand.csv"
    write_demand(network, Demand(np.array([84600.0, 86400, 90030]), counts, "test"), path)
    demand = read_demand(network, [path])
    assert demand.edges.tolist() == [84600, 86400, 90030]
    np.testing.assert_array_equal(demand.counts, counts)
    assert ",=" not in path.read_text(encoding="utf-8")


@pytest.mark.parametrize("name", ["=1+1", "+A", "-A", "@A", "007", "1E5", "3/4", "7:30", "May 5", "TRUE", "'=A"])
def test_names_stay_text_in_a_spreadsheet(name):
    assert spreadsheet_text(name) == f"'{name}"
    assert plain_text(spreadsheet_text(name)) == name


@pytest.mark.parametrize("name", ["12TH", "Line 8", "'s-Gravenweg", "Market 2", "西直门", "May"])
def test_ordinary_names_are_untouched(name):
    assert spreadsheet_text(name) == plain_text(name) == name
