"""Whether a proposed timetable is better, what it saves, and what it leaves out of account."""

from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import Any

from jaxrail.days.improvement.budget import DAY_ALLOWANCE
from jaxrail.days.improvement.line_day import LineDay
from jaxrail.days.journeys import PUBLISHED
from jaxrail.network.names import SectionIndex
from jaxrail.network.network import Network
from jaxrail.network.wording import listed
from jaxrail.riders.trains import Train

_RIDE_ALLOWANCE = 1.01
# Entries within an hour can be spread in many ways, so a smaller gain proves nothing.
_LEAST_GAIN = 0.005


def _shortcomings(summary: dict[str, Any]) -> Iterator[str]:
    own, theirs = summary["journeys"], summary[PUBLISHED]["journeys"]
    if summary["violations"]:
        yield f"the audit fails ({summary['first_violations'][0]})"
    if own["train_kilometres"] > theirs["train_kilometres"] + 1e-6:
        yield f"the trains run {own['train_kilometres']:,.0f} km instead of {theirs['train_kilometres']:,.0f} km"
    day, their_day = (each["whole_day"]["train_kilometres"] for each in (summary, summary[PUBLISHED]))
    if day > DAY_ALLOWANCE * their_day:
        yield f"the whole day needs {day:,.0f} km instead of {their_day:,.0f} km"
    for line in summary["lines"]:
        if line["trains"] > line[PUBLISHED]["trains"]:
            yield f"line {line['line']} needs {line['trains']} trains instead of {line[PUBLISHED]['trains']}"
        if line["longest_gap"] > (gap := line[PUBLISHED]["longest_gap"]) > 0:
            yield f"line {line['line']} has a gap of {line['longest_gap']:,.0f} s instead of {gap:,.0f} s"
    if own["unfinished"] > theirs["unfinished"] + 0.5:
        yield f"{own['unfinished']:,.0f} people are unfinished instead of {theirs['unfinished']:,.0f}"
    if own["mean_wait"] is None:
        return
    if own["mean_ride"] > _RIDE_ALLOWANCE * theirs["mean_ride"]:
        yield f"people ride {own['mean_ride']:,.0f} s instead of {theirs['mean_ride']:,.0f} s"
    if own["mean_wait"] > (1 - _LEAST_GAIN) * theirs["mean_wait"]:
        slight = ", a gain too small to count" * (own["mean_wait"] < theirs["mean_wait"])
        yield f"people wait {own['mean_wait']:,.0f} s instead of {theirs['mean_wait']:,.0f} s{slight}"


def kilometres_at(curve: Sequence[dict[str, Any]], published: dict[str, Any]) -> float | None:
    """The fewest kilometres at which the curve's waiting is down to the published, if it ever is.

    The true curve bends below the straight line between two points, so this errs on the high side.
    """
    usable = [each for each in curve if each["unfinished"] <= published["unfinished"] + 0.5]
    points, wait = [(each["train_kilometres"], each["mean_wait"]) for each in usable], published["mean_wait"]
    if points and points[0][1] <= wait:
        return float(points[0][0])
    for (fewer, longer), (more, shorter) in pairwise(points):
        if shorter <= wait:
            return float(fewer + (more - fewer) * (longer - wait) / (longer - shorter))
    return None


def judgement(summary: dict[str, Any]) -> dict[str, Any]:
    """The keys that head a summary."""
    own, theirs, reasons = summary["journeys"], summary[PUBLISHED]["journeys"], list(_shortcomings(summary))
    if reasons:
        text = f"Nothing better than the published timetable was found. In the best proposal, {'; '.join(reasons)}."
    else:
        text = (
            f"People wait {1 - own['mean_wait'] / theirs['mean_wait']:.1%} less than under the published timetable, "
            "with no more train-kilometres in these hours, no more trains on any line and no longer gap."
        )
        if own["missed_a_train"] > theirs["missed_a_train"] + 0.5:
            text += f" But {own['missed_a_train'] - theirs['missed_a_train']:,.0f} more people miss a full train."
    level = kilometres_at(summary["curve"], theirs)
    saved = None if level is None else theirs["train_kilometres"] - level
    return {"better": not reasons, "verdict": text, "kilometres_saved_at_equal_waiting": saved}


def not_respected(network: Network, days: Sequence[LineDay], published: Sequence[Train]) -> list[str]:
    """What the operator has to reckon with, and the proposal does not."""
    partial = Counter(
        train.line for train in published if len(train.stations) != len(network.spec.lines[train.line].stations)
    )
    names, found = network.line_names, ["Every train runs the whole line and calls everywhere: none turns short."]
    if partial:
        counts = listed(f"{count} on {names[line]}" for line, count in sorted(partial.items()))
        found[0] += f" Published trips that do otherwise: {counts}."
    if shared := [platforms for platforms in SectionIndex(network).between.values() if len(platforms) > 1]:
        sharing = listed(names[line] for line in sorted({network.line[p] for own in shared for p in own}))
        found.append(
            f"Shared track: lines run between the same stations on {len(shared) // 2} sections ({sharing}). Each line "
            "is planned by itself, so their trains may be too close together there, or even at the same time."
        )
    if loops := [line.name for line in network.spec.lines if line.is_loop]:
        found.append(f"On a loop ({listed(loops)}), trains go round, turn, and come back the other way.")
    if stabled := [f"{day.stabled} on {names[day.line]}" for day in days if day.stabled]:
        found.append(
            f"Trains start from each line's first station, but some spend the night at its far end: {listed(stabled)}."
        )
    found.append(
        "Crews, room at the terminals, timed connections and slower running in the peaks are left out. "
        "The plan fits the given trips, so check it with `jaxrail journeys` on those of other days."
    )
    return found
