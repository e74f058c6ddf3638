"""A function that explores one time in ten mostly traces to the same program twice. It must be caught all the same."""

import functools
import random
import secrets
import types

import jax
import numpy as np
import pytest

from jaxrail.sim.tracing import FrozenByCompilingError, program_of

SHAPE = jax.ShapeDtypeStruct((), np.float32)
GENERATOR = np.random.default_rng(0)
helpers = types.ModuleType("helpers")
helpers.generator = np.random.default_rng(0)


class Agent:
    shared = np.random.RandomState(0)

    def __init__(self):
        self.parts = {"generators": [np.random.default_rng(0)]}

    def draw(self):
        return self.parts["generators"][0].random()


DRAWS = {
    "numpy's own": lambda: np.random.rand(),
    "python's own": lambda: random.random(),
    "a global": lambda: GENERATOR.random(),
    "in another module": lambda: helpers.generator.random(),
    "in an object": Agent().draw,
    "in a class": lambda: Agent.shared.rand(),
    "a bound method": np.random.default_rng(0).random,
    "in a partial": functools.partial(random.Random.random, random.Random(0)),
    "made anew": lambda: np.random.default_rng().random(),
    "the system's": lambda: secrets.randbelow(10**9) / 10**9,
}


@pytest.mark.parametrize("kind", DRAWS)
def test_a_draw_is_caught_even_if_it_changes_nothing(kind):
    draw = DRAWS[kind]

    def explores(value):
        return -value if draw() < 0 else value

    with pytest.raises(FrozenByCompilingError, match="random numbers"):
        program_of(explores, SHAPE, source=explores)


def test_state_in_python_is_caught_if_it_shows():
    counts = iter(range(9))
    with pytest.raises(FrozenByCompilingError, match="differs"):
        program_of(lambda value: value + next(counts), SHAPE, source=None)


def test_jaxs_own_random_numbers_and_an_idle_generator_are_no_obstacle():
    def pure(value, unused=GENERATOR):
        return value + jax.random.normal(jax.random.key(0))

    assert program_of(pure, SHAPE, source=pure) == program_of(pure, SHAPE, source=pure)
