"""The audit's own formula for each term, and its check of the case's constraints."""

import math
from typing import Any

import numpy as np

from psoopf.core.arrays import Array
from psoopf.core.audit_curves import emission_of
from psoopf.core.state import State
from psoopf.core.terms.term import Term
from psoopf.network.checks.limits import Findings
from psoopf.network.checks.point import Point
from psoopf.network.model.grid import Grid


def named_terms(grid: Grid, period: int, net: Any, point: Point, cost: float) -> dict[str, float]:
    """Every term that the case defines, at one point. `net` holds that point's load flow."""
    terms = {
        "cost": cost,
        "loss": point.loss_mw,
        "voltage": float(np.abs(point.vm_pu[grid.load_buses] - 1).sum()),
        "lindex": _largest_l_index(grid, net),
    }
    if any(unit.emission for unit in grid.units):
        outputs = zip(grid.units, point.p_mw.tolist(), grid.running[period], strict=True)
        terms["emission"] = math.fsum(emission_of(unit.emission, p) for unit, p, on in outputs if on)
    if any(unit.is_shed for unit in grid.units):
        terms["shedding"] = math.fsum(
            p for unit, p in zip(grid.units, point.p_mw, strict=True) if unit.is_shed
        )
    if grid.units[0].scheduled_mw:
        changes = [
            (unit, p - unit.scheduled_mw[period]) for unit, p in zip(grid.units, point.p_mw, strict=True)
        ]
        terms["redispatch"] = math.fsum(
            change * (unit.up_cost_per_mwh if change > 0 else -unit.down_cost_per_mwh)
            for unit, change in changes
            if not unit.is_shed
        )
    if curtailed := [(unit, p) for unit, p in zip(grid.units, point.p_mw, strict=True) if unit.available_mw]:
        terms["curtailment"] = math.fsum(unit.available_mw[period] - p for unit, p in curtailed)
    return terms


def _largest_l_index(grid: Grid, net: Any) -> float:
    """max |1 − Σ_i F_ji·V_i / V_j| with F = −Y_LL⁻¹·Y_LG, on the admittance matrix that runpp used."""
    from scipy.sparse.linalg import splu

    solved = net._ppc["internal"]
    if not grid.load_buses.any():
        return 0.0
    y, v, loads = solved["Ybus"].tocsr(), solved["V"], np.asarray(solved["pq"])
    sources = np.setdiff1d(np.arange(len(v)), loads)
    index = np.zeros(len(v))
    try:
        index[loads] = np.abs(
            1 + splu(y[loads][:, loads].tocsc()).solve(y[loads][:, sources] @ v[sources]) / v[loads]
        )
    except RuntimeError:  # Y_LL is singular: the net is in resonance
        return math.nan
    return float(index[net._pd2ppc_lookups["bus"][net.bus.index[grid.load_buses]]].max())


def value_of(
    term: Term, grid: Grid, period: int, point: Point, named: dict[str, float], single: bool = False
) -> Array:
    """(k,)"""
    if term.kind == "function":
        return term.values(_state(grid, period, point, named["cost"]), single=single)[0]
    if term.kind == "interface":
        into = (point.s_from_mva.real, point.s_to_mva.real)
        return np.array([math.fsum(part.sign * into[part.end][part.branch] for part in term.detail)])
    return np.array([named[term.name]])


def check_constraints(
    found: Findings, grid: Grid, period: int, point: Point, named: dict[str, float]
) -> None:
    base = float(grid.net.sn_mva)
    for constraint in grid.constraints:
        term = constraint.term
        if term.kind == "capability":
            _check_capability(found, term, point, base)
            continue
        if term.kind == "reserve":
            _check_reserve(found, grid, period, term, point)
            continue
        values, size = value_of(term, grid, period, point, named), constraint.size(base)
        for k, value in enumerate(values):
            for side, sign, end in (("max", 1, constraint.high), ("min", -1, constraint.low)):
                kind, name = constraint.named(side, k, len(values))
                if math.isfinite(end) and not math.isfinite(value):
                    found.fail(kind, name, float(value), end, term.unit, math.inf)
                found.at_most(kind, [name], values[k : k + 1], np.array([end]), term.unit, size, sign=sign)


def _check_capability(found: Findings, term: Term, point: Point, base: float) -> None:
    q = sum(point.q_mvar[curve.unit] for curve in term.detail)
    limits = [
        sum(np.interp(point.p_mw[curve.unit], curve.p_mw, getattr(curve, side)) for curve in term.detail)
        for side in ("q_min_mvar", "q_max_mvar")
    ]
    found.within("q", [term.name], np.array([q]), np.array(limits), "Mvar", base)


def _check_reserve(found: Findings, grid: Grid, period: int, term: Term, point: Point) -> None:
    zone, held = term.detail, 0.0
    bought = grid.by_control(point.equipment)["reserve_mw"]
    for k, unit in enumerate(zone.units):
        limit = bought[zone.bought[k]] if len(zone.bought) else zone.max_mw[k]
        held += max(min(grid.p_limits_mw[period, unit, 1] - point.p_mw[unit], limit), 0.0)
    needed = zone.required_mw[period : period + 1]
    found.at_most("reserve", [term.name], np.array([held]), needed, "MW", float(grid.net.sn_mva), sign=-1)


def _state(grid: Grid, period: int, point: Point, cost: float) -> State:
    flows = [part for s in (point.s_from_mva, point.s_to_mva) for part in (s.real, s.imag)]
    arrays = (cost, point.loss_mw, point.p_mw, point.q_mvar, point.vm_pu, point.va_degree, *flows)
    return State(
        *(np.array([values]) for values in arrays),
        period=np.array([period]),
        load_buses=grid.load_buses,
        on=grid.on_in(np.array([period])),
        settings=grid.by_control(point.equipment[None]),
    )
