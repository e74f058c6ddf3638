"""Scores the config's controllers in closed loop, on episodes that neither training nor selection saw."""

from collections.abc import Mapping

import pandas as pd

from jaxrail.control.controller import Controller, takes_policy
from jaxrail.days.defaults import EnsembleSource, Entrant, resolve
from jaxrail.days.scores import summarise
from jaxrail.errors import InputError
from jaxrail.jobs.crew import Crew
from jaxrail.jobs.workspace import claimed
from jaxrail.stages.job import Job, describe_inputs
from jaxrail.stages.sampling import EVALUATION_STREAM
from jaxrail.stages.scores import score
from jaxrail.stages.solvers import with_settled_solvers
from jaxrail.storage import short_digest, write_text

_BENCHMARKS = ("minlp", "milp", "search")
Rival = Controller | str | tuple[Controller | str, EnsembleSource]


def _entrant(job: Job, controller: Controller) -> Entrant:
    """With what this pipeline trained, if the controller can use that, and otherwise with what ships."""
    if job.config.policy:
        return resolve(job.network, controller, job.out / "policy" if takes_policy(controller) else None)
    return resolve(job.network, controller, job.ensemble(job.out / "ensemble") if controller.needs_ensemble else None)


def evaluate(job: Job, crew: Crew) -> pd.DataFrame | None:
    """One row per controller, with gaps to the most exact one; None while an array has work left."""
    evaluation = job.config.evaluation
    controllers = {
        f"{index + 1}-{controller.name}": controller for index, controller in enumerate(job.config.evaluated)
    }
    entrants = {name: _entrant(job, controller) for name, controller in controllers.items()}
    with job.writing("evaluation", crew):
        scores = score(
            job.out / "evaluation", crew, job.episodes(evaluation, EVALUATION_STREAM), entrants, "Evaluating"
        )
        if scores is None:
            return None
        exact_first = [name for kind in _BENCHMARKS for name in controllers if controllers[name].name == kind]
        benchmark = [*exact_first, *controllers][0]
        table = summarise(scores, benchmark).loc[list(controllers)]
        table.index = pd.Index([controller.title for controller in controllers.values()], name="controller")
        table["benchmark"] = controllers[benchmark].title
        write_text(job.out / "evaluation.csv", table.to_csv(float_format="%.8g"))
    return table


def _rival(job: Job, name: str, rival: Rival) -> Entrant:
    controller, trained = rival if isinstance(rival, tuple) and len(rival) == 2 else (rival, None)
    if not isinstance(controller, Controller | str):
        raise InputError(
            f"{name}: give a Controller or its name, or a pair of that and a checkpoint. "
            "For a policy or planner of your own, use jaxrail.compare"
        )
    return resolve(job.network, controller, trained)


def compare(job: Job, crew: Crew, rivals: Mapping[str, Rival]) -> pd.DataFrame | None:
    """Like `evaluate`, for controllers that bring their own checkpoints, and with gaps to the first."""
    if not isinstance(rivals, Mapping) or not rivals:
        raise InputError('give the controllers as a dict by name, such as {"mine": ("learned", ensemble)}')
    given = [_rival(job, name, rival) for name, rival in rivals.items()]
    entrants = {f"{number}-{entrant.controller.name}": entrant for number, entrant in enumerate(given, 1)}
    folder, source = job.out / "comparison", job.episodes(job.config.evaluation, EVALUATION_STREAM)
    settings = describe_inputs(job.network, job.measured) | {
        "seed": job.config.seed,
        # An episode depends on its number alone, so more can be added later.
        "evaluation": source.days.model_dump(mode="json", exclude={"episodes", "controllers"}),
        "scenario": short_digest(repr(source.scenario).encode()),
        "controllers": [
            controller.model_dump(mode="json") | {"checkpoint": trained and trained.digest}
            for controller, trained in given
        ],
    }
    with claimed(folder, settings, crew.share):
        scores = score(folder, crew, source, entrants, "Comparing")
        if scores is None:
            return None
        settled, _ = with_settled_solvers(folder, crew, *(entrant.controller for entrant in given))
    table = summarise(scores, next(iter(entrants))).loc[list(entrants)]
    table.index = pd.Index(list(rivals), name="controller")
    return table.assign(
        benchmark=table.index[0], solver=[each.solver if each.needs_solver else None for each in settled]
    )
