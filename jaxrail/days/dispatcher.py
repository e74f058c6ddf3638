"""A controller on a running railway: it decides one slot, and is told what really happened."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Bool, Float
from numpy.typing import ArrayLike
from pydantic import Field

from jaxrail.control.loops.closed import require_cost_known, weights_for
from jaxrail.control.loops.deciders import Decider, decider_for
from jaxrail.control.loops.reality import as_decided, as_reported, following
from jaxrail.days.defaults import ControllerSource, EnsembleSource, resolve
from jaxrail.days.news import News
from jaxrail.days.readings import checked_delays, checked_units, with_counts
from jaxrail.days.sources import (
    DemandSource,
    StateSource,
    TripsSource,
    day_from,
    state_from,
)
from jaxrail.errors import InfeasibleError, InputError
from jaxrail.files.arrays_file import as_lists, from_lists
from jaxrail.files.documents import read_json
from jaxrail.files.network_file import NetworkSource, network_from
from jaxrail.jobs.precision import single_precision
from jaxrail.network.clock import ClockSource, format_clock
from jaxrail.network.schema import Schema, validate
from jaxrail.sim.corrections import SAME_DELAY
from jaxrail.sim.disruption import KnockOn
from jaxrail.sim.episodes import Episode
from jaxrail.sim.extra_cost import CostFunction, priced
from jaxrail.sim.late import LONGEST_DELAY, held_under_way, late_lines, moment_of, settled, with_reach, worst_delay
from jaxrail.sim.moment import Moment
from jaxrail.sim.state import Action, Plan
from jaxrail.storage import require_version, short_digest, write_json

FORMAT_VERSION = 1
Event = Mapping[str, Any]


class _Room(Schema):
    longest_delay: float = Field(ge=0, le=LONGEST_DELAY)


class _SavedFile(_Room):
    format_version: int
    settings: dict[str, Any]
    news: dict[str, Any]
    decided: bool
    current: bool
    arrays: dict[str, Any]


class _Decided(NamedTuple):
    """The move that was given out, and the controller's memory after it."""

    move: Plan
    memory: Any


class _Position(NamedTuple):
    """All that a dispatcher carries from call to call, but for the news. There is no memory before a first decision."""

    moment: Moment
    strayed: Bool[np.ndarray, " line"]
    memory: Any = None
    decided: _Decided | None = None


def _fetched(arrays: Any) -> Any:
    """As NumPy arrays. For ones this small, `jax.device_get` spends more on starting its copies than on making them."""
    return jax.tree.map(np.asarray, arrays)


