"""A result's main table and its plots, for a notebook."""

import html
from collections.abc import Callable
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from jaxrail.days.day import RunResult
from jaxrail.days.improvement.improve import Improvement
from jaxrail.days.journeys import PUBLISHED, JourneysResult
from jaxrail.days.many import Comparison
from jaxrail.report import improvement_page, journey_pages, pages, tables
from jaxrail.report.html import Page, embedded
from jaxrail.report.style import as_svg, plotting

Headline = tuple[pd.DataFrame, list[str]]


def _run(result: RunResult) -> Headline:
    summary = result.summary
    what = f"{summary['network']} under {summary['controller']}, {summary['from']} to {summary['to']}."
    return tables.run_table(summary), [
        f"{what} Demand: {summary['demand']}.",
        tables.run_checks(summary),
        *summary["notes"],
    ]


def _comparison(result: Comparison) -> Headline:
    return tables.evaluation_table(result.table), [result.description, tables.evaluation_caption(result.table, "days")]


def _journeys(result: JourneysResult) -> Headline:
    return tables.journeys_table({PUBLISHED: result.summary["journeys"]}), result.summary["notes"]


def _improvement(result: Improvement) -> Headline:
    return improvement_page.both_table(result.summary), [result.summary["verdict"], *result.summary["notes"]]


_VIEWS: dict[type, tuple[Callable[[Any], Headline], Callable[[Any], Page]]] = {
    RunResult: (_run, pages.run_page),
    Comparison: (_comparison, pages.comparison_page),
    JourneysResult: (_journeys, journey_pages.journeys_page),
    Improvement: (_improvement, improvement_page.improvement_page),
}


class Plots(dict[str, Figure]):
    """These figures are not pyplot's, so a notebook would not draw them by itself."""

    def _repr_html_(self) -> str:
        with plotting():
            return "".join(
                f'<img alt="{name}" src="data:image/svg+xml;base64,{embedded(as_svg(figure))}">'
                for name, figure in self.items()
            )


def as_html(result: Any) -> str:
    table, remarks = _VIEWS[type(result)][0](result)
    lines = [*remarks, "The plots are in .plots()."]
    return table.to_html(index=False, border=0) + "<p>" + "<br>".join(map(html.escape, lines)) + "</p>"


def plots_of(result: Any) -> Plots:
    sections = _VIEWS[type(result)][1](result).sections
    return Plots({name: figure for section in sections for name, figure in section.plots.items()})
