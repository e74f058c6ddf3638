"""Plots of a sweep and of an evaluation."""

import math

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter

from jaxrail.learn.ensemble.members import Hyperparameters
from jaxrail.learn.policy.training import PolicyHyperparameters
from jaxrail.report.style import BLUE, COLOURS, GREY, MARKERS, new_figure, thousands
from jaxrail.report.tables import has_intervals, own_hyperparameters, yes_or_no

_PERCENT_TICKS = (-100, -30, -10, -3, -1, -0.5, -0.25, 0, 0.25, 0.5, 1, 3, 10, 30, 100, 300, 1000)


def _percent_axis(axes: Axes, lowest: float, highest: float) -> None:
    """Linear within one percent and logarithmic beyond, so that good and bad controllers fit one plot."""
    bottom, top = 1.5 * lowest - 0.2, 1.5 * highest + 0.2
    axes.set_yscale("symlog", linthresh=1)
    axes.set_ylim(bottom, top)
    axes.set_yticks([tick for tick in _PERCENT_TICKS if bottom <= tick <= top])
    axes.yaxis.set_major_formatter(thousands())
    axes.yaxis.set_minor_formatter(NullFormatter())


def _over_best(cost: pd.Series) -> pd.Series:
    return 100 * (cost - cost.min()) / (abs(cost.min()) or 1)


def learning_curves(curves: pd.DataFrame, leaderboard: pd.DataFrame) -> Figure:
    kept = set(map(str, leaderboard.loc[leaderboard["status"] == "kept", "member"]))
    titles = {
        "training_loss": "training loss (nats)",
        "validation_loss": "validation loss (nats)",
        "first_slot_accuracy": "applied lengths right (share)",
    }
    if "first_slot_accuracy" not in curves:
        titles = {f"{part}_loss": f"logarithm of a {part} day's cost" for part in ("training", "validation")}
    monitored = "monitor_cost" in curves and curves["monitor_cost"].count()
    if monitored:
        curves = curves.assign(over_best=_over_best(curves["monitor_cost"]))
        titles["over_best"] = "monitored cost over the lowest\n(%, logarithmic beyond 1)"
    rows = 1 + (len(titles) > 3)
    figure = new_figure(1 + 2.6 * rows)
    for axes, (column, title) in zip(figure.subplots(rows, len(titles) // rows).ravel(), titles.items(), strict=True):
        for member, own in curves.groupby("member"):
            colour, order, label = (BLUE, 3, "kept") if str(member) in kept else (GREY, 2, "not kept")
            axes.plot(own["epoch"], own[column], color=colour, zorder=order, label=label, linewidth=0.9, marker=".")
        axes.set(xlabel="epoch", ylabel=title)
        axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    if monitored:
        _percent_axis(axes, 0, curves["over_best"].max())
    handles = {handle.get_label(): handle for handle in axes.get_lines()}
    figure.legend(handles=list(handles.values()), loc="outside upper right", ncols=2)
    return figure


def cost_by_hyperparameter(leaderboard: pd.DataFrame, cost: str = "closed_loop_cost") -> Figure:
    scored = leaderboard.dropna(subset=[cost, "learning_rate"])
    known = (*(Hyperparameters.model_fields | PolicyHyperparameters.model_fields), *own_hyperparameters(scored))
    names = [name for name in known if name in scored and scored[name].count()]
    varied = [name for name in names if scored[name].nunique() > 1] or names[:1]
    rows = math.ceil(len(varied) / 3)
    figure = new_figure(1.4 + 2.3 * rows)
    panels = figure.subplots(rows, math.ceil(len(varied) / rows), sharey=True, squeeze=False).ravel()
    for unused in panels[len(varied) :]:
        unused.remove()
    over_best = _over_best(scored[cost]).to_numpy()
    for axes, name in zip(panels, varied, strict=False):
        numeric = pd.api.types.is_numeric_dtype(scored[name])
        column = scored[name].to_numpy() if numeric else np.array([str(value) for value in scored[name]])
        values = np.unique(column)
        few = len(values) <= 6 or not numeric
        place = np.searchsorted(values, column) if few else column
        for kept, colour, marker in ((False, GREY, "x"), (True, BLUE, "o")):
            own = (scored["status"] == "kept").to_numpy() == kept
            axes.scatter(place[own], over_best[own], s=22, c=colour, marker=marker, label="not " * (not kept) + "kept")
        if few:
            labels = [yes_or_no(value) if values.dtype == bool else str(value) for value in values]
            slanted: dict = {"rotation": 30, "ha": "right"} if len("".join(labels)) > 24 else {}
            axes.set_xticks(range(len(values)), labels, **slanted)
            axes.set_xlim(-0.5, len(values) - 0.5)
        elif name == "learning_rate":
            axes.set_xscale("log")
            axes.set_xticks(ticks := np.geomspace(values[0], values[-1], 3), [f"{tick:.2g}" for tick in ticks])
            axes.xaxis.set_minor_formatter(NullFormatter())
        axes.set_xlabel(name.replace("_", " "))
        _percent_axis(axes, 0, over_best.max())
    for first in panels[:: len(panels) // rows]:
        first.set_ylabel("cost over the best member\n(%, logarithmic beyond 1)")
    figure.legend(*axes.get_legend_handles_labels(), loc="outside upper right", ncols=2)
    return figure


def gap_against_time(table: pd.DataFrame, benchmark: str) -> Figure:
    """`table` is `scores.summarise`'s. Bars span the interval of the mean gap, where there is one."""
    figure = new_figure(4.6)
    axes = figure.subplots()
    for index, (name, row) in enumerate(table.iterrows()):
        spread = np.maximum([[row["gap_mean"] - row["gap_low"]], [row["gap_high"] - row["gap_mean"]]], 0)
        marker = MARKERS[(index + index // len(COLOURS)) % len(MARKERS)]
        colour = COLOURS[index % len(COLOURS)]
        axes.errorbar(
            1000 * row["seconds_mean"],
            row["gap_mean"],
            spread if has_intervals(table) else None,
            color=colour,
            marker=marker,
            markersize=8,
            capsize=3,
            linestyle="",
            label=str(name) if name == benchmark else f"{name}, {row['gap_mean']:+.2f}%",
        )
    axes.axhline(0, color=GREY, linewidth=0.8)
    axes.set_xscale("log")
    # Over a narrower range, the noise in two like times would look like a difference.
    fastest, slowest = axes.get_xlim()
    widening = max(1, math.sqrt(10 * fastest / slowest))
    axes.set_xlim(fastest / widening, slowest * widening)
    axes.xaxis.set_major_locator(LogLocator(subs=(1, 3)))
    axes.xaxis.set_major_formatter(thousands())
    axes.xaxis.set_minor_formatter(NullFormatter())
    gaps = table["gap_mean"].abs()
    axes.set(xlabel="time per decision (ms)", ylabel=f"cost over {benchmark} (%)")
    if gaps.max() > max(1, 10 * gaps[gaps > 0].min()):
        shown = table[["gap_low", "gap_mean", "gap_high"]].to_numpy()
        _percent_axis(axes, min(np.nanmin(shown), 0), np.nanmax(shown))
        axes.set_ylabel(f"cost over {benchmark} (%, logarithmic beyond ±1)")
    axes.grid(alpha=0.25)
    figure.legend(loc="outside right upper")
    return figure
