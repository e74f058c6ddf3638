"""What a dispatcher has been told of a day's incidents and surges."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from jaxrail.errors import InputError
from jaxrail.network.incidents import Delay, Withdrawal
from jaxrail.network.scenario import Scenario, Surge
from jaxrail.network.schema import Schema, validate
from jaxrail.sim.day import Day
from jaxrail.sim.disruption import Incidents, Withdrawals
from jaxrail.sim.episodes import Episode
from jaxrail.sim.late import room_for

KINDS = ("delays", "withdrawals", "surges")
# Withdrawals are padded to a multiple of this, so that news of one more seldom compiles anew.
_WITHDRAWALS = 16


class _Events(Schema):
    delays: tuple[Delay, ...] = ()
    withdrawals: tuple[Withdrawal, ...] = ()
    surges: tuple[Surge, ...] = ()


@dataclass(frozen=True)
class News(Scenario):
    """A scenario that grows through the day. Its tables have `room` for delays of that many seconds."""

    room: float = 0.0

    @property
    def disrupts(self) -> bool:
        return self.room > 0

    @property
    def longest_delay(self) -> float:
        return self.room

    def with_room(self, seconds: float) -> "News":
        return self if seconds <= self.room else replace(self, room=room_for(seconds))

    def as_tables(self) -> dict[str, list[dict]]:
        """As a scenario file has them."""
        return {
            kind: [event.model_dump(by_alias=True, exclude_unset=True) for event in getattr(self, kind)]
            for kind in KINDS
        }

    def told(self, day: Day, step: int | None, tables: Mapping[str, Any], source: object) -> "News":
        """With the events of these `tables`, which become known just before that step's decisions.

        Without a step, they are news that was saved, and are taken as they are.
        """
        events, news = validate(_Events, tables, source), self
        for kind in KINDS:
            for number, event in enumerate(getattr(events, kind), start=1):
                # A feed repeats its messages, and a repeat must not withdraw the same units again.
                if _content(event) in map(_content, getattr(self, kind)):
                    continue
                try:
                    longer: Any = {kind: (*getattr(news, kind), _known(day, step, event))}
                except InputError as error:
                    raise InputError(f"{source}: {kind} number {number}: {error}") from None
                news = replace(news, **longer)
        return news.with_room(max([60 * delay.minutes for delay in news.delays] + [1] * len(news.withdrawals) + [0]))

    def episode(self, day: Day) -> Episode:
        """The day as it is now expected to go."""
        episode = replace(day, scenario=self).draw(np.random.default_rng(0)).pick(0)
        if episode.incidents is None:
            return episode
        network, (holds, foreseen, withdrawals) = day.network, episode.incidents
        # An empty table changes no decision, and spares compiling when news comes. Under whole trains it would: a
        # hold that waits for the next train would be seen ahead, which `run` does only if some delay is foreseen.
        if foreseen is None and not network.whole_trains:
            foreseen = np.zeros((episode.steps + network.lookahead, network.platforms), np.float32)  # type: ignore[assignment]
        spare = _WITHDRAWALS - len(withdrawals.units) % _WITHDRAWALS
        padded: Any = (np.pad(part, [(0, spare)] + [(0, 0)] * (part.ndim - 1)) for part in withdrawals)
        return episode._replace(incidents=Incidents(holds, foreseen, Withdrawals(*padded)))


def _content(event: Schema) -> dict[str, Any]:
    return event.model_dump(exclude={"foreseen"})


def _known(day: Day, step: int | None, event: Delay | Withdrawal | Surge) -> Any:
    """The event, checked, and foreseen in as far as it lies ahead."""
    event.check(day.network)
    if isinstance(event, Withdrawal):
        event.steps(day.network, day.window)
    if step is None:
        return event
    ahead = event.cell(day.network, day.window)[0] - step if isinstance(event, Delay) else 1
    if ahead < 0:
        raise InputError(
            "its departure is in a slot that has been observed already. Report a later departure of that train, "
            "or give its next delays to observe"
        )
    return event.model_copy(update={"foreseen": ahead > 0})
