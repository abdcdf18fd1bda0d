"""A network case: a pandapower net, and what an OPF may move and must respect in it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from psoopf.core.arrays import Array, Index, Mask
from psoopf.core.case import Case, Columns, Setpoints
from psoopf.core.errors import InputError, notice, whole
from psoopf.network.model.parts import Branch, GridUnit, Regulator, Stepper
from psoopf.network.model.source import OPTIONS, GridSource
from psoopf.network.model.startup import copy_net

# runpp takes a DC line at exactly 0 MW to run backwards, and draws its fixed loss at the other end.
LEAST_DC_LINE_MW = 1e-10


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Grid(Case):
    kind = "network"
    options = OPTIONS

    source: GridSource
    net: Any  # our own copy, with the demand applied; never changed after this
    units: tuple[GridUnit, ...]
    regulators: tuple[Regulator, ...]
    taps: tuple[Stepper, ...]  # only those that may move
    shunts: tuple[Stepper, ...]
    branches: tuple[Branch, ...]
    vm_limits_pu: Array  # (len(net.bus), 2) in the net's row order; 0 and inf for none
    emergency_vm_limits_pu: Array
    # (periods, units, 2): each unit's P limits with its forecast applied, and the same made finite.
    p_limits_mw: Array
    p_ranges_mw: Array
    # (periods, len(net.load)) values for net.load.p_mw and q_mvar, before scaling; None for a snapshot.
    load_p_mw: Array | None = None
    load_q_mvar: Array | None = None
    outages: tuple[Branch, ...] = ()  # each leaves the network in one piece
    skipped_outages: tuple[Branch, ...] = ()  # these would split it
    demand_mw: Array  # (periods,) of the fixed loads
    # (len(net.bus),): whether a bus has supply, and labels shared by fused and by connected buses.
    supplied: Mask
    bus_node: Index
    bus_island: Index
    stranded: tuple[tuple[str, float], ...] = ()  # (name, MW) of each load without a path to a slack
    warnings: tuple[str, ...] = ()  # the assumptions that the user is told without asking

    def setpoint_counts(self) -> dict[str, int]:
        return {key: values.shape[1] for key, values in self._found.items()}

    def replace(self, **options: Any) -> Grid:
        from psoopf.network.model.build import build_grid

        source = self.source.with_options(**options)
        return self if source is self.source else build_grid(source).announced(known=self.warnings)

    def announced(self, known: Sequence[str] = ()) -> Grid:
        """This grid, once the user has been given those of its warnings that are new."""
        for warning in self.warnings:
            if warning not in known:
                notice(warning)
        return self

    def facts(self) -> dict[str, Any]:
        from psoopf.network.describe import facts

        return facts(self)

    def tables(self) -> dict[str, Columns]:
        from psoopf.network.describe import tables

        return tables(self)

    def document(self) -> dict[str, Any]:
        from psoopf.network.describe import document

        return document(self)

    def as_found(self) -> Setpoints:
        """The net's own set points, with every array filled. A unit with a profile follows it."""
        low, high = self.p_limits_mw[..., 0], self.p_limits_mw[..., 1]
        p = self._hourly([unit.p_mw for unit in self.units])
        forecast = self.source.profile.p_mw if self.source.profile else {}
        follows = np.array([(unit.table, unit.index) in forecast for unit in self.units], dtype=bool)
        return Setpoints(
            p_mw=np.where(follows | ((low == high) & (self.periods > 1)), high, p),
            q_mvar=self._hourly([unit.q_mvar for unit in self.units]),
            vm_pu=self._hourly([regulator.vm_pu for regulator in self.regulators]),
            tap_pos=self._hourly([tap.position for tap in self.taps]),
            shunt_step=self._hourly([shunt.position for shunt in self.shunts]),
        )

    def complete(self, setpoints: Setpoints) -> tuple[Array, Array, Array, Array, Array]:
        """P, Q, voltages, tap positions and shunt steps, checked, and as found where they are None."""
        arrays = []
        for field in ("p_mw", "q_mvar", "vm_pu", "tap_pos", "shunt_step"):
            found, given = self._found[field], setpoints.get(field)
            values = found if given is None else np.atleast_2d(np.asarray(given, dtype=float))
            if values.shape != found.shape:
                raise InputError(
                    f"{self.name} needs {field} for {found.shape[0]} period(s) of {found.shape[1]} each, "
                    f"not of shape {values.shape}."
                )
            arrays.append(values)
        p, q, vm, tap, step = arrays
        ratio = self._q_per_p
        return p, np.where(np.isnan(ratio), q, ratio * p), vm, tap, step

    def net_at(self, setpoints: Setpoints, period: int = 0) -> Any:
        """A new net with that period's loads and set points, on which plain `runpp` gives the point."""
        net = copy_net(self.net)
        self.write(net, setpoints, whole("period", period, 0, self.periods - 1))
        return net

    def write(self, net: Any, setpoints: Setpoints, period: int = 0) -> None:
        """Put that period's loads and set points into a net that `net_at` made."""
        if self.load_p_mw is not None and self.load_q_mvar is not None:
            net.load["p_mw"] = self.load_p_mw[period].copy()
            net.load["q_mvar"] = self.load_q_mvar[period].copy()
        arrays = [values[period] for values in self.complete(setpoints)]
        for (table, column), (array, rows, picks) in self._targets.items():
            frame = net[table]
            values = arrays[array][picks]
            if column in ("p_mw", "q_mvar") and table != "dcline":
                values = values / frame["scaling"].to_numpy()[rows]
            elif column == "p_mw":
                values = np.where((values <= 0) & (values > -1e-6), LEAST_DC_LINE_MW, values)
            whole_column = frame[column].to_numpy(dtype=float, copy=True)
            whole_column[rows] = values
            frame[column] = whole_column

    def _hourly(self, values: list[float]) -> Array:
        return np.tile(np.array(values, dtype=float), (self.periods, 1))

    @cached_property
    def _found(self) -> Setpoints:
        return self.as_found()

    @cached_property
    def _q_per_p(self) -> Array:
        return np.array([unit.q_per_p for unit in self.units], dtype=float)

    @cached_property
    def _targets(self) -> dict[tuple[str, str], tuple[int, Index, Index]]:
        """For each column that is written: which array of `complete`, to which rows, from which places."""
        cells = []
        for k, unit in enumerate(self.units):
            if not unit.slack:
                cells.append((unit.table, "p_mw", 0, unit.index, k))
            if not unit.holds_voltage:
                cells.append((unit.table, "q_mvar", 1, unit.index, k))
        for k, regulator in enumerate(self.regulators):
            cells += [(table, column, 2, index, k) for table, index, column in regulator.members]
        cells += [(tap.table, "tap_pos", 3, tap.index, k) for k, tap in enumerate(self.taps)]
        cells += [("shunt", "step", 4, shunt.index, k) for k, shunt in enumerate(self.shunts)]
        groups: dict[tuple[str, str, int], list[tuple[int, int]]] = {}
        for table, column, array, index, k in cells:
            groups.setdefault((table, column, array), []).append((index, k))
        return {
            (table, column): (array, self.net[table].index.get_indexer(pairs[:, 0]), pairs[:, 1])
            for (table, column, array), group in groups.items()
            for pairs in [np.array(group)]
        }
