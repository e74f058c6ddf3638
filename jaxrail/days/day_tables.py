"""A controlled day in an operator's terms: clock times, passengers and kilometres."""

import numpy as np
import pandas as pd

from jaxrail.network.network import Network, Window
from jaxrail.sim.audit.ledger import Ledger
from jaxrail.sim.episodes import Episode
from jaxrail.sim.rules.depot import shortest_window
from jaxrail.sim.state import Plan, State


def headline_figures(network: Network, ledger: Ledger) -> dict[str, float]:
    """Someone left behind by three trains counts three times. The waiting hours are those that the cost counts."""
    return {
        "cost": float(ledger.cost.sum()),
        "left_behind": float(ledger.left[ledger.length > 0].sum()),
        "waiting_hours": float(ledger.waiting_seconds.sum() / 3600),
        "unit_kilometres": float((ledger.length * network.length).sum() / 1000),
    }


def timetable_table(network: Network, window: Window, start: State, applied: Plan, ledger: Ledger) -> pd.DataFrame:
    """One row per slot and platform that has a train, with times in seconds after midnight, to the millisecond."""
    rules, steps, platform = network.spec.timetable, len(applied.units), np.arange(network.platforms)
    scheduled, counted = (
        window.scheduled(network).round(3),
        (window.remaining > 0)[:, network.line] & (ledger.length > 0),
    )
    delays = np.concatenate([start.departure_delay[-1:], applied.departure_delay], dtype=float).round(3)
    arrival_delays = np.concatenate([start.next_arrival_delay, applied.next_arrival_delay], dtype=float).round(3)
    late = arrival_delays[np.arange(steps)[:, None] + network.event_memory - network.hop, platform - 1]
    # A train comes out of the depot one dwell before it leaves, or as soon after as the platform is clear.
    late = np.where(network.is_first, np.maximum(delays[1:], delays[:-1] - network.headway_margin), late)
    columns = {
        "slot": window.first[network.line] + np.arange(steps)[:, None],
        "line": np.array(network.line_names)[network.line],
        "platform": platform,
        "station": np.array(network.station),
        "scheduled": scheduled,
        "arrival": (scheduled - rules.dwell + late).round(3),
        "departure": (scheduled + delays[1:]).round(3),
        "units": ledger.length.astype(int),
        "waiting": ledger.waiting,
        "boarded": ledger.boarded,
        "left_behind": ledger.left,
        "load": ledger.load,
    }
    return pd.DataFrame({name: np.broadcast_to(values, scheduled.shape)[counted] for name, values in columns.items()})


def line_table(network: Network, window: Window, episode: Episode, applied: Plan) -> pd.DataFrame:
    """One row per slot and line: the units out of the depot, and the demand on the busiest section."""
    steps, dispatched = episode.steps, np.concatenate([episode.start.dispatched, applied.units])
    wanted = episode.arrived[:steps] + (episode.riders.through[:steps] if episode.riders else 0)
    tables = []
    for line, name in enumerate(network.line_names):
        away = np.convolve(dispatched[:, line], np.ones(shortest_window(network)[line], int))
        columns = {
            "slot": window.first[line] + np.arange(steps),
            "line": name,
            "units_in_service": away[len(dispatched) - steps : len(dispatched)],
            "fleet": int(episode.start.fleet[line]),
            "busiest_section": wanted[:, network.line == line].max(axis=1),
        }
        tables.append(pd.DataFrame(columns)[: window.counts[line]])
    return pd.concat(tables, ignore_index=True)
