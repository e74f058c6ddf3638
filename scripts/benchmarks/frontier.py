"""The plot of a day's cost against the time per decision, for every controller."""

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.text import Annotation
from matplotlib.ticker import NullFormatter
from matplotlib.transforms import Bbox

from jaxrail import Controller
from jaxrail.report.style import BLUE, GREEN, GREY, VERMILION, new_figure, thousands

Point = tuple[float, float]

_TICKS = (-3, -2, -1, 0, 1, 2, 3, 10, 30, 100, 300)
# Where a name may go, best first: points from its marker, and its alignment.
_LABEL_PLACES = (
    ((6, 4), "left", "bottom"),
    ((6, -4), "left", "top"),
    ((-6, -4), "right", "top"),
    ((-6, 4), "right", "bottom"),
    ((0, -7), "center", "top"),
    ((0, 7), "center", "bottom"),
)
_MARKER_PIXELS = 6


def _family(name: str) -> tuple[str, str, str]:
    if name.startswith(("learned", "milp")):
        return "the paper's methods", BLUE, "s"
    if name in ("policy", "guided"):
        return "trained through the simulator", VERMILION, "D"
    return ("search", GREEN, "o") if name.startswith(("search", "hybrid")) else ("plain rules", GREY, "^")


def _timing_steps(name: str) -> int:
    return int(name.split()[1]) if "," in name else Controller().timing_steps


def _name_points(axes: Axes, names: list[tuple[str, Point, str]], markers: list[Point]) -> None:
    """Each name goes where it covers least, since the points move from machine to machine."""
    axes.figure.draw_without_rendering()  # type: ignore[union-attr]
    taken = [Bbox([centre, centre]).padded(_MARKER_PIXELS) for centre in axes.transData.transform(markers)]

    def covered(label: Annotation) -> int:
        box = label.get_window_extent()
        return box.count_overlaps(taken) + 4 - axes.bbox.count_contains(box.corners())

    for text, point, colour in names:
        tried = [
            axes.annotate(text, point, offset, textcoords="offset points", color=colour, ha=across, va=up)
            for offset, across, up in _LABEL_PLACES
        ]
        best, *others = sorted(tried, key=covered)
        for label in others:
            label.remove()
        taken.append(best.get_window_extent())


def cost_against_time(gaps: dict[str, float], milliseconds: dict[str, float]) -> Figure:
    figure = new_figure(4.8)
    axes = figure.subplots()
    budgets = sorted((name for name in gaps if name.startswith("search")), key=_timing_steps)
    axes.plot([milliseconds[name] for name in budgets], [gaps[name] for name in budgets], color=GREEN, linewidth=1)
    # The rule `vote` would cover the paper's rule, `first`.
    points, names = {name: (milliseconds[name], gaps[name]) for name in gaps if "(vote)" not in name}, []
    for name, point in points.items():
        family, colour, marker = _family(name)
        axes.scatter(*point, c=colour, marker=marker, s=20 if "," in name else 55, label=family, zorder=3)
        if "," not in name or name == budgets[0]:
            names.append(("search, on smaller budgets" if "," in name else name, point, colour))
    axes.axhline(0, color=GREY, linewidth=0.8)
    axes.set_xscale("log")
    axes.set_yscale("symlog", linthresh=3, linscale=2.2)
    axes.set_yticks([tick for tick in _TICKS if tick > min(gaps.values()) - 1])
    axes.set_ylim(min(gaps.values()) - 0.6, 3 * max(gaps.values()))
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_formatter(thousands())
        axis.set_minor_formatter(NullFormatter())
    axes.set(xlabel="time per decision (ms)", ylabel="a day's cost over the MILP's\n(%, logarithmic above 3)")
    axes.grid(alpha=0.25)
    handles = dict(zip(*axes.get_legend_handles_labels()[::-1], strict=True))
    axes.legend(handles.values(), handles, loc="upper right")
    _name_points(axes, names, list(points.values()))
    return figure
