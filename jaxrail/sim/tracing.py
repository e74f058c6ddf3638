"""Traces a user's function, and looks for signs that compiling would freeze what it does.

No test can prove a function pure. These catch the common random generators, and any change between two calls.
"""

import functools
import gc
import os
import pickle
import random
import sys
import sysconfig
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from types import CodeType, FunctionType, ModuleType
from typing import Any

import jax
import numpy as np

from jaxrail.storage import short_digest

_LIBRARIES = tuple(sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib"))
# Bounds the walk through a function that holds a large model or table.
_MOST_OBJECTS = 200_000


class FrozenByCompilingError(Exception):
    """The message completes the sentence "It cannot be compiled, since ..."."""


def name_of(function: Any) -> str:
    if isinstance(function, functools.partial):
        return name_of(function.func)
    return getattr(function, "__name__", type(function).__name__).strip("<>")


def _names(code: CodeType) -> set[str]:
    return set(code.co_names).union(*(_names(each) for each in code.co_consts if isinstance(each, CodeType)))


def _used_by(thing: Any) -> list[Any]:
    """What `thing` can get at. Of a module, that is only what a function's code names."""
    if isinstance(thing, ModuleType):
        return []
    if isinstance(thing, type):
        home = getattr(sys.modules.get(thing.__module__), "__file__", None) or ""
        is_own = thing.__module__ != "builtins" and not home.startswith(_LIBRARIES)
        return [*vars(thing).values(), *thing.__bases__] if is_own else []
    if not isinstance(thing, FunctionType):
        return gc.get_referents(thing)
    used = [thing.__closure__, thing.__defaults__, thing.__kwdefaults__]
    if not thing.__code__.co_filename.startswith(_LIBRARIES):
        names = _names(thing.__code__)
        named = [thing.__globals__[name] for name in names & thing.__globals__.keys()]
        modules = [vars(each) for each in named if isinstance(each, ModuleType)]
        used += [*named, *(module[name] for module in modules for name in names & module.keys())]
    return used


def _generators(function: Any) -> list[Callable[[], Any]]:
    """A way to read the state of each global random generator, and of each that `function` can get at."""
    torch = sys.modules.get("torch")
    found: list[Callable[[], Any]] = [random.getstate, np.random.get_state]
    if torch:
        found.append(lambda: torch.get_rng_state().numpy())
    seen, queue = {id(function)}, [function]
    for thing in queue:
        if isinstance(thing, np.random.BitGenerator):
            found.append(functools.partial(getattr, thing, "state"))
        elif isinstance(thing, np.random.Generator | np.random.RandomState):
            found.append(functools.partial(pickle.dumps, thing))
        elif isinstance(thing, random.Random) and not isinstance(thing, random.SystemRandom):
            found.append(thing.getstate)
        elif len(queue) < _MOST_OBJECTS:
            new = {id(each): each for each in _used_by(thing) if id(each) not in seen}
            seen |= new.keys()
            queue.extend(new.values())
    return found


@contextmanager
def _watching_for_entropy() -> Iterator[list[Any]]:
    """Lists this thread's calls to the system's randomness, which every generator made without a seed begins with."""
    calls: list[Any] = []
    if sys.getprofile() is not None:
        # A profiler is at work, and one written in C could not be put back.
        yield calls
        return
    sys.setprofile(lambda frame, event, called: calls.append(called) if called is os.urandom else None)
    try:
        yield calls
    finally:
        sys.setprofile(None)


def _digest(function: Callable[..., Any], shapes: tuple) -> str:
    # A new function each time, since JAX would remember the trace of one that it has met.
    traced = jax.make_jaxpr(lambda *given: function(*given))(*shapes)
    flat = jax.jit(lambda *given: jax.core.eval_jaxpr(traced.jaxpr, traced.consts, *given))
    return short_digest(flat.lower(*jax.tree.leaves(shapes)).as_text().encode())


def program_of(function: Callable[..., Any], *shapes: Any, source: Any) -> str:
    """A digest of what `function` computes for arguments of these `shapes`, with the weights that it holds.

    `source` is the user's own object that it calls.
    """
    generators = _generators(source)
    before = pickle.dumps([state() for state in generators])
    first = _digest(function, shapes)

    def watched(*given: Any) -> Any:
        with _watching_for_entropy() as entropy:
            result = function(*given)
        if entropy or pickle.dumps([state() for state in generators]) != before:
            raise FrozenByCompilingError("it draws random numbers outside JAX")
        return result

    if _digest(watched, shapes) != first:
        raise FrozenByCompilingError("it differs from call to call")
    return first
