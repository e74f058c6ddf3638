"""The sheets of an .xlsx workbook, as rows of text."""

import datetime as dt
import io
import sys
import warnings
import zipfile
import zlib

from jaxrail.errors import InputError
from jaxrail.files.tables.numbers import format_count
from jaxrail.files.text import MEGABYTE, require_size
from jaxrail.network.clock import DAY, format_clock

MAX_UNPACKED_BYTES = 500 * MEGABYTE
MAX_CELLS = 20_000_000
ZIP_ERRORS = (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError)
# A time of 24:00 or later is stored as a day or two after the start of the workbook's date system.
_DAY_ZERO = {1900: dt.datetime(1899, 12, 31), 1904: dt.datetime(1904, 1, 1)}

Sheet = list[tuple[int, list[str]]]


def is_workbook(data: bytes, path: str) -> bool:
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{path}: an .xls or password-protected workbook; save it as plain .xlsx or CSV")
    return data.startswith(b"PK\x03\x04")


def cell_text(value: object) -> str:
    """A typed value as a text file would hold it."""
    if isinstance(value, bytes):
        return value.decode("utf-8", "backslashreplace")
    if isinstance(value, dt.datetime):
        if value.tzinfo:
            return value.isoformat(" ", "seconds")
        if value.year > 1904:
            return (value + dt.timedelta(seconds=0.5)).isoformat(" ", "seconds")
        value = value - _DAY_ZERO.get(value.year, _DAY_ZERO[1900])
    if isinstance(value, dt.time):
        value = dt.datetime.combine(dt.date.min, value) - dt.datetime.min
    if isinstance(value, dt.timedelta):
        return format_clock(value.total_seconds() + (DAY if value.days == -1 else 0))
    if isinstance(value, float):
        return format_count(value)
    return "" if value is None else str(value)


def _visible_sheets(data: bytes, path: str) -> list[tuple[str, Sheet]]:
    import openpyxl

    book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
    sheets, cells = [], 0
    for sheet in book.worksheets:
        if sheet.sheet_state != "visible":
            continue
        # Some programs store wrong dimensions, which would cut rows off.
        sheet.reset_dimensions()
        rows = []
        for number, values in enumerate(sheet.iter_rows(values_only=True), start=1):
            cells += len(values) + 1
            if cells > MAX_CELLS:
                raise InputError(f"{path}: the workbook is above the limit of {MAX_CELLS:,} cells")
            if values:
                rows.append((number, [sys.intern(cell_text(value)) for value in values]))
        sheets.append((sheet.title, rows))
    return sheets


def read_sheets(data: bytes, path: str) -> list[tuple[str, Sheet]]:
    """Each visible sheet's name and numbered rows. A formula gives its last saved result."""
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            unpacked = sum(member.file_size for member in archive.infolist())
        require_size(path, unpacked, MAX_UNPACKED_BYTES, "the workbook unpacks to")
        with warnings.catch_warnings():
            # openpyxl warns about styles and extensions, which hold no values.
            warnings.simplefilter("ignore")
            return _visible_sheets(data, path)
    except InputError:
        raise
    except (*ZIP_ERRORS, LookupError, SyntaxError, TypeError, ValueError, OverflowError):
        raise InputError(f"{path}: damaged, or not an .xlsx workbook; save it again as .xlsx or CSV") from None
