"""The rows of a Parquet file as text, a batch at a time."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from jaxrail.errors import InputError
from jaxrail.files.tables.sources import Source
from jaxrail.files.tables.table import Row
from jaxrail.files.tables.workbook import cell_text

if TYPE_CHECKING:
    import pyarrow as pa

_BATCH_ROWS = 20_000


def is_parquet(start: bytes) -> bool:
    return start.startswith(b"PAR1")


def _texts(column: "pa.Array") -> list[str]:
    import pyarrow as pa

    if pa.types.is_dictionary(column.type):
        column = column.dictionary_decode()
    if pa.types.is_nested(column.type) or pa.types.is_null(column.type):
        return [""] * len(column)
    if pa.types.is_decimal(column.type) or pa.types.is_float16(column.type):
        column = column.cast(pa.float64())
    if pa.types.is_timestamp(column.type):
        column = column.cast(pa.timestamp("s", column.type.tz), safe=False)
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
            file = pq.ParquetFile(handle, buffer_size=1 << 20, pre_buffer=False)
            yield 0, file.schema_arrow.names
            number = 1
            for batch in file.iter_batches(_BATCH_ROWS, use_threads=False):
                yield from enumerate(map(list, zip(*map(_texts, batch.columns), strict=True)), number)
                number += len(batch)
    except InputError:
        raise
    except (pa.ArrowException, OSError, ValueError, OverflowError) as error:
        raise InputError(f"{source.name}: the Parquet file is damaged or cannot be read: {error}") from None
