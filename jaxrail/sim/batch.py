"""Runs a compiled function over a batch of any size, in chunks, on every core or device."""

import math
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from numbers import Integral
from typing import Any, TypeVar

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from jaxrail.errors import InputError
from jaxrail.jobs.cores import cores
from jaxrail.jobs.precision import single_precision

ResultT = TypeVar("ResultT")
# An accelerator wants this many times the chunk that fits a CPU's cache. Not tuned on real hardware.
_ACCELERATOR_FACTOR = 64
# What a default batch may take of the host's memory, however many cores and devices there are.
_HOST_BYTES = 1e9
# NumPy's work gains nothing from more, since the threads share the interpreter, and each holds its own tables.
_MOST_HOST_THREADS = 16
_REUSED_BYTES = 30_000_000
BATCH_AXIS = "batch"


def require_batch(chosen: int | None) -> None:
    if chosen is not None and (not isinstance(chosen, Integral) or chosen < 1):
        raise InputError(f"the batch must be at least 1, and a whole number; got {chosen!r}")


def call_size(chunk: int, chosen: int | None = None) -> int:
    """How many go into one call to a core or an accelerator, where `chunk` suits a core."""
    require_batch(chosen)
    return chosen or chunk * (1 if jax.default_backend() == "cpu" else _ACCELERATOR_FACTOR)


def _lanes_and_chunk(chunk: int, chosen: int | None) -> tuple[int, int]:
    return cores() if jax.default_backend() == "cpu" else jax.local_device_count(), call_size(chunk, chosen)


def full_load(chunk: int, chosen: int | None = None) -> int:
    """The batch size that gives every core, or every accelerator, one chunk."""
    return math.prod(_lanes_and_chunk(chunk, chosen))


def host_room(bytes_each: float) -> int:
    """The most that a default batch may hold. Each core or device gets as many, and at least one."""
    lanes = _lanes_and_chunk(1, None)[0]
    return lanes * max(1, int(_HOST_BYTES / bytes_each / lanes))


def _in_threads(function: Callable[[Any], ResultT], items: Sequence[Any], threads: int) -> list[ResultT]:
    if min(threads, len(items)) < 2:
        return list(map(single_precision(function), items))
    pool = ThreadPoolExecutor(threads)
    try:
        return list(pool.map(single_precision(function), items))
    finally:
        pool.shutdown(cancel_futures=True)


def on_cores(function: Callable[[Any], ResultT], items: Sequence[Any]) -> list[ResultT]:
    """`map` for the host's own work, on all its cores."""
    # Once glibc has freed a block this large, it keeps smaller ones for reuse. Otherwise every NumPy table is
    # mapped afresh, and the page faults take a third of the time.
    np.empty(_REUSED_BYTES, np.uint8)
    return _in_threads(function, items, min(cores(), _MOST_HOST_THREADS))


def prepared_ahead(prepare: Callable[[Any], ResultT], items: Sequence[Any]) -> Iterator[ResultT]:
    """`map`, with the next result made in a thread while this one is used, so that a device need not wait for it.

    Nothing is left to clean up if the caller stops early: Python would swallow a Ctrl-C that came during that.
    """

    def started(item: Any) -> Future[ResultT]:
        pool = ThreadPoolExecutor(1)
        future = pool.submit(single_precision(prepare), item)
        pool.shutdown(wait=False)
        return future

    futures = map(started, items)
    coming = next(futures, None)
    while coming:
        ready, coming = coming.result(), next(futures, None)
        yield ready


def mapped(function: Callable[[Any], ResultT], chunk: Any, cpu_batch: int | None) -> ResultT:
    """`vmap`, but on a CPU only `cpu_batch` at a time (or one by one), to stay within the cache."""
    if jax.default_backend() == "cpu":
        return jax.lax.map(function, chunk, batch_size=cpu_batch)
    return jax.vmap(function)(chunk)


def in_chunks(
    function: Callable[[Any], ResultT],
    batch: Any,
    chunk: int,
    progress: Callable[[int], None] | None = None,
    chosen: int | None = None,
    sharded: bool = False,
) -> ResultT:
    """Apply a batched `function` along the first axis of a pytree, and join the results on the host.

    `chunk` is the size that suits a CPU core, and a `chosen` one holds on any device. All chunks have one shape, so
    there is one compilation. XLA does not spread a `vmap` over cores, but it does run calls from several
    threads at once.

    With several devices, a `sharded` function gets a chunk for each in one call, split along `BATCH_AXIS`. Any
    other gets them one by one, and compiles once for each device.
    """
    batch, devices = jax.device_get(batch), jax.local_devices()
    total = len(jax.tree.leaves(batch)[0])
    lanes, chunk = _lanes_and_chunk(chunk, chosen)
    size = min(chunk, -(-total // lanes))
    mesh = None
    if sharded and min(len(devices), total) > 1:
        mesh = Mesh(np.array(devices[:total]), (BATCH_AXIS,))
        lanes, size = 1, mesh.size * min(chunk, -(-total // mesh.size))

    def run(start: int) -> ResultT:
        real = min(size, total - start)
        rows = slice(start, start + size) if real == size else np.minimum(np.arange(start, start + size), total - 1)
        part = jax.tree.map(lambda values: values[rows], batch)
        if mesh:
            part = jax.device_put(part, NamedSharding(mesh, PartitionSpec(BATCH_AXIS)))
        elif len(devices) > 1:
            part = jax.device_put(part, devices[start // size % len(devices)])
        result = jax.tree.map(lambda values: np.asarray(values)[:real], function(part))
        if progress:
            progress(real)
        return result

    parts = _in_threads(run, range(0, total, size), lanes)
    return parts[0] if len(parts) == 1 else jax.tree.map(lambda *values: np.concatenate(values), *parts)
