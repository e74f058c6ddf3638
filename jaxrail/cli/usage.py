"""Help that shows what to type, where Typer would show Python's types."""

import inspect
from pathlib import Path
from typing import Any, Literal, get_args, get_origin

_PLACEHOLDERS = {bool: "", int: "N", float: "NUMBER", Path: "PATH", str: "TEXT"}


def _placeholder(annotation: Any) -> str | None:
    if get_origin(annotation) is Literal:
        # With spaces, a long list wraps between its words.
        return ", ".join(map(str, get_args(annotation)))
    inner = get_args(annotation)
    return _placeholder(inner[0]) if inner else _PLACEHOLDERS.get(annotation)


def with_plain_help(command: Any) -> Any:
    """Give a placeholder to each option without one, in this command and those below it."""
    # From the function's annotations, because Typer's own record of types differs between its releases.
    declared = inspect.signature(inspect.unwrap(command.callback)).parameters
    for option in command.get_params(command.context_class(command)):
        if option.param_type_name == "option" and option.metavar is None:
            option.metavar = _placeholder(declared[option.name].annotation if option.name in declared else bool)
    for below in getattr(command, "commands", {}).values():
        with_plain_help(below)
    return command
