"""The simulator as an environment: two pure functions, for any policy."""

from collections.abc import Sequence
from functools import cached_property, partial
from typing import Any, Literal, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float
from pydantic import Field, NonNegativeFloat

from jaxrail.choices import ForecastName, NoiseName
from jaxrail.days.sources import (
    DemandSource,
    ScenarioSource,
    TripsSource,
    day_from,
)
from jaxrail.errors import InputError
from jaxrail.files.network_file import NetworkSource, network_from
from jaxrail.network.clock import ClockSource
from jaxrail.network.schema import Schema, validate
from jaxrail.sim.corrections import Corrections, corrections
from jaxrail.sim.cost import terms_of, total
from jaxrail.sim.episodes import Episode
from jaxrail.sim.extra_cost import CostFunction, priced
from jaxrail.sim.flat import flat_observation
from jaxrail.sim.moment import Moment, advance, checked_action, first_moment, observe, shielded
from jaxrail.sim.passengers import seated, smoothed_seating
from jaxrail.sim.poisson import poisson
from jaxrail.sim.state import Action
from jaxrail.sim.variation import VariedMeans
from jaxrail.storage import short_digest

ObservationName = Literal["fields", "flat"]
# A day's key is split into this many streams. The stream after them gives the next day's key.
_STREAMS = 4


class EnvState(NamedTuple):
    """A pytree to hand back to `step`. It holds the whole day, future included, so a policy must not read it."""

    episode: Episode
    moment: Moment
    next_key: Array | None = None

    def __repr__(self) -> str:
        return f"EnvState(step={self.moment.step}, ...)"


class _TimeStep(NamedTuple):
    observation: Any
    reward: Float[Array, ""]
    done: Bool[Array, ""]
    action: Action


_EXTRAS = ("cost_by_term", "corrections", "final_observation")


@jax.tree_util.register_pytree_with_keys_class
class TimeStep(_TimeStep):
    """What `Env` returns from a reset or a step. It is a pytree, and unpacks to its first four attributes.

    Attributes:
        observation (Observation | Array): What is known before the next slot's decisions, in the form that the env was
            asked for.
        reward (Array): Minus the slot's cost, as a scalar. After a reset it is 0.
        done (Array): Whether the day is over, as a scalar.
        action (Action): The legal action that the shield applied. After a reset it is the timetable's last.
        cost_by_term: The slot's cost under each term's name, as scalars. They add up to minus the reward.
        corrections: Three counts. `lengths` and `delays` say how many of the action's values the shield changed, and
            `nan` how many were NaN.
        final_observation (Observation | Array | None): With `auto_reset`, the observation before any reset. Otherwise
            it is None.
    """

    cost_by_term: dict[str, Float[Array, ""]] | None = None
    corrections: Corrections | None = None
    final_observation: Any = None

    def __new__(
        cls,
        observation: Any,
        reward: Array,
        done: Array,
        action: Action,
        cost_by_term: dict | None = None,
        corrections: Corrections | None = None,
        final_observation: Any = None,
    ) -> "TimeStep":
        timestep = super().__new__(cls, observation, reward, done, action)
        timestep.cost_by_term, timestep.corrections = cost_by_term, corrections
        timestep.final_observation = final_observation
        return timestep

    def _parts(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in (*self._fields, *_EXTRAS)}

    def _replace(self, **changes: Any) -> "TimeStep":  # type: ignore[override]
        return TimeStep(**self._parts() | changes)

    def tree_flatten_with_keys(self) -> tuple[list, None]:
        return [(jax.tree_util.GetAttrKey(name), part) for name, part in self._parts().items()], None

    @classmethod
    def tree_unflatten(cls, _: None, parts: Any) -> "TimeStep":
        return cls(*parts)


class _Settings(Schema):
    scale: tuple[NonNegativeFloat, NonNegativeFloat]
    shift_minutes: float = Field(ge=0, le=720)
    smoothing: NonNegativeFloat
    observation: ObservationName
    auto_reset: bool


