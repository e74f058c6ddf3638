"""A term of the user's own, checked and added to a network's cost."""

from collections.abc import Callable
from dataclasses import dataclass, field, fields

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxrail.errors import InputError
from jaxrail.jobs.precision import single_precision
from jaxrail.network.network import Network
from jaxrail.sim.departures import Departures
from jaxrail.sim.tracing import FrozenByCompilingError, name_of, program_of

CostFunction = Callable[[Departures], Array]
_BUILT_IN_TERMS = ("waiting", "energy", "coupling", "time_lost")


@dataclass(frozen=True)
class ExtraCost:
    """Terms are equal if they compute the same, so a function whose weights have changed compiles anew."""

    name: str
    program: str
    function: CostFunction = field(compare=False)

    def __call__(self, departures: Departures) -> Array:
        return jnp.asarray(self.function(departures), jnp.float32)


def _shapes(network: Network) -> Departures:
    shapes: dict = {each.name: jax.ShapeDtypeStruct((network.platforms,), np.float32) for each in fields(Departures)}
    shapes["slot"] = jax.ShapeDtypeStruct((), np.int32)
    shapes["arrivals"] = jax.ShapeDtypeStruct((1, network.platforms), np.float32)
    shapes["network"] = network
    return Departures(**shapes)


@single_precision
def priced(network: Network, function: CostFunction | None) -> Network:
    """`network`, with `function` as one more term of its cost if there is one."""
    if function is None:
        return network
    if not callable(function) or isinstance(function, type):
        raise InputError(f"extra_cost is a function of a slot's departures; got {function!r}")
    name = name_of(function)

    def checked(departures: Departures) -> Array:
        cost = function(departures)
        if getattr(cost, "shape", None) != (network.platforms,):
            got = f"the shape {cost.shape}" if hasattr(cost, "shape") else repr(cost)
            raise InputError(
                f"the cost term {name} must return an array of {network.platforms} costs, one for each platform; "
                f"got {got}"
            )
        return cost

    try:
        program = program_of(checked, _shapes(network), source=function)
    except FrozenByCompilingError as error:
        raise InputError(f"the cost term {name} must depend on its departures alone, but {error}") from None
    except jax.errors.JAXTypeError as error:
        raise InputError(
            f"the cost term {name} cannot be compiled ({type(error).__name__}). Write it with jax.numpy, and with "
            "jnp.where in place of if"
        ) from error
    except AttributeError as error:
        if not isinstance(error.obj, Departures):
            raise
        known = ", ".join([*(each.name for each in fields(Departures)), "waiting", "boarded"])
        raise InputError(f"the cost term {name} asks for departures.{error.name}; there are {known}") from None
    return network.with_extra_cost(ExtraCost(f"extra_{name}" if name in _BUILT_IN_TERMS else name, program, function))
