"""Straight lines that lie under a unit's share of the objective, whatever the shape of its curve."""

import math
from itertools import pairwise

import numpy as np
from numpy.polynomial import Polynomial

from psoopf.core.arrays import Array
from psoopf.core.costs import Arc, Emission, Piece
from psoopf.core.objective import Objective
from psoopf.network.formulation.linear import Priced

SAMPLES = 200  # on a curve's whole stretch


class Envelope:
    """Powers are in MW."""

    def __init__(self, priced: Priced, objective: Objective) -> None:
        self.priced = priced
        self._weight = objective.weight("cost")
        self._emission = priced.emission or Emission()
        self._emission_weight = objective.weight("emission")
        self.steepest_ripple = self._weight * max((abs(p.e * p.f) for p in priced.curve.pieces), default=0.0)

    def quadratic(self) -> Array | None:
        """(c0, c1, c2), if that is all there is and it is convex."""
        priced = self.priced
        if priced.zones or not priced.curve.smooth or self._emission.zeta:
            return None
        c = np.append(self._polynomial(next(iter(priced.curve.pieces), Piece(()))).coef, [0, 0]).astype(float)
        return None if c[3:].any() or c[2] < 0 else c[:3]

    def price(self) -> float:
        """The size of the curve's slope at ordinary outputs."""
        low, high = np.clip([self.priced.low, self.priced.high], -1e3, 1e3)
        arcs = self.arcs(low, high)
        values = [self._values(arc.piece, np.linspace(arc.low, arc.high, 5)) for arc in arcs]
        return (float(np.ptp(values) / (high - low)) if arcs and high > low else 0.0) or 1.0

    def arcs(self, low: float, high: float) -> list[Arc]:
        return self.priced.curve.arcs(low, high, self.priced.zones)

    def value(self, arcs: list[Arc], power: float) -> float:
        """The objective at `power`; infinite inside a zone."""
        near = [arc for arc in arcs if arc.low - 1e-6 <= power <= arc.high + 1e-6]
        return min((float(self._values(arc.piece, np.array(power))) for arc in near), default=math.inf)

    def lines(self, arcs: list[Arc]) -> Array:
        """Rows of (intercept, slope): the lower hull of samples, less what the curve can sag between them."""
        width = sum(arc.high - arc.low for arc in arcs) or 1.0
        points: list[tuple[float, float]] = []
        for arc in arcs:
            count = 2 + math.ceil(SAMPLES * (arc.high - arc.low) / width)
            powers = np.linspace(arc.low, arc.high, count)
            sag = self._most_curvature(arc) * (powers[1] - powers[0]) ** 2 / 8
            points += zip(powers.tolist(), (self._values(arc.piece, powers) - sag).tolist(), strict=True)
        hull: list[tuple[float, float]] = []
        for x, y in sorted(points):
            if hull and x - hull[-1][0] < 1e-9:
                x, y = hull[-1][0], min(y, hull.pop()[1])
            while len(hull) > 1 and _slope(hull[-2], hull[-1]) >= _slope(hull[-2], (x, y)):
                hull.pop()
            hull.append((x, y))
        lines = [(a[1] - _slope(a, b) * a[0], _slope(a, b)) for a, b in pairwise(hull)]
        return np.array(lines or [(hull[0][1], 0.0)])

    def _polynomial(self, piece: Piece) -> Polynomial:
        emission = self._emission
        emitted = Polynomial([emission.c0, emission.c1, emission.c2])
        return self._weight * Polynomial(piece.coefficients or [0.0]) + self._emission_weight * emitted

    def _values(self, piece: Piece, powers: Array) -> Array:
        ripple = self._weight * np.abs(piece.e * np.sin(piece.f * (piece.origin - powers)))
        rising = self._emission_weight * self._emission.zeta * np.exp(self._emission.rate * powers)
        return self._polynomial(piece)(powers) + ripple + rising

    def _most_curvature(self, arc: Arc) -> float:
        """A lobe of the ripple is concave, so it adds none."""
        second = self._polynomial(arc.piece).deriv(2)
        inner = np.clip(second.deriv().trim().roots().real, arc.low, arc.high)
        ends, emission = np.array([arc.low, arc.high]), self._emission
        rising = self._emission_weight * emission.zeta * emission.rate**2 * np.exp(emission.rate * ends)
        return max(float(second(np.append(ends, inner)).max() + rising.max()), 0.0)


def _slope(a: tuple[float, float], b: tuple[float, float]) -> float:
    return (b[1] - a[1]) / (b[0] - a[0])
