"""What the rounds that label the learner's own states bring, at an equal number of labels."""

import typer
from studies import options
from studies.common import Study
from studies.variants import Variant, as_text, compare, method_note

import jaxrail

SAMPLES, DAYS = 550_000, 8


def main(demand: options.Demand = None, dataset: options.Labels = None, out: options.Out = None) -> None:
    """Compare networks trained on the teacher's rounds with ones trained on a sample of all rounds."""
    study = Study.of("learner-rounds", out, demand, quick=False)
    labels, rounds = study.dataset(dataset), enumerate(study.config["labels"], 1)
    teacher = labels.of_rounds([number for number, round_ in rounds if round_.get("driver") != "learner"])
    mixed = labels.sample(teacher.labels, study.out / "study" / "labels")
    cases = {
        "teacher": Variant("the teacher's states", {}, teacher),
        "mixed": Variant("with the learner's states", {}, mixed),
    }
    typer.echo(as_text(compare(study, cases, SAMPLES, DAYS)).to_string(index=False))
    typer.echo(method_note(study, SAMPLES, DAYS))


if __name__ == "__main__":
    jaxrail.run_script(main)
