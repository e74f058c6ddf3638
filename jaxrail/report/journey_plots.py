"""Plots of journeys, with a column of panels for each timetable."""

from collections.abc import Sequence

import matplotlib
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

from jaxrail.network.network import Network
from jaxrail.report.panels import line_title, name_rows, short_name, text_width
from jaxrail.report.style import BLUE, GREY, ORANGE, WIDTH, new_figure

_ROW, _GAP, _ABOVE, _BELOW, _RIGHT = 0.118, 0.4, 0.35, 0.55, 1.15
_FEWEST_ROWS = 12


def colour_of(timetable: str) -> str:
    return ORANGE if timetable == "published" else BLUE


def hour_axis(axes: Axes, hours: range, most: int = 12) -> None:
    ticks = range(hours.start, hours.stop + 1, -(-len(hours) // most))
    axes.set_xticks(ticks, [f"{hour:02d}:00" for hour in ticks])
    axes.set_xlim(hours.start, hours.stop)


def hours_of(table: pd.DataFrame) -> range:
    return range(table["hour"].min(), table["hour"].max() + 1)


def _grids(table: pd.DataFrame, values: pd.Series, column: str, rows: Sequence) -> dict[str, np.ndarray]:
    """For each timetable, `values` by row and hour."""
    return {
        str(name): own.pivot(index=column, columns="hour", values="value")
        .reindex(index=rows, columns=hours_of(table))
        .to_numpy(float)
        for name, own in table.assign(value=values).groupby("timetable", sort=False)
    }


def _shaded(
    grids: dict[str, np.ndarray], names: list[str], hours: range, top: float
) -> tuple[Figure, list[Axes], Axes]:
    """The grids side by side on one scale. Also returns their panels, and the axes of the scale."""
    left, tall = 0.45 + text_width(names, 7), _ROW * max(len(names), _FEWEST_ROWS)
    wide, height = (WIDTH - left - _RIGHT + _GAP) / len(grids) - _GAP, tall + _ABOVE + _BELOW
    figure, panels = Figure(figsize=(WIDTH, height), layout="none"), []  # type: ignore[arg-type]
    shades = matplotlib.colormaps["magma_r"].with_extremes(bad="#e4e4e4")
    for index, (name, grid) in enumerate(grids.items()):
        axes = figure.add_axes(((left + index * (wide + _GAP)) / WIDTH, _BELOW / height, wide / WIDTH, tall / height))
        extent = hours.start, hours.stop, len(names) - 0.5, -0.5
        image = axes.imshow(grid, shades, Normalize(0, top), aspect="auto", extent=extent, interpolation="none")
        hour_axis(axes, hours, 12 // len(grids))
        if index + 1 < len(grids):
            axes.set_xticks([tick for tick in axes.get_xticks() if tick < hours.stop])
        axes.set(title=name, yticks=[])
        panels.append(axes)
    name_rows(panels[0], range(len(names)), names, 7)
    bar = min(tall, 2.5)
    scale = figure.add_axes(
        ((WIDTH - _RIGHT + 0.3) / WIDTH, (_BELOW + tall - bar) / height, 0.15 / WIDTH, bar / height)
    )
    figure.colorbar(
        image, cax=scale, extend="max" if any((grid > top + 1e-6).any() for grid in grids.values()) else None
    )
    return figure, panels, scale


def waiting_by_hour(waits: pd.DataFrame) -> Figure:
    figure, hours = new_figure(2.6), hours_of(waits)
    axes = figure.subplots()
    for name, own in waits.assign(waited=waits["mean_wait"] * waits["boardings"]).groupby("timetable", sort=False):
        sums = own.groupby("hour")[["waited", "boardings"]].sum().reindex(hours)
        minutes, edges = sums["waited"] / sums["boardings"] / 60, [*hours, hours.stop]
        axes.stairs(minutes, edges, baseline=None, color=colour_of(str(name)), linewidth=2, label=name)
    hour_axis(axes, hours)
    axes.set(xlabel="time of entry", ylabel="minutes per boarding", ylim=(0, 1.05 * axes.get_ylim()[1]))
    axes.yaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
    figure.legend(loc="outside upper right", ncols=2)
    return figure


def waiting_by_station(network: Network, waits: pd.DataFrame) -> Figure:
    minutes, names = waits["mean_wait"] / 60, [short_name(network.station_name(name)) for name in network.stations]
    # One long wait before the first train must not wash out the rest of the day.
    top = max(np.ceil(minutes.quantile(0.99)), 1)
    figure, panels, scale = _shaded(_grids(waits, minutes, "station", network.stations), names, hours_of(waits), top)
    scale.set_ylabel("minutes per boarding")
    for axes in panels:
        axes.set_xlabel("time of entry")
    return figure


def fullness(network: Network, loads: pd.DataFrame, line: int) -> Figure:
    platforms = np.flatnonzero((network.line == line) & network.has_section).tolist()
    names = [short_name(network.station_name(network.station[platform])) for platform in platforms]
    grids = _grids(loads, loads["riders"] / loads["places"], "platform", platforms)
    titled = {f"{line_title(network, line)}: {name}": grid for name, grid in grids.items()}
    figure, panels, scale = _shaded(titled, names, hours_of(loads), 1)
    scale.set_ylabel("places taken")
    scale.yaxis.set_major_formatter(PercentFormatter(1))
    figure.text(0.2 / WIDTH, 0.5, "back  |  out", rotation=90, ha="center", va="center")
    for axes in panels:
        axes.axhline(len(platforms) / 2 - 0.5, color=GREY, linewidth=0.8)
        axes.set_xlabel("time of departure")
    return figure
