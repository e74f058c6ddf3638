"""Published counts in the forms that operators give them, read from JAXRAIL_SHARED."""

import re
import subprocess
import sys

import numpy as np
import pytest
from support import ROOT

from jaxrail.files.gtfs import import_gtfs
from jaxrail.files.od import import_od


@pytest.mark.slow
def test_bengalurus_month_and_workbook(shared):
    folder = shared / "data/bengaluru"
    network, options = import_gtfs(folder / "gtfs").network, {"aliases": folder / "station-names.csv"}
    day = import_od(network, folder / "od_2025-08-05.csv", **options)
    month = import_od(network, folder / "od_2025-08.parquet", date="2025-08-05", **options)
    np.testing.assert_array_equal(month.demand.counts, day.demand.counts)
    entries = import_od(network, folder / "entries_2025-08.xlsx", date="2025-08-05", **options)
    assert (entries.trips_in, entries.trips_placed, len(entries.unplaced)) == (687_984, 676_208, 3)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("feed", "arguments"),
    [
        ("bengaluru/gtfs", ["bengaluru/od_2025-08-05.csv", "--aliases", "bengaluru/station-names.csv"]),
        ("bart/gtfs_2016.zip", ["bart/od_2016-03-31.csv"]),
    ],
)
def test_estimated_loads_are_within_a_tenth(shared, save, feed, arguments):
    network = save(import_gtfs(shared / "data" / feed).toml, "network.toml")
    study = [sys.executable, ROOT / "scripts" / "gravity_study.py", network, *arguments]
    printed = subprocess.run(study, cwd=shared / "data", capture_output=True, text=True, check=True).stdout
    assert float(re.search(r"entries and exits: .*?, length ([\d.]+)%", printed)[1]) < 10
