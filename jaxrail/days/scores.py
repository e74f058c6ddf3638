"""Scores of closed loops, and gaps between controllers on the same episodes."""

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from jaxrail.control.loops.closed import Loops
from jaxrail.control.loops.trace import STATUSES


def _rounded(seconds: np.ndarray) -> list[float]:
    """To five digits. The steps of a compiled loop all have one time, which is then rounded once."""
    times = seconds.tolist()
    rounded = {time: float(f"{time:.5g}") for time in set(times)}
    return list(map(rounded.__getitem__, times))


def loop_scores(loops: Loops) -> list[dict]:
    trace, broken = loops.trace, [violation.episode for violation in loops.violations]
    fell_back = loops.fell_back
    return [
        {
            "cost": float(loops.ledger.cost[index].sum()),
            "steps": trace.status.shape[1],
            "violations": broken.count(index),
            "fallback_steps": int(fell_back[index].sum()),
            "relaxed_steps": int(trace.applied.relaxed[index].sum()),
            "time_limit_steps": int((trace.status[index] == STATUSES.index("time_limit")).sum()),
            "seconds": _rounded(trace.seconds[index]),
        }
        for index in range(len(trace.status))
    ]


def _margin(gaps: np.ndarray) -> float:
    """Half the width of Student's 95% interval for the mean. One episode shows no spread, and so has none.

    A bootstrap is far too narrow for the handful of days that people compare.
    """
    if len(gaps) < 2:
        return np.nan
    return float(stdtrit(len(gaps) - 1, 0.975) * gaps.std(ddof=1) / np.sqrt(len(gaps)))


def summarise(scores: pd.DataFrame, benchmark: str) -> pd.DataFrame:
    """One row per entrant. A gap is an episode's cost over the benchmark's on that episode, in percent."""
    base = scores[scores["name"] == benchmark].set_index("episode")["cost"]
    rows = {}
    for name, own in scores.groupby("name", sort=False):
        cost = own.set_index("episode")["cost"]
        gaps = (100 * (cost - base) / base.where(base > 0, 1)).dropna().to_numpy()
        seconds, steps = np.concatenate(own["seconds"].to_list()), int(own["steps"].sum())
        rows[name] = {
            "episodes": len(own),
            "steps": steps,
            "cost": cost.mean(),
            "gap_mean": gaps.mean(),
            "gap_low": gaps.mean() - _margin(gaps),
            "gap_high": gaps.mean() + _margin(gaps),
            "gap_max": gaps.max(),
            "gap_std": gaps.std(),
            "seconds_mean": seconds.mean(),
            "seconds_max": seconds.max(),
            "seconds_std": seconds.std(),
            "fallback_rate": own["fallback_steps"].sum() / steps,
            "time_limit_rate": own["time_limit_steps"].sum() / steps,
            "violations": int(own["violations"].sum()),
            **({"incident_cost": own["incident_cost"].mean()} if "incident_cost" in own else {}),
        }
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("name")
