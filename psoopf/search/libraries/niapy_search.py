"""NiaPy's optimisers, on the cost plus the penalty. They score one point at a time."""

from __future__ import annotations

import importlib
import logging
import math
from dataclasses import dataclass
from functools import cache
from typing import TYPE_CHECKING, Any

import numpy as np

from psoopf.core.arrays import Array
from psoopf.search.libraries.optimiser import Optimiser, fitness, new_seed, plain_defaults

if TYPE_CHECKING:
    from psoopf.search.run import Run

MOST_IDLE_ITERATIONS = 1000


@cache
def _kinds() -> dict[str, Any]:
    root = logging.getLogger()
    handlers = list(root.handlers)
    packages = [
        importlib.import_module(f"niapy.algorithms.{name}") for name in ("basic", "modified", "other")
    ]
    importlib.import_module("niapy.task")
    root.handlers[:] = handlers  # NiaPy sets up logging when it is imported
    return {
        name: kind
        for package in packages
        for name, kind in vars(package).items()
        if isinstance(kind, type) and hasattr(kind, "run_iteration")
    }


@dataclass(frozen=True, kw_only=True)
class Niapy(Optimiser):
    library = "niapy"

    @classmethod
    def members(cls) -> list[str]:
        return sorted(_kinds())

    def defaults(self) -> dict[str, Any]:
        kind = _kinds()[self.member]
        own = {"particles": kind().population_size}
        for ancestor in reversed(kind.__mro__[:-1]):  # each passes on the keywords that it does not know
            own |= plain_defaults(ancestor.__init__, without=["population_size"])
        return own

    def once(self, run: Run) -> None:
        size = {} if self.particles is None else {"population_size": self.particles}
        optimiser = _kinds()[self.member](seed=new_seed(run), **size, **self.keywords)
        _share_start(optimiser, run)
        optimiser.run(_task(run, optimiser.population_size or run.dimension))
        if optimiser.exception is not None:  # in a worker process, `run` catches everything
            raise optimiser.exception


def _share_start(optimiser: Any, run: Run) -> None:
    """Start from the population that every algorithm gets, unless the optimiser has a way of its own."""
    from niapy.algorithms.algorithm import default_individual_init, default_numpy_init

    def as_array(task: Any, population_size: int, **_: Any) -> tuple[Array, Array]:
        x = run.initial(population_size)
        return x, np.array([task.eval(point) for point in x])

    def as_individuals(task: Any, population_size: int, rng: Any, individual_type: Any, **_: Any) -> Any:
        members = np.empty(population_size, object)
        for k, point in enumerate(run.initial(population_size)):
            members[k] = individual_type(x=point, task=task, rng=rng, e=True)
        return members, np.array([member.f for member in members])

    ours = {default_numpy_init: as_array, default_individual_init: as_individuals}
    if optimiser.initialization_function in ours:
        optimiser.initialization_function = ours[optimiser.initialization_function]


def _task(run: Run, population: int) -> Any:
    from niapy.problems import Problem
    from niapy.task import Task

    class InTheCube(Problem):
        def _evaluate(self, x: Any) -> float:
            return float(fitness(run, np.asarray(x, dtype=float)[None])[0])

    class OnTheBudget(Task):
        def next_iter(self) -> None:
            """Some schedules run by iterations, so their number is foreseen from the pace so far."""
            self.iters += 1
            self.max_iters = max(self.iters + 1, math.ceil(self.iters * self.max_evals / max(self.evals, 1)))

        def stopping_condition(self) -> bool:
            return bool(self.iters > self.evals + MOST_IDLE_ITERATIONS)

    left = run.budget - run.spent
    return OnTheBudget(
        InTheCube(run.dimension, 0.0, 1.0), max_evals=left, max_iters=math.ceil(left / population)
    )
