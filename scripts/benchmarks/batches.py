"""Closed loops at several batch sizes, to choose `--batch` from."""

from functools import partial

import jax

from benchmarks.measure import Bench, Row, timed
from jaxrail import Controller
from jaxrail.control.loops.closed import closed_loops
from jaxrail.days.defaults import resolve
from jaxrail.sim.batch import full_load
from jaxrail.stages.config import Days

CONTROLLERS = (Controller(), Controller(name="learned"), Controller(name="learned", timing="earliest"))
CPU_SIZES, ACCELERATOR_SIZES = (1, 4, 16), (16, 64, 256, 1024, 4096)


def _memory(work: str) -> list[Row]:
    """JAX keeps one peak for the whole process, and none on a CPU."""
    peaks = [(device.memory_stats() or {}).get("peak_bytes_in_use", 0) for device in jax.local_devices()]
    return [Row(f"{work}: peak device memory so far", max(peaks) / 1e6, "MB")] if any(peaks) else []


def batches(bench: Bench) -> list[Row]:
    """Sizes rise, so that each peak is that of the latest, and stop at the first that does not fit."""
    sizes = CPU_SIZES if jax.default_backend() == "cpu" else ACCELERATOR_SIZES
    entrants = [resolve(bench.network, controller, None) for controller in CONTROLLERS[: bench.size(3, 1)]]
    rows: list[Row] = []
    for size in sizes[: bench.size(len(sizes), 2)]:
        episodes = bench.episodes(full_load(size, size), Days(start=("06:08", "15:24"), minutes=bench.size(120, 8)))
        for controller, trained in entrants:
            loops = partial(closed_loops, bench.network, controller, episodes, trained, batch=size)
            try:
                timing = timed(loops, bench.size(3, 1))
            except jax.errors.JaxRuntimeError as error:
                if "RESOURCE_EXHAUSTED" not in str(error):
                    raise
                return [*rows, Row(f"{controller.title}: out of device memory at a batch of", size, "")]
            work = f"--batch {size}, {controller.title}: steps, audit included"
            rows.append(Row.rate(work, episodes.size * episodes.steps, timing))
        rows += _memory(f"--batch {size}")
    return rows
