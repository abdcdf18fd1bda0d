"""The Pareto front of two objectives, by weighted sums."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np

from psoopf.core.arrays import Array
from psoopf.core.case import CaseLike
from psoopf.core.errors import InputError, one_of, whole
from psoopf.core.options import SolveOptions, spelt_out
from psoopf.core.plain import plain
from psoopf.core.terms import TERMS
from psoopf.search.registry import AlgorithmLike
from psoopf.workflows import solving
from psoopf.workflows.loading import load, split_options
from psoopf.workflows.result import Result

if TYPE_CHECKING:
    import pandas as pd

_SAME = 1e-5  # of the front's extent: values nearer than this are equal

Place = tuple[float, float]


@dataclass(frozen=True, eq=False, repr=False)
class Front:
    """What `pareto` returns."""

    objectives: tuple[str, str]  # their names
    results: list[Result]  # feasible and not dominated, by rising first objective
    compromise: Result  # the most balanced point or, with no feasible one, the least violating

    @property
    def rows(self) -> list[dict[str, Any]]:
        """For each point, both objectives and the weighted sum that found it."""
        return [
            {name: result.audit.terms[name] for name in self.objectives}
            | {"compromise": result is self.compromise, "minimised": result.case.objective.name}
            for result in self.results
        ]

    @property
    def table(self) -> pd.DataFrame:
        """The same as a DataFrame."""
        import pandas as pd

        return pd.DataFrame(self.rows)

    def to_dict(self) -> dict[str, Any]:
        """What `psoopf pareto --json` prints."""
        points = [row | {"p_mw": result.p_mw} for row, result in zip(self.rows, self.results, strict=True)]
        return plain(
            {"objectives": self.objectives, "points": points, "compromise": self.compromise.to_dict()}
        )

    def __repr__(self) -> str:
        return self.table.to_string() if self.results else repr(self.compromise)

    def _repr_html_(self) -> str:
        return str(self.table.to_html()) if self.results else self.compromise._repr_html_()


@spelt_out(SolveOptions)
def pareto(
    case: CaseLike,
    objectives: Sequence[str] = ("cost", "loss"),
    algorithm: AlgorithmLike | None = None,
    *,
    points: int = 11,
    **options: Unpack[SolveOptions],
) -> Front:
    """Minimise each objective, then fill the front's widest gap again and again. `options` are `solve`'s.

    Weighted sums find the points on the front's convex hull only. The compromise is the point with the
    least sum of the two objectives, each scaled to run from 0 to 1 along the front.
    """
    names = [objectives] if isinstance(objectives, str) else list(objectives)
    if len(names) != 2 or names[0] == names[1] or "objective" in options:
        raise InputError(f"A front needs two different objectives, not {', '.join(map(str, names))}.")
    first, second = (one_of("objective", name, TERMS) for name in names)
    points = whole("points", points, 2, 1000)
    of_case, of_solve = split_options(options)
    loaded = load(case, **of_case)

    def place(result: Result) -> Place:
        return result.audit.terms[first], result.audit.terms[second]

    def solved(objective: Any, bound: bool = False) -> Result:
        return solving.solve(loaded, algorithm, objective=objective, bound=bound, **of_solve)

    for name in (first, second):
        load(loaded, objective=name)  # refuse a missing objective before any work is done
    tried = [solved(first, bound=True)]  # which also tells whether the case is infeasible
    if not tried[0].interrupted:
        tried.append(solved(second))
    filled: set[tuple[Result, Result]] = set()
    while True:
        front = _undominated([result for result in tried if result.feasible], place)
        if len(front) < 2:
            return Front((first, second), front, (front or tried)[0])
        scaled = dict(zip(front, _scaled([place(result) for result in front]), strict=True))
        gaps = [pair for pair in pairwise(front) if pair not in filled]
        if not gaps or len(front) >= points or len(tried) > 2 * points or tried[-1].interrupted:
            return Front((first, second), front, min(front, key=lambda result: scaled[result].sum()))
        a, b = max(gaps, key=lambda pair: math.dist(scaled[pair[0]], scaled[pair[1]]))
        filled.add((a, b))
        # These weights make a and b equally good, so a better point lies between them.
        weight = (place(b)[0] - place(a)[0]) / (place(a)[1] - place(b)[1])
        tried.append(solved({first: 1, second: float(f"{weight:.6g}")}))


def _scaled(places: list[Place]) -> Array:
    """Each objective from 0 to 1."""
    values = np.array(places)
    return (values - values.min(axis=0)) / np.maximum(np.ptp(values, axis=0), 1e-300)


def _undominated(results: list[Result], place: Callable[[Result], Place]) -> list[Result]:
    """By rising first objective. A point stays if no other is as good in both, to a solver's precision."""
    if not results:
        return []
    values = np.array([place(result) for result in results])
    noise = _SAME * np.ptp(values, axis=0) + 1e-7 * np.abs(values).max(axis=0) + 1e-9
    kept: list[int] = []
    for k, value in enumerate(values):
        if not any((values[j] <= value + noise).all() for j in kept):
            kept = [j for j in kept if not (value <= values[j] + noise).all()] + [k]
    return sorted((results[k] for k in kept), key=place)
