"""Plots of one controlled day."""

import matplotlib
import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.colors import PowerNorm
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from jaxrail.days.day import RunResult
from jaxrail.report.style import BLUE, GREY, ORANGE, VERMILION, clock_axis, new_figure, thousands
from jaxrail.sim.depot import shortest_window

_ZOOM_SLOTS = 18


def _column(result: RunResult, name: str) -> np.ndarray:
    return result.timetable[name].to_numpy().reshape(-1, result.network.platforms)


def _dispatch_times(result: RunResult) -> np.ndarray:
    return result.network.start_time + result.steps["slot"].to_numpy() * result.network.headway


def _short(name: str) -> str:
    return name if len(name) <= 24 else name[:23] + "…"


def _line_title(result: RunResult, line: int) -> str:
    name = result.network.line_names[line]
    return f"Line {name}" if name[0].isdecimal() or len(name) <= 2 else name


def time_distance(result: RunResult, line: int) -> Figure:
    """Every train over the whole day, and the busiest stretch against the timetable."""
    network = result.network
    platforms = np.flatnonzero(network.line == line)
    stations = len(platforms) // 2
    outward = np.concatenate([[0], network.length[platforms[: stations - 1]].cumsum()]) / 1000
    distance = np.concatenate([outward, outward[::-1]])
    scheduled, arrival, departure, units = (
        _column(result, name) for name in ("scheduled", "arrival", "departure", "units")
    )

    actual, planned, lengths = [], [], []
    for train in range(-int(network.offset[platforms[-1]]), len(units)):
        rows = train + network.offset[platforms]
        seen = (rows >= 0) & (rows < len(units))
        if seen.any():
            cells, places = (rows[seen], platforms[seen]), distance[seen].repeat(2)
            due = scheduled[cells]
            actual.append(np.column_stack([np.column_stack([arrival[cells], departure[cells]]).ravel(), places]))
            planned.append(
                np.column_stack([np.column_stack([due - network.spec.timetable.dwell, due]).ravel(), places])
            )
            lengths.append(units[cells][0])

    offered = np.arange(network.min_units, network.max_units + 1)
    share = (offered - offered[0]) / max(len(offered) - 1, 1)
    colours, widths = matplotlib.colormaps["viridis"](0.85 * (1 - share)), 0.9 + 1.6 * share
    kind, times = np.array(lengths) - network.min_units, _dispatch_times(result)
    demand = result.lines.loc[result.lines["line"] == network.line_names[line], "busiest_section"].to_numpy()
    first = int(np.clip(demand.argmax() - _ZOOM_SLOTS, 0, max(len(times) - 1 - _ZOOM_SLOTS, 0)))

    tall = max(3.2, 0.2 * stations)
    figure = new_figure(2.6 + tall)
    day, zoom = figure.subplots(2, 1, height_ratios=[1.7, tall])
    day.add_collection(LineCollection(actual, colors=colours[kind], linewidths=0.45 * widths[kind]))
    clock_axis(day, times[0] - network.headway, times[-1] + network.headway)
    start, end = times[first] - network.headway, times[min(first + _ZOOM_SLOTS, len(times) - 1)]
    day.axvspan(start, end, fill=False, edgecolor="black", linewidth=1.2, zorder=3)
    day.set(title=f"{_line_title(result, line)}: the whole run", ylabel="km from the depot")

    near = [index for index, path in enumerate(planned) if path[0, 0] < end and path[-1, 0] > start - network.headway]
    zoom.add_collection(LineCollection([planned[i] for i in near], colors=GREY, linewidths=0.6, linestyles=(0, (3, 3))))
    zoom.add_collection(
        LineCollection([actual[i] for i in near], colors=colours[kind[near]], linewidths=widths[kind[near]])
    )
    clock_axis(zoom, start, end)
    zoom.set(title="The boxed stretch, leading up to the peak", xlabel="time of day")
    # Names that would overlap are left out.
    named = [0]
    for index in range(1, stations):
        if outward[index] - outward[named[-1]] >= 0.14 * outward[-1] / tall:
            named.append(index)
    zoom.set_yticks(
        outward[named],
        [_short(network.station_name(network.station[platforms[i]])) for i in named],
        fontsize=8,
    )
    for axes in (day, zoom):
        axes.set_ylim(-0.02 * outward[-1], 1.02 * outward[-1])
    key = [
        Line2D([], [], color=colour, linewidth=width, label=f"{count} unit{'s' * int(count > 1)}")
        for count, colour, width in zip(offered, colours, widths, strict=True)
    ]
    key.append(Line2D([], [], color=GREY, linewidth=0.8, linestyle="--", label="timetable"))
    figure.legend(handles=key, loc="outside upper right", ncols=min(len(key), 9))
    return figure


