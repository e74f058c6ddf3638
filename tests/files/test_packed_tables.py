"""Parquet files and archives, and reading that keeps only the day asked for."""

import datetime as dt
import decimal
import gzip
import io
import tracemalloc
import zipfile

import numpy as np
import openpyxl
import pyarrow as pa
import pytest
from files.samples import COUNTS, DEMAND, changed, delimited, parquet, zipped
from openpyxl.utils.datetime import CALENDAR_MAC_1904

from jaxrail.errors import InputError
from jaxrail.files.demand_file import read_demand
from jaxrail.files.od import day_tables, import_od


def test_a_zip_is_read_like_a_folder(metro, save):
    members = {
        "day/early.csv": delimited(COUNTS[:3]),
        "day/late.parquet": parquet([COUNTS[0], *COUNTS[3:]]),
        "README.txt": "Counts",
        "__MACOSX/day/early.csv": "\0",
    }
    assert import_od(metro, save(zipped(members), "day.zip")).trips_placed == 3656


def test_an_archive_beside_its_content_counts_once(metro, save):
    save(gzip.compress(delimited(COUNTS[:3]).encode()), "day/early.csv.gz")
    save(gzip.compress(delimited([COUNTS[0], *COUNTS[3:]]).encode()), "day/late.csv.gz")
    assert import_od(metro, save(COUNTS[:3], "day/early.csv").parent).trips_placed == 3656


def test_packed_aliases(metro, save):
    aliases = save(gzip.compress(b"alias,station\nQuay,D\n"), "aliases.csv.gz")
    assert import_od(metro, save(changed(COUNTS, 3, 1, "Quay")), aliases=aliases).trips_placed == 3656


@pytest.mark.parametrize(
    "time",
    [
        pa.array([dt.datetime(2025, 8, 5, 7)], pa.timestamp("ns")),
        pa.array([dt.datetime(2025, 8, 5, 1, 30, tzinfo=dt.UTC)], pa.timestamp("ms", "Asia/Kolkata")),
        pa.array([dt.time(7)]),
        pa.array([7.0], pa.float32()),
    ],
    ids=lambda time: str(time.type),
)
def test_parquet_types(metro, save, time):
    columns = [time, pa.array(["A"]).dictionary_encode(), [b"B_1"], [decimal.Decimal("1.234")], [None], [[1, 2]]]
    header = ["time", "from", "to", "trips", "remark", "point"]
    result = import_od(metro, save(parquet([header], columns)))
    assert (result.trips_placed, result.demand.edges[0]) == (1.234, 7 * 3600)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (gzip.compress(delimited(COUNTS).encode())[:-9], "damaged, cut short"),
        (zipped({"a.csv": delimited(COUNTS)})[:-30], "damaged"),
        (zipped({"map.pdf": "%PDF"}), "holds no .csv"),
        (zipped({"a.csv": delimited(changed(COUNTS, 2, 3, "x"))}), r"a\.csv, row 3, column 'trips'"),
        (gzip.compress(gzip.compress(gzip.compress(b"a,b"))), "more than 2 deep"),
        (parquet(COUNTS)[:-20], "Parquet file is damaged"),
        (parquet(changed(COUNTS, 2, 3, None)), "row 2, column 'trips': the count is blank"),
        (b"\xfd7zXZ\0", "xz archive"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_wrong_archives(metro, save, content, message):
    with pytest.raises(InputError, match=f"table.csv.*{message}"):
        import_od(metro, save(content))


def test_the_limit_is_on_what_is_unpacked(metro, save, monkeypatch):
    monkeypatch.setattr(day_tables, "MAX_COUNTS_BYTES", 10**6)
    with pytest.raises(InputError, match=r"unpacks to over 2\.0 MB"):
        import_od(metro, save(zipped({"a.csv": delimited(COUNTS) + "\n" * 5 * 10**6}, zipfile.ZIP_DEFLATED)))


def test_a_code_page_that_shows_late_in_a_long_file(metro, save):
    rows = [[*COUNTS[0], "note"], *([7, "A", "C", 1, f"{n:0>999}"] for n in range(2500)), [8, "Вокзал", "C", 1, ""]]
    assert import_od(metro, save(delimited(rows).encode("cp1251"))).trips_placed == 2501


def test_other_days_take_no_memory(metro, save):
    def peak(days):
        rows = (
            f"{dt.date(2025, 1, 1) + dt.timedelta(day)},7,A,C,1,{day}-{n:0>999}\n" for day in days for n in range(50)
        )
        path = save("date,hour,from,to,trips,batch\n" + "".join(rows))
        tracemalloc.start()
        try:
            assert import_od(metro, path, date="2025-01-09").trips_placed == 50
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    assert peak(range(160)) < peak(range(60)) + 2e6


def test_a_workbook_in_the_1904_date_system(metro, save):
    book, buffer = openpyxl.Workbook(), io.BytesIO()
    book.epoch = CALENDAR_MAC_1904
    book.active.append(DEMAND[0])
    for hours, row in zip((23.5, 24, 24.5), DEMAND[1:], strict=True):
        book.active.append([hours / 24, *row[1:]])
        book.active.cell(book.active.max_row, 1).number_format = "h:mm"
    book.save(buffer)
    np.testing.assert_array_equal(read_demand(metro, [save(buffer.getvalue())]).edges / 3600, [23.5, 24, 24.5, 25])
