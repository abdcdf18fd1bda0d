"""A unit's share of the objective on one smooth arc, and convex under-estimates of it."""

import math
from collections.abc import Iterable
from typing import NamedTuple

from psoopf.core.costs import Arc, Emission
from psoopf.core.objective import Objective
from psoopf.dispatch.model.fleet import Fleet
from psoopf.dispatch.model.parts import FleetUnit


class Term(NamedTuple):
    """c0 + c1·P + c2·P² + c3·P³ + e·sin(f·(origin − P)) + zeta·exp(rate·P), where the sine's term is ≥ 0."""

    c0: float = 0.0
    c1: float = 0.0
    c2: float = 0.0
    c3: float = 0.0
    e: float = 0.0
    f: float = 0.0
    origin: float = 0.0
    zeta: float = 0.0
    rate: float = 0.0

    def value(self, p: float) -> float:
        polynomial = self.c0 + p * (self.c1 + p * (self.c2 + p * self.c3))
        return (
            polynomial + self.e * math.sin(self.f * (self.origin - p)) + self.zeta * math.exp(self.rate * p)
        )

    def slope(self, p: float) -> float:
        polynomial = self.c1 + p * (2 * self.c2 + 3 * p * self.c3)
        ripple = -self.e * self.f * math.cos(self.f * (self.origin - p))
        return polynomial + ripple + self.zeta * self.rate * math.exp(self.rate * p)


def term_on(arc: Arc, unit: FleetUnit, objective: Objective) -> Term:
    cost, emitted = objective.weight("cost"), objective.weight("emission")
    piece, emission = arc.piece, unit.emission or Emission()
    c0, c1, c2, c3 = (cost * piece.coefficient(power) for power in range(4))
    return Term(
        c0 + emitted * emission.c0,
        c1 + emitted * emission.c1,
        c2 + emitted * emission.c2,
        c3,
        cost * arc.ripple_sign * piece.e,
        piece.f,
        piece.origin,
        emitted * emission.zeta,
        emission.rate,
    )


def is_concave(fleet: Fleet) -> bool:
    """True if some unit's polynomial bends down somewhere. Its bend is linear in P, so the ends tell."""
    return any(
        term.c2 + 3 * term.c3 * p < 0
        for unit in fleet.units
        for arc in unit.cost.without_ripple().arcs(unit.p_min_mw, unit.p_max_mw)
        for term in [term_on(arc, unit, fleet.objective)]
        for p in (arc.low, arc.high)
    )


class Segment:
    """A term on [low, high], at P = low + u·width, above the parabola start + rise·u − sag·u·(1 − u).

    The term is its chord minus D(P)·(P − low)·(high − P), where D is its second divided difference. Every
    part of a term has a fourth derivative ≥ 0, so D is convex, and largest at one of the two ends. There
    it follows from the slope. The parabola is therefore valid, and for a quadratic cost it is exact.
    """

    __slots__ = ("high", "low", "rise", "sag", "start", "tangents", "term")

    def __init__(self, term: Term, low: float, high: float, tangents_mw: Iterable[float] = ()) -> None:
        self.term, self.low, self.high = term, low, high
        self.start = term.value(low)
        self.rise = term.value(high) - self.start
        width = high - low
        self.sag = max(self.rise - width * term.slope(low), width * term.slope(high) - self.rise, 0.0)
        if self.sag <= 1e-13 * abs(self.start):  # a rounding error
            self.sag = 0.0
        # The values of u at which the program has a tangent of the parabola.
        inherited = {(p - low) / width for p in tangents_mw if low < p < high}
        self.tangents = {0.0, 0.5, 1.0} | inherited if self.sag else set()

    def at(self, u: float) -> float:
        return min(self.low + u * (self.high - self.low), self.high)

    def parabola(self, u: float) -> float:
        return self.start + u * (self.rise - self.sag * (1 - u))

    def shape_error(self, u: float) -> float:
        """How far the term lies above the parabola. Splitting the segment mends it."""
        return self.term.value(self.at(u)) - self.parabola(u)

    def tangent_error(self, u: float) -> float:
        """How far the parabola lies above its tangents. Another tangent mends it."""
        return self.sag * min(((u - point) ** 2 for point in self.tangents), default=0.0)

    def least(self, price: float) -> float:
        """The minimum of the parabola minus price·P."""
        tilt = self.rise - price * (self.high - self.low)
        u = min(max((self.sag - tilt) / (2 * self.sag), 0.0), 1.0) if self.sag else float(tilt < 0)
        return self.parabola(u) - price * self.at(u)

    def split(self, u: float) -> list["Segment"]:
        cut, tangents_mw = self.at(u), [self.at(point) for point in self.tangents if point != 0.5]
        return [
            Segment(self.term, self.low, cut, tangents_mw),
            Segment(self.term, cut, self.high, tangents_mw),
        ]
