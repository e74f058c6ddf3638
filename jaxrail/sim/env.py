"""The simulator as an environment: two pure functions, for any policy."""

from collections.abc import Sequence
from functools import partial
from typing import Any, Literal, NamedTuple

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
from jaxrail.sim.cost import terms_of, total
from jaxrail.sim.day import Day
from jaxrail.sim.episodes import Episode
from jaxrail.sim.extra_cost import CostFunction, priced
from jaxrail.sim.moment import Moment, advance, checked_action, first_moment, observe, shielded
from jaxrail.sim.observation import Observation
from jaxrail.sim.passengers import smoothed_seating
from jaxrail.sim.poisson import poisson
from jaxrail.sim.state import Action
from jaxrail.sim.variation import VariedMeans


class EnvState(NamedTuple):
    """A pytree to hand back to `step`. It holds the whole day, future included, so a policy must not read it."""

    episode: Episode
    moment: Moment


class _TimeStep(NamedTuple):
    observation: Observation
    reward: Float[Array, ""]
    done: Bool[Array, ""]
    action: Action


@jax.tree_util.register_pytree_with_keys_class
class TimeStep(_TimeStep):
    """What `Env` returns from a reset or a step. It unpacks to its first four attributes.

    Attributes:
        observation: The network before the next slot's decisions.
        reward: Minus the slot's cost.
        done: Whether the day is over.
        action: What the shield applied.
        cost_by_term: The slot's cost under each term's name. They add up to minus the reward.
    """

    cost_by_term: dict[str, Float[Array, ""]] | None = None

    def __new__(
        cls, observation: Observation, reward: Array, done: Array, action: Action, cost_by_term: dict | None = None
    ) -> "TimeStep":
        timestep = super().__new__(cls, observation, reward, done, action)
        timestep.cost_by_term = cost_by_term
        return timestep

    def _replace(self, **changes: Any) -> "TimeStep":  # type: ignore[override]
        parts: dict[str, Any] = {**self._asdict(), "cost_by_term": self.cost_by_term, **changes}
        return TimeStep(**parts)

    def tree_flatten_with_keys(self) -> tuple[list, None]:
        return [(jax.tree_util.GetAttrKey(name), getattr(self, name)) for name in (*self._fields, "cost_by_term")], None

    @classmethod
    def tree_unflatten(cls, _: None, parts: Any) -> "TimeStep":
        return cls(*parts)


class _Variation(Schema):
    scale: tuple[NonNegativeFloat, NonNegativeFloat]
    shift_minutes: float = Field(ge=0, le=720)
    smoothing: NonNegativeFloat


class Env:
    """Days of `env.steps` slots. `reset` and `step` are pure, and work under `jit`, `vmap`, `scan` and `grad`.

    Args:
        network: The metro.
        demand, trips, noise, forecast, scenario, start, end, extra_cost: As for `run`.
        fleet: The units of each line, or "random" to draw them from each line's range.
        scale: A factor on each line's ordinary demand, or the range to draw it from. Surges multiply the result.
        shift_minutes: The ordinary demand moves by up to this much either way. Surges keep their times.
        smoothing: Spreads the gradient of a full train over this many passengers, and changes no value.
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
        trips: Demand | None = None,
        extra_cost: CostFunction | None = None,
    ) -> None:
        varied = {"scale": (scale, scale) if np.ndim(scale) == 0 else scale, "shift_minutes": shift_minutes}
        self._varied = validate(_Variation, varied | {"smoothing": smoothing}, "arguments")
        if self._varied.scale[0] > self._varied.scale[1]:
            raise InputError("scale is (lowest, highest)")
        if isinstance(fleet, str) and fleet != "random":
            raise InputError(f'fleet is a number of units for each line, or "random"; got {fleet!r}')
        self.network = priced(network, extra_cost)
        self._day = day = Day.of(
            self.network, demand=demand, trips=trips, fleet=None if isinstance(fleet, str) else fleet,
            noise=noise, forecast=forecast, scenario=scenario, start=start, end=end,
        )  # fmt: skip
        self.steps = day.window.steps
        self._fleets = network.fleet_range.T if isinstance(fleet, str) else np.stack([day.fleet] * 2)
        self._means, self._incidents = VariedMeans(day), day.listed_incidents(self._fleets[0])

    def _drawn(self, key: Array) -> Episode:
        varied, (low, high) = self._varied, self._fleets.astype(np.int32)
        fleet_key, demand_key, noise_key, delay_key = jax.random.split(key, 4)
        scale_key, shift_key = jax.random.split(demand_key)
        fleet = jax.random.randint(fleet_key, low.shape, low, high + 1, jnp.int32)
        scale = jax.random.uniform(scale_key, low.shape, jnp.float32, *varied.scale)
        shift = 60 * varied.shift_minutes * jax.random.uniform(shift_key, (), jnp.float32, -1, 1)
        means = self._means(None if varied.scale == (1, 1) else scale, shift if varied.shift_minutes else None)
        arrived = poisson(noise_key, jnp.asarray(means.real)) if self._day.noise == "poisson" else means.real
        episode = self._day.episode(fleet, means, arrived, self._incidents, delay_key)
        return episode._replace(start=episode.start._replace(arrivals=episode.start.arrivals[:0]))

    def _seen(self, episode: Episode, moment: Moment, cost: dict[str, Array]) -> TimeStep:
        """`cost` is by term and platform."""
        action = Action(moment.state.dispatched[-1].astype(jnp.int32), moment.state.departure_delay[-1])
        reward, by_term = 0 - total(cost).sum(), {name: term.sum() for name, term in cost.items()}
        return TimeStep(observe(self.network, episode, moment), reward, moment.step >= self.steps, action, by_term)

    @partial(jax.jit, static_argnums=0)
    def reset(self, key: Array) -> tuple[EnvState, TimeStep]:
        """Sample a day from the random `key`, and run the timetable until control begins."""
        episode = self._drawn(key)
        moment = first_moment(self.network, episode, differentiable=True)
        nothing = dict.fromkeys(terms_of(self.network), jnp.zeros(1, jnp.float32))
        return EnvState(episode, moment), self._seen(episode, moment, nothing)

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
        return after, self._seen(episode, after, {name: jnp.where(over, 0, term) for name, term in cost.items()})
