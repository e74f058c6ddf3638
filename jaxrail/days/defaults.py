"""Turns what a caller left out, or gave by name, into objects."""

from pathlib import Path

from jaxrail.control.controller import Controller
from jaxrail.errors import InputError
from jaxrail.learn.checkpoint import bundled_checkpoint, load_ensemble
from jaxrail.learn.ensemble import Ensemble
from jaxrail.network.network import Network
from jaxrail.network.schema import validate

EnsembleSource = Ensemble | str | Path | None


def default_controller(network: Network, ensemble: EnsembleSource) -> str:
    return "hybrid" if ensemble is not None or bundled_checkpoint(network) else "search"


def resolve(
    network: Network, controller: Controller | str | None, ensemble: EnsembleSource
) -> tuple[Controller, Ensemble | None]:
    """The controller, and its ensemble: the one given, or else the one that ships for this network."""
    if not isinstance(controller, Controller):
        controller = validate(Controller, {"name": controller or default_controller(network, ensemble)}, "controller")
    if ensemble is None and controller.needs_ensemble:
        ensemble = bundled_checkpoint(network)
        if ensemble is None:
            raise InputError(
                f"the {controller.name} controller needs a checkpoint, and none ships for the network {network.name}. "
                "Train one with `jaxrail pipeline` and pass it as --checkpoint, or use the search controller"
            )
    return controller, load_ensemble(network, ensemble) if isinstance(ensemble, str | Path) else ensemble
