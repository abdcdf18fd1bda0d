"""From a grid to its arrays. pandapower supplies the admittances; the grid, the controls and limits."""

import copy
import math
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from psoopf.core.arrays import Array, Complex, Index, Mask
from psoopf.core.errors import InputError
from psoopf.network.flow.effects import Laws, rest_of, with_values
from psoopf.network.flow.network import EMERGENCY, NORMAL, Network, UnitSite
from psoopf.network.flow.ppc import Model, model_of
from psoopf.network.model.culprit import explained
from psoopf.network.model.grid import Grid
from psoopf.network.model.net_tables import ZIP_COLUMNS
from psoopf.network.model.parts import Branch

_FACTS = ("ssc", "vsc", "vsc_stacked", "vsc_bipolar", "line_dc", "load_dc", "source_dc")
_NO_Q_LIMIT_MVAR = 1e9  # what runpp puts in place of a missing limit when it shares Q

_converted: WeakKeyDictionary[Grid, Network] = WeakKeyDictionary()


def to_network(grid: Grid) -> Network:
    if grid not in _converted:
        try:
            _converted[grid] = _convert(grid)
        except (UserWarning, FloatingPointError, ValueError) as error:
            raise InputError(
                f"{grid.name}: pandapower cannot build a load flow of this net: {explained(grid.net, error)}"
            ) from None
    return _converted[grid]


def _convert(grid: Grid) -> Network:
    net = _at_rest(grid)
    model = model_of(net)
    nodes, base = len(model.shunt), float(net.sn_mva)

    def node_of(buses: Any) -> Index:
        return model.bus_node[net.bus.index.get_indexer(np.asarray(buses, dtype=np.int64))]

    unit_node = node_of([unit.bus for unit in grid.units])
    regulator_node = node_of([regulator.bus for regulator in grid.regulators])
    demand = _demand(grid, model, node_of(net.load.bus))
    drawn = demand.copy()
    unit_to_node, unit_gain = np.full(len(grid.units), -1), np.zeros(len(grid.units))
    for u, unit in enumerate(grid.units):
        if unit.table == "dcline":
            line = net.dcline.loc[unit.index]
            unit_to_node[u], unit_gain[u] = node_of([line.to_bus])[0], 1 - line.loss_percent / 100
            demand[:, unit_to_node[u]] += line.loss_mw / base

    supplied = model.bus_node >= 0
    vm_limits = np.tile([0.0, math.inf], (2, nodes, 1))
    for state, limits in ((NORMAL, grid.vm_limits_pu), (EMERGENCY, grid.emergency_vm_limits_pu)):
        np.maximum.at(vm_limits[state, :, 0], model.bus_node[supplied], limits[supplied, 0])
        np.minimum.at(vm_limits[state, :, 1], model.bus_node[supplied], limits[supplied, 1])
    load_buses = np.bincount(model.bus_node[supplied], minlength=nodes).astype(float)
    vm_held = model.vm_held.copy()
    load_buses[regulator_node], vm_held[regulator_node] = 0.0, np.nan

    joined = coo_array((np.ones(len(model.ends)), tuple(model.ends.T)), shape=(nodes, nodes))
    lossy = np.ones(len(model.ends), dtype=bool)
    wards = model.links.get("xward", np.empty(0, dtype=np.int64))
    lossy[wards[wards >= 0]] = False
    laws = Laws(net, grid.equipment, model)
    shunts = np.reshape(laws.shunts, (-1, 5))
    # runpp reports what is generated at a node as if the load there had its nominal power.
    dependence = model.dependence.copy()
    dependence.imag[regulator_node] = dependence.real[~np.isnan(model.va_held)] = 0.0
    draws = np.array([not unit.holds_voltage for unit in grid.units]) & dependence[unit_node].any(axis=1)
    sites = tuple(
        UnitSite(setting=site[0], unit=u, buses=site[1], nodes=node_of(site[1]))
        for u, unit in enumerate(grid.units)
        if (site := laws.sites.get((unit.table, unit.index)))
    )
    draws[[site.unit for site in sites]] = False
    q_offset, q_share = _q_shares(grid)
    return Network(
        base_mva=base,
        unmodelled=(*_unmodelled(grid, draws), *laws.unmodelled),
        bus_node=model.bus_node,
        island=connected_components(joined, directed=False)[1].astype(np.int64),
        shunt=laws.shunt,
        demand=demand,
        dependence=dependence,
        drawn=drawn,
        unit_draws=draws,
        vm_limits=vm_limits,
        vm_held=vm_held,
        va_held=model.va_held,
        load_buses=load_buses,
        ends=model.ends,
        y=model.y,
        lossy=lossy,
        outage_links=tuple(
            tuple(
                link
                for own in outage.branches
                for link in model.links_of(net, own.table, own.index)
                if link >= 0
            )
            for outage in grid.outages
        ),
        unit_node=unit_node,
        unit_to_node=unit_to_node,
        unit_gain=unit_gain,
        slack_share=_slack_shares(grid, unit_node),
        regulator_node=regulator_node,
        q_offset=q_offset / base,
        q_share=q_share,
        taps=tuple(laws.taps),
        series=tuple(laws.series),
        listed=tuple(laws.listed),
        shunt_setting=shunts[:, 0].real.astype(np.int64),
        shunt_node=shunts[:, 1].real.astype(np.int64),
        shunt_per_step=shunts[:, 2].astype(complex),
        shunt_site=shunts[:, 3].real.astype(np.int64),
        shunt_bus=shunts[:, 4].real.astype(np.int64),
        sites=sites,
        **_branch_limits(grid, model),
    )


