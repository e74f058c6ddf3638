"""What the rounds that label the learner's own states bring, at an equal number of labels."""

from dataclasses import replace

import typer
from studies import common
from studies.variants import Variant, as_text, compare, method_note

from jaxrail.cli import console, options
from jaxrail.cli.main import run_script
from jaxrail.jobs.workspace import claimed
from jaxrail.learn.reduction import Reduction
from jaxrail.stages.job import describe_inputs

SAMPLES, DAYS = 550_000, 8


def main(demand: options.Demand = None, dataset: common.Labels = None, out: common.Out = None) -> None:
    """Compare networks trained on the teacher's rounds with ones trained on a sample of all rounds."""
    job = common.study_job("learner-rounds", out, demand, quick=False)
    taught = tuple(
        f"round{number}-" for number, round_ in enumerate(job.config.labels, 1) if round_.driver == "teacher"
    )
    with common.working() as crew:
        labels = common.labelled(job, crew, dataset)
        with claimed(job.out / "study", describe_inputs(job.network, job.measured) | {"dataset": labels.digest}):
            teacher = replace(
                labels, receipts=tuple(shard for shard in labels.receipts if shard["file"].startswith(taught))
            )
            mixed = common.subset(labels, teacher.labels, job.out / "study" / "labels")
            cases = {
                "teacher": Variant("the teacher's states", Reduction(), teacher),
                "mixed": Variant("with the learner's states", Reduction(), mixed),
            }
            table = compare(job, crew, cases, SAMPLES, DAYS)
    console.show(as_text(table))
    typer.echo(method_note(job, SAMPLES, DAYS))


if __name__ == "__main__":
    run_script(main)
