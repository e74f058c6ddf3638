"""The closed loop as one compiled scan, for controllers that run on the device."""

import threading
import time
from functools import partial
from typing import Any

import jax
import numpy as np
from jax.sharding import Mesh, PartitionSpec

from jaxrail.control.catalogue import BUILT_IN
from jaxrail.control.controller import Controller, acts, device_part, takes_policy
from jaxrail.control.loops.labels import Label, label_of
from jaxrail.control.loops.step import applied, first_memory, next_decision
from jaxrail.control.loops.trace import Progress, Trace
from jaxrail.control.planning.device import Decision, decide, first_guess, shifted
from jaxrail.network.network import Network
from jaxrail.sim.batch import BATCH_AXIS, call_size, in_chunks
from jaxrail.sim.episodes import Episode, Episodes
from jaxrail.sim.moment import Moment, first_moment
from jaxrail.sim.state import Plan

# Threads that meet a new shape together would each compile it.
_COMPILING = threading.Lock()


@partial(jax.jit, static_argnums=(0, 1, 2))
def compiled_loops(
    network: Network, controller: Controller, teacher: Controller | None, weights: tuple[Any, Any], episodes: Episodes
) -> tuple[Decision, Label | None]:
    """`weights` are the controller's and the teacher's."""

    def one_episode(episode: Episode) -> tuple[Decision, Label | None]:
        def one_step(carry: tuple[Moment, Any, Plan], _: None) -> tuple[tuple, tuple]:
            moment, memory, teachers_guess = carry
            decision, memory = next_decision(network, controller, weights[0], episode, moment, memory)
            taught = decision
            if teacher is not None and teacher != controller:
                taught = decide(network, teacher, weights[1], episode, moment, teachers_guess)
                teachers_guess = shifted(network, taught.plan)
            label = teacher and label_of(network, episode, moment, taught)
            moment, row = applied(network, episode, moment, decision)
            return (moment, memory, teachers_guess), (row, label)

        moment = first_moment(network, episode)
        start = (moment, first_memory(network, controller, weights[0], episode, moment), first_guess(network))
        return jax.lax.scan(one_step, start, length=episode.steps)[1]

    if episodes.size == 1:
        return jax.tree.map(lambda values: values[None], one_episode(episodes.pick(0)))
    return episodes.each(one_episode)


@partial(jax.jit, static_argnums=(0, 1, 2))
def _side_by_side(
    network: Network, controller: Controller, teacher: Controller | None, weights: tuple[Any, Any], episodes: Episodes
) -> tuple[Decision, Label | None]:
    def one_member(own: Any) -> tuple[Decision, Label | None]:
        return compiled_loops(network, controller, teacher, (own, weights[1]), episodes)

    return jax.vmap(one_member, out_axes=1)(weights[0])


@partial(jax.jit, static_argnums=(0, 1, 2, 3, 4))
def _on_every_device(
    mesh: Mesh,
    loops: Any,
    network: Network,
    controller: Controller,
    teacher: Controller | None,
    weights: tuple[Any, Any],
    episodes: Episodes,
) -> tuple[Decision, Label | None]:
    """One program for all devices, in which each runs its own episodes and waits for no other."""
    split, own = PartitionSpec(BATCH_AXIS), partial(loops, network, controller, teacher)
    sharded = jax.shard_map(own, mesh=mesh, in_specs=(PartitionSpec(), split), out_specs=split, check_vma=False)
    return sharded(weights, episodes)


def episodes_per_call(controller: Controller, teacher: Controller | None, batch: int | None, members: int = 1) -> int:
    """Members that run side by side share a call's room."""
    # A search or a descent fills a core's cache by itself, and under vmap all wait for the slowest search.
    classifies = controller.design.only_classifies and controller.timing_name in ("earliest", "policy")
    light = (acts(controller) or classifies) and (teacher is None or teacher == controller or acts(teacher))
    # A rule does little at each step, and one cell of an ensemble mostly reads weights, which episodes share.
    is_rule = acts(controller) and controller.design.name in BUILT_IN and not takes_policy(controller)
    one_cell = classifies and controller.timing_name == "policy" and teacher is None
    chunk = 32 if (is_rule or one_cell) and jax.default_backend() == "cpu" else 8
    return max(1, call_size(chunk if light else 1, batch) // members)


def on_device(
    network: Network,
    controller: Controller,
    teacher: Controller | None,
    weights: tuple[Any, Any],
    episodes: Episodes,
    progress: Progress,
    batch: int | None,
    members: int | None = None,
) -> Trace:
    """With `members`, the controller's weights are that many stacked, and the trace's second axis is theirs."""
    size, loops = (
        episodes_per_call(controller, teacher, batch, members or 1),
        _side_by_side if members else compiled_loops,
    )
    controller, teacher = device_part(controller), teacher and device_part(teacher)

    programs: list[jax.stages.Compiled] = []

    def run(chunk: Any) -> Trace:
        mesh = getattr(getattr(chunk.arrived, "sharding", None), "mesh", None)
        # Compiled apart, so that the times below leave compilation out.
        with _COMPILING:
            if not programs:
                lower = partial(_on_every_device.lower, mesh, loops) if mesh else loops.lower
                programs.append(lower(network, controller, teacher, weights, chunk).compile())
        began = time.perf_counter()
        rows, labels = jax.device_get(programs[0](weights, chunk))
        device_seconds = (time.perf_counter() - began) * (mesh.size if mesh else 1)
        seconds = np.full(rows.source.shape, device_seconds / rows.source.size)
        return Trace(rows, np.zeros_like(rows.source), seconds, labels)

    return in_chunks(run, episodes, size, lambda done: progress(done * episodes.steps), size, sharded=True)
