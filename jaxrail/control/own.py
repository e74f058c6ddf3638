"""A user's policy or planner as a controller."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxrail.control.catalogue import OWN, Design
from jaxrail.control.controller import Controller, acts
from jaxrail.control.methods import Planner, Policy
from jaxrail.control.planning.fallback import Proposals
from jaxrail.control.planning.situation import Situation
from jaxrail.errors import InputError
from jaxrail.network.network import Network
from jaxrail.network.schema import validate
from jaxrail.network.spec import MAX_UNITS
from jaxrail.sim.episodes import Episode
from jaxrail.sim.moment import first_moment, observe
from jaxrail.sim.observation import Observation
from jaxrail.sim.tracing import FrozenByCompilingError, name_of, program_of

_MOST_FROM_PYTHON = 16
# What each planner that is called from Python has raised. Raising inside a callback is undefined, so it waits here.
_FAILURES: dict[Any, Exception] = {}


def _identity(function: Any) -> Any:
    """A callable dataclass, or one that holds arrays, cannot be hashed. The controller keeps it alive meanwhile."""
    try:
        hash(function)
    except TypeError:
        return id(function)
    return function


class OwnController(Controller):
    """`program` tells apart what the method computes, so that new weights compile anew. It is None if the method
    is called from Python, and `obstacle` then says why, unless the user chose that."""

    name: str  # type: ignore[assignment]
    method: Any
    program: str | None = None
    obstacle: str | None = None

    def _key(self) -> tuple:
        """Compiled loops are kept by their controller."""
        settings = (value for name, value in self if name != "method")
        return (*settings, type(self.method), *map(_identity, vars(self.method).values()))

    def __hash__(self) -> int:
        return hash(self._key())

    def __eq__(self, other: object) -> bool:
        return isinstance(other, OwnController) and other._key() == self._key()

    @property
    def design(self) -> Design:
        in_python = self.method.in_python or self.obstacle is not None
        if isinstance(self.method, Policy):
            return Design(OWN, self.method, timing="own", in_python=in_python)
        return Design(OWN, planner=self._proposals, in_python=in_python)

    @property
    def how_it_runs(self) -> str:
        if self.obstacle:
            return f"{self.name} cannot be compiled ({self.obstacle}), so it is called from Python at each step."
        if self.method.in_python:
            return f"{self.name} is called from Python at each step, as asked."
        return (
            f"{self.name} is compiled into the loop. If it draws random numbers or keeps state outside JAX, that "
            f"freezes them: give it as jaxrail.{type(self.method).__name__}({self.name}, in_python=True)."
        )

    def _proposed(self, observation: Observation, previous: Array) -> Array:
        proposed = self.method.propose(observation, previous)
        try:
            units = jnp.asarray(proposed, jnp.float32)
        except (TypeError, ValueError):
            raise InputError(
                f"{self.name} must propose an array of lengths of the shape {previous.shape}; "
                f"got {type(proposed).__name__}"
            ) from None
        if units.shape[-2:] != previous.shape or units.ndim > 3 or not units.size:
            raise InputError(f"{self.name} must propose lengths of the shape {previous.shape}, not {units.shape}")
        # A length that is not a number, or is out of range, fails the feasibility test.
        units = jnp.clip(jnp.nan_to_num(units, nan=-1).round(), -1, 2 * MAX_UNITS)
        return units.astype(jnp.int32).reshape(-1, *previous.shape)

    def _proposals(self, situation: Situation) -> Proposals:
        def from_python(*given: Any) -> np.ndarray:
            try:
                units = np.array(given[1])[None]
                if _identity(self.method.propose) not in _FAILURES:
                    units = np.asarray(self._proposed(*jax.tree.map(np.array, given)))
            except Exception as error:
                _FAILURES[_identity(self.method.propose)] = error
            return units[np.minimum(np.arange(_MOST_FROM_PYTHON), len(units) - 1)]

        if self.program:
            return situation.proposing(self._proposed(situation.observe(), situation.previous))
        shape = jax.ShapeDtypeStruct((_MOST_FROM_PYTHON, *situation.previous.shape), np.int32)
        units = jax.pure_callback(from_python, shape, situation.observe(), situation.previous, vmap_method="sequential")
        return situation.proposing(units)


def raise_any_failure(controller: Controller) -> None:
    """Raise what a planner raised while it was called from a compiled program. The program must have finished."""
    method = getattr(controller, "method", None)
    if isinstance(method, Planner) and (error := _FAILURES.pop(_identity(method.propose), None)):
        raise error


def own_controller(method: Policy | Planner | Callable[..., Any], **settings: Any) -> OwnController:
    if not isinstance(method, Policy | Planner):
        if not callable(method) or isinstance(method, type):
            raise InputError(f"a controller is a name, a Controller, a Planner, a Policy or a function; got {method!r}")
        method = Policy(method)
    function = method.act if isinstance(method, Policy) else method.propose
    if isinstance(method, Planner):
        settings["timing"] = settings.get("timing") or str(method.timing)
    name = method.name or name_of(function)
    return validate(OwnController, {"name": name, "method": method, **settings}, "controller")


def examined(network: Network, controller: OwnController, episode: Episode) -> OwnController:
    """Find out whether the method can be compiled, unless the user has chosen Python."""
    method = controller.method

    def call(seen: Any, previous: Any) -> Any:
        if isinstance(method, Planner):
            return method.propose(seen, previous)
        memory = jax.tree.map(jnp.asarray, method.first_memory(seen))
        return jax.lax.scan(lambda memory, _: method(seen, memory)[::-1], memory, length=1)

    program = obstacle = None
    if not method.in_python:
        seen = jax.eval_shape(lambda episode: observe(network, episode, first_moment(network, episode)), episode)
        previous = jax.ShapeDtypeStruct((network.horizon, network.lines), np.int32)
        try:
            program = program_of(call, seen, previous, source=method)
        except FrozenByCompilingError as error:
            obstacle = str(error)
        # Whatever a user's code raises here, it either runs on real arrays or raises it again there.
        except Exception as error:
            obstacle = type(error).__name__
    controller = controller.model_copy(update={"program": program, "obstacle": obstacle})
    if controller.design.in_python and isinstance(method, Policy) and not acts(controller):
        raise InputError(
            f"{controller.how_it_runs} A timing method needs it rolled out over the horizon, which takes a compiled "
            f"policy; leave out the timing {controller.timing}"
        )
    return controller
