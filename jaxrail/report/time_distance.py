"""Time-distance diagrams: every train of a line over the run, and a close-up against the timetable."""

from typing import NamedTuple

import matplotlib
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from jaxrail.days.day import RunResult
from jaxrail.report.run_plots import dispatch_times, line_column, line_title, short_name
from jaxrail.report.style import GREY, VERMILION, clock_axis, new_figure

_ZOOM_SLOTS = 18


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
        if seen.size:
            cells, places = (rows[seen], seen), distance[seen].repeat(2)
            due, dwell = scheduled[cells], network.spec.timetable.dwell
            actual.append(np.column_stack([np.column_stack([arrival[cells], departure[cells]]).ravel(), places]))
            planned.append(np.column_stack([np.column_stack([due - dwell, due]).ravel(), places]))
            lengths.append(units[cells][0])
            behind = np.flatnonzero(departure[cells] - due > network.headways[line])
            late += [actual[-1][2 * call : 2 * call + 3] for call in behind]
    return _Trains(actual, planned, np.array(lengths), late)


def _close_up(result: RunResult, line: int, delays: pd.DataFrame) -> tuple[float, float, str]:
    network, times = result.network, dispatch_times(result, line)
    headway = network.headways[line]
    if len(delays):
        worst = delays.loc[delays["minutes"].idxmax()]
        start, span = worst["scheduled"] - 4 * headway, max(_ZOOM_SLOTS * headway, 3.5 * 60 * worst["minutes"])
        title = f"the worst delay, {worst['minutes']:.0f} minutes at {network.station_name(worst['station'])}"
        return start, start + span, title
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


def time_distance(result: RunResult, line: int) -> Figure:
    network, headway = result.network, result.network.headways[line]
    platforms = np.flatnonzero(network.line == line)
    stations = len(platforms) // 2
    outward = np.concatenate([[0], network.length[platforms[: stations - 1]].cumsum()]) / 1000
    distance = np.concatenate([outward, outward[::-1]])
    trains, times = _trains(result, line, distance), dispatch_times(result, line)
    delays = result.delays[result.delays["platform"].isin(platforms)] if len(result.delays) else result.delays

    offered = np.arange(network.min_units, network.max_units + 1)
    share = (offered - offered[0]) / max(len(offered) - 1, 1)
    colours, widths = matplotlib.colormaps["viridis"](0.85 * (1 - share)), 0.9 + 1.6 * share
    kind, (start, end, subject) = trains.units - network.min_units, _close_up(result, line, delays)

    tall = max(3.2, 0.2 * stations)
    figure = new_figure(2.6 + tall)
    day, zoom = figure.subplots(2, 1, height_ratios=[1.7, tall])
    day.add_collection(LineCollection(trains.actual, colors=colours[kind], linewidths=0.45 * widths[kind]))
    clock_axis(day, times[0] - headway, times[-1] + headway)
    day.axvspan(start, end, fill=False, edgecolor="black", linewidth=1.2, zorder=3)
    day.set(title=f"{line_title(result, line)}: the whole run", ylabel="km from the depot")

    near = [
        train for train, path in enumerate(trains.planned) if path[0, 0] < end and trains.actual[train][-1, 0] > start
    ]
    planned, actual = ([paths[train] for train in near] for paths in (trains.planned, trains.actual))
    zoom.add_collection(LineCollection(planned, colors=GREY, linewidths=0.6, linestyles=(0, (3, 3))))
    zoom.add_collection(LineCollection(actual, colors=colours[kind[near]], linewidths=widths[kind[near]]))
    key = [
        Line2D([], [], color=colour, linewidth=width, label=f"{count} unit{'s' * int(count > 1)}")
        for count, colour, width in zip(offered, colours, widths, strict=True)
    ]
    key.append(Line2D([], [], color=GREY, linewidth=0.8, linestyle="--", label="timetable"))
    if len(delays):
        for axes, size in ((day, 0.5), (zoom, 1)):
            _mark_delays(axes, trains, delays, distance[delays["platform"] - platforms[0]], size)
        key.append(Line2D([], [], color=VERMILION, marker="X", linewidth=2, label="delay"))
        key.append(Line2D([], [], color=VERMILION, linewidth=5, alpha=0.3, label="over a headway late"))
    clock_axis(zoom, start, end)
    zoom.set(title=f"The boxed stretch: {subject}", xlabel="time of day")
    # Names that would overlap are left out.
    named = [0]
    for index in range(1, stations):
        if outward[index] - outward[named[-1]] >= 0.14 * outward[-1] / tall:
            named.append(index)
    names = [short_name(network.station_name(network.station[platforms[index]])) for index in named]
    zoom.set_yticks(outward[named], names, fontsize=8)
    for axes in (day, zoom):
        axes.set_ylim(-0.02 * outward[-1], 1.02 * outward[-1])
    figure.legend(handles=key, loc="outside upper right", ncols=min(len(key), 9))
    return figure
