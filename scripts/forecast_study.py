"""How each controller degrades when it does not know the day ahead."""

import json
import tempfile
import tomllib
from pathlib import Path
from typing import Annotated, Any

import pandas as pd
import typer
from studies import options
from studies.common import CONFIGS

import jaxrail
from jaxrail import Controller

CONTROLLERS = [Controller(name=name) for name in ("timetable", "search", "learned", "hybrid", "policy", "guided")]
SOLVER_CONTROLLERS = [Controller(name="learned", timing="lp"), Controller(name="milp", time_limit=1)]


def told(network: jaxrail.Network, path: Path, foreseen: bool) -> Any:
    """A scenario of the file's surges, all foreseen or none."""
    if not jaxrail.read_scenario(network, path).surges:
        raise jaxrail.InputError(f"{path}: this scenario has no surges")
    surges = tomllib.loads(path.read_text(encoding="utf-8-sig"))["surges"]
    lines = []
    for surge in surges:
        keys = (surge | {"foreseen": foreseen}).items()
        lines += [
            "[[surges]]",
            *(f"{key} = {json.dumps(value, ensure_ascii=False, default=str)}" for key, value in keys),
        ]
    with tempfile.TemporaryDirectory() as folder:
        changed = Path(folder, path.name)
        changed.write_text("\n".join(lines), encoding="utf-8")
        return jaxrail.read_scenario(network, changed)


def main(
    demand: options.Demand = None,
    scenario: Annotated[Path | None, typer.Option(help="The surges.", show_default="configs/surge.toml")] = None,
    days: Annotated[int, typer.Option(min=1, help="Sampled days per cell.")] = 4,
    solvers: Annotated[bool, typer.Option(help="Include the LP and the MILP, at 1 s a step.")] = False,
) -> None:
    """Print mean day costs with an exact and an expected forecast, and with a surge foreseen or not."""
    network = jaxrail.load_network()
    counts = jaxrail.read_demand(network, demand) if demand else None
    surges = scenario or CONFIGS / "surge.toml"
    cases: dict[str, tuple] = {
        "exact forecast": ("exact", None),
        "expected forecast": ("expected", None),
        "surge, foreseen": ("expected", told(network, surges, True)),
        "surge, unforeseen": ("expected", told(network, surges, False)),
    }
    rows = []
    for controller in CONTROLLERS + SOLVER_CONTROLLERS * solvers:
        typer.echo(f"{controller.title} ...", err=True)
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
    typer.echo(pd.DataFrame(rows, columns=["controller", *cases, "violations"]).to_string(index=False))


if __name__ == "__main__":
    jaxrail.run_script(main)
