"""The risk of a network's set points. The batch finds it, and runpp repeats the worst draws."""

import math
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
from psoopf.network.checks.runpp import solvable
from psoopf.network.checks.tables import Tables
from psoopf.network.checks.terms import check_constraints, named_terms
from psoopf.network.flow.convert import to_network
from psoopf.network.flow.ppc import solved_state
from psoopf.network.methods.risk.draws import Draws, scenarios_of
from psoopf.network.methods.risk.flows import Flows
from psoopf.network.methods.risk.tally import Tally
from psoopf.network.model.grid import Grid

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


def assess(grid: Grid, setpoints: Setpoints, sampling: Sampling, tolerance: float) -> Risk:
    if missing := to_network(grid).unmodelled:
        raise Unsupported(f"Draws need the compiled engine, which does not model {listed(missing)}.")
    scenarios = scenarios_of(grid, sampling)
    run = _Run(grid, setpoints, tolerance, sampling.samples or (scenarios.periods if scenarios else 0))
    with progress.bar("draws", len(run.broken) * grid.periods, delay=1.0) as advance:
        for period in range(grid.periods):
            grid.write(run.net, setpoints, period)
            draws = Draws(grid, run.net, period, sampling, scenarios)
            run.sample(period, draws, advance)
    worst = tuple(run.confirm(draw) for draw in run.worst)
    return Risk(
        samples=len(run.broken),
        seed=sampling.seed or 0,
        broken=int(run.broken.sum()),
        limits=run.limit_rows(),
        worst_draws=worst,
        notes=(*draws.notes(), *_notes(grid, worst)),
    )


def _notes(grid: Grid, worst: tuple[dict[str, Any], ...]) -> list[str]:
    notes = ["Voltage set points and equipment stay as they are, so a unit may pass its reactive limit."]
    if grid.periods > 1:
        notes.append("The periods are drawn independently. Ramps and stored energy are not checked in draws.")
    if differing := [str(draw["draw"]) for draw in worst if not draw["confirmed"]]:
        notes.append(
            f"runpp finds another result for draw {listed(differing)}, so treat these figures with care."
        )
    return notes


class _Run:
    def __init__(self, grid: Grid, setpoints: Setpoints, tolerance: float, samples: int) -> None:
        self.grid, self.setpoints, self.network = grid, setpoints, to_network(grid)
        self.net, self.equipment = grid.net_at(setpoints), grid.equipment_values(setpoints)
        self.reader, self.limits, self.flows = PointReader(grid), GridLimits(grid), Flows(grid, self.network)
        self.tally, self.broken = Tally(tolerance), np.zeros(samples, dtype=bool)
        self.worst: list[Worst] = []
        self.starts: list[Complex] = []  # by period: the buses' voltages at the set points

    def sample(self, t: int, draws: Draws, advance: Any) -> None:
        grid, start = self.grid, self.setpoints.start
        fits = start is not None and start.shape == (grid.periods, len(grid.net.bus))
        if not solvable(grid.name, self.net, start[t] if start is not None and fits else None):
            raise InputError(f"The load flow of these set points diverges{grid.horizon.when(t, ' in ')}.")
        v, complete = solved_state(self.net, self.network.nodes)[0], grid.complete(self.setpoints)
        self.starts.append(v[self.network.bus_node])
        p_mw = np.where(self.limits.slack, 0.0, complete.p_mw[t])
        self.flows.at(t, p_mw, np.nan_to_num(complete["q_mvar"][t]), self.equipment[t], v, draws)
        done = 0
        for numbers, powers in draws.batches(max(BATCH_VALUES // self.network.nodes, 64)):
            for outage in (None, *range(len(grid.outages))):
                point, converged, state = self.flows.solve(powers, outage)
                self.tally.begin(len(powers), self._context(t, outage))
                self.tally.add(DIVERGED, np.where(converged, -math.inf, math.inf))
                self._check(self.tally, t, outage, point)
                if state is not None:
                    self._check_constraints(state, converged)
                excess = self.tally.excess
                self.broken[done : done + len(powers)] |= excess > self.tally.tolerance
                self.worst += [
                    Worst(
                        excess[k], int(numbers[k]), t, outage, powers[k].copy(), point.vm_pu[k].copy(), draws
                    )
                    for k in _candidates(excess)
                ]
                self.worst = [self.worst[k] for k in _candidates(np.array([w.excess for w in self.worst]))]
            done += len(powers)
            advance(len(powers))

    def _context(self, t: int, outage: int | None) -> str:
        lost = "" if outage is None else f", without {self.grid.outages[outage].label}"
        return self.grid.horizon.when(t) + lost

    def _check(self, tally: Tally, t: int, outage: int | None, point: Point) -> None:
        """Of one point from runpp, or of a batch."""
        limits = self.limits
        limits.check_slacks(tally, t, point)
        limits.check_network(tally, point, emergency=outage is not None)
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
        grid, net, t = self.grid, self.net, draw.period
        grid.write(net, self.setpoints, t)
        draw.draws.write(net, draw.powers)
        lost = [] if draw.outage is None else [grid.outages[draw.outage]]
        for branch in lost:
            net[branch.table].at[branch.index, "in_service"] = False
        tally, difference = Tally(self.tally.tolerance), math.nan
        tally.begin(1, self._context(t, draw.outage))
        if solvable(grid.name, net, self.starts[t]):
            point = self.reader.read(net, self.equipment[t])
            self._check(tally, t, draw.outage, point)
            if grid.constraints and not lost:
                check_constraints(tally, grid, t, point, named_terms(grid, net, point, self._cost(t, point)))
            difference = float(np.abs(point.vm_pu - draw.vm_pu)[grid.supplied].max())
        else:
            tally.add(DIVERGED, np.array([math.inf]))
        for branch in lost:
            net[branch.table].at[branch.index, "in_service"] = True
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
