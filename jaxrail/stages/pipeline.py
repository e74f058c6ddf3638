"""The stages from labels to scores, with their report."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from jaxrail.errors import InputError
from jaxrail.files.tables.selection import Columns, Where
from jaxrail.jobs.crew import Crew, Silent, Watcher
from jaxrail.jobs.executors import Share, executor
from jaxrail.jobs.news import listening
from jaxrail.jobs.precision import enable_x64
from jaxrail.learn.ensemble.classifier import ClassifierClass
from jaxrail.learn.ensemble.dataset import Dataset
from jaxrail.sim.batch import require_batch
from jaxrail.sim.extra_cost import CostFunction
from jaxrail.stages.evaluate import Rival, compare, evaluate
from jaxrail.stages.given_labels import require_same_labels
from jaxrail.stages.job import load_job
from jaxrail.stages.label import label
from jaxrail.stages.policy import select_policy, train_policy
from jaxrail.stages.select import select
from jaxrail.stages.sweep.curves import CurveReader, learning_curves
from jaxrail.stages.sweep.events import require_event_library, write_event
from jaxrail.stages.train import train
from jaxrail.storage import require_writable


class Pipeline:
    """The stages of a config: a file, a bundled name, or a dict with a file's keys. Each resumes from what `out` holds.

    If the config has gained members or epochs, `train` extends a finished sweep.

    `network`, `demand`, `trips`, `extra_cost` and `seed` override the config. Tasks run in `workers` local processes
    (one per core if None) or on the Dask `scheduler`. `encoding`, `columns`, `where`, `hours` and `missing_as_zero`
    are those of `read_demand`.

    With `shard="I/N"` a stage does only that share of its tasks, and
    returns None or False until all shares are done. A `watcher` has `note(message)` and a context manager
    `bar(title, total)` that yields a function to count finished tasks. `batch` is the number of closed loops
    in one call to a core or device; by default it suits the device.

    `classifier` is a Flax module class to train in place of the LSTM. It has a field `outputs`, and maps features
    `[state, feature]` to logits `[state, *outputs]`. The config's `[sweep.classifier]` sets its other fields.

    `on_check` is called in this thread whenever a member has been measured in training, with a dict of `member`,
    `epoch` and the measures. `tensorboard` also writes those to `out/sweep/tensorboard`.
    """

    def __init__(
        self,
        config: str | Path | Mapping[str, Any],
        out: str | Path | None = None,
        *,
        network: str | Path | None = None,
        demand: Sequence[str | Path] = (),
        encoding: str | None = None,
        seed: int | None = None,
        workers: int | None = 1,
        scheduler: str | None = None,
        shard: str | None = None,
        watcher: Watcher | None = None,
        classifier: ClassifierClass | None = None,
        columns: Columns | None = None,
        where: Where | None = None,
        batch: int | None = None,
        trips: str | Path | None = None,
        extra_cost: CostFunction | None = None,
        hours: str | None = None,
        missing_as_zero: bool = False,
        on_check: Callable[[dict[str, float]], object] | None = None,
        tensorboard: bool = False,
    ) -> None:
        require_batch(batch)
        if on_check is not None and not callable(on_check):
            raise InputError(f"on_check must be a function that takes a dict; got {on_check!r}")
        if tensorboard:
            require_event_library()
        self._on_check, self._tensorboard = on_check, tensorboard
        reading = {"columns": columns, "where": where, "hours": hours, "missing_as_zero": missing_as_zero}
        self._job = load_job(config, out, network, demand, seed, encoding, classifier, trips, extra_cost, **reading)
        self._workers, self._scheduler, self._share = workers, scheduler, Share.parse(shard)
        self._crew: Crew | None = None
        self._watcher, self._batch = watcher or Silent(), batch
        require_writable(self.out)
        if (self.out / "summary.json").exists():
            raise InputError(f"{self.out} holds the results of `jaxrail run`; choose another --out")

    @property
    def out(self) -> Path:
        return self._job.out

    @property
    def description(self) -> str:
        return self._job.description

    @property
    def checkpoint(self) -> Path:
        """Where `select` leaves the ensemble or the policy."""
        return self.out / ("policy" if self._job.config.policy else "ensemble")

    @contextmanager
    def _working(self) -> Iterator[Crew]:
        """Nested uses share their workers, which keep their compiled code."""
        if self._crew is not None:
            yield self._crew
            return
        with enable_x64(False), executor(self._workers, self._scheduler) as chosen:
            self._crew = Crew(chosen, self._share, self._watcher, self._batch)
            try:
                yield self._crew
            finally:
                self._crew = None

    def label(self) -> int | None:
        """Algorithm 1. Returns the number of labels."""
        if self._job.config.policy:
            raise InputError("this config trains a policy, which needs no labels; go on with `jaxrail train`")
        with self._working() as crew:
            dataset = label(self._job, crew)
        return None if dataset is None else dataset.labels

    def train(self, dataset: Dataset | None = None) -> bool:
        """Train the sweep on the labels in `out`, or on another `dataset` of this network."""
        job, sweep, readers = self._job, self.out / "sweep", []
        require_same_labels(job, dataset)
        if self._tensorboard:
            to_file = partial(write_event, sweep / "tensorboard", job.config.checks_per_epoch)
            readers.append(CurveReader(sweep, to_file, from_start=True))
        if self._on_check is not None:
            readers.append(CurveReader(sweep, self._on_check))
        with self._working() as crew, listening(readers):
            return train_policy(job, crew) if job.config.policy else train(job, crew, dataset)

    def curves(self) -> pd.DataFrame:
        """A row for each member and check so far, with its losses and its `monitor_cost`. Training may be under way."""
        return learning_curves(self.out / "sweep")

    def select(self) -> pd.DataFrame | None:
        """Algorithm 2. Writes the `checkpoint` and returns the leaderboard."""
        with self._working() as crew:
            return (select_policy if self._job.config.policy else select)(self._job, crew)

    def evaluate(self) -> pd.DataFrame | None:
        """Returns one row per controller, and writes `out/report.html`."""
        from jaxrail.report.pages import write_pipeline_report

        with self._working() as crew:
            table = evaluate(self._job, crew)
        if table is not None:
            job = self._job
            write_pipeline_report(job.out, job.network.name, job.demand_description, table, self.curves)
        return table

    def compare(self, controllers: Mapping[str, Rival]) -> pd.DataFrame | None:
        """Score named controllers on the evaluation's episodes, with gaps to the first. It needs no other stage.

        Each is a controller, or a pair of one and its checkpoint. The column `solver` says what `auto` came to.
        """
        with self._working() as crew:
            return compare(self._job, crew, controllers)

    def run(self) -> pd.DataFrame | None:
        """All four stages."""
        self._job.config.sweep.require_fit(self._job.classifier)
        with self._working():
            labelled = self._job.config.policy is not None or self.label() is not None
            ready = labelled and self.train() and self.select() is not None
            return self.evaluate() if ready else None
