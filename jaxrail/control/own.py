"""A user's policy or planner as a controller."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from jaxrail.control.controller import Controller
from jaxrail.control.methods import Planner, Policy
from jaxrail.errors import InputError
from jaxrail.network.network import Network
from jaxrail.network.schema import validate
from jaxrail.sim.episodes import Episodes
from jaxrail.sim.moment import first_moment, observe
from jaxrail.storage import short_digest


class OwnController(Controller):
    """`program` tells apart what the method computes, so that new weights compile anew. It is None if the method
    cannot be traced, and `why_not` then says why."""

    name: str  # type: ignore[assignment]
    method: Any
    program: str | None = None
    why_not: str | None = None

    @property
    def kind(self) -> str:
        return "own"

    @property
    def times_itself(self) -> bool:
        return isinstance(self.method, Policy)

    @property
    def note(self) -> str | None:
        return (
            self.why_not
            and f"{self.name} cannot be compiled ({self.why_not}), so it is called from Python at each step."
        )


def own_controller(method: Policy | Planner | Callable[..., Any], **settings: Any) -> OwnController:
    if not isinstance(method, Policy | Planner):
        if not callable(method) or isinstance(method, type):
            raise InputError(f"a controller is a name, a Controller, a Planner, a Policy or a function; got {method!r}")
        method = Policy(method)
    function = method.act if isinstance(method, Policy) else method.propose
    if isinstance(method, Planner):
        settings["timing"] = settings.get("timing") or method.timing
    name = method.name or getattr(function, "__name__", type(function).__name__).strip("<>")
    return validate(OwnController, {"name": name, "method": method, **settings}, "controller")


def examined(network: Network, controller: OwnController, day: Episodes) -> OwnController:
    """Trace the method twice. One that draws from NumPy or keeps state in Python would be frozen by compiling."""
    method = controller.method
    seen = jax.eval_shape(lambda day: observe(network, day, first_moment(network, day)), day)
    previous = jax.ShapeDtypeStruct((network.horizon, network.lines), np.int32)

    def program() -> str:
        def call(seen: Any, previous: Any) -> Any:
            if isinstance(method, Planner):
                return method.propose(seen, previous)
            memory = jax.tree.map(jax.numpy.asarray, method.first_memory(seen))
            return jax.lax.scan(lambda memory, _: method(seen, memory)[::-1], memory, length=1)

        traced = jax.make_jaxpr(call)(seen, previous)
        text = jax.jit(lambda *given: jax.core.eval_jaxpr(traced.jaxpr, traced.consts, *given))
        return short_digest(text.lower(*jax.tree.leaves((seen, previous))).as_text().encode())

    try:
        first, second = program(), program()
    # Whatever a user's code raises here, it either runs on real arrays or raises it again there.
    except Exception as error:
        return controller.model_copy(update={"program": None, "why_not": type(error).__name__})
    if first != second:
        return controller.model_copy(update={"program": None, "why_not": "it differs from call to call"})
    return controller.model_copy(update={"program": first, "why_not": None})
