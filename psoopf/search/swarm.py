"""What the published swarms share: their memory, and the loop of moving and evaluating."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from psoopf.arrays import Array
from psoopf.search.algorithm import Algorithm, count, real

if TYPE_CHECKING:
    from psoopf.search.driver import Run

# Fresh uniform numbers from [0, 1), one for each particle and coordinate.
Draw = Callable[[], Array]


@dataclass(slots=True)
class State:
    """A swarm. Positions are (particles, dimension) and fitness is (particles,)."""

    x: Array
    v: Array
    own_best: Array
    own_best_fitness: Array
    t: float = 0.0  # iteration / last iteration

    @property
    def best(self) -> Array:
        return self.own_best[self.own_best_fitness.argmin()]

    def remember(self, fitness: Array) -> None:
        better = fitness < self.own_best_fitness
        np.copyto(self.own_best, self.x, where=better[:, None])
        np.copyto(self.own_best_fitness, fitness, where=better)


@dataclass(frozen=True, kw_only=True)
class Swarm(Algorithm):
    particles: int = count(50)
    w_start: float = real(0.9, -10, 10)
    w_end: float = real(0.4, -10, 10)
    v_max: float | None = real(None, 0)

    def pull(self, s: State, rand: Draw) -> Array:
        raise NotImplementedError

    def search(self, run: Run) -> None:
        scores = run.evaluate(run.initial(self.particles))
        s = State(scores.x, np.zeros_like(scores.x), scores.x.copy(), run.fitness(scores))
        rand = partial(run.rng.random, s.x.shape)
        while True:
            s.t = run.progress
            s.v = (self.w_start + (self.w_end - self.w_start) * s.t) * s.v + self.pull(s, rand)
            if self.v_max is not None:
                s.v = s.v.clip(-self.v_max, self.v_max)
            scores = run.evaluate(s.x + s.v)
            s.x = scores.x
            s.remember(run.fitness(scores))
