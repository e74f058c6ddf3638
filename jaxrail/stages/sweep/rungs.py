"""Successive halving: a leg is cut into rungs, and the members that survive a cut form new groups."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

from jaxrail.errors import InputError
from jaxrail.files.documents import read_json
from jaxrail.jobs.workspace import turn
from jaxrail.learn.group import checkpoint_at, saved_history
from jaxrail.network.schema import Schema, validate
from jaxrail.stages.sweep.record import Leg, Record
from jaxrail.storage import write_json

# Splits members, by number, into the groups that train under one `vmap`.
Grouping = Callable[[Sequence[int]], list[list[int]]]


class Cut(Schema):
    """Each member's monitored cost, which is None if it had diverged, and those that go on."""

    costs: dict[int, float | None]
    kept: tuple[int, ...]


@dataclass(frozen=True)
class Rung:
    """The training of a leg from one cut to the next. `groups` has the members of each group's folder."""

    leg: Leg
    start: int
    stop: int
    groups: dict[Path, list[int]]
    cut_file: Path

    @property
    def is_last(self) -> bool:
        return self.stop == self.leg.end

    def result(self, folder: Path) -> Path:
        """A group's final weights; or before a cut, all that it takes to go on."""
        return folder / "members" if self.is_last else checkpoint_at(folder, self.stop)

    def cut(self) -> Cut | None:
        if not self.cut_file.exists():
            return None
        cut = validate(Cut, read_json(self.cut_file), self.cut_file)
        if not set(cut.kept) <= set(cut.costs) == {number for group in self.groups.values() for number in group}:
            raise InputError(f"{self.cut_file}: these are not the members that reached this cut; delete the file")
        return cut


def rungs(sweep: Path, record: Record, grouping: Grouping) -> Iterator[Rung]:
    """In the order of training, as far as the first cut that is still to be made when the next rung is asked for."""
    for index, leg in enumerate(record.legs):
        alive = leg.members
        for start, stop in pairwise([leg.start, *leg.cuts, leg.end]):
            prefix = f"leg{index + 1}-from{start}-" if index or start else ""
            groups = {sweep / f"{prefix}group-{number:03d}": group for number, group in enumerate(grouping(alive))}
            rung = Rung(leg, start, stop, groups, sweep / "cuts" / f"leg{index + 1}-at{stop}.json")
            yield rung
            if not rung.is_last:
                if (cut := rung.cut()) is None:
                    return
                alive = cut.kept


def survivors(costs: dict[int, float | None], rivals: Sequence[float | None], share: float) -> tuple[int, ...]:
    """The members among the cheapest `share` of all that got this far, which includes an earlier leg's `rivals`."""
    places = math.ceil(round(share * (len(costs) + len(rivals)), 9))
    field = [(cost, -1) for cost in rivals if cost is not None]
    field += [(cost, number) for number, cost in costs.items() if cost is not None]
    return tuple(sorted(number for _, number in sorted(field)[:places] if number >= 0))


def make_cut(rung: Rung, earlier: Sequence[Rung], share: float) -> Cut:
    """Decided once and kept, so that a resumed sweep has the same survivors on any machine."""
    with turn(rung.cut_file.parent.parent, "cut"):
        if made := rung.cut():
            return made
        costs = {
            number: float(cost) if math.isfinite(cost) else None
            for folder, group in rung.groups.items()
            for number, cost in zip(group, saved_history(rung.result(folder))[:, rung.stop - 1, -1], strict=True)
        }
        alike = filter(None, (each.cut() for each in earlier if each.stop == rung.stop and not each.is_last))
        rivals = [cost for cut in alike for cost in cut.costs.values()]
        cut = Cut(costs=dict(sorted(costs.items())), kept=survivors(costs, rivals, share))
        write_json(rung.cut_file, cut.model_dump(mode="json"))
    return cut


class Outcome(NamedTuple):
    """How each member ended. One that is in neither part diverged.

    Attributes:
        finished: The checkpoint of the last leg that it ran to the end, even if a later leg went badly.
        stopped: The check at which it was cut, and its monitored cost there.
    """

    finished: dict[int, tuple[Path, Leg]]
    stopped: dict[int, tuple[int, float]]

    def entrant_name(self, number: int, digits: int = 3) -> str:
        """Names a member's weights among the selection's scores, which so outlast an extension."""
        leg = self.finished[number][1]
        return f"member-{number:0{digits}d}" + (f"-to{leg.end}" if leg.start else "")


def outcome_of(
    sweep: Path, record: Record, grouping: Grouping, saved: Callable[[Path], Sequence[int]]
) -> Outcome | None:
    """None until the sweep is finished. `saved` gives the members in a group's result: those that did not diverge."""
    outcome = Outcome({}, {})
    for rung in rungs(sweep, record, grouping):
        if rung.is_last:
            for path in map(rung.result, rung.groups):
                if not path.exists():
                    return None
                outcome.finished.update(dict.fromkeys(saved(path), (path, rung.leg)))
        elif cut := rung.cut():
            for number, cost in cut.costs.items():
                if cost is not None and number not in cut.kept and number not in outcome.finished:
                    outcome.stopped[number] = rung.stop, cost
        else:
            return None
    return outcome
