"""JAX's cache of compiled programs, in the user's cache folder. Only the command line turns it on.

JAX never replaces a damaged entry, and its own size limit stops all writing once one side file is lost. So mending
and trimming are done here. Settings travel in the environment, which needs no JAX import and reaches the workers.
"""

import os
import platform
import re
import sys
import warnings
from contextlib import suppress
from pathlib import Path
from typing import Any

from jaxrail.storage import short_digest

_MOST_BYTES = 500_000_000
# Small files count as this much, which bounds their number and so the time that trimming takes.
_LEAST_ENTRY_BYTES = 100_000
_FOLDER, _SIZE = "JAX_COMPILATION_CACHE_DIR", "JAX_COMPILATION_CACHE_MAX_SIZE"
_OUR_FOLDER = "JAXRAIL_COMPILATION_CACHE"
_FAILURE = r"Error (reading|writing) persistent compilation cache entry for '(.*?)'"


def _users_caches() -> Path:
    if (chosen := Path(os.environ.get("XDG_CACHE_HOME", ""))).is_absolute():
        return chosen
    usual = {"win32": "AppData/Local", "darwin": "Library/Caches"}
    return Path.home() / usual.get(sys.platform, ".cache")


def _processor() -> str:
    """A cluster's nodes share a home folder, but code compiled for one processor may not run on another."""
    features = None
    with suppress(OSError):
        features = re.search(r"^(flags|Features)\s*:.*", Path("/proc/cpuinfo").read_text(), re.MULTILINE)
    return short_digest(f"{platform.machine()} {features[0] if features else platform.processor()}".encode())


def _is_private(folder: Path) -> bool:
    """JAX runs what it finds in the cache, so nobody else may be able to write there."""
    status = folder.stat()
    return sys.platform == "win32" or (status.st_uid == os.getuid() and not status.st_mode & 0o022)


def _trim(root: Path, most_bytes: int) -> None:
    """Delete the entries that were used longest ago."""
    entries = []
    for path in filter(Path.is_file, root.rglob("*")):
        # Another jaxrail may be trimming too.
        with suppress(OSError):
            status = path.stat()
            entries.append((max(status.st_atime, status.st_mtime), max(status.st_size, _LEAST_ENTRY_BYTES), path))
    for _, size, path in sorted(entries, reverse=True):
        most_bytes -= size
        if most_bytes < 0:
            with suppress(OSError):
                path.unlink()


def _usable_folder(most_bytes: int) -> Path | None:
    try:
        root = _users_caches() / "jaxrail" / "compiled"
        # XLA takes only paths that are valid Unicode.
        str(root).encode()
        root.mkdir(0o700, parents=True, exist_ok=True)
        if not _is_private(root):
            return None
        (folder := root / _processor()).mkdir(0o700, exist_ok=True)
        if most_bytes > 0:
            _trim(root, most_bytes)
    except (OSError, RuntimeError, UnicodeError):
        return None
    return folder if os.access(folder, os.W_OK) else None


def turn_on() -> None:
    """Use the cache, unless the user has one of their own, has turned it off, or has already started JAX."""
    enabled = os.environ.get("JAX_ENABLE_COMPILATION_CACHE", "1").lower() in ("1", "y", "yes", "t", "true", "on")
    size = os.environ.get(_SIZE, str(_MOST_BYTES))
    if "jax" in sys.modules or _FOLDER in os.environ or not enabled or not re.fullmatch(r"-1|[1-9]\d*", size):
        return
    if folder := _usable_folder(int(size)):
        os.environ.pop(_SIZE, None)
        os.environ[_FOLDER] = os.environ[_OUR_FOLDER] = str(folder)
        # JAX's default of a second would leave out the many small programs, which add up.
        os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0")
        # Otherwise every process on a GPU also writes XLA's autotune cache here, which is not safe to share.
        os.environ.setdefault("JAX_PERSISTENT_CACHE_ENABLE_XLA_CACHES", "none")
        mend_on_failure()


def mend_on_failure() -> None:
    """Where JAX would warn of an entry in our cache, delete it. JAX compiles the program and stores it anew."""
    if _OUR_FOLDER not in os.environ:
        return
    folder, show = Path(os.environ[_OUR_FOLDER]), warnings.showwarning

    def mend_or_show(message: Warning | str, *place: Any, **more: Any) -> None:
        if not (failure := re.match(_FAILURE, str(message))):
            return show(message, *place, **more)
        with suppress(OSError):
            # The warning names the program but not its entry.
            for path in list(folder.iterdir()):
                if path.name.startswith(f"{failure[2]}-"):
                    path.unlink(missing_ok=True)

    warnings.filterwarnings("always", _FAILURE)
    warnings.showwarning = mend_or_show
