"""Where bundled files live, and how files are written so that a crash loses nothing."""

import hashlib
import itertools
import json
import os
import shutil
import uuid
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from contextvars import ContextVar
from pathlib import Path
from typing import Any

from jaxrail.errors import InputError

PARTIAL = ".partial-"
_LITTER = {"thumbs.db", "desktop.ini", "icon\r", "@eadir", "lost+found"}
# Entered around each atomic write; it may refuse the write by raising.
write_guard: ContextVar[Callable[[], AbstractContextManager]] = ContextVar("write_guard", default=nullcontext)


def bundled(*parts: str) -> Path:
    """A path under `configs/` or `checkpoints/`, in the wheel or in a checkout."""
    package = Path(__file__).parent
    root = package / "_bundled" if (package / "_bundled").is_dir() else package.parent
    return root.joinpath(*parts)


def remove(path: Path) -> None:
    if path.is_dir():
        shutil.rmtree(path)
    else:
        path.unlink(missing_ok=True)


def set_aside(path: Path) -> Path:
    """Rename damaged work, so that it can be made again and still be looked into. Returns the new path."""
    names = (path.with_name(f"{path.name}.damaged-{number}") for number in itertools.count(1))
    return path.rename(next(name for name in names if not name.exists()))


def visible_names(folder: Path) -> set[str]:
    """What a folder holds, apart from hidden files and those that systems leave everywhere."""
    return {path.name for path in folder.iterdir() if path.name[0] != "." and path.name.lower() not in _LITTER}


def require_writable(folder: Path) -> None:
    """Fail now, not after the work, if `folder` cannot be made or written to."""
    existing = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    if not existing.is_dir():
        raise InputError(f"{existing}: this is a file, and the output needs a folder there")
    if not os.access(existing, os.W_OK):
        raise InputError(f"{existing}: there is no permission to write here; choose another --out")


def _flush(path: Path) -> None:
    for file in [path] if path.is_file() else filter(Path.is_file, path.rglob("*")):
        with file.open("r+b") as handle:
            os.fsync(handle.fileno())


@contextmanager
def atomic(path: Path, scratch_folder: Path | None = None) -> Iterator[Path]:
    """Yield a scratch path for a file or a new folder, which becomes `path` only once complete."""
    # Only the name's end, or a long name would grow past what a file system allows.
    scratch = (scratch_folder or path.parent) / f"{PARTIAL}{uuid.uuid4().hex[:8]}-{path.name[-50:]}"
    with write_guard.get()():
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            yield scratch
            _flush(scratch)
            scratch.replace(path)
        finally:
            remove(scratch)


def write_text(path: Path, text: str, encoding: str = "utf-8") -> None:
    with atomic(path) as scratch:
        scratch.write_text(text, encoding=encoding, newline="")


def write_json(path: Path, content: Any) -> None:
    write_text(path, json.dumps(content, indent=1, ensure_ascii=False, allow_nan=False) + "\n")


def checksum(path: Path) -> str:
    """SHA-256 of a file, or of a folder's files in name order."""
    return joint_checksum([path] if path.is_file() else filter(Path.is_file, path.rglob("*")))


def joint_checksum(files: Iterable[Path]) -> str:
    digest = hashlib.sha256()
    for file in sorted(files, key=Path.as_posix):
        digest.update(file.read_bytes())
    return digest.hexdigest()


def short_digest(data: bytes) -> str:
    """Tells contents apart in settings and messages. Stored files hold these, so it must not change."""
    return hashlib.sha256(data).hexdigest()[:16]


def require_version(path: Path, found: object, supported: int) -> None:
    if not isinstance(found, int) or found < 1:
        raise InputError(f"{path}: format_version is missing or is not a positive whole number")
    if found > supported:
        raise InputError(
            f"{path}: format version {found} is newer than this jaxrail reads ({supported}); upgrade jaxrail"
        )
