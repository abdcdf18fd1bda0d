"""Feasible outputs by linear programming, without a look at any cost, or at the user's own limits."""

import time

import numpy as np

from psoopf.core.arrays import Array
from psoopf.core.costs import Curve, Piece
from psoopf.core.highs import FIRST_FOUND
from psoopf.dispatch.formulation.linear import LinearDispatch, linear_dispatch
from psoopf.dispatch.formulation.relaxation import Relaxation
from psoopf.dispatch.model.fleet import Fleet
from psoopf.dispatch.model.parts import FleetUnit


def feasible_outputs(fleet: Fleet, seconds: float = 20.0, near_mw: Array | None = None) -> Array | None:
    """(periods, units), or None if there are none or the time ran out."""
    end, relaxation = time.monotonic() + seconds, Relaxation(fleet, priced=False)
    while time.monotonic() < end:
        program = relaxation.program(ordered=False)
        if near_mw is not None:
            _add_distance(program, near_mw)
        values = program.solve(end - time.monotonic(), gap=FIRST_FOUND).values
        if values is None:
            break
        p_mw = settle(fleet, program.p_mw(values), end - time.monotonic())
        if p_mw is not None or not relaxation.refine(values, 1e-9, integral=True):
            return p_mw
    return None


def settle(fleet: Fleet, wish_mw: Array, seconds: float) -> Array | None:
    """The feasible outputs nearest to `wish_mw` on the same side of each zone, or None.

    Each unit keeps its fuel if that is possible, since the cost jumps where the fuel changes.
    """
    end, (low, high) = time.monotonic() + seconds, fleet.reach_mw
    for keep_fuel in (True, False)[: 1 + any(len(unit.cost.with_choices.pieces) > 1 for unit in fleet.units)]:
        bands = [
            _band(fleet.unit_in(t, i), low[t, i], high[t, i], float(wish), keep_fuel)
            for (t, i), wish in np.ndenumerate(wish_mw)
        ]
        if (p_mw := _nearest_within(fleet, wish_mw, np.reshape(bands, (*wish_mw.shape, 2)), end)) is not None:
            return p_mw
    return None


def _band(unit: FleetUnit, low: float, high: float, wish: float, keep_fuel: bool) -> tuple[float, float]:
    """The allowed range nearest to `wish`; where two fuels meet, the cheaper one's."""
    curve = unit.cost.with_choices.without_ripple() if keep_fuel else Curve()
    fuels = [piece for piece in unit.cost.pieces if piece.low <= wish <= piece.high] or [Piece(())]
    fuel = min(fuels, key=lambda piece: piece.value(wish)) if len(fuels) > 1 else fuels[0]
    arc = min(
        curve.arcs(low, high, unit.zones_mw),
        key=lambda arc: (max(arc.low - wish, wish - arc.high, 0), arc.piece.low != fuel.low),
        default=None,
    )
    return (low, high) if arc is None else (arc.low, arc.high)


def _nearest_within(fleet: Fleet, p_mw: Array, bands: Array, end: float) -> Array | None:
    """Newton's method: each step is a linear program with the loss linearised at the last outputs."""
    for _ in range(12):
        program = linear_dispatch(fleet, priced=False)
        program.low[program.outputs], program.high[program.outputs] = bands.transpose(2, 0, 1)
        _add_distance(program, p_mw)
        _add_loss_tangents(program, p_mw)
        values = program.solve(end - time.monotonic()).values
        if values is None:
            return None
        p_mw, last = program.p_mw(np.clip(values, program.low, program.high)), p_mw
        step = np.abs(p_mw - last)
        if fleet.losses is None or ((step @ np.abs(fleet.losses.b)) * step).sum(axis=1).max() < 1e-9:
            return p_mw
    return None


def _add_distance(program: LinearDispatch, wish_mw: Array) -> None:
    apart = program.variables(np.zeros((*wish_mw.shape, 2)), np.inf, 1.0)  # above the wish, and below
    program.rows([(program.outputs, 1.0), (apart[..., 0], -1.0), (apart[..., 1], 1.0)], wish_mw, wish_mw)


def _add_loss_tangents(program: LinearDispatch, p_mw: Array) -> None:
    """Pᵀ·Q·P ≈ 2·P₀ᵀ·Q·P − P₀ᵀ·Q·P₀."""
    losses = program.fleet.losses
    if losses is None:
        return
    for area, members in enumerate(program.fleet.membership):
        rows, half = program.balances[:, area], p_mw @ losses.borne_by(members)
        program.add(rows[:, None], [(program.outputs, -2 * half)])
        program.row_low[rows] -= [own @ p for own, p in zip(half, p_mw, strict=True)]
        program.row_high[rows] = program.row_low[rows]
