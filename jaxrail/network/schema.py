"""Settings checked against a schema, with errors in the words of whoever wrote them."""

import datetime as dt
from collections.abc import Mapping, Sequence
from typing import Annotated, Any, TypeVar, get_args

from pydantic import BaseModel, BeforeValidator, ConfigDict, ValidationError, ValidationInfo, field_validator

from jaxrail.errors import InputError
from jaxrail.network.clock import parse_clock
from jaxrail.network.wording import did_you_mean, listed, quoted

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
