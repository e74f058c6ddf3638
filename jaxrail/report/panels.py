"""Panels and labels at fixed places, in inches. Matplotlib's own layout draws a figure twice to measure it."""

import math
from collections.abc import Iterable, Sequence
from unicodedata import east_asian_width

from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.markers import TICKDOWN
from matplotlib.transforms import ScaledTranslation

from jaxrail.network.clock import format_clock
from jaxrail.network.network import Network
from jaxrail.report.style import WIDTH

# Room above a panel for its title, and for the clock of the panel before it.
TITLE_GAP = 0.62
_BOTTOM, _LEGEND_ROW, _LEGEND_COLUMNS = 0.55, 0.22, 7


def short_name(name: str) -> str:
    return name if len(name) <= 24 else name[:23] + "…"


def line_title(network: Network, line: int) -> str:
    name = network.line_names[line]
    return f"Line {name}" if name[0].isdecimal() or len(name) <= 2 else name


def text_width(names: Iterable[str], points: float) -> float:
    """The inches that the widest name needs at most, in whichever font the browser has."""

    def ems(letter: str) -> float:
        if east_asian_width(letter) in "WF" or letter in "MWmw…":
            return 1
        return 0.75 if letter.isupper() else 0.62

    return max(sum(map(ems, name)) for name in names) * points / 72


def stacked_panels(
    heights: Sequence[float], gaps: Sequence[float], left: float, right: float = 0.3, keys: int = 0
) -> tuple[Figure, list[Axes]]:
    """Panels from the top down, each under its gap, and all under a legend of `keys` entries."""
    bottom = sum(heights) + sum(gaps) + _BOTTOM
    height = bottom + _LEGEND_ROW * -(-keys // _LEGEND_COLUMNS)
    figure, panels = Figure(figsize=(WIDTH, height), layout="none"), []  # type: ignore[arg-type]
    for tall, gap in zip(heights, gaps, strict=True):
        bottom -= gap + tall
        panels.append(figure.add_axes((left / WIDTH, bottom / height, 1 - (left + right) / WIDTH, tall / height)))
        panels[-1].xaxis.set_label_coords(0.5, -0.3 / tall)
        panels[-1].yaxis.set_label_coords(-(left - 0.42) / (WIDTH - left - right), 0.5)
    panels[-1].set_xlabel("time of day")
    return figure, panels


def add_legend(figure: Figure, keys: Sequence[Artist]) -> None:
    figure.legend(handles=keys, loc="upper right", ncols=min(len(keys), _LEGEND_COLUMNS), columnspacing=1.4)


def name_rows(axes: Axes, places: Sequence[float], names: Sequence[str], points: float) -> None:
    """Names down the left side, as plain text: a tick costs five artists."""
    axes.set_yticks([])
    side = axes.get_yaxis_transform()
    axes.hlines(places, -0.004, 0, "black", linewidth=0.8, transform=side, clip_on=False)
    for place, name in zip(places, names, strict=True):
        axes.text(-0.008, place, name, transform=side, fontsize=points, ha="right", va="center_baseline")


def clock_axis(axes: Axes, start: float, end: float) -> None:
    """Round times along the bottom, as plain text too."""
    step = next(step for step in (60, 300, 900, 1800, 3600, 7200, 14_400) if (end - start) / step <= 15)
    times = range(step * math.ceil(start / step), math.floor(end) + 1, step)
    axes.set(xlim=(start, end), xticks=[])
    edge = axes.get_xaxis_transform()
    marks = Line2D(times, [0] * len(times), linestyle="", color="black", marker=TICKDOWN, markersize=3.5)  # type: ignore[arg-type]
    marks.set(transform=edge, markeredgewidth=0.8, clip_on=False)
    axes.add_artist(marks)
    below = edge + ScaledTranslation(0, -0.2, axes.figure.dpi_scale_trans)
    for time in times:
        axes.text(time, 0, format_clock(time), transform=below, ha="center")
