"""What an agent sees and gives, in Gymnasium's spaces. The envs and `as_policy` both translate through here."""

import functools
from dataclasses import dataclass
from typing import Any, Literal

import jax
import jax.numpy as jnp
import numpy as np
from gymnasium import spaces
from jaxtyping import Array

from jaxrail.control.policy_timing import Timed, retimed
from jaxrail.days.defaults import EnsembleSource
from jaxrail.days.env import Env, ObservationName
from jaxrail.errors import InputError
from jaxrail.files.network_file import NetworkSource
from jaxrail.learn.policy.checkpoint import load_policy, shipped_policy
from jaxrail.learn.policy.layers import TrainedPolicy
from jaxrail.network.network import Network
from jaxrail.network.schema import Schema, validate
from jaxrail.sim.flat import flat_observation
from jaxrail.sim.observation import Observation
from jaxrail.sim.state import Action

_LARGEST = 1e12
# With a discount of 0.99 a return adds up about a hundred rewards, and learners expect returns near 1.
_SLOTS_IN_A_RETURN = 100


class _Choices(Schema):
    observation: ObservationName = "fields"
    action: Literal["all", "lengths"] = "all"
    timing: Literal["policy", "earliest"] | None = None
    reward: Literal["cost", "scaled"] = "cost"


@dataclass(frozen=True)
class Interface:
    """Equal interfaces share compiled code, so the timing's weights are passed beside one and not held in it."""

    env: Env
    choices: _Choices

    @property
    def network(self) -> Network:
        return self.env.network

    @property
    def reward_unit(self) -> float:
        """The cost that a reward of -1 stands for."""
        network = self.network
        regular_slot = network.spec.cost.energy * network.regular_units * float(network.energy.sum())
        return _SLOTS_IN_A_RETURN * (regular_slot or 1) if self.choices.reward == "scaled" else 1.0

    def observation_space(self) -> spaces.Space:
        shapes = _shapes(self)
        if self.choices.observation == "flat":
            return spaces.Box(-1, 1, shapes.shape, np.float32)
        return spaces.Dict(
            {name: spaces.Box(-_LARGEST, _LARGEST, each.shape, np.float32) for name, each in shapes.items()}
        )

    def action_space(self) -> spaces.Space:
        network = self.network
        if self.choices.action == "lengths":
            return spaces.MultiDiscrete([network.max_units - network.min_units + 1] * network.lines)
        return spaces.Box(-1, 1, (network.lines + network.platforms,), np.float32)

    def checked(self, actions: Any, *batch: int) -> np.ndarray:
        """An agent's actions as float32, provided that they have the space's shape."""
        network, lengths = self.network, self.choices.action == "lengths"
        size, each = (network.lines, "") if lengths else (network.lines + network.platforms, " and the platforms")
        try:
            actions = np.asarray(actions, np.float32)
        except (TypeError, ValueError):
            raise InputError(f"an action is an array of {size} numbers; got {type(actions).__name__}") from None
        if actions.shape != (*batch, size):
            raise InputError(
                f"an action has {size} values, for the lines{each}, so the shape is {(*batch, size)}; "
                f"got {actions.shape}"
            )
        return actions

    def shown(self, seen: Observation) -> Any:
        if self.choices.observation == "flat":
            return flat_observation(seen)
        fields = {name: values for name, values in vars(seen).items() if name != "network" and values is not None}
        return {name: jnp.atleast_1d(values).astype(jnp.float32) for name, values in fields.items()}

    def meant(self, weights: Any, seen: Observation, action: Array) -> Action:
        network = self.network
        if self.choices.action == "lengths":
            units = network.min_units + action
            return retimed(weights, seen, Action(units, 0.0))
        share = (action + 1) / 2
        # Every length gets an equal part of the range.
        units = network.min_units - 0.5 + share[: network.lines] * (network.max_units - network.min_units + 1)
        return Action(units, share[network.lines :] * network.period.astype(np.float32))


@functools.lru_cache(maxsize=16)
def _shapes(interface: Interface) -> Any:
    return jax.eval_shape(lambda seed: interface.shown(interface.env.reset(jax.random.key(seed))[1].observation), 0)


def interface_of(
    network: NetworkSource = "beijing", policy: EnsembleSource = None, **keywords: Any
) -> tuple[Interface, Any]:
    """From the keywords of an env. Also returns the weights that time its trains, if any do."""
    chosen = {name: keywords.pop(name) for name in _Choices.model_fields if name in keywords}
    choices = validate(_Choices, chosen, "arguments")
    if "auto_reset" in keywords:
        raise InputError("auto_reset is for jaxrail.Env; a vector env takes Gymnasium's autoreset_mode")
    if choices.action == "all" and (choices.timing or policy is not None):
        raise InputError('timing and policy time the trains of action="lengths"; other actions have their own delays')
    if choices.timing == "earliest" and policy is not None:
        raise InputError('timing="earliest" uses no policy; leave out one of them')
    interface = Interface(Env(network, **keywords), choices)
    if choices.action == "all" or choices.timing == "earliest":
        return interface, None
    if not isinstance(policy, TrainedPolicy):
        policy = shipped_policy(interface.network) if policy is None else load_policy(policy)  # type: ignore[arg-type]
    return interface, Timed(None, policy.weights)
