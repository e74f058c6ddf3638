import zipfile

import pytest
from files.samples import changed, delimited, feed_tables
from files.sketches import both_ways, in_a_row, noted, sketch

from jaxrail.errors import InputError
from jaxrail.files.gtfs import feed as feed_reader
from jaxrail.files.gtfs import import_gtfs
from jaxrail.files.network_file import load_network

CROSSING = {"1": [("ABC", 6)], "2": [("BDE", 6)]}


def stations(result):
    return {line.name: "".join(line.stations) for line in result.network.spec.lines}


def one_trip(*calls):
    tables = feed_tables({"1": [("ABD", 1)]})
    tables["trips"] = [tables["trips"][0], ["1", "week", "t"]]
    header = ["trip_id", "stop_id", "stop_sequence", "arrival_time", "departure_time", "shape_dist_traveled"]
    tables["stop_times"] = [header, *(["t", "ABD"[n], 9 + n, *call] for n, call in enumerate(calls))]
    return tables


def test_a_feed_becomes_a_network_that_loads(save_feed, save):
    tables = feed_tables(CROSSING)
    tables["stops"] = changed(tables["stops"], 1, 1, 'The "Old" \\ 站')
    result = import_gtfs(save_feed(tables))
    network = load_network(save(result.toml, "network.toml"))
    assert network.spec == result.network.spec
    assert stations(result) == {"1": "ABC", "2": "BDE"}
    assert (network.name, network.spec.timezone) == ("Toy Transit", "Europe/Lisbon")
    assert (network.headway, network.spec.timetable.dwell, network.spec.transfers.share) == (600, 20, 0)
    second = network.spec.lines[1]
    assert (second.lengths, second.run_times, second.back_run_times) == ((2224, 1112), (100, 100), (100, 100))
    assert (network.station_name("A"), network.spec.stations["B"].latitude) == ('The "Old" \\ 站', 40.01)
    assert network.start_time + network.phase.max() <= 6 * 3600
    assert (network.fleet > network.regular_units * network.round_trip).all()


@pytest.mark.parametrize("headway", [30, 95.5, 3600])
def test_a_given_headway_and_capacity(save_feed, save, headway):
    result = import_gtfs(save_feed(feed_tables(CROSSING)), headway=headway, capacity=250)
    network = load_network(save(result.toml, "network.toml"))
    assert (network.headway, network.capacity) == (headway, 250)


@pytest.mark.parametrize("folder", ["", "export/"])
def test_a_zip_with_stray_files(save_feed, tmp_path, folder):
    tables = feed_tables(CROSSING)
    with zipfile.ZipFile(tmp_path / "feed.zip", "w") as archive:
        for name, rows in tables.items():
            archive.writestr(f"{folder}{name}.txt", delimited(rows, newline="\r\n").encode("utf-8-sig"))
            archive.writestr(f"__MACOSX/{name}.txt", b"\0\5")
        archive.writestr("notes.pdf", b"\xff\0")
        archive.writestr(f"{folder}frequencies.txt", "")
    assert import_gtfs(tmp_path / "feed.zip").network.spec == import_gtfs(save_feed(tables)).network.spec


def test_a_legacy_code_page_is_read_and_noted(save_feed):
    tables = feed_tables(CROSSING)
    tables["stops"] = delimited(changed(tables["stops"], 1, 1, "Ópera")).encode("cp1252")
    result = import_gtfs(save_feed(tables))
    assert result.network.station_name("A") == "Ópera"
    assert noted(result, "stops.txt", "cp1252")


def test_metro_routes_are_the_default(save_feed):
    tables = feed_tables({"01": [("AB", 2)], "u": [("BC", 2)], "b": [("CD", 2)]})
    tables["routes"] = [
        ["route_id", "route_type", "route_short_name"],
        ["01", 1, ""],
        ["u", 402, "U"],
        ["b", 3, "9"],
    ]
    feed = save_feed(tables)
    assert stations(import_gtfs(feed)) == {"01": "AB", "U": "BC"}
    assert stations(import_gtfs(feed, routes=["01,9"])) == {"01": "AB", "9": "CD"}


def test_frequencies_and_blank_times_past_midnight(save_feed):
    tables = one_trip(("23:59:00", "23:59:00", ""), ("", "", ""), ("24:05:00", "", ""))
    tables["frequencies"] = [
        ["trip_id", "start_time", "end_time", "headway_secs"],
        ["t", "6:00:00", "7:00:00", 900],
        ["t", "07:00:00", "25:00:00", 300],
    ]
    result = import_gtfs(save_feed(tables))
    assert result.network.headway == 300
    assert result.network.spec.lines[0].run_times == (120 - 30, 240 - 30)
    assert noted(result, "one way only")


