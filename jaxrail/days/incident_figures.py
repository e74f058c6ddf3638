"""A disrupted day in an operator's terms."""

import numpy as np
import pandas as pd

from jaxrail.control.loops.closed import Loops
from jaxrail.network.network import Network, Window
from jaxrail.sim.audit.constraints import forced_delays, has_train, holds_on_trains
from jaxrail.sim.episodes import Episodes

_PUNCTUAL_SECONDS = 300


def _longest_spell(begins: np.ndarray, ends: np.ndarray, pause: float) -> float:
    """The longest stretch that these intervals cover without a break longer than `pause`."""
    order = np.argsort(begins)
    begins, ends = begins[order], np.maximum.accumulate(ends[order])
    first = np.flatnonzero(np.append(True, begins[1:] > ends[:-1] + pause))
    return float((np.maximum.reduceat(ends, first) - begins[first]).max()) if len(begins) else 0.0


def _longest_gap(network: Network, loops: Loops, scheduled: np.ndarray, counted: np.ndarray) -> float:
    """Between two of the first day's `counted` departures, or from one in the slot before the run."""
    start, delay = loops.start, np.asarray(loops.trace.applied.plan.departure_delay[0], float)
    was_train = np.asarray(start.dispatched[0])[-1 - network.offset, network.line] > 0
    before = np.where(
        was_train, scheduled[0] - network.period + np.asarray(start.departure_delay[0, -1], float), np.nan
    )
    left = np.fmax.accumulate(np.vstack([before, np.where(counted, scheduled + delay, np.nan)]))
    return float(np.fmax.reduce(np.diff(left, axis=0)[counted], initial=0))


def service_figures(network: Network, window: Window, days: Episodes, loops: Loops) -> dict[str, float]:
    """Of the first day. A line has recovered once no train is late that its incidents would make late by themselves."""
    delay, scheduled = np.asarray(loops.trace.applied.plan.departure_delay[0], float), window.scheduled(network)
    trains = has_train(network, loops.start, loops.trace.applied.plan)[0] & (window.remaining > 0)[:, network.line]
    counted = trains & network.has_section
    imposed = days.imposed()
    forced = forced_delays(network, loops.start, loops.trace.applied.plan, imposed)[0] if imposed else 0 * delay
    late = (forced > network.tolerance) & trains
    spells = [
        _longest_spell(scheduled[own], (scheduled + forced)[own], network.headways[line])
        for line in range(network.lines)
        if (own := late & (network.line == line)).any()
    ]
    return {
        "punctuality": float((delay[counted] <= _PUNCTUAL_SECONDS).mean()) if counted.any() else 1.0,
        "longest_gap": _longest_gap(network, loops, scheduled, counted),
        "recovery_time": max(spells, default=0.0),
    }


def delay_table(network: Network, window: Window, days: Episodes, loops: Loops) -> pd.DataFrame:
    """One row for each departure of the first day that an incident held."""
    holds = np.zeros((0, network.platforms))
    if days.incidents:
        holds = holds_on_trains(network, loops.start, loops.trace.applied.plan, np.asarray(days.incidents.holds))[0]
        holds = holds * (window.remaining > 0)[:, network.line]
    step, platform = np.nonzero(holds)
    line = network.line[platform]
    columns = {
        "slot": window.first[line] + step,
        "line": np.array(network.line_names)[line],
        "platform": platform,
        "station": np.array(network.station)[platform],
        "direction": np.where(network.is_back[platform], "back", "out"),
        "scheduled": window.scheduled(network)[step, platform].round(3),
        "minutes": np.asarray(holds[step, platform], float) / 60,
    }
    return pd.DataFrame(columns).sort_values("scheduled", ignore_index=True)
