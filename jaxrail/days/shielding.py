"""How much of a policy's work the shield did, in figures and words."""

import numpy as np

from jaxrail.control.loops.closed import Loops

COUNTS = ["shielded_steps", "shielded_lengths", "shielded_delays", "nan_steps"]


def shield_counts(loops: Loops) -> list[dict[str, int]]:
    """For each day: the actions that the shield changed, the values in them, and the actions with a NaN."""
    lengths, delays, nan = map(np.asarray, loops.corrections)
    totals = np.stack([lengths + delays > 0, lengths, delays, nan > 0], axis=-1).sum(axis=-2)
    return [dict(zip(COUNTS, day, strict=True)) for day in totals.tolist()]


def nan_note(name: str, nan_steps: int, steps: int) -> str:
    return (
        f"{name} returned NaN in {nan_steps:,} of {steps:,} steps. The shield takes NaN for the timetable, so the cost "
        "is not all the policy's own."
    )
