"""Time-distance diagrams: every train of a line over the run, and a close-up against the timetable."""

from typing import NamedTuple

import matplotlib
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from jaxrail.days.day import RunResult
from jaxrail.network.clock import format_clock
from jaxrail.report.panels import (
    TITLE_GAP,
    add_legend,
    clock_axis,
    line_title,
    name_rows,
    short_name,
    stacked_panels,
    text_width,
)
from jaxrail.report.run_plots import dispatch_times, line_column
from jaxrail.report.style import GREY, VERMILION

_ZOOM_SLOTS = 18
# Any more trains than this run together in a close-up.
_MOST_ZOOM_SLOTS = 60


class _Trains(NamedTuple):
    """Paths of (time, km). `late` has the stretches between two calls where a train is over a headway behind."""

    actual: list[np.ndarray]
    planned: list[np.ndarray]
    units: np.ndarray
    late: list[np.ndarray]


def _trains(result: RunResult, line: int, distance: np.ndarray) -> _Trains:
    network = result.network
    offset = network.offset[network.line == line]
    scheduled, arrival, departure, units = (
        line_column(result, line, name) for name in ("scheduled", "arrival", "departure", "units")
    )
    actual, planned, lengths, late = [], [], [], []
    for train in range(-int(offset[-1]), len(units)):
        rows = train + offset
        seen = np.flatnonzero((rows >= 0) & (rows < len(units)))
        if seen.size and units[rows[seen[0]], seen[0]] > 0:
            cells, places = (rows[seen], seen), distance[seen].repeat(2)
            due, dwell = scheduled[cells], network.spec.timetable.dwell
            actual.append(np.column_stack([np.column_stack([arrival[cells], departure[cells]]).ravel(), places]))
            planned.append(np.column_stack([np.column_stack([due - dwell, due]).ravel(), places]))
            lengths.append(units[cells][0])
            behind = np.flatnonzero(departure[cells] - due > network.headways[line])
            late += [actual[-1][2 * call : 2 * call + 3] for call in behind]
    return _Trains(actual, planned, np.array(lengths, int), late)


def lateness(result: RunResult, line: int) -> tuple[np.ndarray, np.ndarray]:
    """Times a headway apart, and the seconds by which the latest train is overdue in the headway up to each."""
    due, left = (line_column(result, line, name).ravel() for name in ("scheduled", "departure"))
    due, left, headway = due[~np.isnan(due)], left[~np.isnan(due)], result.network.headways[line]
    first, last = (np.ceil((times - due.min()) / headway).astype(int) for times in (due, np.maximum(due, left)))
    times = due.min() + headway * np.arange(last.max() + 1)
    seconds = np.zeros(len(times))
    for waited in range((last - first).max() + 1):
        waiting = first + waited <= last
        index = first[waiting] + waited
        np.maximum.at(seconds, index, np.minimum(times[index], left[waiting]) - due[waiting])
    return times, seconds


