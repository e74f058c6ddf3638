"""Keeps an env alive in a forked process, as Gymnasium's `async` mode makes them.

A fork leaves JAX's threads behind, so a child whose parent has started JAX hangs at its first call. JAX has no public
way to ask whether it has started. So every forked child keeps its days in a new interpreter of its own.
"""

import os
import pickle
import signal
import subprocess
import sys
import weakref
from contextlib import suppress
from functools import partial
from typing import Any

import cloudpickle

from jaxrail.errors import JaxrailError
from jaxrail.gym.batch import Batch

_IMPORTED_IN = os.getpid()


def _stop(process: subprocess.Popen) -> None:
    process.kill()
    process.communicate()


class _BatchElsewhere:
    """Has the methods of `Batch`, and passes their calls through a pipe."""

    def __init__(self, *arguments: Any) -> None:
        command = [sys.executable, "-c", f"import {__name__} as forks; forks.serve()"]
        environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
        self._process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, env=environment)
        weakref.finalize(self, _stop, self._process)
        self._call("__init__", *arguments)

    def _call(self, method: str, *arguments: Any) -> Any:
        assert self._process.stdin and self._process.stdout
        try:
            # A user's cost term may be a lambda, which only cloudpickle can send.
            self._process.stdin.write(cloudpickle.dumps((method, arguments)))
            self._process.stdin.flush()
            result = pickle.load(self._process.stdout)
        except (EOFError, BrokenPipeError):
            raise JaxrailError(f"the env's process ended with status {self._process.wait()}") from None
        if isinstance(result, Exception):
            raise result
        return result

    def __getattr__(self, method: str) -> Any:
        return partial(self._call, method)


def serve() -> None:
    """The other end of the pipe. It ends when the pipe closes, and leaves Ctrl-C to the env's owner."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    answers = os.fdopen(os.dup(sys.stdout.fileno()), "wb")
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())
    batch = Batch.__new__(Batch)
    with suppress(EOFError, BrokenPipeError):
        while True:
            method, arguments = pickle.load(sys.stdin.buffer)
            try:
                result = getattr(batch, method)(*arguments)
            # It is raised again in the caller.
            except Exception as error:
                result = error
            answers.write(pickle.dumps(result))
            answers.flush()


def new_batch(*arguments: Any) -> Any:
    """`Batch(*arguments)`, where it is safe to run."""
    return (Batch if os.getpid() == _IMPORTED_IN else _BatchElsewhere)(*arguments)
