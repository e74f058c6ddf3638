"""The parts of a report that are about journeys, and the report of a feed's."""

import pandas as pd

from jaxrail.days.journeys import PUBLISHED, JourneysResult
from jaxrail.network.network import Network
from jaxrail.report import journey_plots
from jaxrail.report.html import Page, Section
from jaxrail.report.style import plotting
from jaxrail.report.tables import journeys_table

FOLLOWED = (
    "Everybody who enters in these hours is followed from origin to destination, and boards in the order in which "
    "they came. Walking to another line is neither waiting nor riding."
)


def journey_sections(network: Network, waits: pd.DataFrame, loads: pd.DataFrame) -> list[Section]:
    sections = []
    if len(waits):
        text = "The mean wait for one train. Someone who changes lines boards twice. Grey is where nobody boards."
        plots = {
            "waiting-by-hour": journey_plots.waiting_by_hour(waits),
            "waiting-by-station": journey_plots.waiting_by_station(network, waits),
        }
        sections.append(Section("Waiting by hour and station", text, plots=plots))
    if len(loads):
        text = "The share of the places that are taken as an hour's trains leave each station. Grey is where none runs."
        lines = sorted(set(network.line[loads["platform"]].tolist()))
        plots = {f"fullness-{line + 1}": journey_plots.fullness(network, loads, line) for line in lines}
        sections.append(Section("How full the trains are", text, plots=plots))
    return sections


def journeys_page(result: JourneysResult) -> Page:
    summary = result.summary
    lead = f"{summary['from']} to {summary['to']}. Feed: {summary['feed']}. Trips: {summary['demand']}. "
    with plotting():
        sections = [
            Section("Journeys", FOLLOWED, journeys_table({PUBLISHED: summary["journeys"]})),
            *journey_sections(result.network, result.waits, result.loads),
        ]
        title = f"{result.network.name}: journeys on the published timetable"
        return Page(title, lead + " ".join(summary["notes"]), sections)
