"""Measures every figure of speed and quality beside its baseline. Run it on an idle machine.

Each section runs in its own process and is saved as it ends, so an interrupted run resumes. The full run
takes about three hours on two cores, most of it in the MILP baselines and in the section `halving`.
"""

import json
import platform
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import jax
import pandas as pd
import typer
from benchmarks import batches, days, environment, growth, loops, policies, riding, simulator, solvers, sweeps, training
from benchmarks.interfaces import interfaces
from benchmarks.isolation import isolated, peak_bytes
from benchmarks.measure import Bench, Row
from benchmarks.published import improve, journeys

import jaxrail
from jaxrail.cli import console, options
from jaxrail.cli.main import run_script
from jaxrail.jobs.cores import cores
from jaxrail.jobs.workspace import claimed
from jaxrail.report.tables import markdown
from jaxrail.stages.job import describe_inputs
from jaxrail.storage import write_json, write_text

QUICK_SECTIONS = (
    simulator.rollouts,
    simulator.feasibility,
    environment.environment,
    loops.learned_loops,
    solvers.lp_step,
    solvers.labels,
    training.training,
    loops.shell,
)
SECTIONS = (
    *QUICK_SECTIONS,
    interfaces,
    days.days,
    policies.policies,
    policies.incidents,
    policies.other_metros,
    riding.own_cost,
    riding.riding_speed,
    riding.riding_truth,
    riding.riding_policy,
    journeys,
    improve,
    growth.growth,
    growth.limits,
    batches.batches,
    sweeps.quick_loops,
    sweeps.quick_start,
    sweeps.halving,
)


def _number(value: float | None) -> str:
    if value is None:
        return ""
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"


def _shown(row: Row, peak_mb: float) -> dict[str, str]:
    return {
        "work": row.work,
        "measured": f"{_number(row.value)} {row.unit}".strip(),
        "range": "" if row.low is None else f"{_number(row.low)} to {_number(row.high)}",
        "baseline": "" if row.baseline is None else f"{_number(row.baseline)} ({row.baseline_is})",
        "speed-up": "" if row.speed_up is None else f"{_number(row.speed_up)}x",
        "compile s": "" if row.compile_seconds is None else f"{row.compile_seconds:.1f}",
        "peak MB": _number(peak_mb),
    }


def _section(section: Any, bench: Bench) -> dict[str, Any]:
    path = bench.out / f"section-{section.__name__}.json"
    if bench.quick or not path.exists():
        console.note(f"{section.__name__} ...")
        # Quick runs share one process to save its start-up, so their peak is that of the run so far.
        rows, peak = (section(bench), peak_bytes()) if bench.quick else isolated(partial(section, bench))
        write_json(path, {"peak_mb": peak / 1e6, "rows": [row._asdict() for row in rows]})
    return dict(json.loads(path.read_text()))


def main(
    demand: options.Demand = None,
    out: Annotated[Path | None, typer.Option(help="Where results go.", show_default="runs/benchmark")] = None,
    quick: Annotated[
        bool, typer.Option("--quick", help="Small sizes, no MILP and no PyTorch: under a minute.")
    ] = False,
    only: Annotated[list[str] | None, typer.Option(metavar="SECTION", help="Run just these sections.")] = None,
    metro: Annotated[
        list[str] | None, typer.Option(metavar="NETWORK,DEMAND", help="Also try the general policy on this metro.")
    ] = None,
    trips: Annotated[
        list[str] | None, typer.Option(metavar="NETWORK,TRIPS", help="Also try the riding model on this metro.")
    ] = None,
    published: Annotated[
        list[str] | None,
        typer.Option(metavar="FEED,COUNTS,DATE[,ALIASES]", help="Also judge and improve this published timetable."),
    ] = None,
) -> None:
    """Measure jaxrail on Beijing."""
    known = {section.__name__: section for section in (QUICK_SECTIONS if quick else SECTIONS)}
    if unknown := set(only or ()) - set(known):
        raise jaxrail.InputError(f"there is no section {min(unknown)}; there are {', '.join(known)}")
    network, out = jaxrail.load_network(), out or Path("runs", "benchmark-quick" if quick else "benchmark")
    metros, routed = (
        [(name, Path(file)) for name, _, file in (text.partition(",") for text in texts or ())]
        for texts in (metro, trips)
    )
    measured = jaxrail.read_demand(network, demand) if demand else None
    bench = Bench(network, measured, demand or [], out, quick, metros, routed, published or ())
    inputs = describe_inputs(network, bench.measured)
    with claimed(out, inputs | {"quick": quick}):
        results = {name: _section(known[name], bench) for name in only or known}
        machine = {
            "processor": platform.machine(),
            "cores": cores(),
            "devices": str(jax.devices()),
            "jax": jax.__version__,
        }
        write_json(out / "benchmark.json", {"machine": machine, "demand": inputs["demand"], "sections": results})
        table = pd.DataFrame(
            [
                _shown(Row._make(map(row.get, Row._fields)), result["peak_mb"])
                for result in results.values()
                for row in result["rows"]
            ]
        )
        write_text(out / "benchmark.md", markdown(table))
    console.show(table)
    typer.echo(f"Demand: {inputs['demand']}. Results: {out}")


if __name__ == "__main__":
    run_script(main)
