"""The audit of a network: `runpp` at the set points, then every limit and cost from its result tables.

It shares no code with the search or the solvers.
"""

import math
import threading
from collections import defaultdict
from collections.abc import Callable
from typing import Any

import numpy as np

from psoopf.core import progress
from psoopf.core.arrays import Array
from psoopf.core.case import Columns, Setpoints, listed
from psoopf.core.errors import InputError, number
from psoopf.core.state import State
from psoopf.core.verdict import Audit
from psoopf.network.checks.curves import cost_on, emitted, piece_at
from psoopf.network.checks.limits import Findings, GridLimits
from psoopf.network.checks.point import Point, PointReader
from psoopf.network.checks.runpp import solvable
from psoopf.network.model.grid import Grid
from psoopf.network.model.net_tables import texts

_recent = threading.local()


def audit_network(grid: Grid, setpoints: Setpoints, tolerance: float = 1e-6) -> Audit:
    """Check every limit to `tolerance` per unit, in each hour and after each outage.

    A slack's P and the Q of a unit that holds a voltage are results: their set points are not read.
    """
    bench = getattr(_recent, "bench", None)
    if bench is None or bench.grid is not grid:
        bench = _Bench(grid)
    _recent.bench = None  # an interrupted audit may leave an outage in the net
    auditor = _Auditor(bench, setpoints, number("tolerance", tolerance, 0))
    with progress.bar("audit", grid.periods * (1 + len(grid.outages)), delay=1.0) as advance:
        for period in range(grid.periods):
            auditor.audit_period(period, advance)
    _recent.bench = bench
    return auditor.verdict()


class _Bench:
    """What audits of one grid share. It is kept between them, since a study audits thousands of trials."""

    def __init__(self, grid: Grid) -> None:
        self.grid = grid
        self.net = grid.net_at(grid.as_found())
        self.reader = PointReader(grid)
        self.limits = GridLimits(grid)
        self.load_buses = grid.supplied & ~np.isin(grid.bus_node, self.limits.held_nodes)

    def solve(self) -> Point | None:
        return self.reader.read(self.net) if solvable(self.grid.name, self.net) else None


