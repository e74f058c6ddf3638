"""Where independent tasks run: in this process, in local processes, or on a Dask cluster."""

import logging
import multiprocessing
import os
import pickle
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, CancelledError, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any, Protocol

import jax

from jaxrail.errors import InputError, JaxrailError
from jaxrail.jobs import compilation_cache
from jaxrail.jobs.cores import cores
from jaxrail.jobs.news import pass_on_news

Task = Callable[[], Any]
_MOST_WINDOWS_WORKERS = 61
_SCHEDULER_SECONDS = 15
_NEWS_SECONDS = 1.0
_PLATFORMS = "JAX_PLATFORMS"


class Executor(Protocol):
    def run(self, tasks: Sequence[Task], uses_solver: bool = False) -> Iterator[tuple[int, Any]]:
        """Yield each task's index and result as it finishes. A task may be run twice."""


class InlineExecutor:
    def run(self, tasks: Sequence[Task], uses_solver: bool = False) -> Iterator[tuple[int, Any]]:
        for index, task in enumerate(tasks):
            yield index, task()


def _start_worker(core_sets: Any) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    jax.config.update("jax_platforms", "cpu")
    compilation_cache.mend_on_failure()
    mine = core_sets.get()
    if mine:
        # XLA sizes its thread pool by the cores that it may use.
        os.sched_setaffinity(0, mine)

    def leave_with_parent() -> None:
        # An orphan would go on writing into a folder that a resumed run has taken over.
        multiprocessing.parent_process().join()  # type: ignore[union-attr]
        os._exit(1)

    threading.Thread(target=leave_with_parent, daemon=True).start()


@contextmanager
def _children_on_cpu() -> Iterator[None]:
    """A pool spawns its workers as tasks come, and each imports the user's script before it runs any of our code.

    One JAX array at the top of that script would put the worker on the GPU. This process read the variable long ago.
    """
    before, os.environ[_PLATFORMS] = os.environ.get(_PLATFORMS), "cpu"
    try:
        yield
    finally:
        if before is None:
            del os.environ[_PLATFORMS]
        else:
            os.environ[_PLATFORMS] = before


def _cannot_send(error: Exception) -> InputError:
    return InputError(
        f"worker processes cannot get at your class or function ({error}). Define it at the top level of a file, "
        "or use workers=1. Finished work is kept"
    )


class _Parcel:
    """A task that is unpacked only when called, since a failure while a worker receives one kills the pool."""

    def __init__(self, task: Task) -> None:
        self._task = task

    def __reduce__(self) -> tuple:
        try:
            return partial, (_unpack_and_call, pickle.dumps(self._task))
        except (AttributeError, pickle.PicklingError) as error:
            raise _cannot_send(error) from None

    def __call__(self) -> Any:
        return self._task()


def _unpack_and_call(packed: bytes) -> Any:
    try:
        task = pickle.loads(packed)
    except (AttributeError, ImportError) as error:
        raise _cannot_send(error) from None
    return task()