class Dispatcher:
    """Runs any controller slot by slot: call `decide`, and then `observe` once the slot is over.

    Args:
        network: A `Network`, its file, or the name of a bundled one.
        controller: Any that `run` takes, with the same default.
        demand: The people who are expected on each section, loaded or as files. By default it is the synthetic day.
        trips: In place of `demand`, the trips that are expected. A network whose passengers ride needs them.
        fleet: The units that each line owns. By default it is the network's fleet.
        start: The clock time after which it decides the first dispatch. By default it is 06:00.
        end: The clock time of the last dispatch that it may decide.
        state: A state to begin from, as for `plan`, in place of `start` and `fleet`. Its `arrivals` are not used.
            Without one, the plain timetable is taken to have run until `start`.
        ensemble: The checkpoint of a trained controller, loaded or as a folder. By default it is the one that ships.
        extra_cost: A cost term of your own, as for `run`.
        longest_delay: The seconds of delay that it compiles for at the start. A longer one compiles again.

    Raises:
        InputError: If an argument is not valid, or does not suit the network or the controller.
    """

    @single_precision
    def __init__(
        self,
        network: NetworkSource,
        controller: ControllerSource = None,
        *,
        demand: DemandSource = None,
        trips: TripsSource = None,
        fleet: Sequence[int] | None = None,
        start: ClockSource | None = None,
        end: ClockSource = "24:00",
        state: StateSource | None = None,
        ensemble: EnsembleSource = None,
        extra_cost: CostFunction | None = None,
        longest_delay: float = 3600,
    ) -> None:
        network = network_from(network)
        entrant, self.network = resolve(network, controller, ensemble), priced(network, extra_cost)
        room = validate(_Room, {"longest_delay": longest_delay}, "arguments").longest_delay
        self._origin = None if state is None else jax.device_get(state_from(network, state))
        self._news = News("news", room=room)
        if self._origin is not None:
            if start is not None or fleet is not None:
                raise InputError("a state has its own slot and fleet; leave out start and fleet")
            fleet, start = self._origin.fleet, self._just_before(int(self._origin.slot))
            if late_lines(network, self._origin).any():
                self._news = self._news.with_room(worst_delay(self._origin))
        self._day = day_from(
            self.network, demand=demand, trips=trips, fleet=fleet, noise="none", forecast="expected",
            start="06:00" if start is None else start, end=end,
        )  # fmt: skip
        episode = self._expected(self._news)
        self._controller, trained = entrant.examined(self.network, episode.as_batch())
        require_cost_known(self.network, self._controller)
        self._weights = jax.device_put(weights_for(self.network, self._controller, trained))
        self._episode: Episode = jax.device_put(episode)
        self._decider: Decider | None = None
        first = jax.device_get(moment_of(self.network, self._origin or episode.start, episode))
        self._position = _Position(first, np.zeros(network.lines, bool))
        # Whether a slot is decided, and nothing has been learnt since.
        self._current = False

    def _just_before(self, slot: int) -> str:
        seconds = max(self.network.start_time + slot * self.network.headway - 0.001, 0)
        return f"{int(seconds // 3600):02d}:{int(seconds // 60 % 60):02d}:{seconds % 60:06.3f}"

    def _expected(self, news: News) -> Episode:
        episode = news.episode(self._day)
        return episode if self._origin is None else held_under_way(self.network, self._origin, episode)

    def _learn(self, news: News) -> None:
        """Whatever can be refused comes first, so that bad news changes nothing."""
        if news == self._news:
            return
        episode, moment = self._expected(news), self._position.moment
        if episode.incidents:
            past = moment.knock_on or jax.device_get(KnockOn.none_yet(self.network, moment.state, episode.reach))
            moment = moment._replace(knock_on=with_reach(self.network, past, episode.reach))
        self._news, self._episode, self._decider, self._current = news, jax.device_put(episode), None, False
        self._position = self._position._replace(moment=moment)

    def _deciding(self) -> Decider:
        if self._decider is None:
            self._decider = decider_for(self.network, self._controller, self._weights, self._episode)
        return self._decider

    @property
    def _step(self) -> int:
        return int(self._position.moment.step)

    @property
    def done(self) -> bool:
        """Whether every slot up to `end` has been observed."""
        return self._step >= self._day.window.steps

    @property
    def scheduled(self) -> Float[np.ndarray, " platform"]:
        """When this slot's departures are due, in seconds after midnight `[platform]`."""
        return np.asarray(self._day.window.scheduled(self.network)[0] + self._step * self.network.period)

    def __repr__(self) -> str:
        due = "done" if self.done else f"next dispatch at {format_clock(self.scheduled[self.network.first].min())}"
        return f"Dispatcher({self.network.name!r}, {self._controller.title!r}, {due})"

    @single_precision
    def decide(self) -> Action:
        """Decide this slot. Called again, it gives the same answer, unless it has been told something new meanwhile.

        Returns:
            NumPy arrays: the `units` of each line's next train `[line]`, and each departure's `delay` in seconds
            `[platform]`. They are legal as far as the dispatcher knows.

        Raises:
            InputError: If the dispatcher is `done`.
            InfeasibleError: If not even the shortest trains can be timed.
        """
        if self.done:
            raise InputError("the dispatcher has reached its end; make it with a later one")
        moment, strayed, memory, decided = self._position
        if decided is None or not self._current:
            memory = self._deciding().first_memory(moment) if self._step == 0 else memory
            outcome, memory = self._deciding().decide(moment, memory)
            move, feasible = _fetched(as_decided(self.network, self._episode, moment, outcome.decision, strayed))
            if not self._step:
                # Compiled now, or the first slot that goes to plan would wait for it.
                following(self.network, self._episode, moment, move)
            if not feasible:
                raise InfeasibleError(f"slot {moment.state.slot}: not even trains of minimum length can be timed")
            decided, self._current = _Decided(move, memory), True
            self._position = self._position._replace(decided=decided)
        return Action(np.array(decided.move.units), np.array(decided.move.departure_delay))

    @single_precision
    def report(
        self, *, delays: Sequence[Event] = (), withdrawals: Sequence[Event] = (), surges: Sequence[Event] = ()
    ) -> None:
        """Take news of incidents, now or to come. News that it has had already is passed over.

        Args:
            delays: Trains that are held, as dicts with the keys of a scenario file's `delays`.
            withdrawals: Units that are out of service, as dicts with the keys of its `withdrawals`.
            surges: Changes of demand, as dicts with the keys of its `surges`.

        Raises:
            InputError: If an event is not valid, or lies in a slot that has been observed. Nothing changes then.
        """
        given = {"delays": delays, "withdrawals": withdrawals, "surges": surges}
        tables = {kind: [events] if isinstance(events, Mapping) else events for kind, events in given.items()}
        self._learn(self._news.told(self._day, self._step, tables, "report"))

    @single_precision
    def observe(
        self,
        *,
        departure_delay: ArrayLike | None = None,
        waiting: ArrayLike | None = None,
        units: ArrayLike | None = None,
        load: ArrayLike | None = None,
    ) -> None:
        """Move on past the slot that was decided. Whatever is left out, or is NaN, is taken from the model.

        If no slot has been decided since the last call, `waiting` and `load` correct the present state.

        Args:
            departure_delay: How late each platform's train really left, or now will, in seconds `[platform]`.
            waiting: The people at each platform when its next departure is due `[platform]`.
            units: The length of the train that each line really sent `[line]`.
            load: The people on board as each train left `[platform]`.

        Raises:
            InputError: If a reading has the wrong shape or an impossible value, or no slot has been decided.
                Nothing changes then.
        """
        network, decided = self.network, self._position.decided
        moves = departure_delay is not None or units is not None
        if decided is None and (moves or (waiting is None and load is None)):
            raise InputError("no slot has been decided since the last was observed; call decide first")
        position = self._position
        if decided is not None:
            lengths = checked_units(network, position.moment.state, units, np.asarray(decided.move.units))
            position = self._after(decided, lengths, checked_delays(network, departure_delay))
        state = with_counts(network, position.moment.state, waiting, load)
        self._position, self._current = position._replace(moment=position.moment._replace(state=state)), False

    def _after(self, decided: _Decided, units: np.ndarray, delays: np.ndarray) -> _Position:
        network, move, strayed = self.network, decided.move, self._position.strayed
        differs = np.abs(delays - move.departure_delay) > SAME_DELAY
        strays = (units != move.units) | (np.bincount(network.line, differs) > 0)
        if self._current and not strays.any():
            moment = _fetched(following(network, self._episode, self._position.moment, move))
            return _Position(moment, strayed, decided.memory)
        # What a controller adds to a hold, and a wait in the depot, have room of their own.
        beyond = np.max(delays, where=differs, initial=0) - network.headway
        self._learn(self._news.with_room(max(float(beyond), 1)))
        reported = np.where(differs | np.isnan(delays), delays, move.departure_delay)
        moment = _fetched(as_reported(network, self._episode, self._position.moment, move, units, reported))
        strayed = (
            strayed | strays | (np.bincount(network.line, moment.state.departure_delay[-1] != move.departure_delay) > 0)
        )
        return _Position(moment._replace(state=settled(network, moment.state, strayed)), strayed, decided.memory)

    def _settings(self) -> dict[str, Any]:
        """What a saved file must have been made with."""
        day, network = self._day, self.network

        def digest(*trees: Any) -> str:
            return short_digest(b"".join(np.asarray(leaf).tobytes() for leaf in jax.tree.leaves(trees)))

        return {
            "network": network.fingerprint,
            "extra_cost": network.extra_cost and network.extra_cost.name,
            "controller": self._controller.title,
            "ensemble": digest(self._weights),
            "demand": digest(day.demand.edges, day.demand.counts, day.demand.joining),
            "state": digest(self._origin),
            "start": day.window.first.tolist(),
            "fleet": day.fleet.tolist(),
        }

    @single_precision
    def save(self, path: str | Path) -> None:
        """Write where the day has got to, with the news and the controller's memory.

        Args:
            path: The JSON file to write. An earlier one is replaced atomically.

        Raises:
            InputError: If a policy's memory holds anything but numbers.
        """
        try:
            arrays = as_lists(self._position)
        except InputError as error:
            raise InputError(f"a policy's memory can be saved only as numbers, and {error}") from None
        content = {"format_version": FORMAT_VERSION, "settings": self._settings(), "news": self._news.as_tables()}
        flags = {"decided": self._position.decided is not None, "current": self._current}
        write_json(Path(path), content | flags | {"longest_delay": self._news.room, "arrays": arrays})

    @single_precision
    def restore(self, path: str | Path) -> None:
        """Carry on from a saved file. The dispatcher must have been made as the saved one was, but may end later.

        Args:
            path: A file that `save` wrote.

        Raises:
            InputError: If the file is damaged, or was saved with another network, controller, checkpoint, demand,
                fleet or start. Nothing changes then.
        """
        path, network = Path(path), self.network
        content = read_json(path)
        if not isinstance(content, dict) or "arrays" not in content:
            raise InputError(f"{path}: this is not a file that Dispatcher.save wrote")
        require_version(path, content.get("format_version"), FORMAT_VERSION)
        file = validate(_SavedFile, content, path)
        for name, own in self._settings().items():
            if file.settings.get(name) != own:
                raise InputError(f"{path}: it was saved with another {name}; make the dispatcher as that one was made")
        news = News("news", room=file.longest_delay).told(self._day, None, file.news, path)
        episode = jax.device_put(self._expected(news))
        decider = decider_for(network, self._controller, self._weights, episode)
        moment = jax.device_get(moment_of(network, self._origin or episode.start, episode))
        memory, on_time = decider.first_memory(moment), np.zeros(network.platforms, np.float32)
        decided = _Decided(Plan._make([np.zeros(network.lines, np.int32), on_time, on_time]), memory)
        started = file.arrays.get(".moment.step") != 0
        like = _Position(moment, self._position.strayed, memory if started else None, decided if file.decided else None)
        try:
            position = from_lists(file.arrays, like)
        except InputError as error:
            raise InputError(f"{path}: arrays: {error}") from None
        if not 0 <= position.moment.step <= episode.steps:
            raise InputError(f"{path}: it was saved at step {position.moment.step}, and this day has {episode.steps}")
        self._news, self._episode, self._decider, self._position = news, episode, decider, position
        self._current = file.current and file.decided

    def __getstate__(self) -> dict[str, Any]:
        """A solver cannot be pickled, and is started again when it is needed."""
        return vars(self) | {"_decider": None}
