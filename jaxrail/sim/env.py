"""The simulator as an environment: two pure functions, for any policy."""

from collections.abc import Sequence
from functools import partial
from typing import Literal, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float
from pydantic import Field, NonNegativeFloat

from jaxrail.choices import ForecastName, NoiseName
from jaxrail.errors import InputError
from jaxrail.network.demand import Demand
from jaxrail.network.network import Network
from jaxrail.network.scenario import Scenario
from jaxrail.network.schema import Schema, validate
from jaxrail.network.synthetic import synthetic_demand
from jaxrail.sim.disruption import listed_incidents, reach_of, with_random_delays
from jaxrail.sim.episodes import Episode, after_timetable, check_sampling, controlled_part, mean_arrivals, surged
from jaxrail.sim.moment import Moment, advance, checked_action, first_moment, observe, shielded
from jaxrail.sim.observation import Observation
from jaxrail.sim.passengers import smoothed_seating
from jaxrail.sim.poisson import poisson
from jaxrail.sim.state import Action


class EnvState(NamedTuple):
    """A pytree to hand back to `step`. It holds the whole day, future included, so a policy must not read it."""

    episode: Episode
    moment: Moment


class TimeStep(NamedTuple):
    """`reward` is minus the slot's cost, and `action` what the shield applied."""

    observation: Observation
    reward: Float[Array, ""]
    done: Bool[Array, ""]
    action: Action


class _Variation(Schema):
    scale: tuple[NonNegativeFloat, NonNegativeFloat]
    shift_minutes: float = Field(ge=0, le=720)
    smoothing: NonNegativeFloat


class Env:
    """Days of `env.steps` slots. `reset` and `step` are pure, and work under `jit`, `vmap`, `scan` and `grad`.

    The keywords are those of `run`. For training, `fleet="random"` draws each line's fleet from its range, each
    line's demand is multiplied by a factor within `scale`, and the day moves by up to `shift_minutes`. `smoothing`
    spreads the gradient of a full train over that many passengers, and changes no value.
    """

    def __init__(
        self,
        network: Network,
        *,
        demand: Demand | None = None,
        fleet: Sequence[int] | Literal["random"] | None = None,
        noise: NoiseName = "poisson",
        forecast: ForecastName = "exact",
        scenario: Scenario | None = None,
        start: str = "06:00",
        end: str = "20:00",
        scale: float | tuple[float, float] = 1.0,
        shift_minutes: float = 0.0,
        smoothing: float = 0.0,
    ) -> None:
        demand = demand or synthetic_demand(network)
        check_sampling(network, demand, noise, forecast, scenario)
        varied = {"scale": (scale, scale) if np.ndim(scale) == 0 else scale, "shift_minutes": shift_minutes}
        self._varied = validate(_Variation, varied | {"smoothing": smoothing}, "arguments")
        if self._varied.scale[0] > self._varied.scale[1]:
            raise InputError("scale is (lowest, highest)")
        if isinstance(fleet, str) and fleet != "random":
            raise InputError(f'fleet is a number of units for each line, or "random"; got {fleet!r}')
        self.network, self._noise, self._forecast, self._scenario = network, noise, forecast, scenario
        self._fleets = network.fleet_range.T if isinstance(fleet, str) else np.stack([network.checked_fleet(fleet)] * 2)
        self._window, self._reach = network.window(start, end), reach_of(network, scenario)
        self.steps = self._window.steps
        self._ordinary, *with_surges = (
            mean_arrivals(network, each, self._window, self._reach).astype(np.float32)
            for each in (demand, *surged(network, demand, scenario))
        )
        self._surges, self._foreseen_surges = (table - self._ordinary for table in with_surges)
        self._incidents = None
        if scenario and scenario.disrupts:
            self._incidents = listed_incidents(network, scenario, self._window, self._fleets[0])

    def _varied_means(self, key: Array) -> Array:
        network, varied, mean = self.network, self._varied, jnp.asarray(self._ordinary)
        scale_key, shift_key = jax.random.split(key)
        if varied.shift_minutes:
            shift = 60 * varied.shift_minutes * jax.random.uniform(shift_key, (), jnp.float32, -1, 1)
            row = np.arange(len(mean), dtype=np.float32)[:, None] - shift / network.period.astype(np.float32)
            below, part = jnp.floor(row).astype(jnp.int32), row % 1
            early, late = (jnp.take_along_axis(mean, jnp.clip(below + more, 0, len(mean) - 1), 0) for more in (0, 1))
            mean = early * (1 - part) + late * part
        if varied.scale != (1, 1):
            mean *= jax.random.uniform(scale_key, (network.lines,), jnp.float32, *varied.scale)[network.line]
        return mean

    def _episode(self, key: Array) -> Episode:
        network, window, incidents = self.network, self._window, self._incidents
        fleet_key, demand_key, noise_key, delay_key = jax.random.split(key, 4)
        low, high = self._fleets.astype(np.int32)
        fleet = jax.random.randint(fleet_key, low.shape, low, high + 1, jnp.int32)
        ordinary = self._varied_means(demand_key)
        mean, expected = (jnp.maximum(ordinary + extra, 0) for extra in (self._surges, self._foreseen_surges))
        arrived = poisson(noise_key, mean) if self._noise == "poisson" else mean
        if incidents and self._scenario and (rule := self._scenario.random_delays):
            holds = with_random_delays(network, rule, delay_key, incidents.holds, window.remaining)
            incidents = incidents._replace(holds=holds)
        start = after_timetable(network, fleet, arrived, np.int32(window.slot))
        arrived, seen = controlled_part(network, window, self._reach, self._forecast, arrived, mean, expected)
        return Episode(start._replace(arrivals=start.arrivals[:0]), arrived, seen, window.remaining, incidents)  # type: ignore[arg-type]

    def _seen(self, episode: Episode, moment: Moment, reward: Array) -> TimeStep:
        action = Action(moment.state.dispatched[-1].astype(jnp.int32), moment.state.departure_delay[-1])
        return TimeStep(observe(self.network, episode, moment), reward, moment.step >= self.steps, action)

    @partial(jax.jit, static_argnums=0)
    def reset(self, key: Array) -> tuple[EnvState, TimeStep]:
        """Sample a day, and run the timetable until control begins."""
        episode = self._episode(key)
        moment = first_moment(self.network, episode, differentiable=True)
        return EnvState(episode, moment), self._seen(episode, moment, jnp.float32(0))

    def step(self, state: EnvState, action: Action) -> tuple[EnvState, TimeStep]:
        """Apply the legal action nearest to `action`. Once the day is done, nothing changes and the reward is 0."""
        # The day's tables are left out of the compiled call's results, which would copy them.
        moment, timestep = self._step(state, checked_action(self.network, action))
        return EnvState(state.episode, moment), timestep

    @partial(jax.jit, static_argnums=0)
    def _step(self, state: EnvState, action: Action) -> tuple[Moment, TimeStep]:
        network, (episode, moment) = self.network, state
        seat = smoothed_seating(self._varied.smoothing) if self._varied.smoothing else jnp.minimum
        after, cost = advance(network, episode, moment, shielded(network, episode, moment, action), seat)
        over = moment.step >= self.steps
        after = jax.tree.map(partial(jnp.where, over), moment, after)
        return after, self._seen(episode, after, jnp.where(over, 0, -cost.sum()))
