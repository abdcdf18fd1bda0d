"""The one interface at which problems and algorithms meet."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from psoopf.core.arrays import Array, Index
from psoopf.core.case import Setpoints
from psoopf.core.shape import Shape

MAX_PARTICLES = 1_000_000  # points in one batch
ON_FROM = 0.5  # a coordinate among `Problem.switches` means on from here up, and off below


@dataclass(slots=True)
class Scores:
    """A batch's scores. A point whose load flow diverged has infinite cost and violation."""

    cost: Array  # (n,) the objective, with no penalty in it
    violation: Array  # (n,) 0 where feasible
    x: Array  # (n, dimension) the points after any repair
    apart: Array | None = None  # (n, objectives) if there are several; `cost` is then their sum

    @property
    def objectives(self) -> Array:
        """(n, objectives)"""
        return self.cost[:, None] if self.apart is None else self.apart


@dataclass(slots=True)
class Measures:
    """A batch's values on a `SmoothForm`. A point whose load flow diverged has an infinite cost."""

    cost: Array  # (n,)
    values: Array  # (n, limits) in units of violation


class SmoothForm(ABC):
    """A problem with no repairs and no steps, so that its cost and each limited value have slopes.

    It has the problem's coordinates. A point that keeps its limits scores the same in both, if each
    stepped coordinate is a multiple of 1 / `steps` and each other one lies in one of its `stretches`.
    """

    low: Array  # (limits,) of the values; −inf for none
    high: Array
    steps: Index  # (dimension,) the number of steps from 0 to 1, or 0 if the coordinate is continuous
    stretches: list[Array]  # for each coordinate, (·, 2): the rising ranges in which the cost is smooth
    has_ripple: bool
    has_corners: bool = False  # the cost may have some within the stretches too, where a descent sticks

    @abstractmethod
    def measure(self, x: Array, ripple: bool = True) -> Measures:
        """Of `x`, (n, dimension), with or without the costs' ripple. Points close together are fastest."""


class Problem(ABC):
    """Maps points of the unit cube to cost and violation. A score depends on its point alone."""

    dimension: int
    objectives: int = 1
    engine: str  # "compiled" or "pandapower"
    handling: str  # how constraints are met: "repair", "dependent", "penalty" or "demand"
    # Cost per unit of violation, high enough that cost + penalty·violation is least at a feasible point.
    penalty: float
    default_evaluations: int  # a budget that suits the size of the case
    suits_polish: bool = False  # it is so large that a polish does better than any search, and sooner
    shape: Shape | None = None
    # True if the shape holds every coordinate, and the cost is close to a sum of one term for each.
    separable: bool = False
    switches: Index | None = None  # (blocks, columns) the coordinates that switch a unit on or off
    guess: Array | None = None  # (dimension,) a promising point, from a simpler model

    @abstractmethod
    def evaluate(self, x: Array) -> Scores:
        """`x` is a C-contiguous (n, dimension) array of float64 within [0, 1]. It is not changed."""

    @abstractmethod
    def setpoints(self, x: Array) -> Setpoints:
        """The operating point that `evaluate` scores for the (dimension,) point `x`."""

    def sample(self, rng: np.random.Generator, n: int) -> Array:
        """A first population of n points, the same for every algorithm."""
        return rng.random((n, self.dimension))

    def smooth_form(self) -> SmoothForm | None:
        """A new one for each trial, or None if the problem has none."""
        return None

    def notes(self, setpoints: Setpoints) -> tuple[str, ...]:
        """What the user should know about an answer that comes from this encoding."""
        return ()
