"""Solvers have absolute tolerances, so they get a case whose objective is in units that suit them."""

import dataclasses
import math
from functools import lru_cache
from typing import Any, TypeVar

import numpy as np

from psoopf.core.case import Case
from psoopf.core.costs import Emission

USUAL_SLOPES = (0.1, 1e4)  # of the objective, per MW
AIM = 20.0

AnyCase = TypeVar("AnyCase", bound=Case)


@lru_cache(maxsize=4)
def well_scaled(case: AnyCase) -> AnyCase:
    """`case` itself or, if its objective is tiny or huge, a copy with that multiplied by a power of two."""
    weight = case.objective.weight
    slopes = [
        weight("cost") * _cost_slope(unit) + weight("emission") * _emission_slope(unit)
        for unit in case.units  # type: ignore[attr-defined]
    ]
    typical = float(np.median([slope for slope in slopes if slope] or [0.0]))
    typical += sum(w for term, w in case.objective.weights if term not in ("cost", "emission"))
    if not typical or USUAL_SLOPES[0] <= typical <= USUAL_SLOPES[1]:
        return case
    return dataclasses.replace(case, objective=case.objective.scaled(2.0 ** round(math.log2(AIM / typical))))


def _size_mw(unit: Any) -> float:
    return max(map(abs, getattr(unit, "p_range_mw", (unit.p_min_mw, unit.p_max_mw))))


def _cost_slope(unit: Any) -> float:
    far = _size_mw(unit) / 2
    slopes = (
        sum(k * abs(c) * far ** (k - 1) for k, c in enumerate(piece.coefficients) if k)
        + abs(piece.e * piece.f)
        for piece in unit.cost.pieces
    )
    return max(slopes, default=0.0)


def _emission_slope(unit: Any) -> float:
    curve = unit.emission or Emission()
    return abs(curve.c1) + abs(curve.c2) * _size_mw(unit) + abs(curve.zeta * curve.rate)
