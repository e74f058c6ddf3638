"""Algorithm 1: closed-loop episodes from random states, labelled by a teacher."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from jaxrail.control.controller import Controller, acts
from jaxrail.control.loops.closed import Loops, closed_loops
from jaxrail.control.loops.compiled import episodes_per_call
from jaxrail.control.planning.fallback import FALLBACKS, SOURCES
from jaxrail.jobs.crew import Crew
from jaxrail.learn.ensemble.dataset import Dataset, Shard, shard_receipt, write_shard
from jaxrail.learn.ensemble.members import Ensemble
from jaxrail.learn.policy.layers import TrainedPolicy
from jaxrail.network.network import Network
from jaxrail.sim.episodes import Episodes
from jaxrail.stages.batches import bundles, is_pooled, room_for, rows_by_file
from jaxrail.stages.job import Job
from jaxrail.stages.sampling import FIRST_LABEL_STREAM, EpisodeSource
from jaxrail.stages.solvers import with_settled_solvers
from jaxrail.stages.train import train_scout
from jaxrail.stages.versions import require_same_versions
from jaxrail.storage import set_aside


def as_shard(network: Network, numbers: Sequence[int], episodes: Episodes, loops: Loops) -> Shard:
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


def _label_shards(
    shards: dict[Path, range],
    source: EpisodeSource,
    teacher: Controller,
    driver: Controller,
    scout: Ensemble | None,
    policy: TrainedPolicy | None,
    per_call: int | None,
    batch: int | None,
) -> None:
    network = source.network
    if acts(teacher) and scout is None:
        # A policy's plan for a state is what it goes on to do, so one day labels all its states.
        source = replace(source, extra_steps=network.horizon - 1)

    def labelled(numbers: Sequence[int], episodes: Episodes) -> list[tuple]:
        loops = closed_loops(
            network, driver, episodes, scout or policy, teacher, teachers_policy=policy, batch=per_call
        )
        *by_episode, _ = as_shard(network, numbers, episodes, loops.without_violations())
        return list(zip(*by_episode, strict=True))

    by_file = rows_by_file(source, list(shards.values()), per_call, labelled, room_for(source, batch))
    for path, rows in zip(shards, by_file, strict=True):
        shard = Shard._make([*map(np.stack, zip(*rows, strict=True)), np.array(SOURCES)])
        write_shard(path, shard, teacher.solver if teacher.needs_solver else None)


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
                learner = scout and Controller(name="learned", timing=job.config.scout.timing)
                makers = [round_.teacher, learner or round_.teacher]
                require_same_versions(folder, crew, {f"round {index + 1}": (makers, len(missing) < len(shards))})
                [teacher], notes = with_settled_solvers(folder, crew, round_.teacher)
                driver = learner or teacher
                policy = job.policy(round_.checkpoint) if teacher.needs_policy else None
                pooled = is_pooled(teacher, crew.batch)
                per_call = episodes_per_call(driver, teacher, crew.batch) if pooled else None
                mine = {number: shards[path] for number, path in missing.items() if crew.share.takes(number)}
                files = {task[0]: {missing[each]: mine[each] for each in task} for task in bundles(mine, per_call)}
                tasks = {
                    number: partial(_label_shards, own, source, teacher, driver, scout, policy, per_call, crew.batch)
                    for number, own in files.items()
                }
                crew.run(f"Labelling, round {index + 1} ({teacher.name})", tasks, teacher.needs_solver, notes)
            receipts += [shard_receipt(path) for path in shards]
        if None in receipts:
            return None
        dataset = Dataset(folder, job.network.fingerprint, tuple(filter(None, receipts)))
        dataset.write_manifest()
    return dataset
