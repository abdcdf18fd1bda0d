"""An operating point, read from runpp's result tables into the order of a grid's parts."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from psoopf.core.arrays import Array, Complex, Index
from psoopf.network.model.grid import Grid
from psoopf.network.model.net_tables import SIDES
from psoopf.network.model.switching import Switch


@dataclass(frozen=True, kw_only=True)
class Point:
    p_mw: Array  # (units,) in each element's own sign
    q_mvar: Array
    regulator_q_mvar: Array  # (regulators,) injected
    vm_pu: Array  # (buses,)
    va_degree: Array
    s_from_mva: Complex  # (branches,) into the branch
    s_to_mva: Complex
    branch_loss_mw: Array
    loading_percent: Array  # of rated current
    angle_degree: Array  # from minus to, within ±180°
    loss_mw: float
    equipment: Array  # the values at which it was solved


class PointReader:
    """Where each part of a grid stands in the net's tables."""

    def __init__(self, grid: Grid) -> None:
        net = grid.net
        members = [(member, k) for k, regulator in enumerate(grid.regulators) for member in regulator.members]
        self._grid = grid
        self._units = _groups(net, [(unit.table, unit.index, "") for unit in grid.units])
        self._branches = _groups(net, [(branch.table, branch.index, "") for branch in grid.branches])
        self._members = _groups(net, [member for member, _ in members])
        self._regulator_of = np.array([k for _, k in members], dtype=np.int64)
        self._ends = [net.bus.index.get_indexer([b.buses[end] for b in grid.branches]) for end in (0, -1)]
        place = {(branch.table, branch.index): b for b, branch in enumerate(grid.branches)}
        switches = [
            (place.get((own.table, own.index)), k)
            for k, own in enumerate(grid.equipment)
            if isinstance(own, Switch)
        ]
        self._switched = [(b, k) for b, k in switches if b is not None]

    def read(self, net: Any, equipment: Array) -> Point:
        def result(table: str, column: str, rows: Index) -> Array:
            return net[f"res_{table}"][column].to_numpy(dtype=float)[rows]

        p, q = np.zeros((2, len(self._grid.units)))
        for (table, _), (places, rows) in self._units.items():
            end = "from_" if table == "dcline" else ""
            p[places], q[places] = result(table, f"p_{end}mw", rows), result(table, f"q_{end}mvar", rows)

        injected = np.zeros(len(self._regulator_of))
        for (table, vm_column), (places, rows) in self._members.items():
            q_column = vm_column.replace("vm_", "q_").replace("pu", "mvar")
            injected[places] = result(table, q_column, rows) * (-1 if table == "dcline" else 1)

        flows = np.zeros((2, len(self._grid.branches)), dtype=complex)
        lost, loading = np.zeros((2, len(self._grid.branches)))
        for (table, _), (places, rows) in self._branches.items():
            for flow, side in zip(flows, (SIDES[table][0], SIDES[table][-1]), strict=True):
                flow[places] = result(table, f"p_{side}_mw", rows) + 1j * result(
                    table, f"q_{side}_mvar", rows
                )
            lost[places] = result(table, "pl_mw", rows)
            loading[places] = math.nan if table == "impedance" else result(table, "loading_percent", rows)

        va = net.res_bus.va_degree.to_numpy(dtype=float, copy=True)
        angle = (va[self._ends[0]] - va[self._ends[1]] + 180) % 360 - 180
        for b in (b for b, k in self._switched if equipment[k] <= 0.5):
            angle[b], flows[:, b], lost[b] = math.nan, np.nan_to_num(flows[:, b]), np.nan_to_num(lost[b])
        return Point(
            equipment=equipment,
            p_mw=p,
            q_mvar=q,
            regulator_q_mvar=np.bincount(self._regulator_of, injected, len(self._grid.regulators)).astype(
                float
            ),
            vm_pu=net.res_bus.vm_pu.to_numpy(dtype=float, copy=True),
            va_degree=va,
            s_from_mva=flows[0],
            s_to_mva=flows[1],
            branch_loss_mw=lost,
            loading_percent=loading,
            angle_degree=angle,
            loss_mw=float(np.nansum(lost) + _other_losses_mw(net)),
        )


def _groups(net: Any, elements: list[tuple[str, int, str]]) -> dict[tuple[str, str], tuple[Index, Index]]:
    """By table and column: the elements' places in the list, and their rows in the table."""
    places: dict[tuple[str, str], list[int]] = {}
    for place, (table, _, column) in enumerate(elements):
        places.setdefault((table, column), []).append(place)
    return {
        key: (np.array(own), net[key[0]].index.get_indexer([elements[place][1] for place in own]))
        for key, own in places.items()
    }


def _other_losses_mw(net: Any) -> float:
    """In DC lines, and in closed switches that have an impedance."""
    loss = 0.0
    if len(net.dcline):
        loss += net.res_dcline.pl_mw[net.dcline.in_service].sum()
    if len(net.switch):
        impeding = (net.switch.et == "b") & net.switch.closed & (net.switch.z_ohm > 0)
        loss += (net.res_switch.p_from_mw[impeding] + net.res_switch.p_to_mw[impeding]).sum()
    return loss
