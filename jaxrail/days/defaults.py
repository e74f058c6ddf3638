"""Turns what a caller left out, or gave by name, into objects."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

from jaxrail.control.controller import Controller
from jaxrail.control.loops.closed import Trained
from jaxrail.control.methods import Planner, Policy
from jaxrail.control.own import OwnController, examined, own_controller
from jaxrail.errors import InputError
from jaxrail.learn.ensemble.checkpoint import bundled_checkpoint, load_ensemble
from jaxrail.learn.policy.checkpoint import load_policy, policy_folder, shipped_policy
from jaxrail.learn.policy.layers import TrainedPolicy
from jaxrail.network.network import Network
from jaxrail.network.schema import validate
from jaxrail.sim.episodes import Episodes

ControllerSource = Controller | str | Policy | Planner | Callable[..., Any] | None
EnsembleSource = Trained | str | Path | None


class Entrant(NamedTuple):
    """A controller with the ensemble or the policy that it runs on."""

    controller: Controller
    trained: Trained | None = None

    def examined(self, network: Network, days: Episodes) -> "Entrant":
        """Ready to run: a user's own method has to be tried on a day first."""
        if isinstance(self.controller, OwnController):
            return Entrant(examined(network, self.controller, days.pick(0)))
        return self


def is_policy(source: EnsembleSource) -> bool:
    return isinstance(source, TrainedPolicy) or (isinstance(source, str | Path) and policy_folder(source) is not None)


def load_trained(network: Network, folder: str | Path) -> Trained:
    return load_policy(folder) if is_policy(folder) else load_ensemble(network, folder)


def default_controller(network: Network, ensemble: EnsembleSource) -> str:
    if is_policy(ensemble):
        return "policy"
    return "hybrid" if ensemble is not None or bundled_checkpoint(network) else "search"


def named(network: Network, controller: ControllerSource, ensemble: EnsembleSource) -> Entrant:
    """The controller, with no checkpoint unless it is a trained policy."""
    if isinstance(controller, TrainedPolicy):
        return Entrant(Controller(name="policy"), controller)
    if controller is None or isinstance(controller, str):
        controller = validate(Controller, {"name": controller or default_controller(network, ensemble)}, "controller")
    elif not isinstance(controller, Controller):
        controller = own_controller(controller)
    return Entrant(controller)


def resolve(network: Network, controller: ControllerSource, ensemble: EnsembleSource) -> Entrant:
    """The controller, and its checkpoint: the one given, or else the one that ships for this network."""
    if not isinstance(ensemble, EnsembleSource):
        raise InputError(f"ensemble is a checkpoint's folder, or one that is loaded; got {type(ensemble).__name__}")
    controller, own = named(network, controller, ensemble)
    ensemble = own or ensemble
    if isinstance(ensemble, str | Path):
        ensemble = load_policy(ensemble) if controller.needs_policy else load_trained(network, ensemble)
    if ensemble is None and controller.needs_policy:
        ensemble = shipped_policy(network)
    if ensemble is None and controller.needs_ensemble:
        folder = bundled_checkpoint(network)
        if folder is None:
            raise InputError(
                f"the {controller.name} controller needs a checkpoint, and none ships for the network {network.name}. "
                "Train one with `jaxrail pipeline` and pass it as --checkpoint (ensemble= in Python), "
                "or use the search controller"
            )
        ensemble = load_ensemble(network, folder)
    return Entrant(controller, ensemble)
