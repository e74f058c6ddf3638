"""Checkpoints: arrays stored by Orbax, beside a JSON description that carries their checksum."""

from pathlib import Path

from jaxrail.errors import InputError, JaxrailError
from jaxrail.files.documents import read_json
from jaxrail.learn.arrays import UnreadableArraysError, array_files, read_arrays, write_arrays
from jaxrail.storage import atomic, checksum, joint_checksum, require_version, visible_names, write_json

FORMAT_VERSION = 1
DESCRIPTION, _ARRAYS = "checkpoint.json", "arrays"


class DamagedCheckpointError(InputError):
    """The files are not as they were written."""


def save_arrays(folder: Path, arrays: dict, description: dict) -> None:
    """Write a new folder, which appears only once it is whole and has been read back."""
    with atomic(folder) as scratch:
        scratch.mkdir()
        try:
            write_arrays(scratch / _ARRAYS, arrays)
        except UnreadableArraysError as error:
            raise JaxrailError(
                f"{folder}: the checkpoint did not read back as it was written ({error}). Earlier work is kept"
            ) from None
        stamp = {"format_version": FORMAT_VERSION, "sha256": joint_checksum(array_files(scratch / _ARRAYS))}
        write_json(scratch / DESCRIPTION, stamp | description)


def looks_like_checkpoint(folder: Path) -> bool:
    """Whether this is a checkpoint or what is left of one, and not somebody's own file or folder."""
    return folder.is_dir() and (DESCRIPTION in (names := visible_names(folder)) or names <= {_ARRAYS})


def read_description(folder: Path) -> dict:
    """The description of a checkpoint whose arrays are intact."""
    path = folder / DESCRIPTION
    try:
        description = read_json(path)
    except InputError as error:
        raise DamagedCheckpointError(str(error)) from None
    if not isinstance(description, dict):
        raise DamagedCheckpointError(f"{path}: not a checkpoint's description")
    require_version(path, description.get("format_version"), FORMAT_VERSION)
    arrays, expected = folder / _ARRAYS, description.get("sha256")
    # Release 0.1.0 summed every file, whatever its version of Orbax wrote.
    if joint_checksum(array_files(arrays)) != expected and checksum(arrays) != expected:
        raise DamagedCheckpointError(f"{folder}: the checkpoint's arrays are damaged or incomplete")
    return description


def load_arrays(folder: Path) -> tuple[dict, dict]:
    description = read_description(folder)
    try:
        return read_arrays(folder / _ARRAYS), description
    except UnreadableArraysError as error:
        raise DamagedCheckpointError(f"{folder}: the checkpoint's arrays are damaged: {error}") from None
