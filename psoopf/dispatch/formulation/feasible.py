"""Feasible outputs by linear programming, without a look at any cost."""

import time

import numpy as np

from psoopf.core.arrays import Array
from psoopf.core.case import Setpoints
from psoopf.core.costs import Curve
from psoopf.dispatch.checks.audit import audit_dispatch
from psoopf.dispatch.checks.curves import fuel_piece
from psoopf.dispatch.checks.screen import why_infeasible
from psoopf.dispatch.formulation.linear import LinearDispatch
from psoopf.dispatch.formulation.program import FIRST_FOUND
from psoopf.dispatch.formulation.relaxation import Relaxation
from psoopf.dispatch.model.fleet import Fleet
from psoopf.dispatch.model.parts import FleetUnit


def feasible_outputs(fleet: Fleet, seconds: float = 20.0, near_mw: Array | None = None) -> Array | None:
    """(periods, units), or None if there are none or the time ran out."""
    if why_infeasible(fleet):
        return None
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
    for keep_fuel in (True, False)[: 1 + any(len(unit.cost.pieces) > 1 for unit in fleet.units)]:
        bands = [
            _band(fleet.units[i], low[t, i], high[t, i], float(wish), keep_fuel)
            for (t, i), wish in np.ndenumerate(wish_mw)
        ]
        if (p_mw := _nearest_within(fleet, wish_mw, np.reshape(bands, (*wish_mw.shape, 2)), end)) is not None:
            return p_mw
    return None


def _band(unit: FleetUnit, low: float, high: float, wish: float, keep_fuel: bool) -> tuple[float, float]:
    """The allowed range nearest to `wish`; where two fuels meet, the cheaper one's."""
    curve = unit.cost.without_ripple() if keep_fuel else Curve()
    fuel = fuel_piece(unit, wish)
    arc = min(
        curve.arcs(low, high, unit.zones_mw),
        key=lambda arc: (max(arc.low - wish, wish - arc.high, 0), arc.piece.low != fuel.low),
        default=None,
    )
    return (low, high) if arc is None else (arc.low, arc.high)


def _nearest_within(fleet: Fleet, p_mw: Array, bands: Array, end: float) -> Array | None:
    """Newton's method: each step is a linear program with the loss linearised at the last outputs."""
    for _ in range(12):
        program = LinearDispatch(fleet, priced=False)
        program.low[: p_mw.size], program.high[: p_mw.size] = bands.reshape(-1, 2).T.tolist()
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


def with_flows(fleet: Fleet, p_mw: Array) -> Setpoints:
    """The outputs with the cheapest tie flows that suit them. A solver's own may go round in circles."""
    if not fleet.ties:
        return Setpoints(p_mw=p_mw)
    flows = audit_dispatch(fleet, Setpoints(p_mw=p_mw)).tables["ties"]["p_mw"]
    return Setpoints(p_mw=p_mw, tie_mw=np.reshape(flows, (fleet.periods, -1)))


def _add_distance(program: LinearDispatch, wish_mw: Array) -> None:
    for p, wish in enumerate(wish_mw.ravel().tolist()):
        program.row({p: 1.0, program.column(0, cost=1): -1.0, program.column(0, cost=1): 1.0}, wish, wish)


def _add_loss_tangents(program: LinearDispatch, p_mw: Array) -> None:
    """Pᵀ·Q·P ≈ 2·P₀ᵀ·Q·P − P₀ᵀ·Q·P₀."""
    losses = program.fleet.losses
    if losses is None:
        return
    for area, members in enumerate(program.fleet.membership):
        for t, half in enumerate(p_mw @ losses.borne_by(members)):
            row = program.balances[t][area]
            for i in np.flatnonzero(half):
                p = program.outputs[t][i]
                program.rows[row][p] = program.rows[row].get(p, 0.0) - 2 * half[i]
            program.row_low[row] = program.row_high[row] = program.row_low[row] - half @ p_mw[t]
