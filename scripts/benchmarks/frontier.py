"""The plot of a day's cost against the time per decision, for every controller."""

from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter

from jaxrail import Controller
from jaxrail.report.style import BLUE, GREEN, GREY, VERMILION, new_figure, thousands

_TICKS = (-3, -2, -1, 0, 1, 2, 3, 10, 30, 100, 300)
# Where a name goes, in points from its marker, if the default would cover another.
_LABEL_PLACES = {
    "hybrid": (7, -11),
    "guided": (-44, -10),
    "search": (4, 7),
    "learned + device": (7, -10),
    "even_headways": (14, 3),
    "timetable": (-20, -16),
}


def _family(name: str) -> tuple[str, str, str]:
    if name.startswith(("learned", "milp")):
        return "the paper's methods", BLUE, "s"
    if name in ("policy", "guided"):
        return "trained through the simulator", VERMILION, "D"
    return ("search", GREEN, "o") if name.startswith(("search", "hybrid")) else ("plain rules", GREY, "^")


def _timing_steps(name: str) -> int:
    return int(name.split()[1]) if "," in name else Controller().timing_steps


def cost_against_time(gaps: dict[str, float], milliseconds: dict[str, float]) -> Figure:
    figure = new_figure(4.8)
    axes = figure.subplots()
    budgets = sorted((name for name in gaps if name.startswith("search")), key=_timing_steps)
    axes.plot([milliseconds[name] for name in budgets], [gaps[name] for name in budgets], color=GREEN, linewidth=1)
    # The ensemble's other rules would cover its default one.
    for name in (name for name in gaps if "(" not in name):
        family, colour, marker = _family(name)
        point = milliseconds[name], gaps[name]
        axes.scatter(*point, c=colour, marker=marker, s=20 if "," in name else 55, label=family, zorder=3)
        if "," not in name or name == budgets[0]:
            text = "search, on smaller budgets" if "," in name else name
            axes.annotate(text, point, _LABEL_PLACES.get(name, (7, 5)), textcoords="offset points", color=colour)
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
    return figure