def _at_rest(grid: Grid) -> Any:
    """The net with its equipment at rest, and no power from its units."""
    net = grid.switching.all_closed(grid.net) if grid.switching else copy.copy(grid.net)
    for table in ("sgen", "load", "storage"):
        net[table] = net[table].copy()
        net[table].loc[[unit.index for unit in grid.units if unit.table == table], ["p_mw", "q_mvar"]] = 0.0
    return with_values(
        net, {own: rest_of(net, own) for own in grid.equipment if own.effect and not own.is_choice}
    )


def _demand(grid: Grid, model: Model, load_node: Index) -> Complex:
    demand = np.tile(model.demand, (grid.periods, 1))
    load = grid.net.load
    if grid.load_p_mw is not None and grid.load_q_mvar is not None:
        is_unit = load.index.isin([unit.index for unit in grid.units if unit.table == "load"])
        plain = load.in_service.to_numpy(bool) & ~is_unit & (load_node >= 0)
        change = grid.load_p_mw - load.p_mw.to_numpy() + 1j * (grid.load_q_mvar - load.q_mvar.to_numpy())
        change *= load.scaling.to_numpy() / grid.net.sn_mva
        np.add.at(demand.T, load_node[plain], change.T[plain])
    return demand


def _slack_shares(grid: Grid, unit_node: Index) -> Array:
    slack = np.array([unit.slack for unit in grid.units])
    return slack / np.maximum(np.bincount(unit_node, slack)[unit_node], 1)


def _terminals(net: Any, model: Model, branch: Branch) -> list[tuple[int, int]]:
    """The (link, end) at each of the branch's buses."""
    links = model.links_of(net, branch.table, branch.index)
    return [(links[0], 0), *((link, 1) for link in links[1:] or links)]


def _rated_ka(net: Any) -> dict[str, Array]:
    """The current at each terminal that runpp reports as a loading of 100%."""
    line, trafo, trafo3w = net.line, net.trafo, net.trafo3w
    of_line = (line.max_i_ka * line.df * line.parallel).to_numpy(float)
    of_trafo = (trafo.sn_mva * trafo.df * trafo.parallel).to_numpy(float)[:, None]
    of_windings = trafo3w[["sn_hv_mva", "sn_mv_mva", "sn_lv_mva"]].to_numpy(float)
    return {
        "line": np.stack([of_line, of_line], axis=1),
        "trafo": of_trafo / trafo[["vn_hv_kv", "vn_lv_kv"]].to_numpy(float) / math.sqrt(3),
        "trafo3w": of_windings / trafo3w[["vn_hv_kv", "vn_mv_kv", "vn_lv_kv"]].to_numpy(float) / math.sqrt(3),
        "impedance": np.full((len(net.impedance), 2), math.inf),
    }


