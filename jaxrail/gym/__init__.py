"""Gymnasium's interface to `Env`. Importing this package registers `jaxrail/Metro-v0`."""

try:
    import gymnasium
except ImportError as error:
    raise ImportError('jaxrail.gym needs Gymnasium; install jaxrail with the extra "gym"') from error

from jaxrail.gym.agents import as_policy
from jaxrail.gym.envs import MetroEnv, MetroVectorEnv

__all__ = ["MetroEnv", "MetroVectorEnv", "as_policy"]

gymnasium.register("jaxrail/Metro-v0", "jaxrail.gym:MetroEnv", vector_entry_point="jaxrail.gym:MetroVectorEnv")
