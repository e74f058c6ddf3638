"""From what is typed for a controller to the controller: a name, a checkpoint, or `my_file.py:name`."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import jaxrail
from jaxrail.cli import console, options
from jaxrail.control.catalogue import BUILT_IN
from jaxrail.control.methods import Planner, Unstated
from jaxrail.errors import InputError

if TYPE_CHECKING:
    from jaxrail import Controller, Network


def chosen_controller(
    network: "Network", text: str | None, checkpoint: Path | None, planners_timing: str | None = None, **settings: Any
) -> tuple["Controller", Any]:
    """The controller with the settings of the flags, and its checkpoint if one was named."""
    from jaxrail.control.own import own_controller
    from jaxrail.days.defaults import default_controller
    from jaxrail.files.code_file import defined_in
    from jaxrail.network.wording import did_you_mean

    names = list(BUILT_IN)
    if text and text not in names and Path(text).is_dir():
        checkpoint = Path(text)
        text = default_controller(network, checkpoint)
    name = text or default_controller(network, checkpoint)
    if text is None and name == "search":
        console.note(f"No checkpoint fits {network.name}, so the controller is search. `jaxrail pipeline` trains one.")
    controller = options.from_flags(jaxrail.Controller, {"name": name if name in names else "search", **settings})
    if ".py:" in name:
        controller = own_controller(defined_in(name), **controller.model_dump(exclude={"name"}))
    elif name not in names:
        raise InputError(
            f"there is no controller {name!r}{did_you_mean(name, names) or '.'} Give one of {', '.join(names)}, "
            "a checkpoint's folder, or FILE.py:NAME for your own"
        )
    method = getattr(controller, "method", None)
    has_own_timing = isinstance(method, Planner) and not isinstance(method.timing, Unstated)
    if planners_timing and controller.design.timing == "device" and not has_own_timing:
        controller = controller.model_copy(update={"timing": planners_timing})
    if controller.needs_solver:
        from jaxrail.optimize.solver import describe_solver

        console.note(describe_solver(controller.solver))
    return controller, checkpoint
