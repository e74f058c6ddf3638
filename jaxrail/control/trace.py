"""What both loops do after a decision, and what they keep of it."""

from collections.abc import Callable
from typing import NamedTuple, get_args

import numpy as np
from jaxtyping import Array, Float, Int

from jaxrail.control.device import Decision, shifted
from jaxrail.control.labels import Label
from jaxrail.network.network import Network
from jaxrail.optimize.program import Status
from jaxrail.sim.passengers import step
from jaxrail.sim.state import Plan, State

STATUSES = ("feasible", *get_args(Status))
Progress = Callable[[int], None]


class Trace(NamedTuple):
    """Arrays over episodes and steps. `applied.plan` holds row 0 of each step's plan."""

    applied: Decision
    status: Int[np.ndarray, "episode step"]
    seconds: Float[np.ndarray, "episode step"]
    labels: Label | None


def advance(
    network: Network, state: State, decision: Decision, arrived: Array, forecast: Array
) -> tuple[State, Plan, Decision]:
    applied = decision._replace(plan=Plan(*(rows[0] for rows in decision.plan)))
    return step(network, state, decision.plan, arrived, forecast), shifted(network, decision.plan), applied
