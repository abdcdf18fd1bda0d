"""A grid whose generators may be off: what it takes, and the grid that is left once it is known who is on."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache, partial

import numpy as np

from psoopf.core.arrays import Array, Mask
from psoopf.core.constraint import Constraint
from psoopf.core.errors import Unsupported
from psoopf.network.model.controls.reserves import spare_reserve
from psoopf.network.model.grid import Grid
from psoopf.network.model.topology import Topology
from psoopf.network.model.voltages import holders_by_node


def check_commitment(grid: Grid) -> None:
    for what in _uncovered(grid) if grid.has_commitment else ():
        raise Unsupported(f"Unit commitment on a network does not cover {what}. Remove one of the two.")


def _uncovered(grid: Grid) -> Iterator[str]:
    if grid.outages:
        yield "outages"
    if any(setting.once for setting in grid.equipment):
        yield "a choice of switches, sites or sizes"
    for term in grid.terms:
        if term.kind != "function" and term.name in ("lindex", "redispatch", "curtailment"):
            yield f"the term {term.name}"
    node = grid.bus_node[grid.net.bus.index.get_indexer([unit.bus for unit in grid.units])]
    # runpp shares a bus's reactive power anew among whichever units are on.
    affected = np.isin(node, node[grid.may_be_off])
    curves = {curve.unit for term in grid.terms if term.kind == "capability" for curve in term.detail}
    for k in np.flatnonzero(affected).tolist():
        if grid.units[k].q_cost.pieces or k in curves:
            what = "capability curve" if k in curves else "reactive cost"
            yield f"the {what} of {grid.units[k].name}, at a bus where a unit may be off"


def holding(grid: Grid, on: Mask) -> Grid:
    """`on` is (periods, units). The same commitment gives the same grid, which keeps its solvers."""
    return _holding(grid, (on | ~grid.may_be_off).tobytes())


@lru_cache(maxsize=4)
def _holding(grid: Grid, flags: bytes) -> Grid:
    on = np.frombuffer(flags, dtype=bool).reshape(grid.periods, -1)
    return replace(
        grid,
        held_on=on,
        p_limits_mw=np.where(on[..., None], grid.p_limits_mw, 0.0),
        p_ranges_mw=np.where(on[..., None], grid.p_ranges_mw, 0.0),
        q_given_mvar=np.where(on, grid.q_given_mvar, 0.0),
        held_q_limits_mvar=_q_limits(grid, on),
        constraints=tuple(_with_reserve_of(on, constraint) for constraint in grid.constraints),
    )


def _q_limits(grid: Grid, on: Mask) -> Array:
    """(periods, regulators, 2): the sums over the members that are on; NaN where none is."""
    place = {(unit.table, unit.index): k for k, unit in enumerate(grid.units)}
    limits = np.empty((grid.periods, len(grid.regulators), 2))
    for r, holders in enumerate(holders_by_node(grid.net, Topology(grid.net))):
        runs = on[:, [place[holder.member[:2]] for holder in holders], None]
        own = np.where(runs, [(holder.q_min_mvar, holder.q_max_mvar) for holder in holders], 0.0)
        limits[:, r] = np.where(runs.any(axis=1), own.sum(axis=1), np.nan)
    return limits


def _with_reserve_of(on: Mask, constraint: Constraint) -> Constraint:
    if constraint.term.kind != "reserve":
        return constraint
    zone = constraint.term.detail
    zone = zone._replace(top_mw=zone.top_mw * on[:, zone.units])
    term = replace(constraint.term, of_state=partial(spare_reserve, zone), relaxed=None, detail=zone)
    return replace(constraint, term=term)


def eased(grid: Grid) -> Grid:
    """Each unit that may be off gives anything from zero to its maximum, with no ramps and no zones."""
    units = tuple(
        replace(unit, ramp_up_mw=math.inf, ramp_down_mw=math.inf, zones_mw=(), commitment=None)
        if unit.commitment
        else unit
        for unit in grid.units
    )
    switched = {(unit.table, unit.index) for unit in grid.units if unit.commitment}
    regulators = tuple(
        replace(own, vm_range_pu=(0.0, math.inf))
        if {member[:2] for member in own.members} <= switched
        else own
        for own in grid.regulators
    )

    def from_zero(limits: Array) -> Array:
        return np.where(grid.may_be_off[:, None] & [True, False], 0.0, limits)

    limits, ranges = from_zero(grid.p_limits_mw), from_zero(grid.p_ranges_mw)
    return replace(grid, units=units, regulators=regulators, p_limits_mw=limits, p_ranges_mw=ranges)
