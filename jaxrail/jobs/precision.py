"""jaxrail computes in float32 on the device, whatever the caller has set."""

import functools
from collections.abc import Callable
from typing import ParamSpec, TypeVar

import jax
import jax.experimental

ParametersT = ParamSpec("ParametersT")
ResultT = TypeVar("ResultT")
# It left `jax.experimental` in JAX 0.8.
enable_x64 = jax.enable_x64 if hasattr(jax, "enable_x64") else vars(jax.experimental)["enable_x64"]


def single_precision(function: Callable[ParametersT, ResultT]) -> Callable[ParametersT, ResultT]:
    """Turn `jax_enable_x64` off for the length of a call. That holds for the calling thread alone."""

    @functools.wraps(function)
    def call(*arguments: ParametersT.args, **keywords: ParametersT.kwargs) -> ResultT:
        with enable_x64(False):
            return function(*arguments, **keywords)

    return call
