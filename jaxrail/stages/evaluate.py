"""Scores the config's controllers in closed loop, on episodes that neither training nor selection saw."""

import pandas as pd

from jaxrail.control.controller import Controller
from jaxrail.days.defaults import Entrant, resolve
from jaxrail.days.scores import summarise
from jaxrail.jobs.crew import Crew
from jaxrail.stages.job import Job
from jaxrail.stages.sampling import EVALUATION_STREAM
from jaxrail.stages.scores import score
from jaxrail.storage import write_text

_BENCHMARKS = ("minlp", "milp", "search")


def _entrant(job: Job, controller: Controller) -> Entrant:
    """With what this pipeline trained, if the controller can use that, and otherwise with what ships."""
    if job.config.policy:
        return resolve(job.network, controller, job.out / "policy" if controller.needs_policy else None)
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
