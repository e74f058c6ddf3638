import os
import shutil
import subprocess
import zipfile

import pandas as pd
import pytest

import jaxrail
from jaxrail.network.spec import NetworkSpec
from jaxrail.report.gtfs_feed import write_gtfs

NAMES = {"Depot": "=1+1", "Market": "<script>document.title='x'</script>", "Harbour": "北京 $x^$"}


@pytest.fixture(scope="module")
def saved(small, tmp_path_factory):
    spec = small.spec.model_dump()
    spec["lines"] = [
        line | {"stations": [NAMES.get(name, name) for name in line["stations"]]} for line in spec["lines"]
    ]
    spec["name"] = "<b>Small</b>"
    stations = dict.fromkeys(name for line in spec["lines"] for name in line["stations"])
    spec["stations"] = {name: {"latitude": 50 + index / 50, "longitude": 4} for index, name in enumerate(stations)}
    network = jaxrail.Network(NetworkSpec.model_validate(spec))
    result, folder = (
        jaxrail.run(network, jaxrail.Controller(name="timetable", timing="device"), end="08:00"),
        tmp_path_factory.mktemp("report"),
    )
    jaxrail.save_run(result, folder)
    return result, folder


def test_names_stay_text(saved):
    page, table = (saved[1] / "report.html").read_text(), pd.read_csv(saved[1] / "timetable.csv")
    assert (
        "&lt;b&gt;Small" in page
        and "<script" not in page
        and "http" not in page.replace("http-equiv", "").split("base64,")[0]
    )
    assert table["station"][0] == "'=1+1" and table["station"][3] == "北京 $x^$"
    assert "北京 $x^$" in (saved[1] / "plots" / "time-distance-1.svg").read_text()


@pytest.mark.slow
def test_the_pages_open_offline_in_a_browser(saved, tiny_run, tmp_path):
    browser = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
    if not browser:
        pytest.skip("no Chromium on PATH")
    probe = "<script>onload = () => document.title = 'drawn '"
    probe += " + [...document.images].filter(i => i.naturalWidth).length</script>"
    for folder, plots in ((saved[1], 4), (tiny_run, 3)):
        # A copy by itself, so that it cannot lean on the files beside it.
        (tmp_path / "page.html").write_text((folder / "report.html").read_text() + probe)
        flags = "--headless --disable-gpu --disable-quic --no-first-run --disable-sync"
        flags += " --disable-background-networking --disable-component-update"
        flags += " --no-sandbox" * (os.geteuid() == 0)
        arguments = [
            browser,
            *flags.split(),
            f"--user-data-dir={tmp_path / 'profile'}",
            "--dump-dom",
            (tmp_path / "page.html").as_uri(),
        ]
        assert (
            f"<title>drawn {plots}</title>"
            in subprocess.run(arguments, capture_output=True, text=True, timeout=120).stdout
        )
        assert len(list((folder / "plots").glob("*.svg"))) == plots


def test_the_gtfs_feed_is_consistent_and_imports_again(saved, tmp_path):
    result, path = saved[0], tmp_path / "day.zip"
    write_gtfs(result, path)
    with zipfile.ZipFile(path) as feed:
        tables = {name.removesuffix(".txt"): pd.read_csv(feed.open(name)) for name in feed.namelist()}
    calls, trips = tables["stop_times"], tables["trips"]
    assert set(tables) == {"agency", "feed_info", "stops", "routes", "calendar", "trips", "stop_times"}
    assert set(calls["trip_id"]) == set(trips["trip_id"]) and trips["trip_id"].is_unique
    assert set(calls["stop_id"]) == set(tables["stops"]["stop_id"])
    for _, trip in calls.groupby("trip_id"):
        times = trip[["arrival_time", "departure_time"]].to_numpy().ravel().tolist()
        assert len(trip) > 1 and times == sorted(times) and trip["stop_sequence"].diff()[1:].eq(1).all()
    assert sorted(len(line.stations) for line in jaxrail.import_gtfs(path).network.spec.lines) == [3, 4]


def test_a_validator_accepts_the_gtfs_feed(saved, tmp_path):
    validator = pytest.importorskip("gtfs_guru")
    write_gtfs(saved[0], tmp_path / "day.zip")
    notices = validator.validate(str(tmp_path / "day.zip")).notices
    assert not [notice for notice in notices if notice.severity == "ERROR"]
    # These are about the fixture's odd names and made-up coordinates.
    expected = {"non_ascii_or_non_printable_char", "mixed_case_recommended_field"}
    expected |= {"fast_travel_between_consecutive_stops"}
    assert {notice.code for notice in notices if notice.severity == "WARNING"} <= expected


def test_replacing_a_run_leaves_no_plot_of_the_old_one(saved, tmp_path):
    (tmp_path / "plots").mkdir()
    (tmp_path / "plots" / "time-distance-3.svg").write_text("<svg/>")
    (tmp_path / "plots" / "mine.svg").write_text("<svg/>")
    jaxrail.save_run(saved[0], tmp_path, overwrite=True)
    assert {path.stem for path in (tmp_path / "plots").glob("[tm]*")} == {"time-distance-1", "time-distance-2", "mine"}
