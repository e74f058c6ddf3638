"""`Day.varied` for a scale and a shift that are drawn on the device, where NumPy cannot be called."""

from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxrail.network.clock import DAY
from jaxrail.network.demand import Demand
from jaxrail.sim.day import Day, Means


class VariedMeans:
    """The rules of scaling and of surges are not written again here, but read off `Day`.

    A day's means are `factor * ordinary + extra` in each slot, so a few of its variants give the factors.
    """

    def __init__(self, day: Day) -> None:
        self._network, scenario = day.network, day.scenario
        self._plain = replace(day, scenario=scenario and replace(scenario, surges=())).means
        self._surges: list[tuple[np.ndarray, np.ndarray]] = []
        if not scenario or not scenario.surges:
            return
        # A shift can bring people into a slot that had none. Its factor is that of a day with one a second.
        everyone = np.full((1, day.network.platforms), 4.0 * DAY)
        level = replace(day, demand=Demand(np.array([-DAY, 3.0 * DAY]), everyone, "level", everyone))
        plain = np.asarray(self._plain.real)
        for surged, extra, even in zip(*(each.means[:2] for each in (day, day.varied(scale=0), level)), strict=True):
            factor = np.where(plain > 1e-6, (surged - extra) / plain.clip(1e-6), (even - extra) / day.network.period)
            self._surges.append((surged.astype(np.float32) - plain.astype(np.float32), (factor - 1).astype(np.float32)))

    def _shifted(self, table: Array, seconds: Array) -> Array:
        """Between two whole slots of shift, each platform's people are a blend of both."""
        row = np.arange(len(table), dtype=np.float32)[:, None] - seconds / self._network.period.astype(np.float32)
        below, part = jnp.floor(row).astype(jnp.int32), row % 1
        early, late = (jnp.take_along_axis(table, jnp.clip(below + more, 0, len(table) - 1), 0) for more in (0, 1))
        return early * (1 - part) + late * part

    def __call__(self, scale: Float[Array, " line"] | None, shift: Array | None) -> Means:
        def varied(table: np.ndarray) -> Array:
            moved = jnp.asarray(table, jnp.float32)
            moved = moved if shift is None else self._shifted(moved, shift)
            return moved if scale is None else moved * scale[self._network.line]

        plain = np.asarray(self._plain.real, np.float32)
        real = foreseen = ordinary = varied(plain)
        if self._surges:
            real, foreseen = (
                jnp.maximum(ordinary + added + (ordinary - plain) * more, 0) for added, more in self._surges
            )
        return Means(real, foreseen, *jax.tree.map(varied, self._plain[2:]))
