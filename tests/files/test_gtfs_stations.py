"""Which stops of a feed become one station, and what the notes say of the others."""

import pytest
from files.sketches import both_ways, in_a_row, layout, noted, sketch

from jaxrail.cli.import_gtfs import import_gtfs_command
from jaxrail.errors import InputError
from jaxrail.files.gtfs import import_gtfs
from jaxrail.files.gtfs.labels import without_platform
from jaxrail.files.network_file import load_network


def spokes(*hubs, transfers=()):
    """For each `(name, metres east[, parent])`, line `n` from stop `hn` there to a far end of its own."""
    stops, trips = {}, []
    for n, (name, east, *parent) in enumerate(hubs):
        stops |= {f"h{n}": (name, 0, east, *parent), f"z{n}": (f"{'IJKLM'[n]}ford", 3000, 2000 * n)}
        trips += both_ways(str(n), f"h{n} z{n}")
    return sketch(stops, trips, transfers)


def hubs(result):
    return [line.stations[0] for line in result.network.spec.lines]


@pytest.mark.parametrize(
    ("up", "down"),
    [
        ("{} Eastbound", "{} Westbound"),
        ("{} (Platform 1)", "{} (Platform 2)"),
        ("{} - Inbound", "{} - Outbound"),
        ("{} NB", "{} SB"),
        ("{}, Gleis 1", "{}, Gleis 2"),
        ("{} dirección Norte", "{} dirección Sur"),
        ("{} (to Quay)", "{} (to Mint)"),
        ("Platform A - {}", "Platform B - {}"),
        ("{}1", "{}2"),
        ("{} N", "{} S"),
        ("{}上行", "{}下行"),
        ("{}", "{} 2"),
    ],
)
def test_the_platforms_of_each_direction_are_one_station(save_feed, up, down):
    names = ["Mint", "Oval", "Quay"]
    stops = {f"{name[0]}1": (up.format(name), 900 * n, 0) for n, name in enumerate(names)}
    stops |= {f"{name[0]}2": (down.format(name), 900 * n, 200) for n, name in enumerate(names)}
    result = import_gtfs(save_feed(sketch(stops, [("U", "M1 O1 Q1"), ("U", "Q2 O2 M2")])))
    assert layout(result) == {"U": "M1 O1 Q1"}
    oval = result.network.spec.stations["O1"]
    assert oval.name == "Oval" and {"O2", down.format("Oval")} <= set(oval.aliases)


@pytest.mark.parametrize("name", ["Quai de la Gare", "Terminal 2", "North Acton", "Acton East", "Line 1", "Gran Vía"])
def test_a_name_of_its_own_is_kept_whole(name):
    assert without_platform(name) == name


ELSEWHERE = [("z0", "z0", 2)]


@pytest.mark.parametrize(
    ("one", "other", "transfers", "joined"),
    [
        (("Forum_1", 0), ("Forum_2", 250), (), True),
        (("Forum L1", 0), ("Forum L4", 250), ELSEWHERE, True),
        (("Forum (Red Line)", 0), ("Forum (Blue Line)", 250), (), True),
        (("Forum 1", 0), ("Forum 2", 450), (), False),
        (("23 St", 0), ("28 St", 250), (), False),
        (("Forum", 0), ("Baths", 140), (), True),
        (("Forum", 0), ("Baths", 160), (), False),
        (("Forum", 0), ("Baths", 140), ELSEWHERE, True),
        (("Forum", 0), ("Baths", 140), [("bus", "tram", 2)], True),
        (("Forum", 0), ("Forum", 20), [("h1", "h0", 3)], False),
        (("Forum", 0, "P"), ("Forum", 20), (), True),
        (("Forum", 0, "P"), ("Forum", 20, "Q"), (), False),
        (("Forum", 0, "P"), ("Baths", 600, "Q"), [("P", "Q", 2)], True),
        (("Forum", 0), ("Baths", 900), [("h0", "h1", 2)], False),
    ],
)
def test_two_lines_meet_or_a_note_says_they_do_not(save_feed, one, other, transfers, joined):
    result = import_gtfs(save_feed(spokes(one, other, transfers=transfers)))
    assert len(set(hubs(result))) == (1 if joined else 2)
    assert [noted(result, f"Line {line} meets no other") for line in "01"] == [not joined] * 2
    if not joined and other[1] <= 300:
        assert noted(result, "stay apart", f"{one[0]} and {other[0]}, {other[1]} m")


def test_a_feed_that_lists_some_interchanges_may_have_others(save_feed):
    tables = spokes(("Forum", 0), ("Forum", 350), ("Baths", 5000), ("Arch", 5300), transfers=[("h2", "h3", 2)])
    result = import_gtfs(save_feed(tables))
    assert hubs(result) == ["h0", "h0", "h2", "h2"]


