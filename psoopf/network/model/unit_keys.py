"""What a unit may have that pandapower has no column for: ripple, fuels, zones, ramps, emission.

The terms stand in the net itself, as JSON text in one extra column. A net that is saved and read again
therefore still states the same problem.
"""

import json
import math
from itertools import pairwise
from typing import Any, Self

from pydantic import Field, NonNegativeFloat, ValidationInfo, field_validator, model_validator

from psoopf.core.costs import Curve, Emission, Piece
from psoopf.core.errors import InputError
from psoopf.files.commitment import CommitmentKeys
from psoopf.files.reading import Strict, validate
from psoopf.files.weather import WeatherKeys

TERMS_COLUMN = "psoopf"
MAX_LOBES = 1000
MAX_TERMS = 12  # of a polynomial

Points = tuple[tuple[float, float], ...]


class Entry(Strict):
    """A section whose numbers may come from numpy, and so cannot be checked by their exact type."""

    @field_validator("*", mode="before")
    @classmethod
    def _no_flag_for_a_number(cls, value: Any, info: ValidationInfo) -> Any:
        if isinstance(value, bool) and cls.model_fields[str(info.field_name)].annotation not in (
            bool,
            bool | None,
        ):
            raise ValueError("give a value of another kind")
        return value


class Fuel(Entry):
    name: str | None = None
    p_min_mw: float
    p_max_mw: float
    c0: float = 0.0
    c1: float = 0.0
    c2: float = 0.0
    e: float = 0.0
    f: float = 0.0


class EmissionTerms(Entry):
    c0: float = 0.0
    c1: float = 0.0
    c2: float = 0.0
    zeta: float = 0.0
    rate: float = 0.0

    def curve(self) -> Emission:
        return Emission(**self.model_dump())


class UnitTerms(Entry, WeatherKeys, CommitmentKeys):
    # The cost of P is one of these three or of `WeatherKeys`, or else what poly_cost and pwl_cost say.
    polynomial: tuple[float, ...] | None = Field(default=None, max_length=MAX_TERMS)  # c0 first
    points: Points | None = Field(default=None, min_length=2)  # (MW, $/h)
    fuels: tuple[Fuel, ...] | None = Field(default=None, min_length=1)
    q_polynomial: tuple[float, ...] | None = Field(default=None, max_length=MAX_TERMS)
    q_points: Points | None = Field(default=None, min_length=2)
    e: float = 0.0
    f: float = 0.0
    emission: EmissionTerms | None = None
    zones_mw: Points = ()
    p_previous_mw: float | None = None
    ramp_up_mw: NonNegativeFloat | None = None
    ramp_down_mw: NonNegativeFloat | None = None
    participation: NonNegativeFloat = 0.0
    corrective_mw: NonNegativeFloat | None = None
    up_cost_per_mwh: float = 1.0
    down_cost_per_mwh: float = 1.0
    q_per_p: float | None = None
    min_power_factor: float | None = Field(default=None, gt=0, le=1)
    rated_mva: float | None = Field(default=None, gt=0)
    end_e_mwh: NonNegativeFloat | None = None
    charge_efficiency: float = Field(default=1.0, gt=0, le=1)
    discharge_efficiency: float = Field(default=1.0, gt=0, le=1)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if sum(cost is not None for cost in (self.polynomial, self.points, self.fuels)) > 1:
            raise ValueError("give one of polynomial, points and fuels")
        if self.laws and (self.polynomial or self.points or self.fuels or self.e):
            raise ValueError(f"{self.laws[0]} is the whole cost, so give no other, and no ripple")
        if self.q_polynomial is not None and self.q_points is not None:
            raise ValueError("give one of q_polynomial and q_points")
        for points in (self.points, self.q_points):
            if any(b[0] <= a[0] for a, b in pairwise(points or ())):
                raise ValueError("the points of a piecewise cost must be in rising order of power")
        if any(low >= high for low, high in self.zones_mw):
            raise ValueError("each of zones_mw must be [low, high] with low below high")
        fuels = self.fuels or ()
        if any(f.p_min_mw >= f.p_max_mw for f in fuels) or any(
            a.p_max_mw != b.p_min_mw for a, b in pairwise(fuels)
        ):
            raise ValueError("each fuel must start where the one before it ends, in rising order")
        if self.up_cost_per_mwh + self.down_cost_per_mwh < 0:
            raise ValueError("up_cost_per_mwh and down_cost_per_mwh may not add up to less than 0")
        if (self.e == 0) != (self.f == 0):
            raise ValueError("a valve-point ripple needs both e and f")
        if self.e and fuels:
            raise ValueError("with fuels, give e and f for each fuel")
        return self

    def cost(self) -> Curve | None:
        """The cost of P without the ripple `e`, `f`, if the terms replace the net's."""
        if self.fuels is None:
            return _curve(self.polynomial, self.points)
        return Curve(
            tuple(
                Piece((f.c0, f.c1, f.c2), f.p_min_mw, f.p_max_mw, f.e, f.f, f.p_min_mw, f.name or str(k))
                for k, f in enumerate(self.fuels, 1)
            )
        )

    def q_cost(self) -> Curve | None:
        return _curve(self.q_polynomial, self.q_points)


NO_TERMS = UnitTerms()


def parse_terms(text: str, place: str) -> UnitTerms:
    if not text:
        return NO_TERMS
    return validate(UnitTerms, terms_document(text, place), place)


def terms_document(text: str, place: str) -> dict[str, Any]:
    try:
        document = json.loads(text or "{}")
    except (ValueError, RecursionError):
        document = None
    if not isinstance(document, dict):
        raise InputError(f"{place}: the column {TERMS_COLUMN} is damaged. Empty it or save the net again.")
    return document


def straight_pieces(points: Points) -> tuple[Piece, ...]:
    """The segments through `points` of (power, cost)."""
    pieces = []
    for (x0, y0), (x1, y1) in pairwise(points):
        slope = (y1 - y0) / (x1 - x0)
        pieces.append(Piece((y0 - slope * x0, slope), x0, x1))
    return tuple(pieces)


def check_lobes(curve: Curve, low: float, high: float, place: str) -> None:
    for piece in curve.pieces:
        if piece.ripples and (high - low) * abs(piece.f) / math.pi > MAX_LOBES:
            raise InputError(
                f"{place}: f = {piece.f:g} gives more than {MAX_LOBES} valve points. f is in radians per MW."
            )


def _curve(polynomial: tuple[float, ...] | None, points: Points | None) -> Curve | None:
    if points is not None:
        return Curve(straight_pieces(points))
    return None if polynomial is None else Curve((Piece(polynomial),))
