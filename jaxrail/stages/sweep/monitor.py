"""The closed-loop cost of members while they train."""

from collections.abc import Sequence

from jaxrail.control.controller import Controller
from jaxrail.control.loops.closed import Trained, members_loops
from jaxrail.network.network import Network
from jaxrail.sim.episodes import Episodes
from jaxrail.stages.batches import is_pooled


def mean_costs(
    network: Network, controller: Controller, days: Episodes, members: Sequence[Trained], batch: int | None
) -> list[float]:
    """The members are of one group, and so alike.

    A CPU takes one member and one day at a time. That compiles once for groups of any size, and a cut then does not
    depend on the number of cores.
    """
    teams, batch = ([members], batch) if is_pooled(controller, batch) else ([[member] for member in members], 1)
    loops = (each for team in teams for each in members_loops(network, controller, days, team, batch))
    return [float(each.without_violations().cost.mean()) for each in loops]
