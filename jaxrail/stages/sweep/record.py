"""What a sweep has been asked to train: its members by number, and the legs that they run.

A new sweep has one leg. An extension adds one for new members, or one that takes finished members further.
Training is counted in checks, of which an epoch has one or several.
"""

from collections import Counter
from pathlib import Path
from typing import Any, Self

from pydantic import NonNegativeInt, model_validator

from jaxrail.files.documents import read_json
from jaxrail.network.schema import Schema, validate
from jaxrail.stages.config import Config
from jaxrail.storage import require_version, write_json

FORMAT_VERSION = 1
RECORD = "members.json"


class Leg(Schema):
    """These members train from check `start` to check `end` on one schedule, and the weak stop at the `cuts`."""

    members: tuple[NonNegativeInt, ...]
    start: NonNegativeInt
    end: int
    cuts: tuple[int, ...]

    @classmethod
    def of(cls, config: Config, members: Any, start: int = 0) -> "Leg":
        end = config.epochs * config.checks_per_epoch
        return cls(members=tuple(members), start=start, end=end, cuts=tuple(cut for cut in config.cuts if cut > start))


class Record(Schema):
    """`members` has the hyperparameters of each."""

    format_version: int = FORMAT_VERSION
    members: tuple[dict[str, Any], ...]
    legs: tuple[Leg, ...]

    @model_validator(mode="after")
    def _whole(self) -> Self:
        if not self.legs or {number for leg in self.legs for number in leg.members} != set(range(len(self.members))):
            raise ValueError("the legs do not have the same members as the list")
        return self

    @classmethod
    def of(cls, config: Config, members: list[Any]) -> "Record":
        """That of a sweep that was never extended."""
        listed = tuple(member.model_dump(mode="json", exclude_none=True) for member in members)
        return cls(members=listed, legs=(Leg.of(config, range(len(members))),))

    @property
    def end(self) -> int:
        return max(leg.end for leg in self.legs)

    def lacks(self, other: "Record") -> list[dict[str, Any]]:
        """The members of `other` that are not among these. A member that is listed twice counts twice."""
        unmatched, lacking = Counter(map(_identity, self.members)), []
        for member in other.members:
            unmatched[_identity(member)] -= 1
            if unmatched[_identity(member)] < 0:
                lacking.append(member)
        return lacking


def _identity(value: Any) -> Any:
    if isinstance(value, dict):
        return frozenset((key, _identity(each)) for key, each in value.items())
    return tuple(map(_identity, value)) if isinstance(value, list) else value


def read_record(sweep: Path) -> Record | None:
    if not (path := sweep / RECORD).exists():
        return None
    content = read_json(path)
    require_version(path, content.get("format_version") if isinstance(content, dict) else None, FORMAT_VERSION)
    return validate(Record, content, path)


def write_record(sweep: Path, record: Record) -> None:
    write_json(sweep / RECORD, record.model_dump(mode="json"))
