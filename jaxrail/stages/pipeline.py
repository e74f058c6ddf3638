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
    """The stages that train an ensemble or a policy: label, train, select and evaluate.

    Each stage resumes from what `out` already holds. It raises `InputError` if an earlier stage that it needs is
    unfinished, or if the folder was started with other settings. [Training configs](../config.md) lists every key.

    Args:
        config: A TOML file, a bundled name such as `"quickstart"`, or a dict with a file's keys.
        out: The folder for the results. By default it is `runs/` and the config's name, or `runs/config` for a dict.
        network: A bundled name or a network file, in place of the config's.
        demand: Demand files or folders, in place of the config's.
        encoding: The text encoding of the demand or the trips, as for `read_demand`.
        seed: The seed of the episodes and the sweep, in place of the config's.
        workers: The number of local processes, or None for one for each core. With 1 the work stays in the calling
            process. Other processes are spawned, so the calling script then needs an `if __name__ == "__main__":`
            guard.
        scheduler: The address of a Dask scheduler, whose workers then run the tasks.
        shard: `"I/N"` makes this job number `I`, from 0, of an array of `N` jobs. Each stage then does only its share
            of the tasks, and returns None or False until all shares are done.
        watcher: An object that follows the progress. Its `note(message)` is given remarks. Its `bar(title, total)` is a
            context manager that yields a function, which is called to count finished tasks.
        classifier: A Flax module class to train in place of the LSTM. It has a field `outputs`, and maps features
            `[state, feature]` to logits `[state, slot, line, length]`. The config's `[sweep.classifier]` sets its other
            fields.
        columns: Which columns of the demand files hold what, as for `read_demand`.
        where: Which rows of the demand files to keep, as for `read_demand`.
        batch: The number of closed loops in one call to a core or device. By default it suits the device.
        trips: A trips file, in place of the config's demand or trips.
        extra_cost: A term to add to the cost, in place of the config's: a JAX function from `Departures` to a cost for
            each platform.
        hours: Whether a time in the demand files is `"starting"` or `"ending"` its interval, as for `read_demand`.
        missing_as_zero: Whether blank and absent counts in the demand files are 0, as for `read_demand`.
        on_check: A function that is called each time a member has been measured in training, with a dict of `member`,
            `epoch` and the measures. It runs in the calling thread.
        tensorboard: Whether to write the same measures to `out/sweep/tensorboard`. It needs the `tensorboard` extra.

    Raises:
        InputError: The config or a file is wrong, or `out` cannot be written or holds the results of a run.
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
        """The folder that holds the results, as an absolute path."""
        return self._job.out

    @property
    def description(self) -> str:
        """The network and the demand, in words."""
        return self._job.description

    @property
    def checkpoint(self) -> Path:
        """The folder in which `select` leaves the ensemble or the policy."""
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
        """Run closed-loop episodes, and store the teacher's plan for each state in `out/dataset` (Algorithm 1).

        Returns:
            The number of labels, or None while other jobs of an array have work left.

        Raises:
            InputError: The config trains a policy, which needs no labels.
        """
        if self._job.config.policy:
            raise InputError("this config trains a policy, which needs no labels; go on with `jaxrail train`")
        with self._working() as crew:
            dataset = label(self._job, crew)
        return None if dataset is None else dataset.labels

    def train(self, dataset: Dataset | None = None) -> bool:
        """Train the members of the sweep, in `out/sweep`.

        If the config has gained members or epochs since the sweep finished, the sweep is extended.

        Args:
            dataset: Labels of the same network from `load_dataset`, in place of those in `out`.

        Returns:
            Whether the sweep is finished. It is False while other jobs of an array have work left.

        Raises:
            InputError: There are no labels yet, or the dataset does not suit this network or this sweep.
            JaxrailError: Every member's loss turned NaN.
        """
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
        """Read the training curves so far. Training may be under way, also in another process.

        Returns:
            One row for each member and check, with `member`, `epoch`, the losses, a classifier's accuracies and
            `monitor_cost`. The table is empty before the first check.
        """
        return learning_curves(self.out / "sweep")

    def select(self) -> pd.DataFrame | None:
        """Rank the members by their cost in closed loop, and write the best to `checkpoint` (Algorithm 2).

        Returns:
            The leaderboard, with one row for each member, or None while other jobs of an array have work left.
        """
        with self._working() as crew:
            return (select_policy if self._job.config.policy else select)(self._job, crew)

    def evaluate(self) -> pd.DataFrame | None:
        """Score the config's controllers on fresh episodes, and write `evaluation.csv` and `report.html` in `out`.

        Returns:
            One row for each controller, with [a comparison's columns](../output-files.md#a-comparison), or None while
            other jobs of an array have work left.
        """
        from jaxrail.report.pages import write_pipeline_report

        with self._working() as crew:
            table = evaluate(self._job, crew)
        if table is not None:
            job = self._job
            write_pipeline_report(job.out, job.network.name, job.demand_description, table, self.curves)
        return table

    def compare(self, controllers: Mapping[str, Rival]) -> pd.DataFrame | None:
        """Score other controllers on the evaluation's episodes. It needs no other stage, and works in `out/comparison`.

        Args:
            controllers: The controllers by name. Each is a `Controller` or its name, or a pair of that and its
                checkpoint. Gaps are measured against the first.

        Returns:
            A table like that of `evaluate`, or None while other jobs of an array have work left. Its column `solver`
            names the solver that each controller used.

        Raises:
            InputError: A controller is a policy or a planner of your own. Use `jaxrail.compare` for those.
        """
        with self._working() as crew:
            return compare(self._job, crew, controllers)

    def run(self) -> pd.DataFrame | None:
        """Run all four stages in turn. A config that trains a policy skips the labels.

        Returns:
            The table of `evaluate`, or None while other jobs of an array have work left.
        """
        self._job.config.sweep.require_fit(self._job.classifier)
        with self._working():
            labelled = self._job.config.policy is not None or self.label() is not None
            ready = labelled and self.train() and self.select() is not None
            return self.evaluate() if ready else None
