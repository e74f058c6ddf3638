"""The study scripts are examples for users, so they may use only what users may."""

import ast
import subprocess
import sys

import pytest
from support import ROOT

import jaxrail

SCRIPTS = ROOT / "scripts"
STUDIES = sorted(path for path in SCRIPTS.glob("*.py") if path.stem not in ("benchmark", "site_hooks"))


def names_used(source):
    """Dotted names that are imported, or taken from `jaxrail` as attributes."""
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)
        elif isinstance(node, ast.Attribute) and getattr(node.value, "id", None) == "jaxrail":
            yield f"jaxrail.{node.attr}"


def internals_used(source):
    """Also by way of the benchmarks, which reach inside."""
    public, found = {f"jaxrail.{name}" for name in (*jaxrail.__all__, "gym")}, set()
    for name in names_used(source):
        if name.startswith("jaxrail.") and name not in public:
            found.add(name)
        elif name.startswith("benchmarks."):
            found |= internals_used((SCRIPTS / "benchmarks" / f"{name.split('.')[1]}.py").read_text())
    return found


@pytest.mark.parametrize("path", [*STUDIES, *sorted(SCRIPTS.glob("studies/*.py"))], ids=lambda path: path.name)
def test_a_study_uses_only_public_names(path):
    assert not internals_used(path.read_text())


@pytest.mark.parametrize(
    "source",
    ["import jaxrail.storage", "from jaxrail import cli", "jaxrail.sim.batch", "from benchmarks.measure import Row"],
)
def test_each_way_inside_is_noticed(source):
    assert internals_used(source)


@pytest.mark.slow
@pytest.mark.parametrize("path", STUDIES, ids=lambda path: path.name)
def test_a_study_starts(path):
    shown = subprocess.run([sys.executable, path, "--help"], capture_output=True, text=True)
    assert shown.returncode == 0 and "usage" in shown.stdout.lower(), shown.stderr
