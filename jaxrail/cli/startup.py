"""Shortens a command's start and exit. These change the whole process, so only the command line uses them."""

import atexit
import gc
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from importlib import import_module
from time import thread_time

from jaxrail.jobs.cores import cores

_OBJECTS_BETWEEN_COLLECTIONS = 100_000
_REPORT_LIBRARIES = ("pandas", "matplotlib.figure", "matplotlib.backends.backend_svg", "jinja2")
_LOWERED = "/jax/core/compile/jaxpr_to_mlir_module_duration"
# The small programs that come before the loop take less of the processor than this.
_SETUP_SECONDS = 0.4


def collect_garbage_rarely() -> None:
    """Imports and tracing make many lasting objects, which Python would search again and again, and at exit."""
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    atexit.register(gc.freeze)


@contextmanager
def report_libraries_loading() -> Iterator[None]:
    """Import them on a spare core once JAX has lowered a large program.

    XLA then compiles and runs it without the interpreter. Any sooner, the imports would take turns with the tracing.
    """
    from jax import monitoring

    lowered_at: list[float] = []
    with ThreadPoolExecutor(1) as spare:
        # On a single core they would count as time spent deciding.
        waiting = list(_REPORT_LIBRARIES) if cores() > 1 else []

        def after(event: str, duration_secs: float, **_: str | int) -> None:
            if event != _LOWERED:
                return
            lowered_at.append(thread_time())
            while waiting and lowered_at[-1] - lowered_at[0] > _SETUP_SECONDS:
                # The report imports it again, and a failure shows there.
                spare.submit(import_module, waiting.pop(0))

        monitoring.register_event_duration_secs_listener(after)
        try:
            yield
        finally:
            # Older releases of JAX cannot take a listener off, so it is left with nothing to do.
            waiting.clear()
            getattr(monitoring, "unregister_event_duration_listener", lambda _: None)(after)
