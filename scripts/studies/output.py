"""Progress on standard error, and results as Markdown, CSV and SVG."""

import json
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import pandas as pd
import typer
from matplotlib.figure import Figure


class Log:
    """A watcher for a `Pipeline`."""

    @staticmethod
    def note(message: str) -> None:
        typer.echo(message, err=True)

    @contextmanager
    def bar(self, title: str, total: int) -> Iterator[Callable[[int], None]]:
        with typer.progressbar(length=total, label=title, file=typer.get_text_stream("stderr")) as progress:
            yield progress.update


def keep_json(path: Path, content: dict) -> None:
    """The file appears whole or not at all, so a resumed run can trust it."""
    path.parent.mkdir(parents=True, exist_ok=True)
    path.with_suffix(".partial").write_text(json.dumps(content, indent=1))
    path.with_suffix(".partial").replace(path)


def publish(out: Path, name: str, figures: pd.DataFrame, text: pd.DataFrame, notes: str, plot: Figure) -> None:
    rows = [list(text), ["---"] * text.shape[1], *text.to_numpy()]
    markdown = "".join(f"| {' | '.join(row)} |\n" for row in rows)
    (out / f"{name}.md").write_text(f"{markdown}\n{notes}\n", encoding="utf-8")
    figures.to_csv(out / f"{name}.csv", float_format="%.6g")
    plot.savefig(out / f"{name}.svg", metadata={"Date": None})
    typer.echo(f"{text.to_string(index=False)}\n{notes}\nResults: {out / name}.md, .csv and .svg")
