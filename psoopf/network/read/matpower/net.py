"""A pandapower net that means exactly what a MATPOWER case means.

Buses keep their numbers. Generators and branches are indexed by their rows, from 1, whichever of
pandapower's tables they land in; a bus's load and shunt have the bus's number.
"""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from psoopf.core.arrays import Array
from psoopf.core.errors import InputError
from psoopf.network.model.costs import POLY_COLUMNS
from psoopf.network.model.net_tables import Notes, append_rows
from psoopf.network.model.startup import empty_net
from psoopf.network.model.topology import Topology
from psoopf.network.model.unit_keys import MAX_TERMS, TERMS_COLUMN
from psoopf.network.model.units import ORDER_COLUMN
from psoopf.network.read.matpower.branches import add_branches
from psoopf.network.read.matpower.tables import MatpowerCase, read_tables, refuse

REFERENCE, ISOLATED = 3, 4
DEFAULT_KV = 100.0


def net_from_matpower(fields: Mapping[str, Any], notes: Notes) -> Any:
    case = read_tables(fields, notes)
    net = empty_net()
    net.sn_mva = case.base_mva
    _add_buses(net, case.bus, notes)
    add_branches(net, case, notes)
    _add_generators(net, case, notes)
    _add_dc_lines(net, case, notes)
    return net


def _add_buses(net: Any, bus: pd.DataFrame, notes: Notes) -> None:
    if (bus.kv == 0).any():
        notes.assume(f"A baseKV of 0 is taken as {DEFAULT_KV:g} kV, which changes nothing in per unit.")
    kv = bus.kv.where(bus.kv > 0, DEFAULT_KV)
    on = bus.type != ISOLATED
    append_rows(net, "bus", bus.index, name=bus.name, vn_kv=kv, type="b", zone=bus.zone, in_service=on)
    net.bus["min_vm_pu"], net.bus["max_vm_pu"] = bus.vmin, bus.vmax
    load = bus[(bus.pd != 0) | (bus.qd != 0)]
    append_rows(
        net, "load", load.index, bus=load.index, p_mw=load.pd, q_mvar=load.qd, scaling=1.0, type="wye"
    )
    shunt = bus[(bus.gs != 0) | (bus.bs != 0)]
    at = shunt.index
    append_rows(net, "shunt", at, bus=at, p_mw=shunt.gs, q_mvar=-shunt.bs, vn_kv=kv[at], step=1.0, max_step=1)


def _add_generators(net: Any, case: MatpowerCase, notes: Notes) -> None:
    """Each generator as a `gen`, unless its Q must be set directly: then it is an `sgen`."""
    gen, count = case.gen.copy(), len(case.gen)
    gen["on"] = (gen.status > 0) & net.bus.in_service[gen.bus].values
    if not gen.on.any():
        raise InputError("No generator is in service.")
    refuse(
        "gen", gen.on & (gen.pc1 != gen.pc2), "a capability curve (PC1 to QC2MAX) is not covered. Set it to 0"
    )
    if len(case.gencost) not in (0, count, 2 * count):
        raise InputError(
            f"mpc.gencost has {len(case.gencost)} rows for {count} generators. Give one for each."
        )
    costs = [_cost("gencost", k, row) for k, row in enumerate(case.gencost, 1)]
    terms = [dict(cost) for cost in costs[:count]] or [{} for _ in range(count)]
    for own, cost in zip(terms, costs[count:], strict=False):
        own |= {f"q_{key}": value for key, value in cost.items() if np.any(value)}

    # A dispatchable load keeps the power factor that its limits give.
    is_load = (gen.pmin < 0) & (gen.pmax == 0)
    refuse(
        "gen",
        gen.on & is_load & (gen.qmin != 0) & (gen.qmax != 0),
        "a dispatchable load needs Qmin or Qmax 0",
    )
    for row in gen.index[is_load & (gen.qmin + gen.qmax != 0)]:
        terms[row - 1]["q_per_p"] = float((gen.qmin[row] + gen.qmax[row]) / gen.pmin[row])

    angles = _slacks(net, case.bus, gen[gen.on & ~is_load], notes)
    slack = gen.index.isin(angles)
    # runpp splits a bus's Q by a rule of its own, which is wrong where Q has a cost.
    q_priced = gen.bus.isin(
        gen.bus[[any(key in own for key in ("q_points", "q_polynomial")) for own in terms]]
    )
    candidates = gen[gen.on & ~is_load]
    leads = gen.index.isin(
        candidates.index[~candidates.bus.duplicated() & ~candidates.bus.isin(gen.bus[slack])]
    )
    direct = ~slack & (is_load | (gen.qmin == gen.qmax) | (q_priced & ~leads))
    turned = gen.index.isin([row for row, angle in angles.items() if angle != 0])

    for table, rows in (("ext_grid", gen[turned]), ("gen", gen[~turned & ~direct]), ("sgen", gen[direct])):
        vm = rows.vg.where(rows.vg > 0, 1.0).groupby(rows.bus).transform("first")
        own_columns = {
            "ext_grid": {
                "vm_pu": vm,
                "va_degree": [angles.get(row) for row in rows.index],
                "slack_weight": 1.0,
            },
            "gen": {"p_mw": rows.pg, "vm_pu": vm, "scaling": 1.0, "slack": rows.index.isin(angles)},
            "sgen": {"p_mw": rows.pg, "q_mvar": rows.qg.clip(rows.qmin, rows.qmax), "scaling": 1.0},
        }[table]
        append_rows(
            net,
            table,
            rows.index,
            name=rows.name,
            bus=rows.bus,
            in_service=rows.on,
            controllable=True,
            min_p_mw=rows.pmin,
            max_p_mw=rows.pmax,
            min_q_mvar=rows.qmin,
            max_q_mvar=rows.qmax,
            **{ORDER_COLUMN: rows.index},
            **own_columns,
        )
        _add_costs(net, table, {row: terms[row - 1] for row in rows.index})


