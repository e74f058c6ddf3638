"""A disrupted day in an operator's terms."""

import numpy as np
import pandas as pd

from jaxrail.control.loops.closed import Loops
from jaxrail.network.network import Network, Window
from jaxrail.sim.audit.constraints import forced_delays
from jaxrail.sim.episodes import Episodes

_PUNCTUAL_SECONDS = 300


def _longest_spell(begins: np.ndarray, ends: np.ndarray, pause: float) -> float:
    """The longest stretch that these intervals cover without a break longer than `pause`."""
    order = np.argsort(begins)
    begins, ends = begins[order], np.maximum.accumulate(ends[order])
    first = np.flatnonzero(np.append(True, begins[1:] > ends[:-1] + pause))
    return float((np.maximum.reduceat(ends, first) - begins[first]).max()) if len(begins) else 0.0


def service_figures(network: Network, window: Window, days: Episodes, loops: Loops) -> dict[str, float]:
    """Of the first day. A line has recovered once no train is late that its incidents would make late by themselves."""
    delay, scheduled = np.asarray(loops.trace.applied.plan.departure_delay[0], float), window.scheduled(network)
    counted = (window.remaining > 0)[:, network.line] & network.has_section
    previous = np.concatenate([loops.start.departure_delay[0, -1:], delay[:-1]])
    imposed = days.imposed()
    forced = forced_delays(network, loops.start, loops.trace.applied.plan, imposed)[0] if imposed else 0 * delay
    late = (forced > network.tolerance) & (window.remaining > 0)[:, network.line]
    spells = [
        _longest_spell(scheduled[own], (scheduled + forced)[own], network.headways[line])
        for line in range(network.lines)
        if (own := late & (network.line == line)).any()
    ]
    return {
        "punctuality": float((delay[counted] <= _PUNCTUAL_SECONDS).mean()),
        "longest_gap": float((network.period + delay - previous)[counted].max()),
        "recovery_time": max(spells, default=0.0),
    }


def delay_table(network: Network, window: Window, days: Episodes) -> pd.DataFrame:
    """One row for each departure of the first day that an incident held."""
    holds = days.incidents.holds[0] if days.incidents else np.zeros((0, network.platforms))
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
