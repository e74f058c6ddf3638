"""What a planner has to go on at one moment."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

from jaxtyping import Array, Bool, Int

from jaxrail.control.controller import Controller
from jaxrail.control.planning.fallback import Proposals
from jaxrail.control.planning.outlook import fleet_by_slot, forced_floor, overrun
from jaxrail.control.planning.pricing import Pricing, pricing_of
from jaxrail.network.network import Network
from jaxrail.sim.episodes import Episode
from jaxrail.sim.moment import Moment, disruption_at, observe, state_at, staying_at
from jaxrail.sim.observation import Observation
from jaxrail.sim.passengers import Crowds
from jaxrail.sim.rules.lengths import fit_to_fleet, prefer
from jaxrail.sim.rules.precedence import Delays
from jaxrail.sim.rules.timing import constraints, fleet_windows
from jaxrail.sim.state import Plan, State


class Situation(NamedTuple):
    """XLA drops whatever of this a controller and its timing do not use.

    Attributes:
        state: On a disrupted day its fleet has a row for each slot, less what is withdrawn or overdue.
        fleet: The whole fleet.
        window: For each slot, how many of the last dispatches the fleet must cover.
        previous: The last plan's lengths, or a policy's rollout, fitted to the fleet.
        delay: That plan's timing, repaired.
        pricing: Scores other lengths at that timing, and gives the slope of the cost in the delays.
        floor: The timing that incidents force, on a day that has any.
        disrupted: The lines that must plan around one now.
        thorough: Asks for a plan that is good to the end of even a long horizon.
    """

    network: Network
    controller: Controller
    weights: Any
    observe: Callable[[], Observation]
    state: State
    fleet: Int[Array, " line"]
    window: Int[Array, "slot line"]
    previous: Int[Array, "slot line"]
    delay: Delays
    pricing: Pricing
    floor: Delays | None
    disrupted: Bool[Array, " line"] | None
    thorough: bool

    def proposing(self, units: Int[Array, "*proposal slot line"]) -> Proposals:
        """One plan or several, under the controller's name."""
        return Proposals.of(units, self.controller.design.name)


def situation_of(
    network: Network,
    controller: Controller,
    weights: Any,
    episode: Episode,
    moment: Moment,
    guess: Plan,
    thorough: bool = False,
) -> Situation:
    state, disruption = state_at(network, episode, moment), disruption_at(network, episode, moment)
    searches, crowds = (
        not controller.design.only_classifies,
        Crowds(staying_at(network, episode, moment), episode.reach),
    )
    floor = disruption and forced_floor(network, state, disruption)
    window = fleet_windows(network, state, floor, surely=searches)
    if disruption and floor is not None:
        crowds = crowds._replace(extra=overrun(network, state.arrivals, floor, episode.reach))
        state = state._replace(fleet=fleet_by_slot(network, state, disruption, guess.units, floor, window))
    previous = fit_to_fleet(network, state, window, prefer(network, guess.units))[0]
    delay = constraints(network, state, previous, floor=floor).repaired(guess.departure_delay)
    return Situation(
        network=network,
        controller=controller,
        weights=weights,
        observe=partial(observe, network, episode, moment),
        state=state,
        fleet=moment.state.fleet,
        window=window,
        previous=previous,
        delay=delay,
        pricing=pricing_of(network, state, previous, delay, crowds, whole_trips=searches),
        floor=floor,
        disrupted=disruption and disruption.touches(network),
        thorough=thorough,
    )
