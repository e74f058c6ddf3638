"""The report of `improve`: the proposed timetable beside the published one."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from jaxrail.days.journeys import PROPOSED, PUBLISHED
from jaxrail.network.network import Network
from jaxrail.report.html import Page, Section
from jaxrail.report.journey_pages import FOLLOWED, journey_sections
from jaxrail.report.journey_plots import colour_of, hour_axis, hours_of
from jaxrail.report.panels import line_title
from jaxrail.report.style import GREY, new_figure, plotting, thousands
from jaxrail.report.tables import journeys_table

if TYPE_CHECKING:
    from jaxrail.days.improvement.improve import Improvement


def both_table(summary: dict[str, Any], key: str = "journeys") -> pd.DataFrame:
    return journeys_table({PROPOSED: summary[key], PUBLISHED: summary[PUBLISHED][key]}, PUBLISHED)


def limits_table(summary: dict[str, Any]) -> pd.DataFrame:
    titles = {"trains": "trains", "longest_gap": "longest gap (s)", "train_kilometres": "train-km"}
    return pd.DataFrame(
        {"proposed / published": line["line"]}
        | {title: f"{line[key]:,.0f} / {line[PUBLISHED][key]:,.0f}" for key, title in titles.items()}
        for line in summary["lines"]
    )


def kilometres_text(summary: dict[str, Any]) -> str:
    saved, published = summary["kilometres_saved_at_equal_waiting"], summary[PUBLISHED]["journeys"]["train_kilometres"]
    day, their_day = (each["whole_day"]["train_kilometres"] for each in (summary, summary[PUBLISHED]))
    whole = f"The whole day has {day:,.0f} train-kilometres, {day / their_day - 1:+z.1%} against the published. "
    if saved is None:
        return whole + "None of the timetables tried gets down to the published waiting."
    amount = f"{abs(saved):,.0f} {'fewer' if saved >= 0 else 'more'} train-kilometres ({abs(saved) / published:.1%})"
    return whole + f"The published waiting can be had for {amount}."


def waiting_against_kilometres(summary: dict[str, Any]) -> Figure:
    figure, curve = new_figure(4), pd.DataFrame(summary["curve"])
    axes, theirs = figure.subplots(), summary[PUBLISHED]["journeys"]
    colour = colour_of(PROPOSED)
    axes.plot(curve["train_kilometres"], curve["mean_wait"], ".-", color=colour, label="for other kilometres")
    for name, point, marker in ((PROPOSED, summary["journeys"], "o"), (PUBLISHED, theirs, "s")):
        axes.plot(
            point["train_kilometres"], point["mean_wait"], marker, color=colour_of(name), markersize=9, label=name
        )
    axes.axhline(theirs["mean_wait"], color=GREY, linewidth=0.8, linestyle=":", zorder=0)
    axes.axvline(theirs["train_kilometres"], color=GREY, linewidth=0.8, linestyle=":", zorder=0)
    axes.set(xlabel=f"train-kilometres from {summary['from']} to {summary['to']}", ylabel="mean wait (s)")
    axes.xaxis.set_major_formatter(thousands())
    figure.legend(loc="outside upper right", ncols=3)
    return figure


def trains_per_hour(network: Network, loads: pd.DataFrame) -> Figure:
    """For each line and direction, the mean over its sections, and a band from the least served to the most."""
    lines, hours = sorted(set(network.line[loads["platform"]].tolist())), hours_of(loads)
    figure, edges = new_figure(0.6 + 1.9 * len(lines)), [*hours, hours.stop]
    counts = loads.pivot(index=["timetable", "hour"], columns="platform", values="trains")
    for line, panels in zip(lines, figure.subplots(len(lines), 2, sharey="row", squeeze=False), strict=True):
        for back, axes in enumerate(panels):
            sections = np.flatnonzero((network.line == line) & network.has_section & (network.is_back == back))
            for name in (PUBLISHED, PROPOSED):
                own = counts.reindex(pd.MultiIndex.from_product([[name], hours]), columns=sections).fillna(0).to_numpy()
                colour = colour_of(name)
                axes.stairs(own.max(axis=1), edges, baseline=own.min(axis=1), fill=True, color=colour, alpha=0.15)
                axes.stairs(own.mean(axis=1), edges, baseline=None, color=colour, linewidth=2, label=name)
            hour_axis(axes, hours, 6)
            axes.set_title(f"{line_title(network, line)}, {'back' if back else 'out'}")
        panels[0].set(ylabel="trains per hour", ylim=(0, None))
        panels[0].yaxis.set_major_locator(MaxNLocator(4, integer=True))
    figure.legend(*axes.get_legend_handles_labels(), loc="outside upper right", ncols=2)
    return figure


def improvement_page(result: "Improvement") -> Page:
    summary, network = result.summary, result.network
    lead = (
        f"{summary['from']} to {summary['to']}, with trains of {summary['capacity']:,g}. Feed: {summary['feed']}. "
        f"Trips: {summary['demand']}. "
    ) + " ".join(summary["notes"])
    with plotting():
        sections = [
            Section("Journeys", f"{summary['verdict']} {FOLLOWED}", both_table(summary)),
            Section(
                "What each line uses",
                "The most trains out at once, turning included; and the gaps and kilometres within these hours. "
                f"The audit of the whole day found {summary['violations']} violations.",
                limits_table(summary),
            ),
            Section(
                "Waiting against train-kilometres",
                f"Each dot is a whole day's timetable with the same fleets and gaps. {kilometres_text(summary)}",
                plots={"waiting-against-kilometres": waiting_against_kilometres(summary)},
            ),
            Section(
                "Trains per hour",
                "The mean over a line's sections. The band runs from its least served section to its most served.",
                plots={"trains-per-hour": trains_per_hour(network, result.day_loads)},
            ),
            Section(
                "The whole day",
                "The same for everybody, whenever they enter. Whoever comes after the last train is unfinished.",
                both_table(summary, "whole_day"),
            ),
            Section("What the proposal does not respect", " ".join(summary["not_respected"])),
            *journey_sections(network, result.waits, result.loads),
        ]
        outcome = (
            "a timetable with less waiting" if summary["better"] else "nothing better than the published timetable"
        )
        return Page(f"{network.name}: {outcome}", lead, sections)
