"""A lower bound for a network: the cone relaxation, with branching where cost curves are not convex."""

import heapq
import math
import time
from dataclasses import dataclass, field, replace

import numpy as np

from psoopf.core.arrays import Array
from psoopf.core.bound import Bound
from psoopf.core.errors import Unsupported, number
from psoopf.network.checks.screen import why_infeasible
from psoopf.network.formulation.linear import Program, modelled
from psoopf.network.formulation.network_cones import ConeProgram, Relaxed
from psoopf.network.formulation.network_envelope import Envelope
from psoopf.network.model.grid import Grid

METHOD = "second-order cone relaxation"
RELAXED_TERMS = ("cost", "loss", "voltage", "emission")
MOST_BRANCHINGS = 300
CLOSE_ENOUGH = 1e-5  # the share of the bound that the envelopes may still hide
_FAILURES = {
    "MaxTime": "the time limit ended the solver early. Allow it more time.",
    "DualInfeasible": "in the relaxation the objective falls without end. Give the units and buses limits.",
}


def network_bound(grid: Grid, time_limit: float = 60.0) -> Bound:
    started = time.perf_counter()
    deadline = started + number("time_limit", time_limit, 0)
    if reasons := why_infeasible(grid):
        bound = Bound(
            lower_bound=None, method="proof of infeasibility", infeasible=True, notes=tuple(reasons)
        )
    else:
        try:
            if unknown := [term for term, _ in grid.objective.weights if term not in RELAXED_TERMS]:
                raise Unsupported(f"The cone relaxation has no relaxed form of the objective {unknown[0]}.")
            bound = _Tree(ConeProgram(grid, modelled(grid, "The cone relaxation")), deadline).search()
        except Unsupported as reason:
            bound = Bound(lower_bound=None, method=METHOD, notes=(f"No valid bound: {reason}",))
    return replace(bound, seconds=time.perf_counter() - started)


@dataclass(frozen=True, order=True)
class _Node:
    bound: float
    stretches: Array = field(compare=False)  # (envelopes, 2) in MW
    x: Array | None = field(compare=False)  # None where the solver failed, so that the parent's bound stands


class _Tree:
    """Best-first branching on the stretch of output of one unit at a time."""

    def __init__(self, program: ConeProgram, deadline: float) -> None:
        self.program, self.deadline = program, deadline
        base, envelopes = (
            program.base,
            [Envelope(priced, program.grid.objective) for priced in program.priced],
        )
        self.envelopes = [envelope for envelope in envelopes if envelope.quadratic() is None]
        self.powers = np.array([envelope.priced.variable for envelope in self.envelopes], dtype=np.int64)
        # A curve's value is counted in units of its own steepest price, whatever the unit of the costs.
        self.units = base * np.array([envelope.price() for envelope in self.envelopes])
        self.values = program.variables(np.full(len(self.envelopes), -math.inf), math.inf, self.units)
        self.curvature = np.zeros(len(program.low))
        for envelope in envelopes:
            if (c := envelope.quadratic()) is not None:
                program.constant += c[0]
                program.cost[envelope.priced.variable] += c[1] * base
                self.curvature[envelope.priced.variable] += 2 * c[2] * base**2

    def search(self) -> Bound:
        stretches = np.reshape([(own.priced.low, own.priced.high) for own in self.envelopes], (-1, 2))
        if not np.isfinite(stretches).all():
            raise Unsupported("a unit whose cost is not a convex quadratic needs both of its limits.")
        root = self._relax(stretches)
        if math.isnan(root.bound):
            raise Unsupported(_FAILURES.get(root.status, f"Clarabel ended with the status {root.status}."))
        open_nodes, branchings = [_Node(root.bound, stretches, root.x)], 0
        while branchings < MOST_BRANCHINGS and time.perf_counter() < self.deadline:
            if not (halves := self._halves(open_nodes[0])):
                break
            parent = heapq.heappop(open_nodes)
            branchings += 1
            for half in halves:
                child = self._relax(half)
                failed = math.isnan(child.bound)
                bound = parent.bound if failed else max(parent.bound, child.bound)
                heapq.heappush(open_nodes, _Node(bound, half, None if failed else child.x))

        method = METHOD + (f", with {branchings} branchings on cost curves" if branchings else "")
        if open_nodes[0].bound == math.inf:
            note = "No operating point meets all the limits together, whatever the set points."
            return Bound(lower_bound=None, method=method, infeasible=True, notes=(note,))
        return Bound(lower_bound=open_nodes[0].bound, method=method, notes=self._notes())

    def _relax(self, stretches: Array) -> Relaxed:
        program, extra = self.program, Program()
        extra.variables(program.low, program.high, program.cost)
        extra.constant = program.constant
        for envelope, power, value, unit, stretch in zip(
            self.envelopes, self.powers, self.values, self.units, stretches, strict=True
        ):
            if not (arcs := envelope.arcs(*stretch)):
                return Relaxed(math.inf, np.empty(0), "PrimalInfeasible")
            extra.low[power], extra.high[power] = arcs[0].low / program.base, arcs[-1].high / program.base
            intercepts, slopes = envelope.lines(arcs).T
            # The audit's tolerance lets an output stray into a zone, where the curve may be lower.
            intercepts = (
                intercepts - (np.abs(slopes) + envelope.steepest_ripple) * program.give * program.base
            )
            extra.rows([(value, 1.0), (power, -slopes * program.base / unit)], intercepts / unit, math.inf)
        return program.solve(extra, self.curvature, self.deadline - time.perf_counter())

    def _halves(self, node: _Node) -> list[Array]:
        """The node split at the unit whose envelope is furthest below its curve, or nothing."""
        if node.x is None or node.bound == math.inf or not self.envelopes:
            return []
        base = self.program.base
        powers = np.clip(node.x[self.powers] * base, *node.stretches.T)
        arcs = [own.arcs(*stretch) for own, stretch in zip(self.envelopes, node.stretches, strict=True)]
        true = [own.value(a, power) for own, a, power in zip(self.envelopes, arcs, powers, strict=True)]
        hidden = true - node.x[self.values] * self.units
        k = int(np.argmax(hidden))
        low, high = arcs[k][0].low, arcs[k][-1].high
        if hidden.sum() <= CLOSE_ENOUGH * abs(node.bound) or high - low < 1e-4:
            return []
        corners = [
            (left.high, right.low)
            for left, right in zip(arcs[k], arcs[k][1:], strict=False)
            if left.high < high and right.low > low
        ]
        middle = min(max(powers[k], low + (high - low) / 10), high - (high - low) / 10)
        below, above = min(
            corners, key=lambda ends: max(ends[0] - powers[k], powers[k] - ends[1]), default=(middle, middle)
        )
        halves = [node.stretches.copy(), node.stretches.copy()]
        halves[0][k, 1], halves[1][k, 0] = below, above
        return halves

    def _notes(self) -> tuple[str, ...]:
        grid, notes = self.program.grid, []
        if grid.taps or grid.shunts:
            notes.append(
                "Taps and shunts may take any position in their ranges"
                + (", even after an outage." if grid.outages else ".")
            )
        network = self.program.network
        if np.bincount(network.island[np.isfinite(network.va_held)]).max() > 1:
            notes.append("The relaxation frees the angles between slacks, so the bound may be far too low.")
        if grid.objective.weight("voltage"):
            notes.append(
                "The relaxation can lower voltages at no cost, so it bounds voltage deviation weakly."
            )
        return tuple(notes)