def _slacks(net: Any, bus: pd.DataFrame, gen: pd.DataFrame, notes: Notes) -> dict[int, float]:
    """The rows of the generators that hold an angle, with that angle less the first of their island."""
    island = pd.Series(Topology(net).island, index=bus.index)
    angles: dict[int, float] = {}
    for label, own in gen.groupby(island[gen.bus].values):
        references = bus.index[(bus.type == REFERENCE) & (island == label)]
        held = own[own.bus.isin(references)].drop_duplicates("bus")
        if len(held) < len(references) > 1:
            raise InputError(
                f"Buses {', '.join(map(str, references))} are connected reference buses, and not each has a "
                "generator in service. Keep one as type 3."
            )
        if not len(held):
            held = own.loc[[(own.pmax - own.pmin).fillna(0).idxmax()]]
            notes.assume(
                f"{held.name.iloc[0]} is a slack, as no generator in its island is at a reference bus."
            )
        va = bus.va[held.bus].to_numpy()
        if va[0]:
            notes.assume(
                f"Angles are measured from bus {held.bus.iloc[0]}, which the case has at {va[0]:g}°."
            )
        angles |= dict(zip(held.index.tolist(), (va - va[0]).tolist(), strict=True))
    return angles


def _cost(table: str, number: int, row: Array) -> dict[str, Any]:
    """One row of a cost table as a unit's terms. Start-up and shut-down costs are no part of an OPF."""
    place = f"mpc.{table}, row {number}"
    if len(row) < 4 or row[0] not in (1, 2):
        raise InputError(f"{place}: a cost starts with its model (1 or 2), start-up, shut-down and a count.")
    width = row[3] * (2 if row[0] == 1 else 1)
    if not 0 <= width <= len(row) - 4 or row[3] % 1 or not np.isfinite(row[4 : 4 + int(width)]).all():
        raise InputError(f"{place}: its count is {row[3]:g}, but {width:g} finite numbers do not follow.")
    values = row[4 : 4 + int(width)]
    if row[0] == 2:
        if len(terms := np.trim_zeros(values, "f")) > MAX_TERMS:
            raise InputError(f"{place}: the polynomial has {len(terms)} terms; the limit is {MAX_TERMS}.")
        return {"polynomial": terms[::-1].tolist()}
    points = values.reshape(-1, 2)
    points = points[np.r_[True, np.diff(points, axis=0).any(axis=1)][: len(points)]]
    if len(points) == 1:
        return {"polynomial": [float(points[0, 1])]}
    if not len(points) or (np.diff(points[:, 0]) <= 0).any():
        raise InputError(f"{place}: the points of a piecewise cost must be in rising order of power.")
    return {"points": points.tolist()}


def _add_costs(net: Any, table: str, terms: dict[int, dict[str, Any]]) -> None:
    """Quadratics go to poly_cost, where pandapower sees them; the rest stays in the units' terms."""
    quadratics: dict[int, list[float]] = {}
    for index, own in terms.items():
        for key, first in (("polynomial", 0), ("q_polynomial", 3)):
            if key in own and len(own[key]) <= 3:
                coefficients = own.pop(key)
                quadratics.setdefault(index, [0.0] * 6)[first : first + len(coefficients)] = coefficients
    values = np.array(list(quadratics.values())).reshape(-1, 6).T
    columns = dict(zip(POLY_COLUMNS["p"] + POLY_COLUMNS["q"], values, strict=True))
    start = len(net.poly_cost)
    append_rows(
        net, "poly_cost", range(start, start + len(quadratics)), element=list(quadratics), et=table, **columns
    )
    if any(terms.values()):
        net[table][TERMS_COLUMN] = [json.dumps(own) if own else None for own in terms.values()]


def _add_dc_lines(net: Any, case: MatpowerCase, notes: Notes) -> None:
    rows = case.dcline
    if not len(rows):
        return
    notes.assume("mpc.dcline is part of the problem, as it is in MATPOWER after toggle_dcline.")
    if len(case.dclinecost) not in (0, len(rows)):
        raise InputError(f"mpc.dclinecost has {len(case.dclinecost)} rows for {len(rows)} DC lines.")
    append_rows(
        net,
        "dcline",
        rows.index,
        from_bus=rows.fbus,
        to_bus=rows.tbus,
        in_service=rows.status > 0,
        p_mw=rows.pf.clip(lower=0),
        loss_percent=100 * rows.loss1,
        loss_mw=rows.loss0,
        vm_from_pu=rows.vf.where(rows.vf > 0, 1.0),
        vm_to_pu=rows.vt.where(rows.vt > 0, 1.0),
        min_p_mw=rows.pmin.clip(lower=-1e8),
        max_p_mw=rows.pmax,
        min_q_from_mvar=rows.qminf,
        max_q_from_mvar=rows.qmaxf,
        min_q_to_mvar=rows.qmint,
        max_q_to_mvar=rows.qmaxt,
    )
    _add_costs(net, "dcline", {k: _cost("dclinecost", k, row) for k, row in enumerate(case.dclinecost, 1)})
