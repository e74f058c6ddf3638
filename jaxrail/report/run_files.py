"""The files that a run leaves."""

from pathlib import Path
from typing import TYPE_CHECKING

from jaxrail.errors import InputError
from jaxrail.files.cells import spreadsheet_text
from jaxrail.report.csv_text import csv_text
from jaxrail.storage import write_json, write_text

if TYPE_CHECKING:
    # Left out at run time, so that a taken folder is refused before JAX has loaded.
    import pandas as pd

    from jaxrail.days.day import RunResult
    from jaxrail.days.improvement.improve import Improvement
    from jaxrail.days.journeys import JourneysResult
    from jaxrail.days.many import Comparison
    from jaxrail.report.html import Page

_FILES = (
    *("summary.json", "timetable.csv", "steps.csv", "report.html", "delays.csv", "comparison.csv", "days.csv"),
    *("waits.csv", "loads.csv"),
)
_PLOTS = ("time-distance-*", "fullness-*", "waiting-by-*")
FEED = "gtfs.zip"
USE_FORCE = "choose another --out, or replace it with --force"


def require_free(folder: Path, *more: str, advice: str = "choose another folder, or pass overwrite=True") -> None:
    for name in (*_FILES, *more):
        if (folder / name).exists():
            raise InputError(f"{folder} already holds a {name}; {advice}")


def _write_report(folder: Path, page: "Page") -> None:
    from jaxrail.report.html import write_page

    write_page(folder, *page)


def _write_named(path: Path, table: "pd.DataFrame") -> None:
    named = [column for column in ("timetable", "line", "station") if column in table]
    names = {name: spreadsheet_text(name) for column in named for name in table[column].unique()}
    table = table.assign(**{column: table[column].map(names) for column in named})
    # A spreadsheet reads UTF-8 only after a byte-order mark; plain ASCII is better off without one.
    encoding = "utf-8" if "".join(names).isascii() else "utf-8-sig"
    write_text(path, csv_text(table, 3), encoding)


def _write_tables(folder: Path, overwrite: bool, **tables: "pd.DataFrame") -> None:
    """Write those that have rows. What they replace may have had more tables, and the plots of more lines."""
    if not overwrite:
        require_free(folder)
    for stale in (path for plot in _PLOTS for path in (folder / "plots").glob(f"{plot}.svg")) if overwrite else ():
        stale.unlink()
    for name, table in tables.items():
        if len(table) or name == "timetable":
            _write_named(folder / f"{name}.csv", table)
        else:
            (folder / f"{name}.csv").unlink(missing_ok=True)


def save_journeys(result: "JourneysResult", folder: str | Path, *, overwrite: bool = False) -> None:
    """Write the files of `jaxrail journeys`: `summary.json`, `waits.csv`, `loads.csv` and `report.html`.

    Args:
        result: What `journeys` returned.
        folder: Where to write. It is made if need be, and the report's plots go into its `plots` folder.
        overwrite: Whether to replace earlier results in the folder.

    Raises:
        InputError: The folder already holds results, and `overwrite` is false.
    """
    from jaxrail.report.journey_pages import journeys_page

    folder = Path(folder)
    _write_tables(folder, overwrite, waits=result.waits, loads=result.loads)
    write_json(folder / "summary.json", result.summary)
    _write_report(folder, journeys_page(result))


def save_improvement(result: "Improvement", folder: str | Path, *, overwrite: bool = False) -> None:
    """Write the files of `jaxrail improve`: the new feed `gtfs.zip`, and the files that `save_journeys` writes.

    Args:
        result: What `improve` returned. It is written whether or not it is better.
        folder: Where to write. It is made if need be, and the report's plots go into its `plots` folder.
        overwrite: Whether to replace earlier results in the folder.

    Raises:
        InputError: The folder already holds results and `overwrite` is false, or a station has no coordinates.
    """
    from jaxrail.report.gtfs_feed import write_feed
    from jaxrail.report.improvement_page import improvement_page

    folder, version = Path(folder), f"proposed for {result.summary['demand']}"
    if not overwrite:
        require_free(folder, FEED)
    write_feed(result.network, result.timetable, folder / FEED, version, result.dates, result.agency_url)
    _write_tables(folder, overwrite, waits=result.waits, loads=result.loads)
    write_json(folder / "summary.json", result.summary)
    _write_report(folder, improvement_page(result))


def save_comparison(comparison: "Comparison", folder: str | Path, *, overwrite: bool = False) -> None:
    """Write the files of `jaxrail compare`: `comparison.csv`, `days.csv` and `report.html`.

    Args:
        comparison: What `compare` returned.
        folder: Where to write. It is made if need be, and the report's plot goes into its `plots` folder.
        overwrite: Whether to replace earlier results in the folder.

    Raises:
        InputError: The folder already holds results, and `overwrite` is false.
    """
    from jaxrail.report.pages import comparison_page

    folder = Path(folder)
    if not overwrite:
        require_free(folder)
    write_text(folder / "comparison.csv", comparison.table.to_csv(float_format="%.8g", lineterminator="\n"))
    write_text(folder / "days.csv", comparison.days.to_csv(index=False, float_format="%.8g", lineterminator="\n"))
    _write_report(folder, comparison_page(comparison))


def save_run(result: "RunResult", folder: str | Path, *, overwrite: bool = False) -> None:
    """Write the files of `jaxrail run`: `summary.json`, `timetable.csv`, `steps.csv` and `report.html`.

    It also writes `delays.csv`, `waits.csv` and `loads.csv` if those tables have rows.

    Args:
        result: What `run` returned.
        folder: Where to write. It is made if need be, and the report's plots go into its `plots` folder.
        overwrite: Whether to replace earlier results in the folder.

    Raises:
        InputError: The folder already holds results, and `overwrite` is false.
    """
    from jaxrail.report.pages import run_page

    folder = Path(folder)
    _write_tables(
        folder, overwrite, timetable=result.timetable, delays=result.delays, waits=result.waits, loads=result.loads
    )
    write_text(folder / "steps.csv", result.steps.to_csv(index=False, float_format="%.6f", lineterminator="\n"))
    write_json(folder / "summary.json", result.summary)
    _write_report(folder, run_page(result))
