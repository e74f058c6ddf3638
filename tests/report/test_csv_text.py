import numpy as np
import pandas as pd

from jaxrail.report.csv_text import csv_text


def test_the_text_is_what_pandas_writes():
    table = pd.DataFrame(
        {
            "slot": [1, -2, 3, 4],
            "a,b": ["plain", 'say "北京", twice', "two\nlines", None],
            "double": [0.0005, -0.0, np.nan, 1e12 / 3],
            "single": np.array([0.1, 2.0625, np.inf, 12345.678], np.float32),
        }
    )
    for rows in (table, table[:0]):
        assert csv_text(rows, 3) == rows.to_csv(index=False, float_format="%.3f", lineterminator="\n")
