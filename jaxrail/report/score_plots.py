"""Plots of a sweep and of an evaluation."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, NullFormatter

from jaxrail.learn.ensemble import Hyperparameters
from jaxrail.report.style import BLUE, COLOURS, GREY, MARKERS, new_figure, thousands


def learning_curves(curves: pd.DataFrame, leaderboard: pd.DataFrame) -> Figure:
    figure, kept = new_figure(3.6), set(leaderboard.loc[leaderboard["status"] == "kept", "member"])
    titles = {
        "training_loss": "training loss (nats)",
        "validation_loss": "validation loss (nats)",
        "first_slot_accuracy": "applied lengths right (share)",
    }
    for axes, (column, title) in zip(figure.subplots(1, 3), titles.items(), strict=True):
        for member, own in curves.groupby("member"):
            colour, order, label = (BLUE, 3, "kept") if member in kept else (GREY, 2, "not kept")
            axes.plot(own["epoch"], own[column], color=colour, zorder=order, label=label, linewidth=0.9, marker=".")
        axes.set(xlabel="epoch", ylabel=title)
        axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    handles = {handle.get_label(): handle for handle in axes.get_lines()}
    figure.legend(handles=list(handles.values()), loc="outside upper right", ncols=2)
    return figure


def cost_by_hyperparameter(leaderboard: pd.DataFrame) -> Figure:
    figure, scored = new_figure(5.6), leaderboard.dropna(subset="closed_loop_cost")
    panels = figure.subplots(2, 3, sharey=True)
    cost = scored["closed_loop_cost"].to_numpy()
    over_best = 100 * (cost - cost.min()) / (cost.min() or 1)
    for axes, name in zip(panels.flat, Hyperparameters.model_fields, strict=True):
        values = np.sort(scored[name].unique())
        few = len(values) <= 6
        place = np.searchsorted(values, scored[name]) if few else scored[name].to_numpy()
        for kept, colour, marker in ((False, GREY, "x"), (True, BLUE, "o")):
            rows = (scored["status"] == "kept").to_numpy() == kept
            axes.scatter(
                place[rows],
                over_best[rows],
                s=22,
                c=colour,
                marker=marker,
                label="kept" if kept else "not kept",
            )
        if few:
            axes.set_xticks(range(len(values)), [str(value) for value in values])
            axes.set_xlim(-0.5, len(values) - 0.5)
        elif name == "learning_rate":
            axes.set_xscale("log")
            axes.set_xticks(ticks := np.geomspace(values[0], values[-1], 3), [f"{tick:.2g}" for tick in ticks])
            axes.xaxis.set_minor_formatter(NullFormatter())
        axes.set_xlabel(name.replace("_", " "))
        axes.set_yscale("symlog", linthresh=1)
        axes.set_ylim(-0.15, 1.5 * over_best.max() + 1)
        axes.yaxis.set_major_formatter(thousands())
    figure.supylabel("closed-loop cost over the best member's (%, logarithmic beyond 1)", fontsize=10)
    figure.legend(*axes.get_legend_handles_labels(), loc="outside upper right", ncols=2)
    return figure


def gap_against_time(table: pd.DataFrame, benchmark: str) -> Figure:
    """`table` is `scores.summarise`'s. Bars span the bootstrap interval of the mean gap."""
    figure = new_figure(4.6)
    axes = figure.subplots()
    for index, (name, row) in enumerate(table.iterrows()):
        spread = np.maximum([[row["gap_mean"] - row["gap_low"]], [row["gap_high"] - row["gap_mean"]]], 0)
        marker = MARKERS[(index + index // len(COLOURS)) % len(MARKERS)]
        colour = COLOURS[index % len(COLOURS)]
        axes.errorbar(
            1000 * row["seconds_mean"],
            row["gap_mean"],
            spread,
            color=colour,
            marker=marker,
            markersize=8,
            capsize=3,
            linestyle="",
            label=str(name),
        )
    axes.axhline(0, color=GREY, linewidth=0.8)
    axes.set_xscale("log")
    axes.set_yscale("symlog", linthresh=1)
    low, high = min(table["gap_low"].min(), 0), table["gap_high"].max()
    axes.set_ylim(1.5 * low - 0.2, 1.5 * high + 0.2)
    axes.set_yticks(
        [
            tick
            for tick in (-100, -30, -10, -3, -1, -0.5, 0, 0.5, 1, 3, 10, 30, 100, 300, 1000)
            if 1.5 * low - 0.2 <= tick <= 1.5 * high + 0.2
        ]
    )
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_formatter(thousands())
        axis.set_minor_formatter(NullFormatter())
    axes.set(xlabel="time per decision (ms)", ylabel=f"cost over {benchmark} (%, logarithmic beyond ±1)")
    axes.grid(alpha=0.25)
    figure.legend(loc="outside right upper")
    return figure
