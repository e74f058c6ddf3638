"""A long table as CSV. Pandas formats decimals one cell at a time, which takes several times as long."""

import csv
import io
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import pandas as pd


def _cells(column: "pd.Series", decimals: int) -> list:
    values = column.tolist()
    cells = list(map(f"%.{decimals}f".__mod__, values)) if column.dtype.kind == "f" else values
    for missing in column.isna().to_numpy().nonzero()[0]:
        cells[missing] = ""
    return cells


def csv_text(table: "pd.DataFrame", decimals: int) -> str:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(table.columns)
    writer.writerows(zip(*(_cells(table[name], decimals) for name in table), strict=True))
    return text.getvalue()
