"""Plots of one controlled day."""

import matplotlib
import numpy as np
from matplotlib.colors import PowerNorm
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from jaxrail.days.day import RunResult
from jaxrail.network.clock import parse_clock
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
from jaxrail.report.style import BLUE, GREY, ORANGE, VERMILION, thousands
from jaxrail.sim.rules.depot import shortest_window


def _slots(result: RunResult, line: int) -> np.ndarray:
    return result.lines.loc[result.lines["line"] == result.network.line_names[line], "slot"].to_numpy()


def line_column(result: RunResult, line: int, name: str) -> np.ndarray:
    """One line's part of a timetable column, by slot and platform. It is NaN where a slot has no train."""
    network, slots = result.network, _slots(result, line)
    own = result.timetable[network.line[result.timetable["platform"]] == line]
    table = np.full((len(slots), (network.line == line).sum()), np.nan)
    table[own["slot"] - slots[0], own["platform"] - network.first[line]] = own[name]
    return table


def dispatch_times(result: RunResult, line: int) -> np.ndarray:
    """Of every slot, whether or not it sends a train."""
    return result.network.start_time + _slots(result, line) * result.network.headways[line]


def lines_that_ran(result: RunResult) -> list[int]:
    """A short run may hold no dispatch of a line with a long headway."""
    return list(np.unique(result.network.line[result.timetable["platform"]]).tolist())


def left_behind(result: RunResult) -> Figure:
    network, lines = result.network, lines_that_ran(result)
    # A short line still needs room for its colour bar.
    heights = (0.118 * np.maximum(np.bincount(network.line)[lines], 16)).tolist()
    names = [short_name(network.station_name(station)) for station in network.station]
    gaps = [0.35] + [TITLE_GAP] * (len(lines) - 1)
    figure, panels = stacked_panels(heights, gaps, left=0.6 + text_width(names, 7), right=1.25)
    shade = PowerNorm(0.5, 0.5, max(result.timetable["left_behind"].max(), 100))
    shades = matplotlib.colormaps["magma_r"].with_extremes(under="#f6f6f6", bad="#f6f6f6")
    for line, axes in zip(lines, panels, strict=True):
        left, times = line_column(result, line, "left_behind"), dispatch_times(result, line)
        shown = np.flatnonzero((network.line == line) & network.has_section)
        extent = (times[0] - network.headways[line], times[-1], len(shown) - 0.5, -0.5)
        image = axes.imshow(
            left[:, shown - network.first[line]].T,
            cmap=shades,
            norm=shade,
            aspect="auto",
            extent=extent,
            interpolation="none",
        )
        name_rows(axes, range(len(shown)), [names[platform] for platform in shown], 7)
        axes.axhline(len(shown) / 2 - 0.5, color=GREY, linewidth=0.8)
        axes.set(title=line_title(network, line), ylabel="back  |  out")
        clock_axis(axes, *extent[:2])
        # One scale, repeated beside each line, since the whole figure is taller than a screen.
        bar = axes.inset_axes((1.015, 0, 0.018, 1))
        figure.colorbar(image, cax=bar, label="left behind by one train", format=thousands())
    return figure


def fleet_use(result: RunResult) -> Figure:
    network, lines = result.network, lines_that_ran(result)
    gaps = [0.35, 0.15] + [TITLE_GAP, 0.15] * (len(lines) - 1)
    figure, panels = stacked_panels([0.9, 1.2] * len(lines), gaps, left=1.15, keys=4)
    start, end = parse_clock(result.summary["from"]), parse_clock(result.summary["to"]) + network.headway
    for line, above, below in zip(lines, panels[::2], panels[1::2], strict=True):
        rows, times = result.lines[result.lines["line"] == network.line_names[line]], dispatch_times(result, line)
        above.fill_between(
            times,
            rows["busiest_section"] * 3600 / network.headways[line],
            color=ORANGE,
            label="demand on the busiest section",
        )
        above.set(
            title=line_title(network, line), ylabel="passengers\nper hour", ylim=(0, max(above.get_ylim()[1], 10))
        )
        above.yaxis.set_major_formatter(thousands())
        fleet = rows["fleet"].iloc[0]
        trains = min(shortest_window(network)[line], fleet // network.regular_units)
        below.plot(times, rows["units_in_service"], color=BLUE, drawstyle="steps-post", label="units in service")
        below.axhline(trains * network.regular_units, color=GREY, linestyle=":", label="under the timetable")
        below.axhline(fleet, color=VERMILION, linestyle="--", label="fleet")
        below.set(ylabel="units", ylim=(0, 1.12 * fleet))
        above.set(xlim=(start, end), xticks=[])
        clock_axis(below, start, end)
        for axes in (above, below):
            axes.yaxis.set_major_locator(MaxNLocator(4, steps=[1, 2, 2.5, 5, 10], integer=True))
    handles = [handle for axes in panels[:2] for handle in axes.get_legend_handles_labels()[0]]
    add_legend(figure, handles)
    return figure
