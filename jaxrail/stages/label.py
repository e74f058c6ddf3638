"""Algorithm 1: closed-loop episodes from random states, labelled by a teacher."""

from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from jaxrail.control.controller import Controller
from jaxrail.control.fallback import FALLBACKS, SOURCES
from jaxrail.control.loop import Loops, closed_loops
from jaxrail.jobs.crew import Crew
from jaxrail.learn.dataset import Dataset, Shard, shard_receipt, write_shard
from jaxrail.learn.ensemble import Ensemble
from jaxrail.learn.policy import TrainedPolicy
from jaxrail.network.network import Network
from jaxrail.sim.episodes import Episodes
from jaxrail.stages.job import Job
from jaxrail.stages.sampling import FIRST_LABEL_STREAM, EpisodeSource
from jaxrail.stages.solvers import with_settled_solvers
from jaxrail.stages.train import train_scout
from jaxrail.storage import set_aside


def as_shard(network: Network, numbers: range, episodes: Episodes, loops: Loops) -> Shard:
    labels, start = loops.trace.labels, episodes.start
    assert labels is not None
    if labels.units.shape[-2] < network.horizon:
        labels = labels.looking_ahead(network.horizon)
    steps = labels.source.shape[1]
    return Shard(
        episode=np.array(numbers),
        first_slot=np.asarray(start.slot),
        fleet=np.asarray(start.fleet),
        waiting=np.asarray(labels.waiting),
        dispatched=np.concatenate([start.dispatched, loops.trace.applied.plan.units[:, :steps]], axis=1).astype(
            np.int8
        ),
        forecast=episodes.forecast[:, : steps + network.forecast_slots],
        units=np.asarray(labels.units),
        longest=np.asarray(labels.longest),
        source=np.asarray(labels.source, np.uint8),
        usable=~np.isin(labels.source, FALLBACKS),
        source_names=np.array(SOURCES),
    )


def _label_shard(
    path: Path,
    source: EpisodeSource,
    teacher: Controller,
    numbers: range,
    scout: Ensemble | None,
    policy: TrainedPolicy | None,
) -> None:
    if teacher.is_policy and scout is None:
        # A policy's plan for a state is what it goes on to do, so one day labels all its states.
        source = replace(source, extra_steps=source.network.horizon - 1)
    episodes = source.draw(numbers)
    driver = teacher if scout is None else Controller(name="learned")
    loops = closed_loops(
        source.network, driver, episodes, scout or policy, teacher, teachers_policy=policy
    ).without_violations()
    write_shard(
        path, as_shard(source.network, numbers, episodes, loops), teacher.solver if teacher.needs_solver else None
    )


def label(job: Job, crew: Crew) -> Dataset | None:
    """Make the shards that are missing or damaged. Returns None while other jobs of an array have work left."""
    folder = job.out / "dataset"
    receipts: list[dict | None] = []
    with job.writing("dataset", crew):
        for index, round_ in enumerate(job.config.labels):
            everything = range(round_.episodes)
            shards = {
                folder / f"round{index + 1}-{number:05d}.npz": everything[start : start + round_.episodes_per_shard]
                for number, start in enumerate(everything[:: round_.episodes_per_shard])
            }
            missing = {number: path for number, path in enumerate(shards) if shard_receipt(path) is None}
            for number, path in missing.items():
                if crew.share.takes(number) and path.with_suffix(".json").exists():
                    kept = f"keeping it as {set_aside(path).name} and " if path.exists() else ""
                    crew.watcher.note(f"{path} is damaged or missing; {kept}making it again")
            scout = None
            if missing and round_.driver == "learner":
                if None in receipts:
                    crew.watcher.note(f"round {index + 1} needs all earlier rounds; run it again once they are done")
                    return None
                so_far = Dataset(folder, job.network.fingerprint, tuple(filter(None, receipts)))
                scout = train_scout(job, crew, so_far, folder / f"scout{index + 1}")
            source = job.episodes(round_, FIRST_LABEL_STREAM + index)
            if missing:
                [teacher], notes = with_settled_solvers(folder, crew, round_.teacher)
                policy = job.policy(round_.checkpoint) if teacher.needs_policy else None
                tasks = {
                    number: partial(_label_shard, path, source, teacher, shards[path], scout, policy)
                    for number, path in missing.items()
                }
                crew.run(f"Labelling, round {index + 1} ({teacher.name})", tasks, teacher.needs_solver, notes)
            receipts += [shard_receipt(path) for path in shards]
        if None in receipts:
            return None
        dataset = Dataset(folder, job.network.fingerprint, tuple(filter(None, receipts)))
        dataset.write_manifest()
    return dataset
