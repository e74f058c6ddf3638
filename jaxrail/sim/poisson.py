"""Poisson counts from one uniform number each, with no loop that depends on the data."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

_SMALL_MEAN, _LARGEST_SMALL_COUNT = 20, 52


def poisson_quantile(level: Float[Array, "..."], mean: Float[Array, "..."]) -> Float[Array, "..."]:
    """Exact for small means. For larger ones, a Cornish-Fisher expansion that is off by one in under 0.3% of draws."""
    term = total = jnp.exp(-jnp.minimum(mean, _SMALL_MEAN))
    small = jnp.zeros_like(mean)
    for count in range(1, _LARGEST_SMALL_COUNT + 1):
        small += level > total
        term *= mean * np.float32(1 / count)
        total += term
    normal, spread = np.float32(np.sqrt(2)) * jax.lax.erf_inv(2 * level - 1), jnp.sqrt(jnp.maximum(mean, 1))
    large = mean + spread * normal + (1 / 3 + normal**2 / 6) - (normal / 36 + normal**3 / 72) / spread
    return jnp.where(mean < _SMALL_MEAN, small, jnp.floor(jnp.maximum(large, 0)))


def poisson(key: Array, mean: Float[Array, "..."]) -> Float[Array, "..."]:
    """Several times faster than `jax.random.poisson`, whose rejection loops wait for the unluckiest draw."""
    return poisson_quantile(jax.random.uniform(key, mean.shape, jnp.float32, 2e-7, 1 - 2e-6), mean)
