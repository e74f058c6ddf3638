"""The classifier: an LSTM that unrolls over the horizon from one state's features."""

from collections.abc import Callable

import flax.linen as nn
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxrail.network.network import Network

Dropout = Callable[[Array], Array]


def no_dropout(values: Array) -> Array:
    return values


def _sigmoid(values: Array) -> Array:
    # XLA's tanh is about twice as fast as its logistic on a CPU.
    return 0.5 * jnp.tanh(0.5 * values) + 0.5


class LengthClassifier(nn.Module):
    """Logits for every slot, line and train length.

    The encoded state sets the LSTM's memory and is its input at every slot. That input is projected onto
    the gates once, outside the recurrence.
    """

    width: int
    slots: int
    lines: int
    lengths: int

    @classmethod
    def of(cls, network: Network, width: int) -> "LengthClassifier":
        return cls(width, network.horizon, network.lines, network.max_units - network.min_units + 1)

    @nn.nowrap
    def activations(self, features: int, batch_size: int) -> int:
        """An upper estimate of the numbers that a training step holds."""
        return batch_size * (6 * self.slots + 64) * self.width

    @nn.compact
    def __call__(
        self, features: Float[Array, "... feature"], dropout: Dropout = no_dropout
    ) -> Float[Array, "length line slot ..."]:
        """`dropout` is the trainer's function, so that its rate can differ between vmapped members."""
        code = dropout(nn.relu(nn.Dense(2 * self.width, name="encoder")(features)))
        drive = nn.Dense(4 * self.width, name="gates")(code)
        hidden, cell = jnp.split(nn.Dense(2 * self.width, name="memory")(code), 2, axis=-1)
        recurrent = self.param("recurrent", nn.initializers.lecun_normal(), (self.width, 4 * self.width))

        def one_slot(memory: tuple[Array, Array], _: None) -> tuple[tuple[Array, Array], Array]:
            write, keep, news, show = jnp.split(drive + memory[0] @ recurrent, 4, axis=-1)
            cell = _sigmoid(keep) * memory[1] + _sigmoid(write) * jnp.tanh(news)
            hidden = _sigmoid(show) * jnp.tanh(cell)
            return (hidden, cell), hidden

        # Recomputing the gates on the way back is faster than storing them, and needs a fifth of the memory.
        recomputed = jax.checkpoint(one_slot, prevent_cse=False)
        outputs = jax.lax.scan(recomputed, (jnp.tanh(hidden), cell), length=self.slots)[1]
        shape = (self.lengths * self.lines, self.width)
        kernel = self.param("output_kernel", nn.initializers.lecun_normal(in_axis=1, out_axis=0), shape)
        bias = self.param("output_bias", nn.initializers.zeros, (shape[0], 1))
        # With the short axes first, the loss runs on whole vectors and nothing is transposed.
        logits = kernel @ outputs.reshape(-1, self.width).T + bias
        return logits.reshape(self.lengths, self.lines, *outputs.shape[:-1])