@pytest.mark.parametrize("unit", [1, 1000, 1609.344, 0.3048])
def test_distances_in_any_unit(save_feed, unit):
    calls = [(f"7:0{2 * n}:00", "", metres / unit) for n, metres in enumerate([0, 1300, 3800])]
    assert import_gtfs(save_feed(one_trip(*calls))).network.spec.lines[0].lengths == (1300, 2500)


def test_lengths_follow_the_shape(save_feed):
    tables = feed_tables({"1": [("AB", 1)]})
    tables["trips"] = [[*tables["trips"][0], "shape_id"], *([*row, "s"] for row in tables["trips"][1:])]
    corners = [(39.9, 0), (40, 0), (40, 0.005), (40.01, 0.005), (40.01, 0)]
    tables["shapes"] = [
        ["shape_id", "shape_pt_lat", "shape_pt_lon", "shape_pt_sequence"],
        *reversed([["s", *corner, 4 * n] for n, corner in enumerate(corners)]),
    ]
    assert import_gtfs(save_feed(tables)).network.spec.lines[0].lengths[0] == pytest.approx(1112 + 2 * 426, abs=2)


def test_calendars(save_feed):
    tables = feed_tables({"1": [("ABC", 2), ("AB", 2)]})
    tables["trips"] = [
        [route, "holiday" if "C" not in trip else service, trip] for route, service, trip in tables["trips"]
    ]
    tables["trips"][0][1] = "service_id"
    tables["calendar_dates"] = [
        ["service_id", "date", "exception_type"],
        ["week", 20250101, 2],
        ["holiday", 20250101, 1],
    ]
    feed = save_feed(tables)
    assert stations(import_gtfs(feed)) == {"1": "ABC"}
    assert noted(import_gtfs(feed), "Thursday 2025-01-02")
    assert stations(import_gtfs(feed, date="2025-01-01")) == {"1": "AB"}
    (feed / "calendar.txt").unlink()
    assert stations(import_gtfs(feed)) == {"1": "AB"}


@pytest.mark.parametrize(
    ("name", "latitude", "parent", "transfer", "joined"),
    [
        ("Other", 40.012, "B", None, True),
        ("stop b", 40.012, "", None, True),
        ("Other", 40.012, "", 2, True),
        ("Other", 40.012, "", 3, False),
        ("Other", 40.012, "", None, False),
        ("Stop B", 40.05, "", None, False),
    ],
)
def test_interchanges(save_feed, name, latitude, parent, transfer, joined):
    tables = feed_tables({"1": [("ABC", 2)], "2": [("DX", 2)]})
    tables["stops"][-1] = ["X", name, latitude, 0, parent]
    if transfer:
        tables["transfers"] = [["from_stop_id", "to_stop_id", "transfer_type"], ["X", "B", transfer]]
    result = import_gtfs(save_feed(tables))
    assert stations(result) == {"1": "ABC", "2": "BD" if joined else "DX"}
    assert ("X" in result.network.spec.stations["B"].aliases) == joined


@pytest.mark.parametrize(
    ("patterns", "lines", "words"),
    [
        ([("ABCD", 3), ("BC", 6)], {"1": "ABCD"}, ["12 of 18 trips turn short"]),
        ([("ABCA", 3)], {"1": "ABCA"}, ["is a loop", "round from Stop A"]),
        ([("ABCDB", 3)], {"1": "ABCD"}, ["comes back to a station midway", "between Stop B and Stop D"]),
        ([("ABCD", 3), ("ABE", 3)], {"1": "ABCD", "1 branch": "BE"}, ["branch to Stop E", "becomes line"]),
        ([("ABC", 30), ("ABE", 1)], {"1": "ABC"}, ["branch to Stop E", "too rare"]),
        ([("AXY", 3)], {"1": "AXY"}, ["Shared track", "1 and 2 on 1"]),
        ([], {}, ["Line 1 has no trips"]),
    ],
)
def test_what_the_model_cannot_express_is_named(save_feed, patterns, lines, words):
    result = import_gtfs(save_feed(feed_tables({"1": patterns, "2": [("XYZ", 3)]})))
    assert stations(result) == lines | {"2": "XYZ"}
    assert noted(result, *words)
    assert words[0] in " ".join(result.toml.replace("#", "").split())


def test_a_trip_that_runs_backwards_is_named_and_left_out(save_feed):
    tables = feed_tables(CROSSING)
    tables["stop_times"] = changed(tables["stop_times"], 2, 1, "6:00:00")
    assert noted(import_gtfs(save_feed(tables)), "run backwards", "1-ABC-0")


