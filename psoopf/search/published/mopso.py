"""The multi-objective particle swarm."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from psoopf.core import pareto
from psoopf.core.arrays import Array, Index, Mask
from psoopf.core.problem import Scores
from psoopf.search.algorithm import Algorithm, count, real

if TYPE_CHECKING:
    from psoopf.search.run import Run


@dataclass(frozen=True, kw_only=True)
class MOPSO(Algorithm):
    """Multi-objective PSO: particles follow leaders from the sparse parts of the front. For pareto.

    Coello Coello, Pulido and Lechuga, IEEE Transactions on Evolutionary Computation 8(3), 2004.
    """

    name = "mopso"
    handling = "repair"
    finds_front = True

    particles: int = count(100)
    repository: int = count(100, low=2)  # the most leaders
    divisions: int = count(30, high=10_000)  # of each objective, for the grid of hypercubes
    w: float = real(0.4, 0, 2)
    c1: float = real(1.0, 0, 10)
    c2: float = real(1.0, 0, 10)
    mutation: float = real(0.5, 0, 100)

    def search(self, run: Run) -> None:
        rng = run.rng
        now = run.evaluate(run.initial(self.particles))
        own_best, leaders = now, self._repository(now, rng)
        velocity = np.zeros_like(now.x)
        while True:
            leader = leaders.x[self._roulette(leaders, rng)]
            velocity = (
                self.w * velocity
                + self.c1 * rng.random(velocity.shape) * (own_best.x - now.x)
                + self.c2 * rng.random(velocity.shape) * (leader - now.x)
            )
            x = now.x + velocity
            velocity[(x < 0) | (x > 1)] *= -1
            now = run.evaluate(self._mutated(x.clip(0, 1), run.progress, rng))
            leaders = self._repository(_joined(leaders, now), rng)
            # Where neither dominates, a coin decides.
            moves_on = _dominates(now, own_best) | (~_dominates(own_best, now) & (rng.random(len(x)) < 0.5))
            own_best = _rows(_joined(own_best, now), np.arange(len(x)) + len(x) * moves_on)

    def _mutated(self, x: Array, progress: float, rng: np.random.Generator) -> Array:
        """One coordinate is drawn afresh. Its chance and its reach are both (1 − progress)^(5/mutation)."""
        reach = (1 - progress) ** (5 / self.mutation) if self.mutation else 0.0
        rows = np.flatnonzero(rng.random(len(x)) < reach)
        at = rows, rng.integers(x.shape[1], size=len(rows))
        x[at] = rng.uniform(np.maximum(x[at] - reach, 0), np.minimum(x[at] + reach, 1))
        return x

    def _repository(self, found: Scores, rng: np.random.Generator) -> Scores:
        """The undominated among the least violating. Any excess leaves the most crowded hypercubes."""
        least = np.flatnonzero(found.violation == found.violation.min())
        if not np.isfinite(found.objectives[least]).all():
            return _rows(found, rng.choice(least, 1))
        found = _rows(found, rng.permutation(least[pareto.undominated(found.objectives[least])]))
        cubes = self._hypercubes(found)
        order = np.argsort(cubes, kind="stable")
        place_in_cube = np.arange(len(cubes)) - np.searchsorted(cubes[order], cubes[order])
        return _rows(found, order[np.argsort(place_in_cube, kind="stable")[: self.repository]])

    def _roulette(self, leaders: Scores, rng: np.random.Generator) -> Index:
        """A hypercube is drawn with a chance inverse to its crowd, and then one of its members."""
        cubes = self._hypercubes(leaders)
        chance = 1 / np.bincount(cubes)[cubes] ** 2
        return rng.choice(len(cubes), self.particles, p=chance / chance.sum())

    def _hypercubes(self, found: Scores) -> Index:
        """The number of each point's cell, in a grid that spans the points."""
        if len(found.x) == 1:
            return np.zeros(1, np.int64)
        cells = np.minimum(pareto.scaled(found.objectives) * self.divisions, self.divisions - 1).astype(int)
        return np.unique(cells @ self.divisions ** np.arange(cells.shape[1]), return_inverse=True)[1]


def _dominates(a: Scores, b: Scores) -> Mask:
    """Row by row. The smaller violation wins first."""
    is_better = (a.objectives <= b.objectives).all(axis=1) & (a.objectives < b.objectives).any(axis=1)
    return np.where(a.violation == b.violation, is_better, a.violation < b.violation)


def _rows(scores: Scores, rows: Index) -> Scores:
    return Scores(scores.cost[rows], scores.violation[rows], scores.x[rows], scores.objectives[rows])


def _joined(a: Scores, b: Scores) -> Scores:
    parts = ("cost", "violation", "x", "objectives")
    return Scores(*(np.concatenate([getattr(a, part), getattr(b, part)]) for part in parts))
