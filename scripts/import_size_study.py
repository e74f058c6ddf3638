"""The peak memory and processor time of `import-od` on large files of counts. It needs Linux.

    python scripts/import_size_study.py network.toml counts.csv [--aliases FILE]

The counts are one day's, with the columns date, hour, origin, destination and trips in that order.
"""

import argparse
import gzip
import os
import subprocess
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

DAYS, JOURNEYS = 365, 10_000_000


def write_files(counts: Path, folder: Path) -> tuple[str, dict[str, int]]:
    """Write the large files. Return the day of the counts, and the number of rows in each file."""
    import numpy as np
    import pandas as pd
    import pyarrow as pa
    import pyarrow.csv
    import pyarrow.parquet as pq

    day = pd.read_csv(counts, header=0, names=["date", "hour", "origin", "destination", "trips"])
    date, rows = day.pop("date")[0], pa.table(day)
    with gzip.open(folder / "year.csv.gz", "wb", compresslevel=1) as text:
        tables = [
            rows.append_column("date", pa.repeat(f"{each:%Y-%m-%d}", len(rows)).dictionary_encode())
            for each in pd.date_range(end=date, periods=DAYS)
        ]
        for table in tables:
            pyarrow.csv.write_csv(table, text, pyarrow.csv.WriteOptions(include_header=table is tables[0]))
    pq.write_table(pa.concat_tables(tables), folder / "year.parquet")

    random = np.random.default_rng(0)
    chosen = random.choice(len(day), JOURNEYS, p=day.trips / day.trips.sum())
    times = np.datetime64(date, "s") + 3600 * day.hour.to_numpy()[chosen] + random.integers(0, 3600, JOURNEYS)
    ends = {end: rows[end].dictionary_encode().take(chosen) for end in ("origin", "destination")}
    pyarrow.csv.write_csv(pa.table({"card": np.arange(JOURNEYS), "time": times, **ends}), folder / "journeys.csv")
    return date, {"year.csv.gz": DAYS * len(day), "year.parquet": DAYS * len(day), "journeys.csv": JOURNEYS}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("network")
    parser.add_argument("counts", type=Path)
    parser.add_argument("--aliases")
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        # A child's peak memory starts at its parent's, so this process must stay small.
        with ProcessPoolExecutor(1) as pool:
            date, sizes = pool.submit(write_files, given.counts, Path(folder)).result()
        options = ["--network", given.network, "--date", date, "--out", f"{folder}/demand.csv", "--force"]
        options += ["--aliases", given.aliases] if given.aliases else []
        for name, rows in sizes.items():
            command = [sys.executable, "-m", "jaxrail", "import-od", f"{folder}/{name}", *options]
            _, status, usage = os.wait4(subprocess.Popen(command, stdout=subprocess.DEVNULL).pid, 0)
            if status:
                sys.exit(f"the import of {name} failed")
            megabytes, seconds = usage.ru_maxrss * 1024 / 1e6, usage.ru_utime + usage.ru_stime
            print(f"{name}: {rows:,} rows, {megabytes:.0f} MB, {seconds:.0f} s of processor time", flush=True)


if __name__ == "__main__":
    main()