def left_behind(result: RunResult) -> Figure:
    network, left, times = result.network, _column(result, "left_behind"), _dispatch_times(result)
    # A short line still needs room for its colour bar.
    rows = np.maximum(np.bincount(network.line), 16).tolist()
    figure = new_figure(0.4 + 0.7 * network.lines + 0.115 * sum(rows))
    panels = figure.subplots(network.lines, 1, height_ratios=rows, squeeze=False)[:, 0]
    shade = PowerNorm(0.5, 0.5, max(left.max(), 100))
    shades = matplotlib.colormaps["magma_r"].with_extremes(under="#f6f6f6")
    for line, axes in enumerate(panels):
        shown = np.flatnonzero((network.line == line) & network.has_section)
        extent = (times[0] - network.headway, times[-1], len(shown) - 0.5, -0.5)
        image = axes.imshow(
            left[:, shown].T, cmap=shades, norm=shade, aspect="auto", extent=extent, interpolation="none"
        )
        axes.set_yticks(
            range(len(shown)), [_short(network.station_name(network.station[p])) for p in shown], fontsize=7
        )
        axes.axhline(len(shown) / 2 - 0.5, color=GREY, linewidth=0.8)
        axes.set(title=_line_title(result, line), ylabel="back  |  out")
        clock_axis(axes, *extent[:2])
        # One scale, repeated beside each line, since the whole figure is taller than a screen.
        bar = axes.inset_axes((1.015, 0, 0.018, 1))
        figure.colorbar(image, cax=bar, label="left behind by one train", format=thousands())
    panels[-1].set_xlabel("time of day")
    return figure


def fleet_use(result: RunResult) -> Figure:
    network, times = result.network, _dispatch_times(result)
    figure = new_figure(0.5 + 2.8 * network.lines)
    panels = figure.subplots(2 * network.lines, 1, sharex=True, height_ratios=[1, 1.3] * network.lines)
    for line, name in enumerate(network.line_names):
        rows, above, below = (
            result.lines[result.lines["line"] == name],
            panels[2 * line],
            panels[2 * line + 1],
        )
        above.fill_between(
            times,
            rows["busiest_section"] * 3600 / network.headway,
            color=ORANGE,
            label="demand on the busiest section",
        )
        above.set(
            title=_line_title(result, line), ylabel="passengers\nper hour", ylim=(0, max(above.get_ylim()[1], 10))
        )
        above.yaxis.set_major_formatter(thousands())
        fleet, trains = rows["fleet"].iloc[0], shortest_window(network)[line]
        below.plot(times, rows["units_in_service"], color=BLUE, drawstyle="steps-post", label="units in service")
        below.axhline(trains * network.regular_units, color=GREY, linestyle=":", label="under the timetable")
        below.axhline(fleet, color=VERMILION, linestyle="--", label="fleet")
        below.set(ylabel="units", ylim=(0, 1.12 * fleet))
        below.tick_params(labelbottom=True)
    clock_axis(panels[-1], times[0] - network.headway, times[-1] + network.headway)
    panels[-1].set_xlabel("time of day")
    handles = [handle for axes in panels[:2] for handle in axes.get_legend_handles_labels()[0]]
    figure.legend(handles=handles, loc="outside upper right", ncols=4)
    return figure
