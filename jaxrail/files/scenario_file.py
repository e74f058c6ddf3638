"""Scenario files."""

from pathlib import Path
from typing import Self

from pydantic import Field, model_validator

from jaxrail.errors import InputError
from jaxrail.files.documents import bundled_or_path, read_versioned_toml
from jaxrail.network.incidents import Delay, RandomDelays, Withdrawal
from jaxrail.network.network import Network
from jaxrail.network.scenario import Scenario, Surge
from jaxrail.network.schema import Schema, validate

FORMAT_VERSION = 1
BUNDLED_SCENARIOS = ("incidents",)


class _ScenarioFile(Schema):
    format_version: int = FORMAT_VERSION
    name: str | None = None
    surges: tuple[Surge, ...] = Field(default=(), max_length=1000)
    delays: tuple[Delay, ...] = Field(default=(), max_length=10_000)
    withdrawals: tuple[Withdrawal, ...] = Field(default=(), max_length=1000)
    random_delays: RandomDelays | None = None

    @model_validator(mode="after")
    def _not_empty(self) -> Self:
        if not (self.surges or self.delays or self.withdrawals or self.random_delays):
            raise ValueError("a scenario needs [[surges]], [[delays]], [[withdrawals]] or [random_delays]")
        return self


def read_scenario(network: Network, path: str | Path) -> Scenario:
    """Read a scenario file, which describes the disruptions of a day.

    Args:
        network: The metro whose stations and lines the file names.
        path: The path of a TOML file, or `"incidents"` for the bundled scenario of random delays.

    Returns:
        The scenario, which `run`, `run_many`, `compare` and `Env` take as `scenario`.

    Raises:
        InputError: The file cannot be read, holds no event, or has an event that does not fit the network.
    """
    path = Path(path) if Path(path).is_file() else bundled_or_path(path, BUNDLED_SCENARIOS)
    file = validate(_ScenarioFile, read_versioned_toml(path, FORMAT_VERSION), path)
    for key in ("surges", "delays", "withdrawals"):
        for number, event in enumerate(getattr(file, key), start=1):
            try:
                event.check(network)
            except InputError as error:
                raise InputError(f"{path}: {key} number {number}: {error}") from None
    return Scenario(file.name or path.stem, file.surges, file.delays, file.withdrawals, file.random_delays)
