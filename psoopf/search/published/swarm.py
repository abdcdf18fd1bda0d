"""What the published swarms share: their memory, and the loop of flying and evaluating."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, cast

import numpy as np

from psoopf.core.arrays import Array
from psoopf.search.algorithm import Algorithm, count, real

if TYPE_CHECKING:
    from psoopf.search.run import Run

# Fresh uniform numbers from [0, 1), one for each particle and coordinate.
Draw = Callable[[], Array]


class Memory:
    """Each particle's point of least value so far. Arrays may have a leading axis of trials."""

    def __init__(self, x: Array, value: Array) -> None:
        self.x = x.copy()  # (particles, dimension)
        self.value = value.copy()  # (particles,)

    def update(self, x: Array, value: Array) -> None:
        lower = value < self.value
        np.copyto(self.x, x, where=lower[..., None])
        np.copyto(self.value, value, where=lower)

    @property
    def least(self) -> Array:
        """The point of least value in the whole swarm."""
        particle = self.value.argmin(axis=-1)
        return self.x[particle] if self.x.ndim == 2 else self.x[np.arange(len(self.x)), particle, None]


class Particles:
    """A swarm in flight. Positions and velocities are (particles, dimension), in the unit cube."""

    def __init__(self, x: Array, v: Array, fitness: Array, remembers_worst: bool = False) -> None:
        self.x, self.v = x, v
        self.t = 0.0  # iteration / last iteration
        self.t_step = 0.0  # what one evaluation adds to t
        self._best = Memory(x, fitness)
        self._worst = Memory(x, -fitness)
        self._remembers_worst = remembers_worst

    def arrive(self, x: Array, fitness: Array) -> None:
        self.x = x
        self._best.update(x, fitness)
        if self._remembers_worst:
            self._worst.update(x, -fitness)

    @property
    def own_best(self) -> Array:
        return self._best.x

    @property
    def best(self) -> Array:
        return self._best.least

    @property
    def own_worst(self) -> Array:
        return self._worst.x

    @property
    def worst(self) -> Array:
        return self._worst.least


def between(start: float, end: float, t: float) -> float:
    return start + (end - start) * t


@dataclass(frozen=True, kw_only=True)
class Swarm(Algorithm):
    """v ← w·v + pull, x ← x + v, with an inertia weight w that falls linearly over the run."""

    remembers_worst = False

    particles: int = count(50)
    w_start: float = real(0.9, 0, 1.5)
    w_end: float = real(0.4, 0, 1.5)
    # Speeds are shares of each variable's range, per iteration.
    v_max: float | None = real(None, 1e-12)
    v_start: float = real(0.1, 0, 1)  # first velocities are uniform within ± this

    def pull(self, s: Particles, rand: Draw) -> Array:
        """The acceleration. Each call of `rand` draws anew."""
        raise NotImplementedError

    def _velocity(self, s: Particles, rand: Draw) -> Array:
        return between(self.w_start, self.w_end, s.t) * s.v + self.pull(s, rand)

    def _fly(self, s: Particles, rand: Draw) -> Array:
        """Update the velocities and return the next positions, which may lie outside the cube."""
        # With an inertia above 1 and no limit, a particle held at a wall would speed up until it overflows.
        limit = self.v_max or 1e100
        s.v = np.minimum(np.maximum(self._velocity(s, rand), -limit), limit)
        return s.x + s.v

    def _disturb(self, s: Particles, rng: np.random.Generator) -> None:
        """A variant's chance to move the particles between an evaluation and the next flight."""

    def search(self, run: Run) -> None:
        scores = run.evaluate(run.initial(self.particles))
        rand = cast(Draw, partial(run.rng.random, scores.x.shape))
        s = Particles(scores.x, self.v_start * (2 * rand() - 1), run.fitness(scores), self.remembers_worst)
        s.t_step = 1 / run.budget
        while True:
            s.t = run.progress
            scores = run.evaluate(self._fly(s, rand))
            s.arrive(scores.x, run.fitness(scores))
            self._disturb(s, run.rng)
