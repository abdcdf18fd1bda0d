"""The audit of a network: `runpp` at the set points, then every limit and cost from its result tables.

It shares no code with the search or the solvers.
"""

import math
import threading
from collections import defaultdict
from collections.abc import Callable

import numpy as np

from psoopf.core import progress
from psoopf.core.arrays import Complex
from psoopf.core.audit_commitment import Logbook, logbook
from psoopf.core.case import Setpoints, listed
from psoopf.core.commitment import ON
from psoopf.core.errors import InputError, number
from psoopf.core.terms import TERMS
from psoopf.core.verdict import Audit, Limit
from psoopf.network.checks.feeder import FeederChecks
from psoopf.network.checks.limits import Findings, GridLimits
from psoopf.network.checks.point import Point, PointReader
from psoopf.network.checks.tables import Tables
from psoopf.network.checks.terms import check_constraints, named_terms, value_of
from psoopf.network.model.commitment import holding
from psoopf.network.model.decided import as_built
from psoopf.network.model.grid import Grid
from psoopf.network.model.net_tables import bus_rows
from psoopf.network.model.outages import without
from psoopf.network.model.runpp import solvable

_ELSEWHERE_PU = 0.02  # voltages this far apart belong to different solutions of the load flow

_recent = threading.local()


def audit_network(grid: Grid, setpoints: Setpoints, tolerance: float = 1e-6) -> Audit:
    """Check every limit to `tolerance` per unit, in each period and after each outage.

    A slack's P and the Q of a unit that holds a voltage are results: their set points are not read.
    """
    grid = as_built(grid, setpoints)
    book = None
    if grid.has_commitment:
        complete = grid.complete(setpoints)
        book = logbook(grid.units, grid.horizon, complete.p_mw, complete[ON])
        grid = holding(grid, np.array(book.on))
        setpoints = setpoints.changed(on=np.array(book.on, dtype=float))
    bench = getattr(_recent, "bench", None)
    if bench is None or bench.grid is not grid:
        bench = _Bench(grid)
    _recent.bench = None  # an interrupted audit may leave an outage in the net
    auditor = _Auditor(bench, setpoints, number("tolerance", tolerance, 0), book)
    with progress.bar("audit", grid.horizon.rows, delay=1.0) as advance:
        for period in range(grid.periods):
            auditor.audit_period(period, advance)
    _recent.bench = bench
    return auditor.verdict()


def broken_in_period(grid: Grid, setpoints: Setpoints, period: int, tolerance: float = 1e-6) -> list[Limit]:
    """The limits that one period breaks by itself, the worst first."""
    auditor = _Auditor(_Bench(as_built(grid, setpoints)), setpoints, tolerance)
    auditor.audit_period(period, lambda _: None)
    broken = [limit for _, limit in sorted(auditor.found.broken, key=lambda entry: -entry[0])]
    return [limit for limit in broken if not limit.kind.startswith(("ramp", "energy"))]


class _Bench:
    """What audits of one grid share. It is kept between them, since a study audits thousands of trials."""

    def __init__(self, grid: Grid) -> None:
        self.grid = grid
        self.net = grid.net_at(grid.as_found())
        self.equipment = np.empty(0)  # the values that `net` holds
        self.reader = PointReader(grid)
        self.limits = GridLimits(grid)

    def solve(self, start: Complex | None = None) -> Point | None:
        return (
            self.reader.read(self.net, self.equipment) if solvable(self.grid.name, self.net, start) else None
        )


