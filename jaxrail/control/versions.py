"""Versions that change with a controller's behaviour, so that stored work does not mix two of them."""

from jaxrail.control.controller import Controller

# Raise a number when that timing method comes to decide differently; a controller's own is in the catalogue.
_TIMING_VERSIONS = {"own": 1, "earliest": 1, "device": 1, "lp": 2, "nlp": 2, "policy": 1}


def version_of(controller: Controller) -> str:
    design, timing = controller.design, controller.timing_name
    parts = [f"{each.name} {each.version}" for each in (design, design.solved_from) if each]
    return ", ".join([*parts, f"{timing} timing {_TIMING_VERSIONS[timing]}"])