class Env:
    """The simulator as an environment, with one day for each episode.

    `reset` and `step` are pure functions, and work under `jit`, `vmap`, `scan` and `grad`. Envs that were made with the
    same arguments are equal, and share their compiled code.

    Args:
        network: The metro, as a bundled name, a file, or what `load_network` returns.
        demand: The people on each section by time of day, as for `run`. By default it is synthetic.
        fleet: The number of units that each line owns, `[line]`. By default it is the network's. With `"random"`, each
            day draws it from each line's `fleet_range`.
        noise: `"poisson"` samples the arrivals, and `"none"` takes their means.
        forecast: Whether observations show the `"exact"` arrivals in advance, or only the `"expected"` ones.
        scenario: Surges, delays and withdrawals, as for `run`.
        start: The dispatches after this clock time are controlled.
        end: The dispatches up to this clock time are controlled.
        scale: A factor on the ordinary demand, or a pair `(lowest, highest)` from which each day draws a factor for
            each line. Surges multiply the result.
        shift_minutes: Each day's ordinary demand moves by up to this many minutes either way, at most 720. Surges keep
            their times.
        smoothing: The gradient of a full train is spread over this many passengers. No value changes.
        trips: People by origin and destination, in place of `demand`, as for `run`.
        extra_cost: A term to add to the cost, as for `run`.
        observation: `"fields"` gives an `Observation`, and `"flat"` the vector of `flat_observation`.
        auto_reset: Whether a day's last step returns the state and the first observation of a new day.

    Attributes:
        network (Network): The metro.
        steps (int): The number of steps in a day.

    Raises:
        InputError: An argument or a file is wrong.
    """

    def __init__(
        self,
        network: NetworkSource,
        *,
        demand: DemandSource = None,
        fleet: Sequence[int] | Literal["random"] | None = None,
        noise: NoiseName = "poisson",
        forecast: ForecastName = "exact",
        scenario: ScenarioSource = None,
        start: ClockSource = "06:00",
        end: ClockSource = "20:00",
        scale: float | tuple[float, float] = 1.0,
        shift_minutes: float = 0.0,
        smoothing: float = 0.0,
        trips: TripsSource = None,
        extra_cost: CostFunction | None = None,
        observation: ObservationName = "fields",
        auto_reset: bool = False,
    ) -> None:
        settings = {"scale": (scale, scale) if np.ndim(scale) == 0 else scale, "shift_minutes": shift_minutes}
        settings |= {"smoothing": smoothing, "observation": observation, "auto_reset": auto_reset}  # type: ignore[dict-item]
        self._settings = validate(_Settings, settings, "arguments")
        if self._settings.scale[0] > self._settings.scale[1]:
            raise InputError("scale is (lowest, highest)")
        if isinstance(fleet, str) and fleet != "random":
            raise InputError(f'fleet is a number of units for each line, or "random"; got {fleet!r}')
        self.network = priced(network_from(network), extra_cost)
        self._day = day = day_from(
            self.network, demand=demand, trips=trips, fleet=None if isinstance(fleet, str) else fleet,
            noise=noise, forecast=forecast, scenario=scenario, start=start, end=end,
        )  # fmt: skip
        self.steps = day.window.steps
        self._fleets = self.network.fleet_range.T if isinstance(fleet, str) else np.stack([day.fleet] * 2)
        self._means, self._incidents = VariedMeans(day), day.listed_incidents(self._fleets[0])
        tables = (day.demand.edges, day.demand.counts, day.demand.joining, self._fleets, *day.window)
        described = repr((self.network.spec, self._settings, noise, forecast, day.scenario)).encode()
        self._digest = short_digest(described + b"|".join(each.tobytes() for each in tables if each is not None))

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and (other._digest, other.network) == (self._digest, self.network)

    def __hash__(self) -> int:
        return hash(self._digest)

    def __repr__(self) -> str:
        return f"Env({self.network.name!r}, {self.steps} steps)"

    @property
    def action_bounds(self) -> tuple[Action, Action]:
        """The lowest `Action` and the highest. Only an incident takes a delay beyond them."""
        network, lines = self.network, np.ones(self.network.lines, np.float32)
        longest = network.max_delay.astype(np.float32)
        return Action(network.min_units * lines, 0 * longest), Action(network.max_units * lines, longest)

    @cached_property
    def flat_size(self) -> int:
        """The number of values in a flat observation."""

        def first(seed: Array) -> Array:
            state = self.reset(jax.random.key(seed))[0]
            return flat_observation(observe(self.network, state.episode, state.moment))

        return len(jax.eval_shape(first, 0))

    def _drawn(self, key: Array) -> Episode:
        varied, (low, high) = self._settings, self._fleets.astype(np.int32)
        fleet_key, demand_key, noise_key, delay_key = jax.random.split(key, _STREAMS)
        scale_key, shift_key = jax.random.split(demand_key)
        fleet = jax.random.randint(fleet_key, low.shape, low, high + 1, jnp.int32)
        scale = jax.random.uniform(scale_key, low.shape, jnp.float32, *varied.scale)
        shift = 60 * varied.shift_minutes * jax.random.uniform(shift_key, (), jnp.float32, -1, 1)
        means = self._means(None if varied.scale == (1, 1) else scale, shift if varied.shift_minutes else None)
        arrived = poisson(noise_key, jnp.asarray(means.real)) if self._day.noise == "poisson" else means.real
        episode = self._day.episode(fleet, means, arrived, self._incidents, delay_key)
        return episode._replace(start=episode.start._replace(arrivals=episode.start.arrivals[:0]))

    def _next_key(self, key: Array) -> Array | None:
        return jax.random.split(key, _STREAMS + 1)[-1] if self._settings.auto_reset else None

    def _observed(self, episode: Episode, moment: Moment) -> Any:
        seen = observe(self.network, episode, moment)
        return flat_observation(seen) if self._settings.observation == "flat" else seen

    def _timestep(self, episode: Episode, moment: Moment, cost: dict[str, Array], changed: Corrections) -> TimeStep:
        """`cost` is by term and platform."""
        action = Action(moment.state.dispatched[-1].astype(jnp.int32), moment.state.departure_delay[-1])
        reward, by_term = 0 - total(cost).sum(), {name: term.sum() for name, term in cost.items()}
        seen, done = self._observed(episode, moment), moment.step >= self.steps
        return TimeStep(seen, reward, done, action, by_term, changed, seen if self._settings.auto_reset else None)

    @partial(jax.jit, static_argnums=0)
    def reset(self, key: Array) -> tuple[EnvState, TimeStep]:
        """Sample a day, and run the plain timetable until control begins.

        Args:
            key: A JAX random key. Its day is not the day of the same `seed` in `run`.

        Returns:
            The state to hand to `step`, and the first `TimeStep`. The state is a pytree that holds the whole day,
            future included, so a policy must not read it.
        """
        episode = self._drawn(key)
        moment = first_moment(self.network, episode, differentiable=True)
        nothing = dict.fromkeys(terms_of(self.network), jnp.zeros(1, jnp.float32))
        state = EnvState(episode, moment, self._next_key(key))
        return state, self._timestep(episode, moment, nothing, Corrections.none())

    def step(self, state: EnvState, action: Action) -> tuple[EnvState, TimeStep]:
        """Apply the legal action that is nearest to `action`, and simulate one slot.

        Once the day is done, nothing changes and the reward is 0, unless `auto_reset` has begun a new day.

        Args:
            state: What `reset` or the last step returned.
            action: The slot's lengths and delays. Lengths that are floats pass their gradient straight through the
                rounding.

        Returns:
            The next state, and the slot's `TimeStep`.

        Raises:
            InputError: The state is not an env's, or the action has the wrong shape.
        """
        if not isinstance(state, EnvState):
            raise InputError(f"step takes the state that reset or the last step returned; got {type(state).__name__}")
        action = checked_action(self.network, action)
        if self._settings.auto_reset:
            return self._step_and_reset(state, action)
        # The day's tables are left out of the compiled call's results, which would copy them.
        moment, timestep = self._step(state, action)
        return EnvState(state.episode, moment), timestep

    @partial(jax.jit, static_argnums=0)
    def _step(self, state: EnvState, action: Action) -> tuple[Moment, TimeStep]:
        network, episode, moment = self.network, state.episode, state.moment
        seat = smoothed_seating(self._settings.smoothing) if self._settings.smoothing else seated
        move, over = shielded(network, episode, moment, action), moment.step >= self.steps
        after, cost = advance(network, episode, moment, move, seat)
        after = jax.tree.map(partial(jnp.where, over), moment, after)
        counts = cost, corrections(network, episode, moment, action, move)
        return after, self._timestep(episode, after, *jax.tree.map(partial(jnp.where, over, 0), counts))

    @partial(jax.jit, static_argnums=0)
    def _step_and_reset(self, state: EnvState, action: Action) -> tuple[EnvState, TimeStep]:
        moment, timestep = self._step(state, action)

        def draw(carry: tuple[Array, Episode, Any]) -> tuple[Array, Episode, Any]:
            return jnp.bool_(False), self._drawn(carry[2]), self._next_key(carry[2])

        # The loop overwrites the day's tables. XLA copies them at every step unless it must first have read them, so
        # the loop is made to wait for the step's results, by a test that is always true.
        results = jax.lax.stop_gradient(moment.state.waiting.sum() + timestep.reward)
        due = timestep.done & (jnp.isnan(results) | (results == results))
        # Under vmap a `cond` would draw a day at every step. A loop runs only if some day of the batch is done, and
        # the days end together. No gradient passes through it, since no action bears on the draw.
        _, episode, key = jax.lax.while_loop(lambda carry: carry[0], draw, (due, state.episode, state.next_key))
        first = first_moment(self.network, episode, differentiable=True)
        moment = jax.tree.map(partial(jnp.where, timestep.done), first, moment)
        return EnvState(episode, moment, key), timestep._replace(observation=self._observed(episode, moment))
