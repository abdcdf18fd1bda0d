"""The audit's own evaluation of a unit's cost and emission. No search or solver may use it."""

import math

from psoopf.core.costs import Curve, Emission, Piece


def piece_at(curve: Curve, power: float, rounding: float = 0.0) -> Piece:
    """The piece that applies. Where two meet, to within `rounding`, it is the cheaper."""
    pieces = curve.pieces or (Piece(()),)
    inside = min(max(power, pieces[0].low), pieces[-1].high)
    near = [piece for piece in pieces if piece.low - rounding <= inside <= piece.high + rounding]
    return min(near or pieces, key=lambda piece: cost_on(piece, power))


def cost_on(piece: Piece, power: float) -> float:
    polynomial = sum(c * power**k for k, c in enumerate(piece.coefficients))
    return polynomial + abs(piece.e * math.sin(piece.f * (piece.origin - power)))


def emission_of(curve: Emission | None, p_mw: float) -> float:
    if curve is None:
        return 0.0
    # Only an output far outside the unit's limits can reach the cap, which keeps exp finite.
    growth = math.exp(min(curve.rate * p_mw, 600))
    return curve.c0 + curve.c1 * p_mw + curve.c2 * p_mw**2 + curve.zeta * growth
