"""A batch simulator and trainer for learning-based metro rescheduling.

The names below are the public API; everything else may change. They load on first use, so that importing
the package is quick and starts no JAX.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from jaxrail.cli.main import run_script as run_script
    from jaxrail.control.controller import Controller as Controller
    from jaxrail.control.methods import Planner as Planner
    from jaxrail.control.methods import Policy as Policy
    from jaxrail.days.day import RunResult as RunResult
    from jaxrail.days.day import run as run
    from jaxrail.days.decision import PlanResult as PlanResult
    from jaxrail.days.decision import feasible as feasible
    from jaxrail.days.decision import plan as plan
    from jaxrail.days.decision import plan_costs as plan_costs
    from jaxrail.days.dispatcher import Dispatcher as Dispatcher
    from jaxrail.days.env import Env as Env
    from jaxrail.days.env import TimeStep as TimeStep
    from jaxrail.days.improvement.improve import improve as improve
    from jaxrail.days.journeys import journeys as journeys
    from jaxrail.days.many import Comparison as Comparison
    from jaxrail.days.many import compare as compare
    from jaxrail.days.many import run_many as run_many
    from jaxrail.errors import InfeasibleError as InfeasibleError
    from jaxrail.errors import InputError as InputError
    from jaxrail.errors import JaxrailError as JaxrailError
    from jaxrail.files.demand_file import read_demand as read_demand
    from jaxrail.files.demand_file import write_demand as write_demand
    from jaxrail.files.gtfs import import_gtfs as import_gtfs
    from jaxrail.files.network_file import load_network as load_network
    from jaxrail.files.od import import_od as import_od
    from jaxrail.files.od.rides import rides_between as rides_between
    from jaxrail.files.scenario_file import read_scenario as read_scenario
    from jaxrail.files.state_file import load_state as load_state
    from jaxrail.files.trips_file import read_trips as read_trips
    from jaxrail.learn.ensemble.checkpoint import load_ensemble as load_ensemble
    from jaxrail.learn.ensemble.dataset import Dataset as Dataset
    from jaxrail.learn.ensemble.dataset import load_dataset as load_dataset
    from jaxrail.learn.ensemble.members import Ensemble as Ensemble
    from jaxrail.learn.ensemble.reduction import full_state as full_state
    from jaxrail.learn.ensemble.reduction import reduced_state as reduced_state
    from jaxrail.learn.policy.checkpoint import load_policy as load_policy
    from jaxrail.learn.policy.checkpoint import shipped_policy as shipped_policy
    from jaxrail.network.demand import Demand as Demand
    from jaxrail.network.network import Network as Network
    from jaxrail.network.synthetic import synthetic_demand as synthetic_demand
    from jaxrail.report.run_files import save_comparison as save_comparison
    from jaxrail.report.run_files import save_improvement as save_improvement
    from jaxrail.report.run_files import save_journeys as save_journeys
    from jaxrail.report.run_files import save_run as save_run
    from jaxrail.sim.departures import Departures as Departures
    from jaxrail.sim.flat import flat_observation as flat_observation
    from jaxrail.sim.observation import Observation as Observation
    from jaxrail.sim.state import Action as Action
    from jaxrail.sim.state import State as State
    from jaxrail.stages.pipeline import Pipeline as Pipeline

__version__ = "0.3.0"

_EXPORTS = {
    "errors": ("JaxrailError", "InputError", "InfeasibleError"),
    "network.network": ("Network",),
    "files.network_file": ("load_network",),
    "network.demand": ("Demand",),
    "files.demand_file": ("read_demand", "write_demand"),
    "files.trips_file": ("read_trips",),
    "network.synthetic": ("synthetic_demand",),
    "files.scenario_file": ("read_scenario",),
    "files.gtfs": ("import_gtfs",),
    "files.od": ("import_od",),
    "files.od.rides": ("rides_between",),
    "sim.state": ("State", "Action"),
    "sim.observation": ("Observation",),
    "sim.departures": ("Departures",),
    "sim.flat": ("flat_observation",),
    "days.dispatcher": ("Dispatcher",),
    "days.env": ("Env", "TimeStep"),
    "files.state_file": ("load_state",),
    "control.controller": ("Controller",),
    "learn.ensemble.members": ("Ensemble",),
    "learn.ensemble.checkpoint": ("load_ensemble",),
    "days.day": ("RunResult", "run"),
    "days.improvement.improve": ("improve",),
    "days.journeys": ("journeys",),
    "days.many": ("run_many", "compare", "Comparison"),
    "control.methods": ("Policy", "Planner"),
    "learn.policy.checkpoint": ("load_policy", "shipped_policy"),
    "days.decision": ("PlanResult", "plan", "plan_costs", "feasible"),
    "report.run_files": (
        "save_comparison",
        "save_improvement",
        "save_journeys",
        "save_run",
    ),
    "stages.pipeline": ("Pipeline",),
    "learn.ensemble.dataset": ("Dataset", "load_dataset"),
    "cli.main": ("run_script",),
    "learn.ensemble.reduction": (
        "full_state",
        "reduced_state",
    ),
}
__all__ = [name for names in _EXPORTS.values() for name in names]


def __getattr__(name: str) -> Any:
    for module, names in _EXPORTS.items():
        if name in names:
            return getattr(import_module(f"jaxrail.{module}"), name)
    raise AttributeError(f"module 'jaxrail' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
