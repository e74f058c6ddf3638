"""The API reference has every exported name, and the docstrings behind it leave nothing out."""

import dataclasses
import inspect
import json
import re
from functools import cached_property
from pkgutil import resolve_name

import pytest
from support import ROOT

import jaxrail
import jaxrail.gym

EXPORTED = {f"{module.__name__}.{name}" for module in (jaxrail, jaxrail.gym) for name in module.__all__}
# Each entry's options, by the path of what it shows.
ENTRIES = {
    path: options
    for page in sorted((ROOT / "docs" / "reference").glob("*.md"))
    for path, options in re.findall(r"^::: (\S+)\n((?: +.*\n)*)", page.read_text(), re.MULTILINE)
}
RELEASED = {
    f"jaxrail.{name}"
    for release in (ROOT / "tests" / "stored" / "releases").glob("*.json")
    for name in json.loads(release.read_text())["signatures"]
}


def is_member(value):
    return isinstance(value, property | cached_property | classmethod) or callable(value)


def shown_members(path):
    """Those that the entry lists, or else all methods and properties without an underscore."""
    if listed := re.search(r"members: \[(.*)\]", ENTRIES[path]):
        return re.findall(r"\w+", listed[1])
    value = resolve_name(path)
    own = vars(value).items() if inspect.isclass(value) else ()
    names = [name for name, member in own if not name.startswith("_") and is_member(member)]
    return [name for name in names if name not in fields(value)] + ["plots"] * hasattr(value, "plots")


def fields(value):
    if dataclasses.is_dataclass(value):
        return [field.name for field in dataclasses.fields(value)]
    if hasattr(value, "model_fields"):
        return list(value.model_fields)
    # A named tuple's subclass may add fields in its `__new__`.
    return parameters(value) if hasattr(value, "_fields") else []


def parameters(function):
    return [name for name in inspect.signature(function).parameters if name not in ("self", "cls")]


def section(text, title):
    """The names that a section of a Google docstring describes."""
    body = re.search(rf"^{title}:\n((?: .*\n?)+)", text, re.MULTILINE)
    return re.findall(r"^ {4}\**(\w+)(?: \(.*?\))?: \S", body[1], re.MULTILINE) if body else []


def omissions(value):
    text = inspect.cleandoc(value.__doc__ or "")
    # Dataclasses and named tuples make up a docstring from their signature.
    if not text or text.startswith(f"{getattr(value, '__name__', '')}("):
        return ["the docstring"]
    if isinstance(value, property | cached_property):
        return []
    if not inspect.isclass(value):
        returns = inspect.signature(value).return_annotation not in (None, "None")
        differences = set(parameters(value)) ^ set(section(text, "Args"))
        return sorted(differences) + ["what it returns"] * (returns and "\nReturns:\n" not in text)
    if fields(value):
        return sorted(set(fields(value)) ^ {*section(text, "Args"), *section(text, "Attributes")})
    # Users get a network from `load_network`, and never call its class.
    if issubclass(value, Exception) or value is jaxrail.Network:
        return []
    return sorted(set(parameters(value.__init__)) ^ set(section(text, "Args")))


def test_the_reference_has_every_exported_name():
    assert EXPORTED - set(ENTRIES) == set()


def test_the_reference_has_the_classes_that_public_functions_return():
    shown = list(map(resolve_name, ENTRIES))
    returned = [inspect.signature(value).return_annotation for value in shown if inspect.isfunction(value)]
    ours = [kind for kind in returned if inspect.isclass(kind) and kind.__module__.startswith("jaxrail")]
    assert len(ours) > 10
    assert [kind for kind in ours if kind not in shown] == []


def test_every_public_name_documents_its_parameters_fields_and_result():
    members = {f"{path}.{name}" for path in ENTRIES for name in shown_members(path)}
    found = {path: omissions(resolve_name(path)) for path in sorted({*ENTRIES, *members, *RELEASED})}
    assert {path: missing for path, missing in found.items() if missing} == {}


def test_the_attributes_that_a_network_documents_exist(small):
    names = section(inspect.getdoc(jaxrail.Network), "Attributes")
    assert "offset" in names
    assert [name for name in names if not hasattr(small, name)] == []


def half_documented(days: int, seed: int) -> int:
    """Count.

    Args:
        days: How many.
        start: A parameter that is gone.
    """


@dataclasses.dataclass
class Undocumented:
    cost: float


@pytest.mark.parametrize(
    ("value", "missing"), [(half_documented, ["seed", "start", "what it returns"]), (Undocumented, ["the docstring"])]
)
def test_omissions_are_found(value, missing):
    assert omissions(value) == missing
