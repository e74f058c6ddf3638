"""The rows of typed tables as text, a batch at a time: Parquet files and DataFrames."""

import json
from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from jaxrail.errors import InputError
from jaxrail.files.tables.sources import Source
from jaxrail.files.tables.table import Row
from jaxrail.files.tables.workbook import cell_text

if TYPE_CHECKING:
    import pandas as pd
    import pyarrow as pa

_BATCH_ROWS = 20_000


def is_parquet(start: bytes) -> bool:
    return start.startswith(b"PAR1")


def _series_texts(column: "pd.Series") -> list[str]:
    return [
        "" if missing else cell_text(value)
        for value, missing in zip(column.tolist(), column.isna().tolist(), strict=True)
    ]


def _texts(column: "pa.Array", field: "pa.Field", *, in_utc: bool) -> list[str]:
    import pyarrow as pa

    # Arrow knows a pandas period as a type only once pandas has told it; until then the field's metadata says so.
    stored = field.metadata or {}
    is_period = stored.get(b"ARROW:extension:name") == b"pandas.period"
    period = json.loads(stored[b"ARROW:extension:metadata"])["freq"] if is_period else getattr(field.type, "freq", "")
    column = getattr(column, "storage", column)
    if period:
        import pandas as pd

        return _series_texts(pd.Series(pd.PeriodIndex.from_ordinals(column.fill_null(pd.NaT.value), freq=period)))
    if pa.types.is_dictionary(column.type):
        column = column.dictionary_decode()
    if pa.types.is_nested(column.type) or pa.types.is_null(column.type):
        return [""] * len(column)
    if pa.types.is_decimal(column.type) or pa.types.is_float16(column.type):
        column = column.cast(pa.float64())
    if pa.types.is_timestamp(column.type):
        column = column.cast(pa.timestamp("s", "UTC" if in_utc else column.type.tz), safe=False)
        column = column if column.type.tz else column.cast(pa.string())
    coded = column.dictionary_encode(null_encoding="encode")
    values = np.array([cell_text(value) for value in coded.dictionary.to_pylist()], object)
    return values[coded.indices.to_numpy()].tolist()


def parquet_rows(source: Source) -> Iterator[Row]:
    """The column names as row 0, then the records from 1."""
    import pyarrow as pa
    import pyarrow.parquet as pq

    try:
        with source.seekable().opener() as handle:
            file = pq.ParquetFile(handle, buffer_size=1 << 20, pre_buffer=False, coerce_int96_timestamp_unit="ms")
            # Spark's INT96 timestamps are in UTC, and do not say so.
            in_utc = {column.path for column in file.schema if column.physical_type == "INT96"}
            yield 0, file.schema_arrow.names
            number = 1
            for batch in file.iter_batches(_BATCH_ROWS, use_threads=False):
                columns = (_texts(batch[n], field, in_utc=field.name in in_utc) for n, field in enumerate(batch.schema))
                yield from enumerate(map(list, zip(*columns, strict=True)), number)
                number += len(batch)
    except InputError:
        raise
    except (pa.ArrowException, OSError, ValueError, OverflowError) as error:
        raise InputError(f"{source.name}: the Parquet file is damaged or cannot be read: {error}") from None


def frame_title(frame: "pd.DataFrame") -> str:
    """What a pivot says of its columns, such as "hour ending"."""
    import pandas as pd

    if not isinstance(frame, pd.DataFrame):
        raise InputError(f"a table is given as a path or a pandas DataFrame, not as {type(frame).__name__}")
    return " ".join(map(cell_text, frame.columns.names)).strip()


def frame_rows(frame: "pd.DataFrame") -> Iterator[Row]:
    """The column names as row 0, then the rows from 1. An index comes first, unless it only numbers the rows."""
    # Two numbers that recur may be a code for the direction.
    if any(frame.index.names) or frame.index.dtype.kind not in "iu" or frame.index.nunique() == 2 < len(frame):
        names = [name or {"m": "time", "M": "date"}.get(frame.index.dtype.kind, "") for name in frame.index.names]
        frame = frame.rename_axis(names).reset_index(allow_duplicates=True)
    yield 0, [" ".join(map(cell_text, name)) if isinstance(name, tuple) else cell_text(name) for name in frame.columns]
    for start in range(0, len(frame), _BATCH_ROWS):
        columns = (_series_texts(column) for _, column in frame.iloc[start : start + _BATCH_ROWS].items())
        yield from enumerate(map(list, zip(*columns, strict=True)), start + 1)
