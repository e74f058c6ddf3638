"""Runs a function in a process of its own, to measure its peak memory."""

import multiprocessing
import resource
import sys
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import TypeVar

ResultT = TypeVar("ResultT")


def peak_bytes() -> int:
    """The most memory that this process has held."""
    if sys.platform == "linux":
        # getrusage would include the peak of the process that started this one.
        return 1024 * int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0])
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def _with_peak(work: Callable[[], ResultT]) -> tuple[ResultT, int]:
    return work(), peak_bytes()


def isolated(work: Callable[[], ResultT]) -> tuple[ResultT, int]:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_with_peak, work).result()
