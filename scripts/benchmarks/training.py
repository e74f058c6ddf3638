"""Training 16 members, against the same networks one after another in PyTorch."""

import importlib.util
from functools import partial

import jax
import numpy as np

import jaxrail
from benchmarks.measure import Bench, Row, timed
from jaxrail.jobs.executors import executor
from jaxrail.learn.ensemble.examples import Examples
from jaxrail.learn.ensemble.lstm import LengthClassifier
from jaxrail.learn.ensemble.members import Hyperparameters
from jaxrail.learn.ensemble.training import Knobs, Training, new_learners, train_block

_FEATURES = 748


def _batches(network: jaxrail.Network, count: int) -> Examples:
    random, shape = np.random.default_rng(0), (count, Training().batch_size)
    units = random.integers(1, 5, (*shape, network.horizon, network.lines), np.int8)
    return Examples(
        random.standard_normal((*shape, _FEATURES), np.float32).astype(np.float16),
        units,
        np.full_like(units, 4),
    )


def _train_group(network: jaxrail.Network, width: int, batches: Examples, blocks: int) -> None:
    settings, model = Training(), LengthClassifier.of(network, width)
    learners = new_learners(model, _FEATURES, np.arange(settings.group_size, dtype=np.int32))
    knobs = Knobs.of([Hyperparameters(width=width, dropout=0.1)] * settings.group_size)
    for _ in range(blocks):
        learners = jax.block_until_ready(
            train_block(network, model, settings.slot_decay, learners, knobs, batches, 1000)
        )[0]


def training(bench: Bench) -> list[Row]:
    network, rows, members = bench.network, [], bench.size(16, 4)
    for width, count, blocks in [(32, 32, bench.size(4, 1)), (256, 8, 1)][: bench.size(2, 1)]:
        batches = _batches(network, count)
        groups = [partial(_train_group, network, width, batches, blocks)] * (members // Training().group_size)
        samples = count * Training().batch_size
        with executor() as workers:
            timing = timed(lambda: list(workers.run(groups)), bench.size(3, 1))  # noqa: B023
        row = Row.rate(f"training {members} members of width {width}: samples", members * blocks * samples, timing)
        if importlib.util.find_spec("torch") is None or bench.quick:
            rows.append(row)
            continue
        from benchmarks.torch_twin import train_one

        fastest = min(timed(partial(train_one, network, width, batches, fused), 5).median for fused in (True, False))
        rows.append(row.beside(samples / fastest, "PyTorch"))
    return rows
