"""Every limit of a network, checked against set points and the operating points that they give."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from psoopf.core.arrays import Array, Mask
from psoopf.core.controls import Control, Setting
from psoopf.core.verdict import Limit
from psoopf.network.checks.point import Point
from psoopf.network.model.grid import Grid
from psoopf.network.model.net_tables import texts

BINDING_PU = 1e-5


class Findings:
    """The limits that are broken, each with its excess in per unit, and those that bind."""

    def __init__(self, tolerance: float) -> None:
        self.tolerance = tolerance
        self.context = ""  # such as ", hour 7", added to each element's name
        self.broken: list[tuple[float, Limit]] = []
        self.binding: list[Limit] = []

    def fail(self, kind: str, element: str, value: float, limit: float, unit: str, excess: float) -> None:
        self.broken.append((excess, Limit(kind, element + self.context, value, limit, unit)))

    def at_most(
        self,
        kind: str,
        names: Sequence[str],
        values: Array,
        limits: Array,
        unit: str,
        base: Array | float,
        *,
        sign: float = 1.0,
        may_bind: Mask | bool = True,
    ) -> None:
        """`base` is one per unit in `unit`. With `sign` −1 the limits are lower ones. NaN passes."""
        with np.errstate(invalid="ignore", divide="ignore"):
            excess = sign * (values - limits) / base
        for k in np.flatnonzero((excess > self.tolerance) | ((excess > -BINDING_PU) & may_bind)).tolist():
            if excess[k] > self.tolerance:
                self.fail(kind, names[k], float(values[k]), float(limits[k]), unit, float(excess[k]))
            else:
                self.binding.append(
                    Limit(kind, names[k] + self.context, float(values[k]), float(limits[k]), unit)
                )

    def within(
        self, stem: str, names: Sequence[str], values: Array, limits: Array, unit: str, base: float
    ) -> None:
        """`limits` is (n, 2). Two equal limits are a fixed value, which is not said to bind."""
        low, high = limits.reshape(-1, 2).T
        self.at_most(f"{stem}_min", names, values, low, unit, base, sign=-1, may_bind=low < high)
        self.at_most(f"{stem}_max", names, values, high, unit, base, may_bind=low < high)


class GridLimits:
    """A grid's limits as arrays, and the checks of them."""

    def __init__(self, grid: Grid) -> None:
        self.grid, self.base = grid, float(grid.net.sn_mva)
        units, branches = grid.units, grid.branches
        self.unit_names = list(grid.unit_names)
        self.bus_names = [
            f"bus {index}" + (f" ({name})" if name not in ("", str(index)) else "")
            for index, name in zip(grid.net.bus.index, texts(grid.net.bus, "name"), strict=True)
        ]
        self.branch_names = [branch.label for branch in branches]
        named = {(unit.table, unit.index): unit.name for unit in units}
        self.regulator_names = [
            f"{named[r.members[0][:2]]} (bus {r.bus})" if len(r.members) == 1 else f"the units at bus {r.bus}"
            for r in grid.regulators
        ]
        self.regulator_buses = grid.net.bus.index.get_indexer([r.bus for r in grid.regulators])
        self.held_nodes = grid.bus_node[self.regulator_buses]
        self.slack = np.array([unit.slack for unit in units])
        self.own_q = np.array([not unit.holds_voltage for unit in units])
        self.q_limits = np.array([(unit.q_min_mvar, unit.q_max_mvar) for unit in units])
        self.vm_ranges = np.array([regulator.vm_range_pu for regulator in grid.regulators])
        self.s_max = np.array([(b.max_s_mva, b.emergency_s_mva) for b in branches]).reshape(-1, 2).T
        percent = [(b.max_loading_percent, b.emergency_loading_percent) for b in branches]
        self.loading_max = np.array(percent).reshape(-1, 2).T
        self.percent_per_pu = np.array(
            [100 * self.base / b.rated_mva if b.rated_mva else 0 for b in branches]
        )
        self.angle_limits = np.array([(b.min_angle_degree, b.max_angle_degree) for b in branches])

    def check_controls(self, found: Findings, vm_pu: Array, equipment: Array) -> None:
        """What needs no load flow: voltages that may not move, and the ranges and steps of positions."""
        low, high = self.vm_ranges.T
        for k in np.flatnonzero((low == high) & (np.abs(vm_pu - low) > found.tolerance)):
            name = self.regulator_names[k]
            found.fail("vm_fixed", name, float(vm_pu[k]), float(low[k]), "p.u.", abs(vm_pu[k] - low[k]))
        for control, places in self.grid.equipment_places:
            _check_settings(found, control, self.grid.equipment[places], equipment[places])

    def check_outputs(self, found: Findings, period: int, point: Point, p_set: Array, q_set: Array) -> None:
        """A fixed power is judged by its set point, since a voltage-dependent load's result differs."""
        limits = self.grid.p_limits_mw[period]
        p = np.where((limits[:, 0] == limits[:, 1]) & ~self.slack, p_set, point.p_mw)
        q = np.where(self.q_limits[:, 0] == self.q_limits[:, 1], q_set, point.q_mvar)
        found.within("p", self.unit_names, p, limits, "MW", self.base)
        q = np.where(self.grid.running[period], q, np.nan)
        found.within("q", self.unit_names, np.where(self.own_q, q, np.nan), self.q_limits, "Mvar", self.base)
        for unit, output in zip(self.grid.units, point.p_mw.tolist(), strict=True):
            for start, end in unit.zones_mw:
                below = output - start < end - output
                edge, sign = (start, 1) if below else (end, -1)
                found.at_most(
                    "zone", [unit.name], np.array([output]), np.array([edge]), "MW", self.base, sign=sign
                )
        found.within("angle", self.branch_names, point.angle_degree, self.angle_limits, "°", math.degrees(1))

    def check_after_outage(self, found: Findings, period: int, o: int, point: Point) -> None:
        """The outputs that the outage changes."""
        moved = self.slack.copy()
        moved[[u for u, _ in self.grid.outages[o].pickup]] = True
        moved[[own.place for _, own in self.grid.corrections[o] if own.key == "p_mw"]] = True
        p = np.where(moved, point.p_mw, np.nan)
        found.within("p", self.unit_names, p, self.grid.p_limits_mw[period], "MW", self.base)

    def check_network(
        self, found: Findings, point: Point, outage: int | None = None, period: int = 0
    ) -> None:
        """Reactive limits are judged per bus, because runpp's split among a bus's units is arbitrary."""
        emergency = outage is not None
        vm_limits = self.grid.emergency_vm_limits_pu if emergency else self.grid.vm_limits_pu
        q_limits = (
            self.grid.period_q_limits_mvar[period]
            if outage is None
            else self.grid.outage_q_limits_mvar[outage]
        )
        has_supply = np.isfinite(point.vm_pu[self.regulator_buses])  # an outage may cut one off
        q_limits = np.where(has_supply[:, None], q_limits, np.nan)
        state, names = int(emergency), self.branch_names
        found.within("vm", self.bus_names, point.vm_pu, vm_limits, "p.u.", 1.0)
        found.within("q", self.regulator_names, point.regulator_q_mvar, q_limits, "Mvar", self.base)
        found.at_most("s_max", names, _apparent_mva(point), self.s_max[state], "MVA", self.base)
        found.at_most(
            "loading", names, point.loading_percent, self.loading_max[state], "%", self.percent_per_pu
        )

    def check_ramps(
        self, found: Findings, period: int, p_mw: Array, before_mw: Array, switched: ArrayLike = False
    ) -> None:
        """A unit that has `switched` may start at, or stop from, its minimum."""
        least = np.where(switched, [unit.p_min_mw for unit in self.grid.units], 0.0)
        for kind, change in (("ramp_up", p_mw - before_mw), ("ramp_down", before_mw - p_mw)):
            limits = np.array([getattr(unit, f"{kind}_mw") for unit in self.grid.units])
            found.at_most(
                kind,
                self.unit_names,
                change,
                np.maximum(limits * self.grid.horizon.ramp_h[period], least),
                "MW",
                self.base,
            )

    def check_charge(self, found: Findings, period: int, p_mw: Array, before_mwh: Array) -> Array:
        """Each unit's charge after a period at `p_mw`; NaN for a unit without storage."""
        after, last = np.full(len(p_mw), np.nan), period == self.grid.periods - 1
        for k, unit in enumerate(self.grid.units):
            if (store := unit.storage) is not None:
                gain = store.charge_efficiency if p_mw[k] > 0 else 1 / store.discharge_efficiency
                after[k] = before_mwh[k] + gain * p_mw[k] * self.grid.horizon.hours[period]
                limits = np.array(
                    [max(store.min_e_mwh, store.end_e_mwh if last else -math.inf), store.max_e_mwh]
                )
                found.within("energy", [unit.name], after[k : k + 1], limits, "MWh", self.base)
        return after

    def at_assumed_ends(self, p_mw: Array, q_mvar: Array, vm_pu: Array) -> list[str]:
        """The set points, by period, that stand at the end of a range which replaces a missing limit."""
        grid = self.grid
        node_limits = np.tile([0.0, math.inf], (len(grid.bus_node), 1))
        np.maximum.at(node_limits[:, 0], grid.bus_node, grid.vm_limits_pu[:, 0])
        np.minimum.at(node_limits[:, 1], grid.bus_node, grid.vm_limits_pu[:, 1])
        q_ranges = np.array([unit.q_range_mvar for unit in grid.units])
        names = []
        for what, owners, values, ranges, given in (
            ("P", self.unit_names, np.where(self.slack, np.nan, p_mw), grid.p_ranges_mw, grid.p_limits_mw),
            ("Q", self.unit_names, np.where(self.own_q, q_mvar, np.nan), q_ranges, self.q_limits),
            ("the voltage", self.regulator_names, vm_pu, self.vm_ranges, node_limits[self.held_nodes]),
        ):
            width = ranges[..., 1:] - ranges[..., :1]
            rests = (np.abs(values[..., None] - ranges) < 1e-4 * width) & (ranges != given)
            names += [f"{what} of {owners[k]}" for k in np.flatnonzero(rests.any(axis=(0, 2)))]
        return names

    def share_of_limit(self, point: Point, emergency: bool) -> Array:
        """Each branch's flow in percent of its tightest limit; NaN without one."""
        shares = [
            np.where(np.isfinite(limit), 100 * np.nan_to_num(value, posinf=0) / limit, np.nan)
            for value, limit in (
                (_apparent_mva(point), self.s_max[int(emergency)]),
                (point.loading_percent, self.loading_max[int(emergency)]),
            )
        ]
        return np.fmax(*shares)


def _apparent_mva(point: Point) -> Array:
    return np.fmax(np.abs(point.s_from_mva), np.abs(point.s_to_mva))


def _check_settings(found: Findings, control: Control, settings: Sequence[Setting], values: Array) -> None:
    """A position between steps passes if the net has it there already."""
    names, limits = [setting.label for setting in settings], np.array([(s.low, s.high) for s in settings])
    # A choice has no end that could bind.
    unjudged = [own.is_choice and own.low <= x <= own.high for own, x in zip(settings, values, strict=True)]
    found.within(control.stem, names, np.where(unjudged, np.nan, values), limits, control.unit, 1.0)
    for name, setting, value in zip(names, settings, values.tolist(), strict=True):
        off = min(abs(value - round(value)), abs(value - setting.found))
        if setting.stepped and off > found.tolerance:
            found.fail(f"{control.stem}_step", name, value, float(round(value)), "steps", off / 100)
