"""A `repr` that fits a screen, for records that hold large arrays."""

import dataclasses
import reprlib
from typing import Any

_MOST_VALUES = 8


class _Brief(reprlib.Repr):
    def __init__(self) -> None:
        super().__init__()
        self.maxlevel, self.maxstring, self.maxother = 2, 120, 120

    def repr_instance(self, value: Any, level: int) -> str:
        if not hasattr(value, "shape"):
            return super().repr_instance(value, level)
        if hasattr(value, "columns"):
            return f"<table of {len(value):,} rows>"
        if getattr(value, "size", 0) <= _MOST_VALUES:
            return " ".join(str(value).split())
        return f"<{value.dtype}{list(value.shape)}>"


def brief(record: Any) -> str:
    """The `__repr__` of a dataclass or a named tuple. It gives large arrays and tables by their size alone."""
    if dataclasses.is_dataclass(record):
        names = [field.name for field in dataclasses.fields(record) if field.repr]
    else:
        names = record._fields
    parts = (f"{name}={_Brief().repr(getattr(record, name))}" for name in names)
    return f"{type(record).__name__}({', '.join(parts)})"