class LocalExecutor:
    """CPU processes, started on first use. On a machine with an accelerator, device work stays in this one."""

    def __init__(self, workers: int) -> None:
        self._workers = min(workers, _MOST_WINDOWS_WORKERS) if sys.platform == "win32" else workers
        self._pool: ProcessPoolExecutor | None = None

    def _started(self) -> ProcessPoolExecutor:
        if self._pool is None:
            # Forking after JAX or HiGHS has started threads hangs the child.
            context = multiprocessing.get_context("spawn")
            allowed = sorted(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else []
            core_sets = context.SimpleQueue()
            for worker in range(self._workers):
                core_sets.put(allowed[worker :: self._workers])
            self._pool = ProcessPoolExecutor(self._workers, context, _start_worker, (core_sets,))
        return self._pool

    def run(self, tasks: Sequence[Task], uses_solver: bool = False) -> Iterator[tuple[int, Any]]:
        accelerated = not uses_solver and jax.default_backend() != "cpu"
        if accelerated or len(tasks) < 2:
            yield from InlineExecutor().run(tasks)
            return
        try:
            with _children_on_cpu():
                futures = {self._started().submit(_Parcel(task)): index for index, task in enumerate(tasks)}
            while futures:
                for future in wait(futures, _NEWS_SECONDS, FIRST_COMPLETED).done:
                    yield futures.pop(future), future.result()
                pass_on_news()
        except BrokenProcessPool:
            raise JaxrailError(
                "a worker process died, perhaps for lack of memory. Finished work is kept: "
                "run the same command again, with fewer --workers if need be"
            ) from None

    def close(self) -> None:
        if self._pool is not None:
            # Tasks write atomically, so there is no need to wait for one that is under way.
            for process in list(self._pool._processes.values()):
                process.kill()
            self._pool.shutdown(cancel_futures=True)


class DaskExecutor:
    """The workers need jaxrail installed, and the output folder under the same path."""

    def __init__(self, address: str) -> None:
        try:
            import distributed
        except ImportError:
            raise InputError('--scheduler needs Dask; install jaxrail with the extra "dask"') from None
        self._address = address
        try:
            self._client = distributed.Client(address, timeout=_SCHEDULER_SECONDS, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(f"no Dask scheduler answers at {address}: {error}") from None

    def run(self, tasks: Sequence[Task], uses_solver: bool = False) -> Iterator[tuple[int, Any]]:
        import distributed

        lost = JaxrailError(
            f"the Dask scheduler at {self._address} was lost, or it cancelled the tasks. Finished work is kept: "
            "run the same command again once the cluster is up"
        )
        if self._client.status != "running":
            raise lost
        try:
            futures = {self._client.submit(_call, task, pure=False): index for index, task in enumerate(tasks)}
            for future in _with_news(distributed.as_completed(list(futures), loop=self._client.loop)):
                yield futures.pop(future), future.result()
                # Otherwise the scheduler runs the task again when the worker holding its result dies.
                future.release()
        except distributed.KilledWorker as error:
            raise JaxrailError(f"a task killed several workers in turn; finished work is kept. {error}") from None
        except (CancelledError, getattr(distributed.client, "ClosedClientError", CancelledError)):
            raise lost from None

    def close(self) -> None:
        # Closing a client that is trying to reconnect makes it log the traceback of its own cancellation.
        log = logging.getLogger("distributed.client")
        log.addFilter(_is_no_traceback)
        try:
            self._client.close()
        finally:
            log.removeFilter(_is_no_traceback)


def _with_news(completed: Any) -> Iterator[Any]:
    """Dask's `as_completed`, which cannot wait for a limited time and then go on."""
    due = time.monotonic()
    while not completed.is_empty():
        if time.monotonic() >= due:
            pass_on_news()
            due = time.monotonic() + _NEWS_SECONDS
        if completed.has_ready():
            yield next(completed)
        else:
            time.sleep(0.02)


def _is_no_traceback(record: logging.LogRecord) -> bool:
    return not record.exc_info


def _call(task: Task) -> Any:
    return task()


@contextmanager
def executor(workers: int | None = None, scheduler: str | None = None) -> Iterator[Executor]:
    workers = workers or cores()
    if scheduler is None and workers == 1:
        yield InlineExecutor()
        return
    chosen = DaskExecutor(scheduler) if scheduler else LocalExecutor(workers)
    try:
        yield chosen
    finally:
        chosen.close()


@dataclass(frozen=True)
class Share:
    """Job `index` of an array of `count`, counted from 0, which takes every `count`-th task."""

    index: int = 0
    count: int = 1

    @classmethod
    def parse(cls, text: str | None) -> "Share":
        index, _, count = (text or "0/1").partition("/")
        if not (index.isdecimal() and count.isdecimal() and int(index) < int(count)):
            raise InputError(f"--shard {text}: write I/N with I from 0 to N-1, such as 0/4")
        return cls(int(index), int(count))

    def takes(self, task: int) -> bool:
        return task % self.count == self.index
