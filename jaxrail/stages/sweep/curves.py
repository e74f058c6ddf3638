"""Each member's measures by epoch, in a CSV file that grows as the member trains."""

import io
import re
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from jaxrail.errors import InputError
from jaxrail.storage import write_text

MONITORED = "monitor_cost"
# One check of one member: `member`, `epoch`, and each measure by name.
Point = dict[str, float]


def losses_file(sweep: Path, member: int) -> Path:
    return sweep / "losses" / f"member-{member:03d}.csv"


def _files(sweep: Path) -> Iterator[tuple[int, Path]]:
    found = ((re.fullmatch(r"member-(\d+)\.csv", path.name), path) for path in (sweep / "losses").glob("member-*.csv"))
    return iter(sorted((int(match[1]), path) for match, path in found if match))


def read_curve(path: Path) -> pd.DataFrame:
    advice = "restore the file as jaxrail wrote it"
    try:
        curve = pd.read_csv(io.BytesIO(path.read_bytes())).apply(pd.to_numeric)
    except (FileNotFoundError, ValueError) as error:
        raise InputError(f"{path}: this member's curves cannot be read ({str(error).strip()}); {advice}") from None
    if list(curve)[:3] != ["epoch", "training_loss", "validation_loss"] or curve.empty:
        raise InputError(f"{path}: these are not a member's curves; {advice}")
    if not (np.diff(curve["epoch"], prepend=0) > 0).all():
        raise InputError(f"{path}: the epochs must rise from row to row; {advice}")
    # A spreadsheet may add an empty column.
    return curve.loc[:, ~curve.columns.str.startswith("Unnamed: ")]


def stored_history(sweep: Path, member: int, measures: Sequence[str], checks: int, per_epoch: int) -> np.ndarray:
    """The first `checks` rows. Earlier releases monitored no cost, which is then NaN."""
    curve = read_curve(path := losses_file(sweep, member))[:checks]
    if (curve["epoch"] * per_epoch).round().tolist() != list(range(1, checks + 1)):
        raise InputError(f"{path}: the member's first {checks} rows are not all here, in order; restore the file")
    return curve.reindex(columns=[*measures, MONITORED]).to_numpy(float)


def write_curve(sweep: Path, member: int, history: np.ndarray, measures: Sequence[str], per_epoch: int) -> None:
    path, checks = losses_file(sweep, member), np.arange(1, len(history) + 1)
    # An early rung that is trained again, after damage, must not cut off the later ones.
    if not path.exists() or path.read_bytes().count(b"\n") <= len(history) + 1:
        epochs = pd.Index(checks if per_epoch == 1 else checks / per_epoch, name="epoch")
        write_text(
            path, pd.DataFrame(history, epochs, [*measures, MONITORED]).to_csv(float_format="%.8g", na_rep="nan")
        )


def learning_curves(sweep: Path) -> pd.DataFrame:
    """A row for each member and check so far."""
    curves = [read_curve(path).assign(member=member) for member, path in _files(sweep)]
    if not curves:
        return pd.DataFrame(columns=["member", "epoch"])
    return pd.concat(curves, ignore_index=True).set_index("member").reset_index()


class CurveReader:
    """Each call hands `hear` the points that are new in the files, on whatever machine they were written."""

    def __init__(self, sweep: Path, hear: Callable[[Point], object], from_start: bool = False) -> None:
        self._sweep, self._hear = sweep, hear
        self._sizes: dict[int, int] = {}
        self._heard = {} if from_start else {member: len(read_curve(path)) for member, path in _files(sweep)}

    def __call__(self) -> None:
        for member, path in _files(self._sweep):
            if (size := path.stat().st_size) != self._sizes.get(member):
                self._sizes[member] = size
                for row in read_curve(path)[self._heard.get(member, 0) :].to_dict("records"):
                    self._heard[member] = self._heard.get(member, 0) + 1
                    self._hear({"member": member, **row})
