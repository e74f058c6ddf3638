"""What both loops keep of their decisions."""

from collections.abc import Callable
from typing import NamedTuple, get_args

import numpy as np
from jaxtyping import Float, Int

from jaxrail.control.loops.labels import Label
from jaxrail.control.planning.device import Decision
from jaxrail.optimize.program import Status

STATUSES = ("feasible", *get_args(Status), "on_device")
Progress = Callable[[int], None]


class Trace(NamedTuple):
    """Arrays over episodes and steps. `applied.plan` holds row 0 of each step's plan."""

    applied: Decision
    status: Int[np.ndarray, "episode step"]
    seconds: Float[np.ndarray, "episode step"]
    labels: Label | None
