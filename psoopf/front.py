"""The Pareto front of two objectives, by weighted sums."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from psoopf import api
from psoopf.cases.load import load, split_options
from psoopf.cases.objectives import TERMS
from psoopf.errors import InputError, one_of, whole
from psoopf.export import plain
from psoopf.result import Result

if TYPE_CHECKING:
    import pandas as pd

_SAME = 1e-4  # of the front's extent: points nearer than this are one


@dataclass(frozen=True, eq=False, repr=False)
class Front:
    objectives: tuple[str, str]
    results: list[Result]  # feasible and not dominated, by rising first objective
    compromise: Result  # with no feasible point, the least violating one

    @property
    def rows(self) -> list[dict[str, Any]]:
        return [
            {name: result.audit.terms[name] for name in self.objectives}
            | {"compromise": result is self.compromise, "minimised": result.case.objective.name}
            for result in self.results
        ]

    @property
    def table(self) -> pd.DataFrame:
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


def pareto(
    case: Any,
    objectives: Sequence[str] = ("cost", "loss"),
    algorithm: Any = None,
    *,
    points: int = 11,
    **options: Any,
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

    def place(result: Result) -> tuple[float, float]:
        return result.audit.terms[first], result.audit.terms[second]

    single = [load(loaded, objective=name) for name in (first, second)]
    ends = [api.solve(one, algorithm, **of_solve) for one in single]
    found = [result for result in ends if result.feasible]
    if len(found) < 2:
        return Front((first, second), found, (found or ends)[0])
    (left, top), (right, bottom) = map(place, ends)
    if right <= left or top <= bottom:  # one point is best in both
        best = min(found, key=place) if right <= left else found[0]
        return Front((first, second), [best], best)

    def scaled(result: Result) -> tuple[float, float]:
        x, y = place(result)
        return (x - left) / (right - left), (y - bottom) / (top - bottom)

    gaps = [(found[0], found[1])]
    for _ in range(2 * points):
        if not gaps or len(found) >= points or any(result.interrupted for result in found):
            break
        gaps.sort(key=lambda pair: math.dist(*map(scaled, pair)))
        a, b = gaps.pop()
        # These weights make a and b equally good, so a better point lies between them.
        weight = (place(b)[0] - place(a)[0]) / (place(a)[1] - place(b)[1])
        new = api.solve(loaded, algorithm, objective={first: 1, second: float(f"{weight:.6g}")}, **of_solve)
        if new.feasible and _before(scaled(a), scaled(new)) and _before(scaled(new), scaled(b)):
            found.append(new)
            gaps += [(a, new), (new, b)]
    return Front(
        (first, second), sorted(found, key=place), min(found, key=lambda result: sum(scaled(result)))
    )


def _before(a: tuple[float, float], b: tuple[float, float]) -> bool:
    return a[0] < b[0] and a[1] > b[1] and math.dist(a, b) > _SAME
