"""Which network a member is: the LSTM, or a user's own Flax module made to look like it."""

import dataclasses
import inspect
import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import flax.linen as nn
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxrail.errors import InputError
from jaxrail.learn.ensemble.lstm import Dropout, LengthClassifier, no_dropout
from jaxrail.network.network import Network
from jaxrail.network.wording import did_you_mean

Scalar = bool | int | float | str
Setting = Scalar | tuple[Scalar, ...]
ClassifierClass = type[nn.Module]
# jaxrail sets the first two fields, and Flax the others.
_RESERVED = ("outputs", "width", "parent", "name")


def _fields(classifier: ClassifierClass) -> dict[str, dataclasses.Field]:
    return {field.name: field for field in dataclasses.fields(classifier) if field.init}


def _is_setting(value: object) -> bool:
    return all(type(part) in (bool, int, float, str) for part in (value if isinstance(value, tuple) else [value]))


def takes_width(classifier: ClassifierClass) -> bool:
    return "width" in _fields(classifier)


def takes_dropout(classifier: ClassifierClass) -> bool:
    return "dropout" in inspect.signature(classifier.__call__).parameters


def default_settings(classifier: ClassifierClass) -> dict[str, Setting]:
    """The defaults that a checkpoint can store, so that editing them later does not alter a trained member."""
    fields = _fields(classifier).items()
    return {name: field.default for name, field in fields if name not in _RESERVED and _is_setting(field.default)}  # type: ignore[misc]


def require_module(classifier: Any) -> None:
    if not (inspect.isclass(classifier) and issubclass(classifier, nn.Module)):
        found = f"the class {classifier.__name__}" if inspect.isclass(classifier) else f"a {type(classifier).__name__}"
        raise InputError(f"classifier must be a subclass of flax.linen.Module, not an instance (found {found})")
    if "outputs" not in _fields(classifier):
        raise InputError(
            f"{classifier.__name__} needs a field `outputs`, which jaxrail sets to (slots, lines, lengths)"
        )


def require_fields(classifier: ClassifierClass, given: Iterable[str], source: object) -> None:
    """Check that the class can be built from the settings that `source` names."""
    title, given = classifier.__name__, set(given)
    fields = {name: field for name, field in _fields(classifier).items() if name not in _RESERVED}
    for name in sorted(given - set(fields)):
        if name in _RESERVED:
            raise InputError(f"{source}: {name} cannot be set here" + "; use sweep.width" * (name == "width"))
        raise InputError(f"{source}: {title} has no field {name}{did_you_mean(name, fields)}")
    for name, field in fields.items():
        if name not in given and field.default is field.default_factory is dataclasses.MISSING:
            raise InputError(f"{source}: there is no value for {title}'s field {name}, and it has no default")


@dataclass(frozen=True)
class Architecture:
    """What is compiled in. Members that share it are trained and run under one `vmap`."""

    width: int
    classifier: ClassifierClass | None = None
    settings: tuple[tuple[str, Setting], ...] = ()

    def __str__(self) -> str:
        if self.classifier is None:
            return f"width {self.width}"
        return f"{self.classifier.__name__}({', '.join(f'{name}={value!r}' for name, value in self.fields.items())})"

    @property
    def fields(self) -> dict[str, Setting]:
        width = {"width": self.width} if self.classifier and takes_width(self.classifier) else {}
        return {**width, **dict(self.settings)}

    def model(self, network: Network, slots: int | None = None) -> "Model":
        """The LSTM stops after `slots`. A user's module always gives the whole horizon."""
        lstm = LengthClassifier.of(network, self.width)
        if self.classifier is None:
            return LengthClassifier(self.width, slots or lstm.slots, lstm.lines, lstm.lengths)
        return OwnModel(self, lstm.slots, lstm.lines, lstm.lengths)


@dataclass(frozen=True)
class OwnModel:
    """A user's module, from `[state, feature]` to `[state, slot, line, length]`, behind the LSTM's interface."""

    architecture: Architecture
    slots: int
    lines: int
    lengths: int

    def _module(self, dropout: Dropout) -> tuple[nn.Module, dict[str, Any]]:
        classifier: Any = self.architecture.classifier
        module = classifier(outputs=(self.slots, self.lines, self.lengths), **self.architecture.fields)
        return module, {"dropout": dropout} if takes_dropout(classifier) else {}

    def init(self, key: Array, features: Float[Array, " feature"]) -> Any:
        module, keywords = self._module(no_dropout)
        return module.init(key, features[None], **keywords)

    def _logits(self, variables: Any, states: Array, dropout: Dropout = no_dropout) -> Any:
        module, keywords = self._module(dropout)
        return module.apply(variables, states, **keywords)

    def apply(
        self, variables: Any, features: Float[Array, "... feature"], dropout: Dropout = no_dropout
    ) -> Float[Array, "length line slot ..."]:
        logits = self._logits(variables, features.reshape(-1, features.shape[-1]), dropout).astype(jnp.float32)
        return logits.T.reshape(self.lengths, self.lines, self.slots, *features.shape[:-1])

    def weight_shapes(self, features: int) -> Any:
        """The shapes of the weights, once the module has been found to keep to its contract."""
        title, states = self.architecture, jax.ShapeDtypeStruct((2, features), jnp.float32)
        try:
            variables = jax.eval_shape(lambda: self.init(jax.random.PRNGKey(0), jnp.zeros(features, jnp.float32)))
            logits = jax.eval_shape(self._logits, variables, states) if set(variables) == {"params"} else None
        except Exception as error:
            raise InputError(f"{title} fails on features of shape (states, {features}): {error}") from error
        if set(variables) != {"params"}:
            found = ", ".join(variables) or "none"
            raise InputError(f"{title} must have params and no other variables (found {found})")
        outputs = (self.slots, self.lines, self.lengths)
        if (found := getattr(logits, "shape", type(logits).__name__)) != (2, *outputs):
            raise InputError(
                f"{title} must return logits of shape (states, *outputs), here {(2, *outputs)}, not {found}"
            )
        return variables["params"]

    def activations(self, features: int, batch_size: int) -> int:
        """An estimate of the numbers that a training step holds: what the backward pass needs, and its results."""
        states = jax.ShapeDtypeStruct((batch_size, features), jnp.float32)
        kept = jax.eval_shape(
            lambda *arguments: jax.vjp(self._logits, *arguments)[1], {"params": self.weight_shapes(features)}, states
        )
        return 2 * sum(math.prod(leaf.shape) for leaf in jax.tree.leaves(kept))


Model = LengthClassifier | OwnModel
