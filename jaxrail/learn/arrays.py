"""Trees of arrays in Orbax's format, in a folder of any name."""

import os
import re
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import jax
import numpy as np

from jaxrail.errors import JaxrailError
from jaxrail.learn.plain_arrays import read_plain_arrays

_ORBAX_FILE = re.compile(
    r"_CHECKPOINT_METADATA|_METADATA|_sharding|commit_success\.txt|array_metadatas/process_\d+"
    r"|(ocdbt\.process_\d+/)?(manifest\.ocdbt|d/[0-9a-f]+)"
)
_INDEX = "manifest.ocdbt"
_PLAIN_NAME = re.compile(r"(?!.*(\.__lock|orbax-checkpoint-tmp))[\w .,+=@~()-]+")


class UnreadableArraysError(JaxrailError):
    """Orbax could not restore a folder."""


def array_files(folder: Path) -> list[Path]:
    """The files that Orbax wrote, without any that a file manager or a person left among them."""
    return [path for path in folder.rglob("*") if _ORBAX_FILE.fullmatch(path.relative_to(folder).as_posix())]


def _is_plain(folder: Path) -> bool:
    """Orbax reads a path as a glob pattern, and TensorStore refuses some names."""
    return all(map(_PLAIN_NAME.fullmatch, folder.resolve().parts[1:]))


@contextmanager
def _stand_in(folder: Path) -> Iterator[Path]:
    """A temporary path that Orbax can use in place of `folder`."""
    # Some batch systems put a job's index, in brackets, into TMPDIR too.
    for place in map(Path, (tempfile.gettempdir(), "/tmp", os.path.expanduser("~"))):
        if _is_plain(place) and os.access(place, os.W_OK):
            with tempfile.TemporaryDirectory(prefix="jaxrail-", dir=place) as temporary:
                yield Path(temporary, "arrays")
            return
    raise JaxrailError(f"{folder}: Orbax cannot use this path; set TMPDIR to a folder with a plain name")


def _copy(source: Path, target: Path) -> None:
    target.mkdir()
    for file in filter(Path.is_file, source.rglob("*")):
        copy = target / file.relative_to(source)
        copy.parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(file, copy)


def _save(folder: Path, arrays: dict) -> None:
    import orbax.checkpoint as orbax

    with orbax.Checkpointer(orbax.PyTreeCheckpointHandler()) as checkpointer:
        checkpointer.save(folder.resolve(), arrays)
    # Orbax notes this machine's path there, and needs only that the file exists.
    for marker in folder.glob("commit_success.txt"):
        marker.write_bytes(b"")


def _restore(folder: Path) -> dict:
    # Orbax would start every read, close its event loop at the first failure, and print a traceback for each other.
    if (folder / "ocdbt.process_0").is_dir() and not (folder / _INDEX).exists():
        raise UnreadableArraysError(f"their index, {_INDEX}, is missing")

    import orbax.checkpoint as orbax

    try:
        with orbax.Checkpointer(orbax.PyTreeCheckpointHandler()) as checkpointer:
            return checkpointer.restore(folder.resolve())
    except (MemoryError, PermissionError):
        raise
    except Exception as error:  # Orbax raises a bare Exception for an array that it cannot read.
        raise UnreadableArraysError(str(error).partition("\n")[0][:200]) from None


def read_arrays(folder: Path) -> dict:
    if _is_plain(folder):
        return read_plain_arrays(folder) or _restore(folder)
    with _stand_in(folder) as plain:
        _copy(folder, plain)
        return read_plain_arrays(plain) or _restore(plain)


def _contents(arrays: dict) -> list[bytes]:
    # Sorted, because a named tuple comes back as a dict, whose leaves have another order.
    return sorted(np.asarray(leaf).tobytes() for leaf in jax.tree.leaves(arrays))


def write_arrays(folder: Path, arrays: dict) -> None:
    """Write a new folder and read it back. Arrays go through the host, so any device count reads them."""
    arrays = jax.tree.map(np.asarray, arrays)
    if _is_plain(folder):
        _save(folder, arrays)
    else:
        with _stand_in(folder) as plain:
            _save(plain, arrays)
            _copy(plain, folder)
    if _contents(read_arrays(folder)) != _contents(arrays):
        raise UnreadableArraysError("the values differ")
