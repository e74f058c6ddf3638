"""Settles what `solver = "auto"` means, once for all the workers, jobs and restarts that fill a folder."""

from functools import partial
from pathlib import Path

from jaxrail.choices import SolverName
from jaxrail.control.controller import Controller
from jaxrail.errors import InputError
from jaxrail.files.documents import read_json
from jaxrail.jobs.crew import Crew
from jaxrail.jobs.workspace import turn
from jaxrail.optimize.solver import describe_solver, solver_name
from jaxrail.storage import write_json

_RECORD = "solver.json"


def _automatic(folder: Path, crew: Crew) -> tuple[SolverName, str]:
    path = folder / _RECORD
    with turn(folder, "solver"):
        if not path.exists():
            # A cluster's workers may have a licence that this machine lacks.
            [(_, name)] = crew.executor.run([partial(solver_name, "auto")], uses_solver=True)
            write_json(path, {"auto": name})
            return name, describe_solver("auto", name)
    record = read_json(path)
    if record not in ({"auto": "gurobi"}, {"auto": "highs"}):
        raise InputError(f'{path}: this should be {{"auto": "gurobi"}} or {{"auto": "highs"}}')
    return record["auto"], f"{describe_solver(record['auto'])}, as recorded in {path}"


def with_settled_solvers(folder: Path, crew: Crew, *controllers: Controller) -> tuple[list[Controller], list[str]]:
    """The controllers with a named solver wherever they need one, and the notes that say which."""
    choices = sorted({controller.solver for controller in controllers if controller.needs_solver})
    settled = {
        choice: _automatic(folder, crew) if choice == "auto" else (choice, describe_solver(choice))
        for choice in choices
    }
    named = [
        controller.model_copy(update={"solver": settled[controller.solver][0]})
        if controller.needs_solver
        else controller
        for controller in controllers
    ]
    return named, [note for _, note in settled.values()]