class _Auditor:
    def __init__(
        self, bench: _Bench, setpoints: Setpoints, tolerance: float, book: Logbook | None = None
    ) -> None:
        self.bench, self.grid, self.limits, self.setpoints = bench, bench.grid, bench.limits, setpoints
        self.p, self.q, self.vm = (self.grid.complete(setpoints)[key] for key in ("p_mw", "q_mvar", "vm_pu"))
        self.equipment = self.grid.equipment_values(setpoints)
        read = (self.p[:, ~self.limits.slack], self.q[:, self.limits.own_q], self.vm, self.equipment)
        if not all((np.abs(values) < 1e12).all() for values in read) or (self.vm <= 0).any():
            raise InputError("Set points must be finite numbers, and voltages above zero.")

        self.found = Findings(tolerance)
        self.feeder = FeederChecks(self.grid, self.equipment, self.found)
        self.found.broken += [(math.inf, limit) for limit in (book.broken if book else ())]
        self.book, self.tables = book, Tables(self.grid, self.limits, book)
        self.terms: dict[str, float] = defaultdict(float)
        self.objective = 0.0
        self.converged, self.needed_start = True, False
        self.outputs = [np.array([unit.before_mw for unit in self.grid.units], dtype=float)]
        self.charge = np.array(
            [unit.storage.start_e_mwh if unit.storage else np.nan for unit in self.grid.units]
        )
        self.outages: list[tuple[float, float, str, str]] = []  # (excess, loading, name, description)
        for name, mw in self.grid.stranded:
            self.found.fail("unsupplied", name, mw, 0.0, "MW", math.inf)

    def audit_period(self, t: int, advance: Callable[[int], object]) -> None:
        grid, found, limits = self.grid, self.found, self.limits
        found.context = grid.horizon.when(t)
        limits.check_controls(found, self.vm[t], self.equipment[t])
        grid.write(self.bench.net, self.setpoints, t)
        self.bench.equipment = self.equipment[t]
        has_supply = self.feeder.has_supply(self.bench.net)
        point, start = self._solve(t) if has_supply else (None, None)
        p_mw = np.where(limits.slack, np.nan, self.p[t]) if point is None else point.p_mw
        limits.check_ramps(found, t, p_mw, self.outputs[-1], self.book.switched[t] if self.book else False)
        self.outputs.append(p_mw)
        self.charge = limits.check_charge(found, t, p_mw, self.charge)
        costs = self.tables.add_units(t, p_mw, point, self.charge)
        if point is None:
            if has_supply:
                self._diverged()
            self.converged = False
        else:
            limits.check_outputs(found, t, point, self.p[t], self.q[t])
            limits.check_network(found, point, period=t)
            costs += [own.price * value for own, value in zip(grid.equipment, self.equipment[t], strict=True)]
            self.feeder.check_point(point)
            self._score(t, point, math.fsum(costs) + self.feeder.move_cost(t))
            self.tables.add_network(t, point)
            self._audit_outages(t, start, advance)
        advance(1)
        self.tables.add_equipment(t, self.equipment[t])

    def _solve(self, t: int) -> tuple[Point | None, Complex | None]:
        """The period's load flow, and the answer's own voltages if runpp had to start from them."""
        point, given = self.bench.solve(), self.setpoints.start
        if given is None or given.shape != (self.grid.periods, len(self.grid.net.bus)):
            return point, None
        if (
            point is not None
            and np.abs(point.vm_pu - np.abs(given[t]))[self.grid.supplied].max() < _ELSEWHERE_PU
        ):
            return point, None
        again = self.bench.solve(given[t])
        if again is None or (
            point is not None and np.nanmin(again.vm_pu) < np.nanmin(point.vm_pu) + _ELSEWHERE_PU
        ):
            return self.bench.solve(), None
        self.needed_start = True
        return again, given[t]

    def _diverged(self) -> None:
        self.found.fail("diverged", "the load flow diverges", math.nan, math.nan, "", math.inf)

    def _audit_outages(self, t: int, start: Complex | None, advance: Callable[[int], object]) -> None:
        found, net, hour = self.found, self.bench.net, self.found.context
        for o, outage in enumerate(self.grid.outages):
            found.context, before = f"{hour}, without {outage.label}", len(found.broken)
            moves = outage.pickup or self.grid.corrections[o]
            if moves:
                self.grid.write(net, self.grid.after_outage(self.setpoints, o), t)
            with without(net, outage):
                point = self.bench.solve(start)
            if moves:
                self.grid.write(net, self.setpoints, t)
            advance(1)
            loading, most_loaded, vm = math.nan, None, np.array([math.nan])
            if point is None:
                self._diverged()
            else:
                self.limits.check_after_outage(found, t, o, point)
                self.limits.check_network(found, point, o)
                shares, vm = (
                    self.limits.share_of_limit(point, emergency=True),
                    point.vm_pu[np.isfinite(point.vm_pu)],
                )
                if not np.isnan(shares).all():
                    loading = float(np.nanmax(shares))
                    most_loaded = self.grid.branches[np.nanargmax(shares)].name
            excess, worst = max(found.broken[before:], key=lambda entry: entry[0], default=(0.0, None))
            description = str(worst).replace(found.context, "") if worst else None
            row = {"name": outage.name, "feasible": worst is None, "worst": description}
            row |= {"most_loaded": most_loaded, "loading_percent": loading}
            row |= {"min_vm_pu": float(vm.min()), "max_vm_pu": float(vm.max())}
            row |= {
                "broken": len(found.broken) - before,
                "excess_pu": excess if math.isfinite(excess) else math.nan,
            }
            row["lost_load_mw"] = self._lost_load_mw() if outage.splits and point is not None else 0.0
            self.tables.add("outages", t, {key: [value] for key, value in row.items()})
            if worst is None:
                description = (
                    f"{most_loaded} at {loading:.1f}% of its limit" if most_loaded else "no limit is near"
                )
            self.outages.append((excess, np.nan_to_num(loading), outage.name, f"{hour} ({description})"))

    def _lost_load_mw(self) -> float:
        """Of the loads that had supply, and have none in the last load flow."""
        net = self.bench.net
        dark = (np.isnan(net.res_bus.vm_pu.to_numpy()) & self.grid.supplied)[bus_rows(net, "load")]
        return float((net.load.p_mw * net.load.scaling)[dark & net.load.in_service.to_numpy()].sum())

    def _score(self, t: int, point: Point, cost: float) -> None:
        grid, hours = self.grid, self.grid.horizon.hours[t]
        named = named_terms(grid, t, self.bench.net, point, cost)
        for name, value in named.items():
            self.terms[name] += hours * value
        for term, weight in grid.objective.terms:
            self.objective += hours * weight * float(value_of(term, grid, t, point, named, single=True)[0])
        check_constraints(self.found, grid, t, point, named)
        if interfaces := {
            own.term.name: own.term for own in grid.constraints if own.term.kind == "interface"
        }:
            flows = [float(value_of(term, grid, t, point, named)[0]) for term in interfaces.values()]
            self.tables.add("interfaces", t, {"name": list(interfaces), "p_mw": flows})

    def verdict(self) -> Audit:
        terms, value = dict(self.terms), self.objective
        if not self.converged:
            terms, value = dict.fromkeys([*TERMS, *terms], math.nan), math.nan
        outputs = [p_mw.tolist() for p_mw in self.outputs[1:]]
        return Audit(
            cost=terms["cost"],
            objective_value=value,
            loss_mw=terms["loss"],
            p_mw=outputs if self.grid.periods > 1 else outputs[0],
            violations=tuple(limit for _, limit in sorted(self.found.broken, key=lambda entry: -entry[0])),
            binding=tuple(self.found.binding),
            terms=terms,
            tables=self.tables.by_name(),
            notes=(*self.feeder.notes(), *self._outage_notes(), *self._range_notes(), *self._other_notes()),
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
        if skipped := [outage.with_loss for outage in self.grid.skipped_outages]:
            notes.append(f"Skipped, because they split the network: {listed(skipped, 20)}.")
        return notes

    def _range_notes(self) -> list[str]:
        names = self.limits.at_assumed_ends(self.p, self.q, self.vm)
        note = (
            f"The answer rests on a range assumed for a missing limit, so state that limit: {listed(names)}."
        )
        return [note] if names else []

    def _other_notes(self) -> list[str]:
        notes = [f"Not checked. {text}" for text in self.grid.left_out]
        if self.needed_start:
            notes.append(
                "From its own starts runpp diverges or finds a collapsed solution, so the audit started it "
                "from the answer's voltages. It still solved the equations itself. On the net of this "
                'result, pass init="results".'
            )
        return notes
