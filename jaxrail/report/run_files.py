"""The files that a run leaves."""

from pathlib import Path
from typing import TYPE_CHECKING

from jaxrail.errors import InputError
from jaxrail.files.cells import spreadsheet_text
from jaxrail.storage import write_json, write_text

if TYPE_CHECKING:
    # Left out at run time, so that a taken folder is refused before JAX has loaded.
    from jaxrail.days.day import RunResult

_FILES = ("summary.json", "timetable.csv", "steps.csv", "report.html")


def require_free(folder: Path) -> None:
    for name in _FILES:
        if (folder / name).exists():
            raise InputError(f"{folder} already holds a {name}; choose another --out, or replace it with --force")


def save_run(result: "RunResult", folder: str | Path, *, overwrite: bool = False) -> None:
    """Write `summary.json`, `timetable.csv`, `steps.csv`, `report.html` and its plots."""
    from jaxrail.report.pages import write_run_report

    folder = Path(folder)
    if not overwrite:
        require_free(folder)
    network, table = result.network, result.timetable
    names = {name: spreadsheet_text(name) for name in (*network.line_names, *network.station)}
    table = table.assign(line=table["line"].map(names), station=table["station"].map(names))
    # A spreadsheet reads UTF-8 only after a byte-order mark; plain ASCII is better off without one.
    encoding = "utf-8" if "".join(names).isascii() else "utf-8-sig"
    write_text(
        folder / "timetable.csv",
        table.to_csv(index=False, float_format="%.3f", lineterminator="\n"),
        encoding,
    )
    write_text(folder / "steps.csv", result.steps.to_csv(index=False, float_format="%.6f", lineterminator="\n"))
    write_json(folder / "summary.json", result.summary)
    # A run that this one replaces may have had more lines.
    for stale in (folder / "plots").glob("time-distance-*.svg") if overwrite else ():
        stale.unlink()
    write_run_report(result, folder)
