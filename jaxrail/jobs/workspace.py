"""A stage's output folder: one writer at a time, and the settings that it was made with."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from jaxrail.errors import InputError
from jaxrail.jobs.executors import Share
from jaxrail.jobs.leases import granted, revoke
from jaxrail.storage import PARTIAL, remove, visible_names, write_json

_SETTINGS, _LOCKS = "settings.json", ".locks"


def turn(folder: Path, name: str) -> FileLock:
    """A lock to wait on, for work that the jobs of an array all need and one of them does."""
    (folder / _LOCKS).mkdir(parents=True, exist_ok=True)
    return FileLock(folder / _LOCKS / name)


def _differences(old: Any, new: Any, key: str = "") -> Iterator[str]:
    if isinstance(old, list) and isinstance(new, list) and len(old) == len(new) and dict in map(type, new):
        old, new = dict(enumerate(old, 1)), dict(enumerate(new, 1))
    if isinstance(old, dict) and isinstance(new, dict):
        # A key on one side only comes from another release, whose default does what the older one did.
        for name in old:
            if name in new:
                yield from _differences(old[name], new[name], f"{key}.{name}".lstrip("."))
    elif old != new:
        many = isinstance(old, list) and isinstance(new, list) and dict in map(type, new)
        yield (
            f"{key} had {len(old)} entries, now {len(new)}"
            if many
            else f"{key} was {json.dumps(old)}, now {json.dumps(new)}"
        )


def differences(old: Any, settings: dict) -> list[str]:
    return list(_differences(old, json.loads(json.dumps(settings))))


def require_same(folder: Path, old: Any, settings: dict) -> None:
    if changed := differences(old, settings):
        raise InputError(
            f"{folder} was started with other settings: {'; '.join(changed[:6])}. "
            "Restore them, choose another --out, or delete that folder to do its work again"
        )


def stored_settings(folder: Path) -> Any:
    """None if the folder has not been started."""
    if not (path := folder / _SETTINGS).exists():
        return None
    try:
        return json.loads(path.read_bytes())
    except ValueError as error:
        raise InputError(f"{path}: not valid JSON: {error}") from None


def amend_settings(folder: Path, sections: dict) -> None:
    if (stored := stored_settings(folder)) is not None:
        write_json(folder / _SETTINGS, stored | sections)


def require_settings(folder: Path, settings: dict) -> None:
    if (folder / _SETTINGS).exists():
        require_same(folder, stored_settings(folder), settings)
    elif folder.is_dir() and visible_names(folder):
        raise InputError(f"{folder} holds files that are not this command's; choose another --out")


def _lease_of(writer: str | Path) -> Path:
    return Path(writer).with_name(f"lease-{Path(writer).name}")


def _claim(folder: Path, share: Share) -> FileLock:
    mine, alone = turn(folder, f"writer-{share.index}-of-{share.count}"), True
    for path in (folder / _LOCKS).glob("writer-*"):
        try:
            with FileLock(path, timeout=0):
                # A killed writer's tasks may still be running elsewhere.
                revoke(_lease_of(path))
        except Timeout:
            alone = False
            if path.name == Path(mine.lock_file).name or not path.name.endswith(f"-of-{share.count}"):
                raise InputError(
                    f"{folder}: another jaxrail is writing here; wait for it, or choose another --out. On a file "
                    "system without flock, a killed job can leave its lock behind: make sure that no job on any "
                    f"machine still uses this folder, and then delete {folder / _LOCKS}, which holds no results"
                ) from None
    for leftover in list(folder.rglob(f"{PARTIAL}*")) if alone else []:
        remove(leftover)
    mine.acquire()
    return mine


@contextmanager
def claimed(folder: Path, settings: dict, share: Share | None = None) -> Iterator[None]:
    """Write in `folder`. Jobs of one array may do so together; the system frees a dead writer's lock."""
    with turn(folder, "door"):
        require_settings(folder, settings)
        if not (folder / _SETTINGS).exists():
            write_json(folder / _SETTINGS, settings)
        lock = _claim(folder, share or Share())
    try:
        with granted(_lease_of(lock.lock_file)):
            yield
    finally:
        lock.release()


def require_no_writer(folder: Path) -> None:
    if (folder / _SETTINGS).exists():
        with turn(folder, "door"):
            _claim(folder, Share()).release()
