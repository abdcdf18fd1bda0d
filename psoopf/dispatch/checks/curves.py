"""Cost, emission and loss of a dispatch, straight from their definitions."""

import math
from collections.abc import Sequence

from psoopf.core.costs import Piece
from psoopf.dispatch.model.fleet import Fleet
from psoopf.dispatch.model.parts import FleetUnit


def fuel_piece(unit: FleetUnit, p_mw: float) -> Piece:
    """The piece of the cost curve that applies. Where two fuels meet, it is the cheaper one."""
    pieces = unit.cost.pieces or (Piece(()),)
    inside = min(max(p_mw, pieces[0].low), pieces[-1].high)
    return min((own for own in pieces if own.low <= inside <= own.high), key=lambda own: _on(own, p_mw))


def fuel_cost(unit: FleetUnit, p_mw: float) -> tuple[float, str | None]:
    """$/h and the fuel burnt."""
    piece = fuel_piece(unit, p_mw)
    return _on(piece, p_mw), piece.fuel


def _on(piece: Piece, p_mw: float) -> float:
    polynomial = sum(c * p_mw**power for power, c in enumerate(piece.coefficients))
    return polynomial + abs(piece.e * math.sin(piece.f * (piece.origin - p_mw)))


def curtailed_mw(unit: FleetUnit, period: int, p_mw: float) -> float:
    return 0.0 if unit.forecast_mw is None else unit.limits_mw(period)[1] - p_mw


def unit_cost(unit: FleetUnit, period: int, p_mw: float) -> float:
    return fuel_cost(unit, p_mw)[0] + unit.curtailment_cost_per_mwh * curtailed_mw(unit, period, p_mw)


def emission(unit: FleetUnit, p_mw: float) -> float:
    if (curve := unit.emission) is None:
        return 0.0
    # Only an output far outside the unit's limits can reach the cap, which keeps exp finite.
    return (
        curve.c0 + curve.c1 * p_mw + curve.c2 * p_mw**2 + curve.zeta * math.exp(min(curve.rate * p_mw, 600))
    )


def area_losses(fleet: Fleet, p_mw: Sequence[float]) -> list[float]:
    """MW in each area: its own constant, and P_i·(Σ_j B_ij·P_j + B0_i) for each of its units."""
    if fleet.losses is None:
        return [0.0] * len(fleet.areas)
    losses = fleet.losses.b00.tolist()
    for unit, p, row, b0 in zip(
        fleet.units, p_mw, fleet.losses.b.tolist(), fleet.losses.b0.tolist(), strict=True
    ):
        losses[unit.area] += p * (sum(b * other for b, other in zip(row, p_mw, strict=True)) + b0)
    return losses
