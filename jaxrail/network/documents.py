"""TOML and JSON files that people write, checked against a schema."""

import datetime as dt
import json
import re
import tomllib
from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any, TypeVar, get_args

from pydantic import BaseModel, BeforeValidator, ConfigDict, ValidationError, ValidationInfo, field_validator

from jaxrail.errors import InputError
from jaxrail.network.cells import did_you_mean, listed, quoted
from jaxrail.network.clock import parse_clock
from jaxrail.network.text import MEGABYTE, decode, marked_encoding, read_bytes
from jaxrail.storage import bundled, require_version

MAX_TOML_BYTES = 10 * MEGABYTE
MAX_JSON_BYTES = 200 * MEGABYTE
_MOST_PROBLEMS = 5
_WRONG_KIND = {
    "tuple_type": "should be a list in square brackets",
    "list_type": "should be a list in square brackets",
    "model_type": "should be a table of keys and values",
    "dict_type": "should be a table of keys and values",
}

Location = Sequence[int | str]


def _mentions(annotation: Any, kind: object) -> bool:
    return annotation is kind or any(_mentions(part, kind) for part in get_args(annotation))


def _holds_boolean(value: Any) -> bool:
    if not isinstance(value, list | tuple):
        return isinstance(value, bool)
    kinds = set(map(type, value))
    return bool in kinds or (list in kinds and any(map(_holds_boolean, value)))


class Schema(BaseModel):
    """Base of every file schema: a mistyped key, a NaN or `true` for a number is an error."""

    model_config = ConfigDict(
        extra="forbid", frozen=True, validate_default=True, allow_inf_nan=False, coerce_numbers_to_str=True
    )

    @field_validator("*", mode="before")
    @classmethod
    def _no_boolean_for_number(cls, value: Any, info: ValidationInfo) -> Any:
        annotation = cls.model_fields[str(info.field_name)].annotation
        numeric = _mentions(annotation, int) or _mentions(annotation, float)
        if numeric and not _mentions(annotation, bool) and _holds_boolean(value):
            raise ValueError("needs a number, not true or false")
        return value


def _clock_text(value: object) -> str:
    # TOML reads 07:30:00 without quotation marks as a time of day.
    text = value.isoformat() if isinstance(value, dt.time) else str(value)
    parse_clock(text)
    return text


Clock = Annotated[str, BeforeValidator(_clock_text)]
SchemaT = TypeVar("SchemaT", bound=BaseModel)


def _model_in(annotation: Any) -> type[BaseModel] | None:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return annotation
    return next(filter(None, map(_model_in, get_args(annotation))), None)


def _keys_at(schema: type[BaseModel], location: Location) -> list[str]:
    """The keys that the table at `location` may have."""
    fields = {field.alias or name: field for name, field in schema.model_fields.items()}
    for depth, step in enumerate(location):
        if step in fields and (inner := _model_in(fields[str(step)].annotation)):
            return _keys_at(inner, location[depth + 1 :])
    return list(fields)


def _place(content: Any, location: Location) -> str:
    """A location as a person finds it: `lines number 2 (Blue), lengths number 3`."""
    text, joint = "", ""
    for step in location:
        if isinstance(step, int):
            content = content[step] if isinstance(content, list | tuple) and step < len(content) else None
            name = content.get("name") if isinstance(content, Mapping) else None
            text, joint = f"{text} number {step + 1}" + (f" ({name})" if name else ""), ", "
        else:
            content = content.get(step) if isinstance(content, Mapping) else None
            text, joint = f"{text}{joint}{step}", "."
    return text.strip()


def _describe(schema: type[BaseModel], content: Any, problem: Mapping[str, Any]) -> str:
    location, kind, value = problem["loc"], problem["type"], problem["input"]
    if kind == "extra_forbidden":
        keys = _keys_at(schema, location[:-1])
        cause = "unknown key" + (did_you_mean(location[-1], keys) or f"; the keys here are {listed(keys, 20)}")
    elif kind == "missing":
        cause = "this is required but missing"
    else:
        cause = _WRONG_KIND.get(kind) or problem["msg"].removeprefix("Value error, ").removeprefix("Input ")
        if kind != "value_error" and isinstance(value, str | int | float):
            cause += f" (found {quoted(value) if isinstance(value, str) else value})"
    return ": ".join(filter(None, [_place(content, location), cause]))


def validate(schema: type[SchemaT], content: Any, source: object) -> SchemaT:
    try:
        return schema.model_validate(content)
    except ValidationError as error:
        problems = error.errors()
    # A list whose only item is wrong is also reported as too short, which misleads.
    parents = {problem["loc"][:depth] for problem in problems for depth in range(len(problem["loc"]))}
    problems = [problem for problem in problems if problem["type"] != "too_short" or problem["loc"] not in parents]
    problems.sort(key=lambda problem: problem["type"] != "extra_forbidden")
    causes = [_describe(schema, content, problem) for problem in problems[:_MOST_PROBLEMS]]
    if len(problems) > _MOST_PROBLEMS:
        causes.append(f"and {len(problems) - _MOST_PROBLEMS} more")
    raise InputError(f"{source}: " + "\n  ".join(causes))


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
