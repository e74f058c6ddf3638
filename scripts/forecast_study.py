"""How each controller degrades when it does not know the day ahead."""

from pathlib import Path
from typing import Annotated

import pandas as pd
import typer

import jaxrail
from jaxrail import Controller
from jaxrail.choices import ForecastName
from jaxrail.cli import console, options
from jaxrail.cli.main import run_script
from jaxrail.network.scenario import Scenario
from jaxrail.storage import bundled

CONTROLLERS = [Controller(name=name) for name in ("timetable", "search", "learned", "hybrid")]
SOLVER_CONTROLLERS = [Controller(name="learned", timing="lp"), Controller(name="milp", time_limit=1)]


def told(scenario: Scenario, foreseen: bool) -> Scenario:
    return Scenario(scenario.name, tuple(surge.model_copy(update={"foreseen": foreseen}) for surge in scenario.surges))


def main(
    demand: options.Demand = None,
    scenario: Annotated[Path | None, typer.Option(help="The surges.", show_default="configs/surge.toml")] = None,
    days: Annotated[int, typer.Option(min=1, help="Sampled days per cell.")] = 4,
    solvers: Annotated[bool, typer.Option(help="Include the LP and the MILP, at 1 s a step.")] = False,
) -> None:
    """Print mean day costs with an exact and an expected forecast, and with a surge foreseen or not."""
    network = jaxrail.load_network()
    counts = jaxrail.read_demand(network, demand) if demand else None
    surges = jaxrail.read_scenario(network, scenario or bundled("configs", "surge.toml"))
    cases: dict[str, tuple[ForecastName, Scenario | None]] = {
        "exact forecast": ("exact", None),
        "expected forecast": ("expected", None),
        "surge, foreseen": ("expected", told(surges, True)),
        "surge, unforeseen": ("expected", told(surges, False)),
    }
    rows = []
    for controller in CONTROLLERS + SOLVER_CONTROLLERS * solvers:
        console.note(f"{controller.title} ...")
        runs = [
            jaxrail.run_many(network, controller, range(days), demand=counts, forecast=forecast, scenario=day)
            for forecast, day in cases.values()
        ]
        costs = [run["cost"].mean() for run in runs]
        # Each odd column is compared with the one before, which has the same passengers.
        cells = [
            f"{cost:,.0f}" + f" ({cost / costs[index - 1] - 1:+.2%})" * (index % 2) for index, cost in enumerate(costs)
        ]
        rows.append([controller.title, *cells, str(sum(run["violations"].sum() for run in runs))])
    console.show(pd.DataFrame(rows, columns=["controller", *cases, "violations"]))


if __name__ == "__main__":
    run_script(main)
