"""The risk of a network's set points. The batch finds it, and runpp repeats the worst draws."""

import itertools
import math
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from typing import Any, NamedTuple

import numpy as np

from psoopf.core import progress
from psoopf.core.arrays import Array, Complex, Mask
from psoopf.core.case import Setpoints, listed
from psoopf.core.errors import InputError, Unsupported
from psoopf.core.risk import Risk, Sampling, share_of
from psoopf.core.state import State
from psoopf.core.verdict import Limit
from psoopf.network.checks.limits import GridLimits
from psoopf.network.checks.point import Point, PointReader
from psoopf.network.checks.tables import Tables
from psoopf.network.checks.terms import check_constraints, named_terms
from psoopf.network.flow.convert import to_network
from psoopf.network.flow.ppc import solved_state
from psoopf.network.methods.risk.draws import Draws, scenarios_of
from psoopf.network.methods.risk.flows import Flows
from psoopf.network.methods.risk.tally import Tally
from psoopf.network.model.grid import Grid
from psoopf.network.model.outages import without
from psoopf.network.model.runpp import solvable
from psoopf.network.model.source import Profile

CONFIRMED_DRAWS = 3
AGREEMENT_PU = 1e-6  # on voltages, and on the largest excess over a limit
BATCH_VALUES = 100_000  # draws × nodes at a time, which keeps the arrays in the processor's cache
DIVERGED = Limit("diverged", "the load flow diverges", math.nan, math.nan, "")


class Worst(NamedTuple):
    excess: float  # per unit; infinite if the load flow diverges
    number: int
    period: int
    outage: int | None
    powers: Complex
    vm_pu: Array
    draws: Draws
    start: Complex  # the buses' voltages with nothing drawn


def assess(grid: Grid, setpoints: Setpoints, sampling: Sampling, tolerance: float) -> Risk:
    if missing := to_network(grid).unmodelled:
        raise Unsupported(f"Draws need the compiled engine, which does not model {listed(missing)}.")
    scenarios = scenarios_of(grid, sampling)
    run = _Run(grid, setpoints, tolerance, sampling.samples or (scenarios.periods if scenarios else 0))
    outages = [None, *(o for o, outage in enumerate(grid.outages) if not outage.splits)]
    with progress.bar("draws", len(run.broken) * grid.periods * len(outages), delay=1.0) as advance:
        for period, outage in itertools.product(range(grid.periods), outages):
            run.sample(period, outage, sampling, scenarios, advance)
    worst = tuple(run.confirm(draw) for draw in run.worst)
    return Risk(
        samples=len(run.broken),
        seed=sampling.seed or 0,
        broken=int(run.broken.sum()),
        limits=run.limit_rows(),
        worst_draws=worst,
        notes=(*run.notes, *_notes(grid, worst)),
    )


def _notes(grid: Grid, worst: tuple[dict[str, Any], ...]) -> list[str]:
    notes = ["Voltage set points and equipment stay as they are, so a unit may pass its reactive limit."]
    if grid.periods > 1:
        notes.append("The periods are drawn independently. Ramps and stored energy are not checked in draws.")
    if splitting := [outage.name for outage in grid.outages if outage.splits]:
        notes.append(f"Not drawn, because they split the network: the outages {listed(splitting)}.")
    if differing := [str(draw["draw"]) for draw in worst if not draw["confirmed"]]:
        notes.append(
            f"runpp finds another result for draw {listed(differing)}, so treat these figures with care."
        )
    return notes


