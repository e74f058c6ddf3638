"""Reads the simplest of Orbax's folders with TensorStore, which wrote them. Orbax itself is slow to import."""

import json
from pathlib import Path

_DICT_KEY = 2
_ARRAY = {"value_type": "np.ndarray", "skip_deserialize": False}


def _key_paths(metadata: dict) -> list[list[str]] | None:
    leaves = metadata["tree_metadata"].values()
    plain = metadata.get("use_ocdbt", True) and not metadata["use_zarr3"]
    for leaf in leaves:
        plain &= leaf["value_metadata"] == _ARRAY and all(key["key_type"] == _DICT_KEY for key in leaf["key_metadata"])
    return [[key["key"] for key in leaf["key_metadata"]] for leaf in leaves] if plain else None


def read_plain_arrays(folder: Path) -> dict | None:
    """Nested dicts of NumPy arrays. None for anything else, damage included: Orbax has to judge that."""
    import tensorstore

    try:
        paths = _key_paths(json.loads((folder / "_METADATA").read_bytes()))
        if not paths:
            return None
        store = {"driver": "ocdbt", "base": {"driver": "file", "path": f"{folder.resolve().as_posix()}/"}}
        # By default, a chunk that is missing would read as zeros.
        spec, context = {"driver": "zarr", "fill_missing_data_reads": False}, tensorstore.Context()
        opening = [
            tensorstore.open(spec | {"kvstore": store | {"path": ".".join(path)}}, read=True, context=context)
            for path in paths
        ]
        arrays = [opened.result().read().result() for opened in opening]
    except (OSError, ValueError, KeyError, TypeError, AttributeError):
        return None
    tree: dict = {}
    for path, array in zip(paths, arrays, strict=True):
        branch = tree
        for key in path[:-1]:
            branch = branch.setdefault(key, {})
        branch[path[-1]] = array
    return tree
