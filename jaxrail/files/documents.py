"""TOML and JSON files that people write."""

import json
import re
import tomllib
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from jaxrail.errors import InputError
from jaxrail.files.text import MEGABYTE, decode, marked_encoding, read_bytes
from jaxrail.network.wording import did_you_mean, listed, quoted
from jaxrail.storage import bundled, require_version

MAX_TOML_BYTES = 10 * MEGABYTE
MAX_JSON_BYTES = 200 * MEGABYTE


def _text(path: Path, limit: int) -> str:
    data = read_bytes(path, limit)
    text = decode(data, path, marked_encoding(data) or "utf-8", advice="save the file as UTF-8")
    if not text.strip():
        raise InputError(f"{path}: the file is empty")
    return text


def _offending_line(text: str, message: str) -> str:
    match = re.search(r"line (\d+)", message)
    line = text.split("\n")[int(match[1]) - 1].strip() if match else ""
    if re.search("[“”‘’]", line):
        return f": {quoted(line)}; use straight quotation marks"
    return f": {quoted(line)}" if line else ""


def read_toml(path: Path) -> dict[str, Any]:
    text = _text(path, MAX_TOML_BYTES)
    try:
        return tomllib.loads(text)
    except ValueError as error:
        message = str(error).replace("Cannot overwrite a value", "a key is given twice")
        raise InputError(f"{path}: not valid TOML: {message}{_offending_line(text, message)}") from None
    except RecursionError:
        raise InputError(f"{path}: not valid TOML: brackets are nested too deeply") from None


def bundled_or_path(source: str | Path, names: Sequence[str], folder: Path = Path()) -> Path:
    """The bundled file that `source` names, if it is one of `names`, or else the path `source` from `folder`."""
    if source in names:
        return bundled("configs", f"{source}.toml")
    if isinstance(source, str) and re.fullmatch(r"[\w-]+", source) and not (folder / source).exists():
        hint = did_you_mean(source, names) or did_you_mean(source, (file.name for file in folder.glob("*.toml")))
        raise InputError(f"{folder / source}: no such file, and not one of the bundled {listed(names)}{hint}")
    return folder / source


def read_versioned_toml(path: Path, supported: int) -> dict[str, Any]:
    """A file without a `format_version` is taken to be of version 1, in every release."""
    content = read_toml(path)
    require_version(path, content.get("format_version", 1), supported)
    return content


def _unique_keys(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    content = dict(pairs)
    if len(content) < len(pairs):
        [(key, _)] = Counter(key for key, _ in pairs).most_common(1)
        raise ValueError(f"the key {quoted(key)} is given twice")
    return content


def read_json(path: Path) -> Any:
    text = _text(path, MAX_JSON_BYTES)
    try:
        return json.loads(text, object_pairs_hook=_unique_keys)
    except ValueError as error:
        raise InputError(f"{path}: not valid JSON: {error}") from None
    except RecursionError:
        raise InputError(f"{path}: not valid JSON: brackets are nested too deeply") from None
