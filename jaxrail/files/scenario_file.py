"""Scenario files."""

from pathlib import Path

from pydantic import Field

from jaxrail.errors import InputError
from jaxrail.files.documents import read_versioned_toml
from jaxrail.network.clock import format_clock, parse_clock
from jaxrail.network.network import Network
from jaxrail.network.scenario import Scenario, Surge
from jaxrail.network.schema import Schema, validate

FORMAT_VERSION = 1


class _ScenarioFile(Schema):
    format_version: int = FORMAT_VERSION
    name: str | None = None
    surges: tuple[Surge, ...] = Field(min_length=1, max_length=1000)


def read_scenario(network: Network, path: str | Path) -> Scenario:
    """Read a TOML file of `[[surges]]`, and check their stations, lines and times against `network`."""
    path = Path(path)
    content = read_versioned_toml(path, FORMAT_VERSION)
    file = validate(_ScenarioFile, content, path)
    for number, surge in enumerate(file.surges, start=1):
        try:
            surge.platforms(network)
            if parse_clock(surge.end) <= network.start_time:
                raise InputError(
                    f"it is over before the first departure at {format_clock(network.start_time)}; "
                    "write 25:00 for 1 a.m."
                )
        except InputError as error:
            raise InputError(f"{path}: surges number {number}: {error}") from None
    return Scenario(file.name or path.stem, file.surges)