@pytest.mark.parametrize("kind", ["trip", "route"])
def test_a_ban_between_two_trips_or_routes_splits_no_station(save_feed, kind):
    tables = spokes(("Forum", 0), ("Forum", 20), transfers=[("h0", "h1", 3, 0, 1)])
    tables["transfers"][0] += [f"from_{kind}_id", f"to_{kind}_id"]
    assert hubs(import_gtfs(save_feed(tables))) == ["h0", "h0"]


def test_namesakes_with_parents_of_their_own_stay_apart(save_feed):
    result = import_gtfs(save_feed(spokes(*(("High St", 320 * n, f"P{n}") for n in range(4)))))
    assert len(set(result.network.station)) == 8


@pytest.mark.parametrize(
    ("names", "step", "transfers"),
    [
        (["High St"] * 4, 300, ()),
        (["Arch", "Baths", "Circus", "Dome"], 110, ()),
        (["Arch", "Baths", "Circus", "Dome"], 500, [("h0", "h1", 2), ("h1", "h2", 2), ("h2", "h3", 2)]),
    ],
)
def test_merging_does_not_chain(save_feed, names, step, transfers):
    places = [0, step, 2 * step + 10, 3 * step + 10]
    result = import_gtfs(save_feed(spokes(*zip(names, places, strict=True), transfers=transfers)))
    assert hubs(result) == ["h0", "h0", "h2", "h2"]
    assert noted(result, "Lines 2, 3 meet each other but no other")


def test_numbered_stations_along_a_line_stay_apart(save_feed):
    stops = {"a": ("Pier 1", 0, 0), "b": ("Pier 2", 120, 0), "c": ("Pier 3", 120, 300), "d": ("Town", 0, 2000)}
    result = import_gtfs(save_feed(sketch(stops, both_ways("1", "a b") + both_ways("2", "c d"))))
    assert layout(result) == {"1": "a b", "2": "c d"}
    assert result.network.station_name("a") == "Pier 1"


def test_joining_by_hand(save_feed, tmp_path, capsys):
    feed = save_feed(spokes(("Forum", 0, "P"), ("Baths", 280, "Q"), ("Arch", 900)))
    assert noted(import_gtfs(feed), "(P=Q)")
    import_gtfs_command(feed, tmp_path / "metro.toml", join=["P=Q", "baths = Arch"])
    network = load_network(tmp_path / "metro.toml")
    assert {line.stations[0] for line in network.spec.lines} == {"P"}
    assert {"Baths", "Arch"} <= set(network.spec.stations["P"].aliases)
    printed = capsys.readouterr().out
    assert "Forum and Baths, 280 m apart" in printed and "meets no other" not in printed


@pytest.mark.parametrize(
    ("join", "message"),
    [
        ("Forum", "name two stations"),
        ("h0=Bathes", "no station 'Bathes'; did you mean 'Baths'"),
        ("Forum=Baths", "'Forum' could be any of h0, h1"),
        ("h0=z0", "one train calls at both Forum and Iford"),
    ],
)
def test_a_wrong_join(save_feed, join, message):
    with pytest.raises(InputError, match=f"--join .*{message}"):
        import_gtfs(save_feed(spokes(("Forum", 0), ("Forum", 2000), ("Baths", 4000))), join=[join])


def test_every_stop_that_is_left_out_is_named(save_feed):
    stops = in_a_row("ABCDEFGHIJKL") | {"A2": ("A Square Platform 2", 10, 0)}
    result = import_gtfs(save_feed(sketch(stops, [*both_ways("1", "A (B) C D"), ("1", "C E F G H I", 36_000)])))
    assert layout(result) == {"1": "A C D"}
    assert [note.split(": ")[1] for note in result.notes if note.startswith("Stops are left out")] == [
        "B Square.",
        "E Square, F Square, G Square, H Square, I Square.",
        "J Square, K Square, L Square.",
    ]


def test_a_stop_that_is_closed_on_one_line_only_is_named(save_feed):
    result = import_gtfs(save_feed(sketch(in_a_row("ABCD"), both_ways("1", "A (B) C") + both_ways("2", "B D"))))
    assert noted(result, "left out of line 1", "B Square")


def test_the_stops_of_other_routes_are_not_missed(save_feed):
    feed = save_feed(sketch(in_a_row("ABC"), both_ways("1", "A B") + both_ways("2", "B C")))
    assert not noted(import_gtfs(feed, routes=["1"]), "left out")