def _close_up(result: RunResult, line: int, delays: pd.DataFrame) -> tuple[float, float, str]:
    network, times = result.network, dispatch_times(result, line)
    headway = network.headways[line]
    if len(delays):
        worst = delays.loc[delays["minutes"].idxmax()]
        start, released = worst["scheduled"] - 4 * headway, worst["scheduled"] + 60 * worst["minutes"]
        clock, late = lateness(result, line)
        recovered = clock[(clock > released) & (late <= headway)].min(initial=clock[-1])
        span = np.clip(recovered + 3 * headway - start, _ZOOM_SLOTS * headway, _MOST_ZOOM_SLOTS * headway)
        place = f"{short_name(network.station_name(worst['station']))} ({worst['direction']})"
        due = format_clock(worst["scheduled"] // 60 * 60)
        subject = f"{round(worst['minutes'], 1):g} minutes at {place} from {due}"
        end = max(start + span, released + 4 * headway)
        return start, end, f"{'the worst delay,' if len(delays) > 1 else 'a delay of'} {subject}"
    demand = result.lines.loc[result.lines["line"] == network.line_names[line], "busiest_section"].to_numpy()
    first = int(np.clip(demand.argmax() - _ZOOM_SLOTS, 0, max(len(times) - 1 - _ZOOM_SLOTS, 0)))
    return times[first] - headway, times[min(first + _ZOOM_SLOTS, len(times) - 1)], "leading up to the peak"


def _mark_delays(axes: Axes, trains: _Trains, delays: pd.DataFrame, km: np.ndarray, size: float) -> None:
    axes.add_collection(LineCollection(trains.late, colors=VERMILION, linewidths=5 * size, alpha=0.3, zorder=1))
    axes.hlines(km, delays["scheduled"], delays["scheduled"] + 60 * delays["minutes"], VERMILION, linewidth=3 * size)
    axes.scatter(
        delays["scheduled"],
        km,
        70 * size,
        VERMILION,
        marker="X",
        edgecolors="white",
        linewidths=0.6,
        zorder=4,
        clip_on=True,
    )


def _plot_lateness(axes: Axes, result: RunResult, line: int, delays: pd.DataFrame) -> None:
    times, seconds = lateness(result, line)
    axes.fill_between(times, seconds / 60, color=VERMILION, alpha=0.3, linewidth=0)
    axes.plot(times, seconds / 60, color=VERMILION, linewidth=1)
    headway = result.network.headways[line] / 60
    axes.axhline(headway, color=GREY, linewidth=0.8, linestyle=":")
    axes.text(0.995, headway, "one headway", transform=axes.get_yaxis_transform(), fontsize=8, ha="right", va="bottom")
    axes.scatter(delays["scheduled"], delays["minutes"], 35, VERMILION, marker="X", linewidths=0, zorder=4)
    top = 1.15 * max(seconds.max() / 60, delays["minutes"].max(), 1.2 * headway)
    axes.set(ylabel="latest train,\nminutes late", ylim=(0, top))
    axes.yaxis.set_major_locator(MaxNLocator(3, steps=[1, 2, 5, 10]))


def time_distance(result: RunResult, line: int) -> Figure:
    network, headway = result.network, result.network.headways[line]
    platforms = np.flatnonzero(network.line == line)
    stations = len(platforms) // 2
    outward = np.concatenate([[0], network.length[platforms[: stations - 1]].cumsum()]) / 1000
    distance = np.concatenate([outward, outward[::-1]])
    trains, times = _trains(result, line, distance), dispatch_times(result, line)
    delays = result.delays[result.delays["platform"].isin(platforms)] if len(result.delays) else result.delays

    offered = np.arange(max(network.min_units, 1), network.max_units + 1)
    share = np.linspace(0, 1, len(offered)) if len(offered) > 1 else np.array([0.6])
    colours, widths = matplotlib.colormaps["viridis"](0.85 * (1 - share)), 0.9 + 1.6 * share
    kind, (start, end, subject) = trains.units - offered[0], _close_up(result, line, delays)

    key = [
        Line2D([], [], color=colour, linewidth=width, label=f"{count} unit{'s' * int(count > 1)}")
        for count, colour, width in zip(offered, colours, widths, strict=True)
    ]
    key.append(Line2D([], [], color=GREY, linewidth=0.8, linestyle="--", label="timetable"))
    if len(delays):
        key.append(Line2D([], [], color=VERMILION, marker="X", linewidth=2, label="delay"))
        key.append(Line2D([], [], color=VERMILION, linewidth=5, alpha=0.3, label="over a headway late"))

    tall = max(3.2, 0.2 * stations)
    # Names that would overlap are left out.
    named = [0]
    for index in range(1, stations):
        if outward[index] - outward[named[-1]] >= 0.14 * outward[-1] / tall:
            named.append(index)
    names = [short_name(network.station_name(network.station[platforms[index]])) for index in named]
    heights, gaps = ([1.5, 0.8, tall], [0.35, 0.15, TITLE_GAP]) if len(delays) else ([1.5, tall], [0.35, TITLE_GAP])
    figure, panels = stacked_panels(heights, gaps, left=max(0.85, 0.2 + text_width(names, 8)), keys=len(key))
    day, zoom = panels[0], panels[-1]

    day.add_collection(LineCollection(trains.actual, colors=colours[kind], linewidths=0.45 * widths[kind]))
    clock_axis(panels[-2], times[0] - headway, times[-1] + headway)
    day.axvspan(start, end, fill=False, edgecolor="black", linewidth=1.2, zorder=3)
    day.set(title=f"{line_title(network, line)}: the whole run", ylabel="km from the depot")

    near = [
        train for train, path in enumerate(trains.planned) if path[0, 0] < end and trains.actual[train][-1, 0] > start
    ]
    planned, actual = ([paths[train] for train in near] for paths in (trains.planned, trains.actual))
    zoom.add_collection(LineCollection(planned, colors=GREY, linewidths=0.6, linestyles=(0, (3, 3))))
    zoom.add_collection(LineCollection(actual, colors=colours[kind[near]], linewidths=widths[kind[near]]))
    if len(delays):
        day.set(xlim=panels[1].get_xlim(), xticks=[])
        _plot_lateness(panels[1], result, line, delays)
        for axes, size in ((day, 0.7), (zoom, 1.3)):
            _mark_delays(axes, trains, delays, distance[delays["platform"] - platforms[0]], size)
    clock_axis(zoom, start, end)
    zoom.set_title(f"The boxed stretch: {subject}")
    name_rows(zoom, outward[named].tolist(), names, 8)
    for axes in (day, zoom):
        axes.set_ylim(-0.02 * outward[-1], 1.02 * outward[-1])
    add_legend(figure, key)
    return figure