def _branch_limits(grid: Grid, model: Model) -> dict[str, Any]:
    net, count = grid.net, len(model.ends)
    link_branch = np.full(count, -1)
    branch_ends = np.full((len(grid.branches), 2), -1)
    s_max, i_max = np.full((2, count, 2), math.inf), np.full((2, count, 2), math.inf)
    angle_limits = np.tile([-math.inf, math.inf], (count, 1))
    rated_ka = _rated_ka(net)
    base_ka = net.sn_mva / model.base_kv / math.sqrt(3)
    for b, branch in enumerate(grid.branches):
        terminals = _terminals(net, model, branch)
        branch_ends[b] = [max(2 * link + end, -1) for link, end in (terminals[0], terminals[-1])]
        rated = rated_ka[branch.table][net[branch.table].index.get_loc(branch.index)]
        for (link, end), ka in zip(terminals, rated, strict=True):
            if link < 0:
                continue
            link_branch[link] = b
            s_max[:, link, end] = branch.max_s_mva / net.sn_mva, branch.emergency_s_mva / net.sn_mva
            if ka > 0:
                per_percent = ka / base_ka[model.ends[link, end]] / 100
                percent = branch.max_loading_percent, branch.emergency_loading_percent
                i_max[:, link, end] = np.multiply(percent, per_percent)
            if branch.table != "trafo3w":
                angle_limits[link] = (
                    math.radians(branch.min_angle_degree),
                    math.radians(branch.max_angle_degree),
                )
    return {
        "link_branch": link_branch,
        "branch_ends": branch_ends,
        "s_max": s_max,
        "i_max": i_max,
        "angle_limits": angle_limits,
    }


def _q_shares(grid: Grid) -> tuple[Array, Array]:
    """runpp puts every member of a regulator at the same point of its own reactive range."""
    position = {(unit.table, unit.index): u for u, unit in enumerate(grid.units)}
    offset, share = np.zeros(len(grid.units)), np.zeros(len(grid.units))
    for regulator in grid.regulators:
        low, high = np.array([_q_range(grid.net, *member) for member in regulator.members]).T
        span = (high - low).sum()
        shares = (high - low) / span if span else np.full(len(low), 1 / len(low))
        offsets = low - shares * low.sum() if span else np.zeros(len(low))
        for k, (table, index, column) in enumerate(regulator.members):
            if column != "vm_to_pu":
                offset[position[table, index]], share[position[table, index]] = offsets[k], shares[k]
    return offset, share


def _q_range(net: Any, table: str, index: int, column: str) -> tuple[float, float]:
    if table == "ext_grid":
        return 0.0, 0.0
    end = column.removeprefix("vm_").removesuffix("pu")  # "", "from_" or "to_"
    low, high = (
        float(net[table].at[index, name]) if name in net[table] else math.nan
        for name in (f"min_q_{end}mvar", f"max_q_{end}mvar")
    )
    return low if math.isfinite(low) else -_NO_Q_LIMIT_MVAR, high if math.isfinite(high) else _NO_Q_LIMIT_MVAR


def _unmodelled(grid: Grid, draws: Mask) -> list[str]:
    net = grid.net
    found = [
        f"the net's {table} elements" for table in _FACTS if table in net and net[table].in_service.any()
    ]
    # Such a load's cost and limits apply to what it draws, which is not its set point.
    dependent = net.load.index[net.load[list(ZIP_COLUMNS)].to_numpy(float).any(axis=1)]
    found += [
        f"{unit.name}, a voltage-dependent load that is controllable or has a cost"
        for unit in grid.units
        if unit.table == "load" and unit.index in dependent
    ]
    moved = {u for outage in grid.outages for u in (*outage.units, *dict(outage.pickup))}
    moved |= {own.place for actions in grid.corrections for _, own in actions if own.key == "p_mw"}
    found += [
        f"{grid.units[u].name}, which changes after an outage beside a voltage-dependent load"
        for u in sorted(moved)
        if draws[u]
    ]
    return found
