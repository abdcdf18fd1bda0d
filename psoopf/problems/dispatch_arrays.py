"""A fleet as the arrays that the kernels read, and as the shape that a search sees."""

import math
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from psoopf.arrays import Array, Index, Mask
from psoopf.cases.costs import Emission, Piece, allowed
from psoopf.cases.fleet import Fleet
from psoopf.cases.fleet_parts import Unit
from psoopf.problems.separable import Shape

Records = Any  # a structured array, whose fields compiled code reads as attributes


def _dtype(floats: str, integers: str = "") -> np.dtype:
    return np.dtype([(n, np.float64) for n in floats.split()] + [(n, np.int64) for n in integers.split()])


# A unit's pieces are pieces[piece:piece_end], and its allowed bands bands[band:band_end].
UNIT = _dtype(
    "ramp_up ramp_down reserve_max energy curtailment b0 e0 e1 e2 zeta rate",
    "area piece piece_end band band_end",
)
PIECE = _dtype("high c0 c1 c2 c3 e lobes_per_mw origin")
TIE = _dtype("limit cost", "start end")


class Model(NamedTuple):
    """Powers are in MW."""

    units: Records
    pieces: Records
    ties: Records
    bands: Array  # (bands, 2) the stretches between prohibited zones
    b: Array  # (units, units), or (0, 0) without losses
    b00: Array  # (areas,)
    demand: Array  # (periods, areas)
    reserve: Array  # (periods,)
    low: Array  # (periods, units) within limits, forecasts and the reach of the ramps
    high: Array
    top: Array  # (periods, units) the maximum or the forecast, from which headroom is measured
    anchor: Array  # (periods, units) a feasible schedule, or (0, units) if none is known
    weights: Array  # of cost, loss and emission


class Work(NamedTuple):
    """The state of one point while it is repaired and scored."""

    wish: Array  # (periods, units) the outputs that the point asks for
    p: Array  # (periods, units) the outputs that it gets
    flow: Array  # (periods, ties)
    loss: Array  # (periods,)
    used: Array  # (periods, units) energy generated before each period
    planned: Array  # (2, periods, units) energy of the later periods: as wished, and of the anchor
    window: Array  # (units, 2) what this period's limits and ramps allow
    band: Array  # (units, 2) the part of the window that holds p and no prohibited zone
    move: Array  # (units,)
    bp: Array  # (units,) b·p
    b_move: Array  # (units,) b·move
    left: Array  # (areas,) surplus that the ties do not carry away
    member: Mask  # (areas,) those being balanced together
    price: Array  # (areas,) of the cheapest route to each
    via: Index  # (areas,) the last tie of that route


def model_of(fleet: Fleet) -> Model:
    n, losses = len(fleet.units), fleet.losses
    units, pieces, bands = [], [], []
    for i, unit in enumerate(fleet.units):
        first_piece, first_band = len(pieces), len(bands)
        pieces += [_piece(piece) for piece in unit.cost.pieces or (Piece(()),)]
        bands += allowed(-math.inf, math.inf, unit.zones_mw)
        limits = (unit.ramp_up_mw, unit.ramp_down_mw, unit.reserve_max_mw, unit.energy_mwh)
        terms = (unit.curtailment_cost_per_mwh, losses.b0[i] if losses else 0.0)
        emission = vars(unit.emission or Emission()).values()
        units.append(
            (*limits, *terms, *emission, unit.area, first_piece, len(pieces), first_band, len(bands))
        )
    low, high = fleet.reach_mw
    return Model(
        units=np.array(units, dtype=UNIT),
        pieces=np.array(pieces, dtype=PIECE),
        ties=np.array([(t.limit_mw, t.cost_per_mwh, t.from_area, t.to_area) for t in fleet.ties], dtype=TIE),
        bands=np.array(bands, dtype=float),
        b=np.array(losses.b, dtype=float, order="C") if losses else np.empty((0, 0)),
        b00=np.array(losses.b00, dtype=float) if losses else np.zeros(len(fleet.areas)),
        demand=fleet.demand_mw,
        reserve=np.array(fleet.reserve_mw or [0.0] * fleet.periods, dtype=float),
        low=low,
        high=np.maximum(low, high),
        top=fleet.limits_mw[1],
        anchor=np.empty((0, n)),
        weights=np.array([fleet.objective.weight(term) for term in ("cost", "loss", "emission")]),
    )


def _piece(piece: Piece) -> tuple[float, ...]:
    ripple = (abs(piece.e), abs(piece.f) / math.pi) if piece.ripples else (0.0, 0.0)
    return (piece.high, *map(piece.coefficient, range(4)), *ripple, piece.origin)


def shape_of(fleet: Fleet, model: Model) -> Shape:
    cusps, grip, first = [], [], [0]
    for unit, low, high in zip(fleet.units, model.low.min(axis=0), model.high.max(axis=0), strict=True):
        arcs = unit.cost.arcs(low, high, unit.zones_mw)
        grips = {arc.low: _grip(fleet, unit, arc.piece, arc.low) for arc in arcs if arc.high > arc.low}
        ends = sorted({end for arc in arcs for end in (arc.low, arc.high)}) or [low]
        cusps += ends
        grip += [grips.get(start, 1.0) for start, _ in pairwise(ends)] + [0.0]
        first.append(len(cusps))
    return Shape(
        low=model.low,
        span=model.high - model.low,
        group=model.units["area"].copy(),
        rise=fleet.column("ramp_up_mw"),
        fall=fleet.column("ramp_down_mw"),
        first=np.array(first, dtype=np.int64),
        cusps=np.array(cusps, dtype=float),
        grip=np.array(grip, dtype=float),
    )


def _grip(fleet: Fleet, unit: Unit, piece: Piece, p_mw: float) -> float:
    """The share of all incremental costs at which the unit is best off on a valve point.

    The slope jumps by 2·e·f at a valve point, and gains curvature·π/f from one of them to the next.
    """
    weight, emission = fleet.objective.weight, unit.emission or Emission()
    curvature = weight("cost") * (2 * piece.coefficient(2) + 6 * piece.coefficient(3) * p_mw)
    curvature += weight("emission") * 2 * emission.c2
    jump = weight("cost") * 2 * abs(piece.e * piece.f)
    if curvature <= 0:
        return float(jump > 0 or curvature < 0)
    return min(1.0, jump * abs(piece.f) / (curvature * math.pi))