@pytest.mark.parametrize(
    ("table", "row", "column", "value", "message"),
    [
        ("stop_times", 2, 1, "7h", "stop_times.txt, row 3: arrival_time '7h' is not a time"),
        ("stop_times", 2, 3, "Q", "stop_times.txt, row 3: stop_id 'Q' is not in stops.txt"),
        ("stop_times", 2, 4, 0, "stop_times.txt, row 3: .* stop_sequence 0 in row 2 too"),
        ("stop_times", 0, 3, "stopid", "no column stop_id; did you mean 'stopid'"),
        ("stops", 2, 0, "A", "stops.txt, row 3: stop_id 'A' is also in row 2"),
        ("stops", 2, 2, 140, "stops.txt, row 3: stop_lat '140' is not between -90 and 90"),
        ("calendar", 1, 8, "soon", "calendar.txt, row 2: start_date 'soon' is not a date"),
        ("routes", 1, 1, 3, "no metro route .* 1 bus.* --routes: 1"),
    ],
)
def test_wrong_feeds(save_feed, table, row, column, value, message):
    tables = feed_tables({"1": [("ABC", 2)]})
    tables[table] = changed(tables[table], row, column, value)
    with pytest.raises(InputError, match=message):
        import_gtfs(save_feed(tables))


@pytest.mark.parametrize(
    ("table", "column", "words"),
    [
        ("trips", 0, "trips.txt whose route_id is not in routes.txt"),
        ("trips", 1, "trips.txt whose service_id is not in the calendar"),
        ("stop_times", 0, "stop_times.txt whose trip_id is not in trips.txt"),
        ("frequencies", 0, "frequencies.txt whose trip_id is not in trips.txt"),
    ],
)
def test_a_row_with_an_unknown_id_is_named(save_feed, table, column, words):
    tables = sketch(in_a_row("ABCD"), both_ways("1", "A B C") + both_ways("2", "C D"))
    assert not noted(import_gtfs(save_feed(tables), routes=["1"]), "Rows of")
    tables[table] = changed(tables[table], 2, column, "1.0")
    assert noted(import_gtfs(save_feed(tables)), words, "'1.0'")


def test_a_holiday_of_a_misspelt_service_is_named(save_feed):
    tables = feed_tables(CROSSING)
    tables["calendar_dates"] = [["service_id", "date", "exception_type"], ["WEEK", 20250101, 2], ["old", 20250101, 2]]
    assert noted(import_gtfs(save_feed(tables)), "calendar_dates.txt whose service_id", "left out: 'WEEK'.")


def test_headings_in_words_and_a_title_above_them(save_feed):
    tables = sketch(in_a_row("ABCD") | {"C": ("Cross", 1000, 500)}, both_ways("1", "A B") + both_ways("2", "C D"))
    tables["transfers"] = [["From Stop Id", "To Stop Id"], ["B", "C"]]
    tables["feed_info"] = "About this feed\nfeed_lang\nen\n"
    result = import_gtfs(save_feed(tables))
    assert stations(result) == {"1": "AB", "2": "BD"}
    assert noted(result, "language is not taken from feed_info.txt: the header has no column feed_lang")
    tables["transfers"].insert(0, ["Walks", ""])
    with pytest.raises(InputError, match=r"transfers\.txt: the header has no column from_stop_id"):
        import_gtfs(save_feed(tables))


def test_seconds_with_a_thousands_point_are_refused(save_feed):
    assert import_gtfs(save_feed(sketch(in_a_row("AB"), [("1", "A B", "1200.0")]))).network.headway == 1200
    with pytest.raises(InputError, match=r"headway_secs '1\.200' is ambiguous"):
        import_gtfs(save_feed(sketch(in_a_row("AB"), [("1", "A B", "1.200")])))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"routes": ["7"]}, "no route '7'; it has 1, 2"),
        ({"date": "2026-01-05"}, "covers 2025-01-01 to 2025-01-31"),
        ({"date": "5/1/25"}, "not a date such as"),
        ({"headway": 0}, "--headway"),
        ({"capacity": float("nan")}, "--capacity"),
    ],
)
def test_wrong_options(save_feed, options, message):
    with pytest.raises(InputError, match=message):
        import_gtfs(save_feed(feed_tables(CROSSING)), **options)


def test_what_is_not_a_feed(save_feed, monkeypatch):
    feed = save_feed(feed_tables(CROSSING))
    with pytest.raises(InputError, match="not a readable zip"):
        import_gtfs(feed / "stops.txt")
    monkeypatch.setattr(feed_reader, "MAX_FEED_BYTES", 1000)
    with pytest.raises(InputError, match="above the limit"):
        import_gtfs(feed)
    (feed / "trips.txt").unlink()
    with pytest.raises(InputError, match=r"it has no trips\.txt"):
        import_gtfs(feed)
