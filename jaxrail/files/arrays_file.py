"""Pytrees of arrays in JSON, read back into a structure that is known."""

from typing import Any

import jax
import numpy as np

from jaxrail.errors import InputError


def _is_key(leaf: Any) -> bool:
    return isinstance(leaf, jax.Array) and jax.dtypes.issubdtype(leaf.dtype, jax.dtypes.prng_key)


def _numbers(leaf: Any) -> np.ndarray:
    return np.asarray(jax.random.key_data(leaf) if _is_key(leaf) else leaf)


def as_lists(tree: Any) -> dict[str, Any]:
    """Each leaf under its path. A float32 comes back exactly."""
    lists = {}
    for path, leaf in jax.tree.leaves_with_path(tree):
        name, values = jax.tree_util.keystr(path), _numbers(leaf)
        if values.dtype.kind not in "biuf" or not np.isfinite(values).all():
            raise InputError(f"{name} is not made of finite numbers")
        lists[name] = values.tolist()
    return lists


def from_lists(lists: dict[str, Any], like: Any) -> Any:
    """The pytree with the structure, shapes and types of `like`."""
    names = [jax.tree_util.keystr(path) for path, _ in jax.tree.leaves_with_path(like)]
    if odd := sorted(set(names) ^ set(lists)):
        raise InputError(f"{odd[0]} is {'missing' if odd[0] in names else 'not expected'}")

    def leaf_of(path: Any, model: Any) -> Any:
        name, expected = jax.tree_util.keystr(path), _numbers(model)
        try:
            values = np.array(lists[name])
        except ValueError:
            values = np.array(None)
        # A list with no rows does not say how wide they would be.
        values = expected if values.size == expected.size == 0 else values
        if values.dtype.kind not in "biuf" or values.shape != expected.shape or not np.isfinite(values).all():
            raise InputError(f"{name} needs numbers of the shape {expected.shape}")
        if isinstance(model, int | float):
            return values.item()
        if expected.dtype.kind != "f" and (values.astype(expected.dtype) != values).any():
            raise InputError(f"{name} needs whole numbers that fit {expected.dtype}")
        typed: Any = values.astype(expected.dtype)
        return jax.random.wrap_key_data(typed, impl=jax.random.key_impl(model)) if _is_key(model) else typed

    return jax.tree.map_with_path(leaf_of, like)
