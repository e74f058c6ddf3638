"""Pipelines whose config is the shipped sweep's, with some sections replaced."""

import tomllib
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

import typer

import jaxrail
from studies.output import Log

ResultT = TypeVar("ResultT")
CONFIGS = Path(__file__).parents[2] / "configs"
FULL_POINTS, REDUCED_POINTS = 94_871, 252_207
# Thirty steps from a slot between 32 and 171.
PAPER_EPISODES = {"start": ["06:08", "15:24"], "minutes": 120}
# For a sweep that is wanted whole, so that its ranking may be as short as can be.
KEEP_ALL = {"episodes": 1, "minutes": 4, "timing": "earliest"}


def finished(result: ResultT | None) -> ResultT:
    """A stage's result. A job of an array stops here while the others have work left."""
    if result is None or result is False:
        typer.echo("This job has done what it can. Once the others have too, run the command again.")
        raise typer.Exit
    return result


@dataclass(frozen=True)
class Study:
    """`options` are keywords of `Pipeline`."""

    out: Path
    config: dict[str, Any]
    demand: Sequence[Path]
    options: dict[str, Any]

    @classmethod
    def of(cls, name: str, out: Path | None, demand: Sequence[Path] | None, quick: bool, **options: Any) -> "Study":
        """With `quick`, a few days of labels stand in for the sweep's rounds."""
        config = tomllib.loads((CONFIGS / "sweep.toml").read_text(encoding="utf-8"))
        config |= {"labels": [{"episodes": 8, "episodes_per_shard": 2}]} if quick else {}
        out = (out or Path("runs", name + "-quick" * quick)).absolute()
        return cls(out, config, demand or (), {"workers": None, "watcher": Log()} | options)

    @property
    def network(self) -> jaxrail.Network:
        return jaxrail.load_network(self.config["network"])

    def pipeline(self, folder: str | Path = "", **sections: Any) -> jaxrail.Pipeline:
        return jaxrail.Pipeline(self.config | sections, self.out / folder, demand=self.demand, **self.options)

    def labelled(self, folder: str = "", **sections: Any) -> jaxrail.Dataset:
        finished(self.pipeline(folder, **sections).label())
        return jaxrail.load_dataset(self.out / folder / "dataset")

    def dataset(self, given: Path | None) -> jaxrail.Dataset:
        return jaxrail.load_dataset(given) if given else self.labelled()

    def trained(self, folder: str, dataset: jaxrail.Dataset, **sections: Any) -> jaxrail.Ensemble:
        pipeline = self.pipeline(folder, **sections)
        finished(pipeline.train(dataset))
        finished(pipeline.select())
        return jaxrail.load_ensemble(self.network, pipeline.checkpoint)
