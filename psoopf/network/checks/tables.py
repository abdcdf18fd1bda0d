"""The tables of a network's audit, period by period."""

from collections import defaultdict
from typing import Any

import numpy as np

from psoopf.core.arrays import Array
from psoopf.core.audit_commitment import Logbook
from psoopf.core.audit_curves import cost_of, emission_of, piece_at, uncertain_costs
from psoopf.core.case import Columns, as_columns
from psoopf.network.checks.limits import GridLimits
from psoopf.network.checks.point import Point
from psoopf.network.model.grid import Grid
from psoopf.network.model.net_tables import texts

_ROUNDING_MW = 1e-9  # runpp recomputes an output, which must not land it on a dearer fuel
_LEAST_SHED_MW = 1e-5


class Tables:
    def __init__(self, grid: Grid, limits: GridLimits, book: Logbook | None = None) -> None:
        self.grid, self.limits, self.book = grid, limits, book
        self._tables: dict[str, Columns] = defaultdict(dict)

    def by_name(self) -> dict[str, Columns]:
        return dict(self._tables)

    def add_units(self, t: int, p_mw: Array, point: Point | None, charge_mwh: Array) -> list[float]:
        """Returns each unit's cost."""
        units, gaps = self.grid.units, np.full(len(p_mw), np.nan)
        q_mvar = gaps if point is None else point.q_mvar
        pieces = [piece_at(unit.cost, p, _ROUNDING_MW) for unit, p in zip(units, p_mw.tolist(), strict=True)]
        costs = [
            cost_of(unit.cost, p, _ROUNDING_MW) + cost_of(unit.q_cost, q, _ROUNDING_MW)
            for unit, p, q in zip(units, p_mw.tolist(), q_mvar.tolist(), strict=True)
        ]
        on = self.book.on[t] if self.book else [True] * len(units)
        if self.book is not None:
            switching = [paid / self.grid.horizon.hours[t] for paid in self.book.cost[t]]
            costs = [
                (cost if runs else 0.0) + paid for cost, runs, paid in zip(costs, on, switching, strict=True)
            ]
        columns: dict[str, Any] = {
            "name": self.limits.unit_names,
            "element": [unit.table for unit in units],
            "index": [unit.index for unit in units],
            "bus": [unit.bus for unit in units],
            "p_mw": p_mw,
            "p_min_mw": self.grid.p_limits_mw[t, :, 0],
            "p_max_mw": self.grid.p_limits_mw[t, :, 1],
            "q_mvar": q_mvar,
            "q_min_mvar": self.limits.q_limits[:, 0],
            "q_max_mvar": self.limits.q_limits[:, 1],
            "vm_pu": gaps
            if point is None
            else point.vm_pu[self.grid.net.bus.index.get_indexer([u.bus for u in units])],
            "cost": costs,
        }
        columns |= as_columns(
            [uncertain_costs(u.cost.uncertain, p) for u, p in zip(units, p_mw.tolist(), strict=True)]
        )
        if self.book is not None:
            columns |= as_columns([self.book.columns(t, k) for k in range(len(units))])
        if any(piece.fuel for piece in pieces):
            columns["fuel"] = [piece.fuel for piece in pieces]
        if any(unit.emission for unit in units):
            columns["emission"] = [
                emission_of(u.emission, p) if runs else 0.0
                for u, p, runs in zip(units, p_mw.tolist(), on, strict=True)
            ]
        if any(unit.storage for unit in units):
            columns["e_mwh"] = charge_mwh
        self.add("generators", t, columns)
        if shed := [k for k, unit in enumerate(units) if unit.is_shed and p_mw[k] > _LEAST_SHED_MW]:
            rows = {
                "name": [units[k].name.removeprefix("shed ") for k in shed],
                "bus": [units[k].bus for k in shed],
            }
            self.add("shedding", t, rows | {"p_mw": p_mw[shed], "q_mvar": q_mvar[shed]})
        return costs

    def add_network(self, t: int, point: Point) -> None:
        grid, branches = self.grid, self.grid.branches
        low, high = grid.vm_limits_pu.T
        buses = {
            "index": grid.net.bus.index,
            "name": texts(grid.net.bus, "name"),
            "vm_pu": point.vm_pu,
            "va_degree": point.va_degree,
            "min_vm_pu": np.where(low > 0, low, np.nan),
            "max_vm_pu": high,
        }
        self.add("buses", t, buses)
        flows = {
            "element": [branch.table for branch in branches],
            "index": [branch.index for branch in branches],
            "name": [branch.name for branch in branches],
            "from_bus": [branch.buses[0] for branch in branches],
            "to_bus": [branch.buses[-1] for branch in branches],
            "p_from_mw": point.s_from_mva.real,
            "q_from_mvar": point.s_from_mva.imag,
            "p_to_mw": point.s_to_mva.real,
            "q_to_mvar": point.s_to_mva.imag,
            "loss_mw": point.branch_loss_mw,
            "loading_percent": self.limits.share_of_limit(point, emergency=False),
        }
        self.add("branches", t, flows)

    def add_equipment(self, t: int, values: Array) -> None:
        for control, places in self.grid.equipment_places:
            for setting, value in zip(self.grid.equipment[places], values[places].tolist(), strict=True):
                if abs(value) < control.least_shown:
                    continue
                row: dict[str, Any] = {} if control.stem == "shunt" else {"element": setting.table}
                row |= {"index": setting.index, "name": setting.name} | control.shown(setting, value)
                self.add(control.table, t, {key: [cell] for key, cell in row.items()})

    def add(self, name: str, t: int, columns: dict[str, Any]) -> None:
        """An infinite number, which is a missing limit, is shown as NaN. So is a column that rows lack."""
        table, count = self._tables[name], len(columns["name"])
        before = len(table.get("name", ()))
        if self.grid.periods > 1:
            columns = {"period": [t + 1] * count} | columns
        for key in dict.fromkeys([*table, *columns]):
            values = columns.get(key, [np.nan] * count)
            if isinstance(values, np.ndarray):
                values = np.where(np.isinf(values), np.nan, values)
            if key not in table:
                table[key] = [np.nan] * before
            table[key] += values.tolist() if hasattr(values, "tolist") else values
