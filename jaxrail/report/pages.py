"""The reports of a run, a comparison and a pipeline."""

from collections.abc import Callable
from pathlib import Path

import pandas as pd

from jaxrail.days.day import RunResult
from jaxrail.days.many import Comparison
from jaxrail.report import run_plots
from jaxrail.report.html import Page, Section, write_page
from jaxrail.report.journey_pages import FOLLOWED, journey_sections
from jaxrail.report.style import plotting
from jaxrail.report.tables import (
    constant_length_text,
    delays_table,
    evaluation_caption,
    evaluation_table,
    has_intervals,
    leaderboard_table,
    left_behind_title,
    run_checks,
    run_journeys_table,
    run_table,
    service_table,
    terms_table,
)
from jaxrail.report.time_distance import time_distance

_DELAY_KEY = (
    " A cross marks a delay, and its bar the time that the train stood. Trains that run over a headway late are "
    "shaded. The strip under the whole run shows how far behind the line's latest train is, until it recovers."
)
_COUNTED = {
    "sections": "In the paper's model everybody queues again at each station, so one person can miss many trains. "
    "The waiting hours are those that the cost counts: for a late train, or after a full one.",
    "riding": "A passenger is counted once for each full train. The waiting hours are all those spent on a platform.",
}
_AROUND = "Before and after these hours, each of our timetables runs the plain one."
_INCIDENTS = (
    "The cost and the hours lost are against the same day, under the same controller, with no delay or withdrawal. "
    "The time to recover is the longest spell for which the incidents kept a line's trains late."
)


def run_page(result: RunResult) -> Page:
    summary, network = result.summary, result.network
    sampled = f"sampled with seed {summary['seed']}" if summary["noise"] == "poisson" else "not sampled"
    lead = (
        f"{summary['from']} to {summary['to']} with {summary['timing']} timing and a fleet of "
        f"{', '.join(map(str, summary['fleet']))}. "
        f"Demand: {summary['demand']}; {sampled}; {summary['forecast']} forecast. "
    ) + " ".join(summary.get("notes", ()))
    with plotting():
        sections = [
            Section(
                "Against a timetable of constant length",
                f"{constant_length_text(summary)} {run_checks(summary)} {_COUNTED[summary['passengers']]}",
                run_table(summary),
            ),
            Section("The cost by term", "What the controller's cost is made of.", terms_table(summary)),
            Section(
                "Units in service",
                "Demand on each line, and the units that the controller sent out to meet it.",
                plots={"units-in-service": run_plots.fleet_use(result)},
            ),
            Section(
                left_behind_title(summary),
                "Passengers by platform, in the order that a train calls at them. All lines share one scale."
                if summary["left_behind"]
                else "Nobody was left behind.",
                plots={"left-behind": run_plots.left_behind(result)},
            ),
            Section(
                "Time-distance diagrams",
                "Each line is a train, and longer trains are darker and thicker."
                + _DELAY_KEY * bool(len(result.delays)),
                plots={
                    f"time-distance-{line + 1}": time_distance(result, line)
                    for line in run_plots.lines_that_ran(result)
                },
            ),
        ]
        if "incident_cost" in summary:
            sections.insert(1, Section("What the incidents cost", _INCIDENTS, service_table(summary)))
        if len(result.delays):
            text = "Each departure that was held. A train runs out from its depot, and then back."
            sections.append(Section("Delays", text, delays_table(result.delays)))
        if "journeys" in summary:
            lead_with = Section("Journeys", f"{FOLLOWED} {_AROUND}", run_journeys_table(summary))
            sections[:0] = [lead_with, *journey_sections(network, result.waits, result.loads)]
        return Page(f"{network.name}: a day under {summary['controller']}", lead, sections)


def _controllers(table: pd.DataFrame, runs: str = "episodes") -> Section:
    # Imported late, since it loads the training code, which the report of a run does without.
    from jaxrail.report import score_plots

    gaps = {"gap-against-time": score_plots.gap_against_time(table, table["benchmark"].iloc[0])}
    text = (
        f"{evaluation_caption(table, runs)} A negative gap is a saving. In the plot, lower is cheaper and further left "
        "is faster."
    ) + " Bars are 95% intervals of the mean gap." * has_intervals(table)
    return Section("Controllers", text, evaluation_table(table), gaps)


def comparison_page(comparison: Comparison) -> Page:
    with plotting():
        return Page("Controllers on the same days", comparison.description, [_controllers(comparison.table, "days")])


def _first_cut(leaderboard: pd.DataFrame, curves: pd.DataFrame) -> list[Section]:
    """Stopped members have no cost in the selection, so all are also compared where all were still training."""
    from jaxrail.report import score_plots

    if not (stopped := leaderboard["status"] == "stopped").any():
        return []
    epoch = leaderboard.loc[stopped, "epochs"].min()
    there = curves[(curves["epoch"] - epoch).abs() < 1e-4]
    costs = dict(zip(map(str, there["member"]), there["monitor_cost"], strict=True))
    everyone = leaderboard.assign(at_cut=[costs.get(str(member)) for member in leaderboard["member"]])
    plot = score_plots.cost_by_hyperparameter(everyone.astype({"at_cut": float}), "at_cut")
    text = f"The monitored cost of every member after epoch {epoch:g}, including those that were stopped."
    return [Section("Hyperparameters at the first cut", text, plots={"first-cut": plot})]


def write_pipeline_report(
    folder: Path, network_name: str, demand: str, evaluation: pd.DataFrame, curves: Callable[[], pd.DataFrame]
) -> None:
    from jaxrail.report import score_plots

    with plotting():
        sections = [_controllers(evaluation)]
        if (folder / "leaderboard.csv").exists():
            leaderboard = pd.read_csv(folder / "leaderboard.csv", index_col="rank")
            sections += [
                Section(
                    "Learning curves",
                    "One line per member. Each keeps the weights of its lowest validation loss.",
                    plots={"learning-curves": score_plots.learning_curves(curves(), leaderboard)},
                ),
                Section(
                    "Cost against each hyperparameter",
                    "Each member by itself, on the same held-out episodes. Shared settings are left out.",
                    plots={"hyperparameters": score_plots.cost_by_hyperparameter(leaderboard)},
                ),
                *_first_cut(leaderboard, curves()),
                Section(
                    "Leaderboard",
                    "Accuracy is over all lengths of the validation states; "
                    "feasible is the share of closed-loop steps with no fallback."
                    if "validation_accuracy" in leaderboard
                    else "The mean cost of the held-out days.",
                    leaderboard_table(leaderboard),
                ),
            ]
        write_page(
            folder,
            f"{network_name}: sweep and evaluation",
            f"Demand: {demand}.",
            sections,
        )