class _Auditor:
    def __init__(self, bench: _Bench, setpoints: Setpoints, tolerance: float) -> None:
        self.bench, self.grid, self.limits, self.setpoints = bench, bench.grid, bench.limits, setpoints
        self.p, self.q, self.vm, self.tap, self.step = self.grid.complete(setpoints)
        read = (self.p[:, ~self.limits.slack], self.q[:, self.limits.own_q], self.vm, self.tap, self.step)
        if not all((np.abs(values) < 1e12).all() for values in read) or (self.vm <= 0).any():
            raise InputError("Set points must be finite numbers, and voltages above zero.")

        self.found = Findings(tolerance)
        self.tables: dict[str, Columns] = defaultdict(lambda: defaultdict(list))
        self.terms = dict.fromkeys(["cost", "loss", "voltage"], 0.0)
        if any(unit.emission for unit in self.grid.units):
            self.terms["emission"] = 0.0
        self.own_objective = 0.0
        self.outputs = [np.array([unit.p_previous_mw for unit in self.grid.units], dtype=float)]
        self.charge = np.array(
            [unit.storage.start_e_mwh if unit.storage else np.nan for unit in self.grid.units]
        )
        self.outages: list[tuple[float, float, str, str]] = []  # (excess, loading, name, description)
        for name, mw in self.grid.stranded:
            self.found.fail("unsupplied", name, mw, 0.0, "MW", math.inf)

    def audit_period(self, t: int, advance: Callable[[int], object]) -> None:
        grid, found, limits = self.grid, self.found, self.limits
        found.context = f", hour {t + 1}" if grid.periods > 1 else ""
        limits.check_controls(found, self.vm[t], self.tap[t], self.step[t])
        grid.write(self.bench.net, self.setpoints, t)
        point = self.bench.solve()
        p_mw = np.where(limits.slack, np.nan, self.p[t]) if point is None else point.p_mw
        limits.check_ramps(found, p_mw, self.outputs[-1])
        self.outputs.append(p_mw)
        self.charge = limits.check_charge(found, p_mw, self.charge, last=t == grid.periods - 1)
        if point is None:
            self._diverged()
            self.terms = dict.fromkeys(self.terms, math.nan)
            self.own_objective = math.nan
            self._add_units(t, p_mw, None)
        else:
            limits.check_outputs(found, t, point, self.p[t], self.q[t])
            limits.check_network(found, point, emergency=False)
            self._score(point, self._add_units(t, p_mw, point))
            self._add_network(t, point)
            self._audit_outages(t, advance)
        advance(1)
        self._add_controls(t)

    def _diverged(self) -> None:
        self.found.fail("diverged", "the load flow diverges", math.nan, math.nan, "", math.inf)

    def _audit_outages(self, t: int, advance: Callable[[int], object]) -> None:
        found, net, hour = self.found, self.bench.net, self.found.context
        for branch in self.grid.outages:
            found.context, before = f"{hour}, without {branch.label}", len(found.broken)
            net[branch.table].at[branch.index, "in_service"] = False
            point = self.bench.solve()
            net[branch.table].at[branch.index, "in_service"] = True
            advance(1)
            loading, most_loaded, vm = math.nan, None, np.array([math.nan])
            if point is None:
                self._diverged()
            else:
                self.limits.check_slacks(found, t, point)
                self.limits.check_network(found, point, emergency=True)
                shares, vm = (
                    self.limits.share_of_limit(point, emergency=True),
                    point.vm_pu[self.grid.supplied],
                )
                if not np.isnan(shares).all():
                    loading = float(np.nanmax(shares))
                    most_loaded = self.grid.branches[np.nanargmax(shares)].name
            excess, worst = max(found.broken[before:], key=lambda entry: entry[0], default=(0.0, None))
            description = str(worst).replace(found.context, "") if worst else None
            row = {"name": branch.name, "feasible": worst is None, "worst": description}
            row |= {"most_loaded": most_loaded, "loading_percent": loading}
            row |= {"min_vm_pu": float(vm.min()), "max_vm_pu": float(vm.max())}
            self._add("outages", t, {key: [value] for key, value in row.items()})
            if worst is None:
                description = (
                    f"{most_loaded} at {loading:.1f}% of its limit" if most_loaded else "no limit is near"
                )
            self.outages.append((excess, np.nan_to_num(loading), branch.name, f"{hour} ({description})"))

    def _score(self, point: Point, cost: float) -> None:
        self.terms["cost"] += cost
        self.terms["loss"] += point.loss_mw
        self.terms["voltage"] += float(np.abs(point.vm_pu[self.bench.load_buses] - 1).sum())
        if self.grid.objective.function is not None:
            flows = [part for s in (point.s_from_mva, point.s_to_mva) for part in (s.real, s.imag)]
            arrays = (cost, point.loss_mw, point.p_mw, point.q_mvar, point.vm_pu, point.va_degree, *flows)
            state = State(*(np.array([values]) for values in arrays))
            self.own_objective += float(self.grid.objective.call(state)[0])

    def _add_units(self, t: int, p_mw: Array, point: Point | None) -> float:
        """Add the rows of the generators table, and return their cost."""
        units, gaps = self.grid.units, np.full(len(p_mw), np.nan)
        q_mvar = gaps if point is None else point.q_mvar
        pieces = [piece_at(unit.cost, p) for unit, p in zip(units, p_mw.tolist(), strict=True)]
        costs = [
            cost_on(piece, p) + cost_on(piece_at(unit.q_cost, q), q)
            for unit, piece, p, q in zip(units, pieces, p_mw.tolist(), q_mvar.tolist(), strict=True)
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
            "vm_pu": gaps if point is None else point.vm_pu[self.bench.reader.unit_bus],
            "cost": costs,
        }
        if any(piece.fuel for piece in pieces):
            columns["fuel"] = [piece.fuel for piece in pieces]
        if "emission" in self.terms:
            columns["emission"] = [emitted(u.emission, p) for u, p in zip(units, p_mw.tolist(), strict=True)]
            self.terms["emission"] += math.fsum(columns["emission"])
        if any(unit.storage for unit in units):
            columns["e_mwh"] = self.charge
        self._add("generators", t, columns)
        return math.fsum(costs)

    def _add_network(self, t: int, point: Point) -> None:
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
        self._add("buses", t, buses)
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
        self._add("branches", t, flows)

    def _add_controls(self, t: int) -> None:
        taps, shunts = self.grid.taps, self.grid.shunts
        if taps:
            ratios = [tap.ratio(position) for tap, position in zip(taps, self.tap[t].tolist(), strict=True)]
            keys = {"element": [tap.table for tap in taps], "index": [tap.index for tap in taps]}
            self._add(
                "taps",
                t,
                keys | {"name": [tap.name for tap in taps], "tap_pos": self.tap[t], "ratio": ratios},
            )
        if shunts:
            names = {"index": [shunt.index for shunt in shunts], "name": [shunt.name for shunt in shunts]}
            self._add("shunts", t, names | {"step": self.step[t]})

    def _add(self, table: str, t: int, columns: dict[str, Any]) -> None:
        """An infinite number, which is a missing limit, is shown as NaN."""
        if self.grid.periods > 1:
            columns = {"period": [t + 1] * len(columns["name"])} | columns
        for name, values in columns.items():
            if isinstance(values, np.ndarray):
                values = np.where(np.isinf(values), np.nan, values)
            self.tables[table][name] += values.tolist() if hasattr(values, "tolist") else values

    def verdict(self) -> Audit:
        objective = self.grid.objective
        value = self.own_objective + sum(weight * self.terms[term] for term, weight in objective.weights)
        outputs = [p_mw.tolist() for p_mw in self.outputs[1:]]
        return Audit(
            cost=self.terms["cost"],
            objective_value=value,
            loss_mw=self.terms["loss"],
            p_mw=outputs if self.grid.periods > 1 else outputs[0],
            violations=tuple(limit for _, limit in sorted(self.found.broken, key=lambda entry: -entry[0])),
            binding=tuple(self.found.binding),
            terms=self.terms,
            tables={name: dict(columns) for name, columns in self.tables.items()},
            notes=(*self._outage_notes(), *self._range_notes()),
        )

    def _outage_notes(self) -> list[str]:
        notes = []
        if self.outages:
            ranked = sorted(self.outages, key=lambda outage: outage[:2], reverse=True)
            notes.append(f"The worst outage is {ranked[0][2]}{ranked[0][3]}.")
            if failing := list(dict.fromkeys(name for excess, _, name, _ in ranked if excess)):
                notes.append(
                    f"Limits are broken after these outages, the worst first: {listed(failing, 20)}."
                )
        if skipped := [branch.name for branch in self.grid.skipped_outages]:
            notes.append(f"Skipped, because they split the network: {listed(skipped, 20)}.")
        return notes

    def _range_notes(self) -> list[str]:
        names = self.limits.at_assumed_ends(self.p, self.q, self.vm)
        note = (
            f"The answer rests on a range assumed for a missing limit, so state that limit: {listed(names)}."
        )
        return [note] if names else []