class _Run:
    def __init__(self, grid: Grid, setpoints: Setpoints, tolerance: float, samples: int) -> None:
        self.grid, self.setpoints, self.network = grid, setpoints, to_network(grid)
        self.reader, self.limits, self.flows = PointReader(grid), GridLimits(grid), Flows(grid, self.network)
        self.tally, self.broken = Tally(tolerance), np.zeros(samples, dtype=bool)
        self.worst: list[Worst] = []
        self.notes: list[str] = []

    @contextmanager
    def _net_at(self, t: int, outage: int | None) -> Iterator[tuple[Any, Setpoints]]:
        """A new net in that period and after that outage, with the set points that it then has."""
        setpoints = self.setpoints if outage is None else self.grid.after_outage(self.setpoints, outage)
        net = self.grid.net_at(setpoints, t)
        with nullcontext() if outage is None else without(net, self.grid.outages[outage]):
            yield net, setpoints

    def sample(
        self, t: int, outage: int | None, sampling: Sampling, scenarios: Profile | None, advance: Any
    ) -> None:
        grid, tally, context, given = self.grid, self.tally, self._context(t, outage), self.setpoints.start
        start = given[t] if given is not None and given.shape == (grid.periods, len(grid.net.bus)) else None
        with self._net_at(t, outage) as (net, setpoints):
            if not solvable(grid.name, net, start):
                raise InputError(f"The load flow diverges even with nothing drawn{context}.")
            v = solved_state(net, self.network.nodes)[0]
            p_mw = self.reader.read(net, grid.equipment_values(setpoints)[t]).p_mw
            draws = Draws(grid, net, p_mw, t, sampling, scenarios)
        self.notes = self.notes or draws.notes()
        self.flows.at(t, outage, setpoints, v, draws)
        done, start = 0, v[self.network.bus_node]
        for numbers, powers in draws.batches(max(BATCH_VALUES // self.network.nodes, 64)):
            point, converged, state = self.flows.solve(powers)
            tally.begin(len(powers), context)
            tally.add(DIVERGED, np.where(converged, -math.inf, math.inf))
            self._check_batch(outage, point)
            self._check(tally, t, outage, point)
            if state is not None:
                self._check_constraints(state, converged)
            self.broken[done : done + len(powers)] |= tally.excess > tally.tolerance
            self.worst += [
                Worst(tally.excess[k], int(numbers[k]), t, outage, powers[k], point.vm_pu[k], draws, start)
                for k in _candidates(tally.excess)
            ]
            self.worst = [self.worst[k] for k in _candidates(np.array([own.excess for own in self.worst]))]
            done += len(powers)
            advance(len(powers))

    def _context(self, t: int, outage: int | None) -> str:
        lost = "" if outage is None else f", without {self.grid.outages[outage].label}"
        return self.grid.horizon.when(t) + lost

    def _check_batch(self, outage: int | None, point: Point) -> None:
        """What the audit's `check_network` does for one point."""
        grid, limits, tally, state = self.grid, self.limits, self.tally, int(outage is not None)
        vm_limits = grid.vm_limits_pu if outage is None else grid.emergency_vm_limits_pu
        q_limits = grid.period_q_limits_mvar[0] if outage is None else grid.outage_q_limits_mvar[outage]
        names, s_mva = limits.branch_names, np.fmax(np.abs(point.s_from_mva), np.abs(point.s_to_mva))
        tally.within("vm", limits.bus_names, point.vm_pu, vm_limits, "p.u.", 1.0)
        tally.within("q", limits.regulator_names, point.regulator_q_mvar, q_limits, "Mvar", limits.base)
        tally.at_most("s_max", names, s_mva, limits.s_max[state], "MVA", limits.base)
        tally.at_most(
            "loading", names, point.loading_percent, limits.loading_max[state], "%", limits.percent_per_pu
        )

    def _check(self, tally: Tally, t: int, outage: int | None, point: Point) -> None:
        """The other limits, of one point from runpp or of a batch."""
        limits = self.limits
        if outage is None:
            slacks_mw = np.where(limits.slack, point.p_mw, np.nan)
            tally.within("p", limits.unit_names, slacks_mw, self.grid.p_limits_mw[t], "MW", limits.base)
        else:
            limits.check_after_outage(tally, t, outage, point)
        for name, mw in self.grid.stranded:
            tally.fail("unsupplied", name, mw, 0.0, "MW", mw / limits.base)
        if outage is not None:
            return
        tally.within(
            "angle", limits.branch_names, point.angle_degree, limits.angle_limits, "°", math.degrees(1)
        )
        for u, unit in enumerate(self.grid.units):
            for start, end in unit.zones_mw:
                depth = np.minimum(point.p_mw[..., u : u + 1] - start, end - point.p_mw[..., u : u + 1])
                name = f"{unit.name}, its depth in {start:g}-{end:g} MW"
                tally.at_most("zone", [name], depth, np.zeros(1), "MW", limits.base)

    def _check_constraints(self, state: State, converged: Mask) -> None:
        for constraint in self.grid.constraints:
            found, size = constraint.term.values(state), constraint.size(self.limits.base)
            values = np.full((len(converged), found.shape[1]), np.nan)
            for side, sign, end in (("max", 1, constraint.high), ("min", -1, constraint.low)):
                values[converged] = np.where(np.isfinite(found), found, sign * math.inf)
                for k in range(values.shape[1]):
                    kind, name = constraint.named(side, k, values.shape[1])
                    column, unit = values[:, k : k + 1], constraint.term.unit
                    self.tally.at_most(kind, [name], column, np.array([end]), unit, size, sign=sign)

    def confirm(self, draw: Worst) -> dict[str, Any]:
        """The same draw by runpp and the audit's own checks."""
        grid, t, tally, difference = self.grid, draw.period, Tally(self.tally.tolerance), math.nan
        tally.begin(1, self._context(t, draw.outage))
        with self._net_at(t, draw.outage) as (net, setpoints):
            draw.draws.write(net, draw.powers)
            if solvable(grid.name, net, draw.start):
                point = self.reader.read(net, grid.equipment_values(setpoints)[t])
                self.limits.check_network(tally, point, draw.outage)
                self._check(tally, t, draw.outage, point)
                if grid.constraints and draw.outage is None:
                    named = named_terms(grid, t, net, point, self._cost(t, point))
                    check_constraints(tally, grid, t, point, named)
                difference = float(np.abs(point.vm_pu - draw.vm_pu)[grid.supplied].max())
            else:
                tally.add(DIVERGED, np.array([math.inf]))
        ours, theirs = (max(float(excess), 0.0) for excess in (draw.excess, tally.excess[0]))
        same = math.isclose(ours, theirs, abs_tol=AGREEMENT_PU + tally.tolerance)
        broken = [limit for _, limit in sorted(tally.worst.values(), key=lambda entry: -entry[0])]
        return {
            "draw": draw.number,
            "confirmed": same and not difference > AGREEMENT_PU,
            "vm_difference_pu": difference,
            "violations": [limit.to_dict() for limit in broken],
        }

    def _cost(self, t: int, point: Point) -> float:
        costs = Tables(self.grid, self.limits).add_units(t, point.p_mw, point, point.p_mw)
        return math.fsum(costs) + float(np.dot([own.price for own in self.grid.equipment], point.equipment))

    def limit_rows(self) -> tuple[dict[str, Any], ...]:
        counts, worst = self.tally.counts, self.tally.worst
        return tuple(
            {"element": limit.element, "kind": limit.kind}
            | share_of(counts[key], len(self.broken))
            | {"limit": limit.limit, "worst": limit.value, "unit": limit.unit}
            for key in sorted(counts, key=lambda key: (-counts[key], -worst[key][0]))
            for limit in [worst[key][1]]
        )


def _candidates(excess: Array) -> list[int]:
    """The places of the worst draws. One that diverges is enough, so that some flows are compared."""
    order = np.argsort(-excess, kind="stable")
    diverged = int(np.count_nonzero(excess == math.inf))
    return [*order[: min(diverged, 1)], *order[diverged:]][:CONFIRMED_DRAWS]
