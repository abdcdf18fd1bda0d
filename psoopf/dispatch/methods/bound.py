"""A proven lower bound for a dispatch: a piecewise-linear under-estimate, refined until the gap closes."""

import math
import time
from dataclasses import replace

import numpy as np

from psoopf.core import deadline
from psoopf.core.arrays import Array
from psoopf.core.bound import Bound, Effort
from psoopf.core.case import Setpoints, listed
from psoopf.core.errors import number
from psoopf.core.highs import FIRST_FOUND
from psoopf.dispatch.checks.audit import audit_dispatch
from psoopf.dispatch.checks.screen import why_infeasible
from psoopf.dispatch.formulation.caps import AUDIT_TOLERANCE_MW, can_relax
from psoopf.dispatch.formulation.descent import descend
from psoopf.dispatch.formulation.feasible import settle
from psoopf.dispatch.formulation.linear import LinearDispatch
from psoopf.dispatch.formulation.relaxation import Relaxation
from psoopf.dispatch.methods.flows import outputs_of, with_flows
from psoopf.dispatch.model.data import named
from psoopf.dispatch.model.fleet import Fleet

METHOD = "piecewise-linear under-estimate (MILP in HiGHS)"
CLOSED = 1e-7  # the relative gap at which the refinement stops
CLOSED_WITH_LIMITS = 1e-5  # they are eased by the audit's tolerance, which leaves a gap of its own
# Shares of the open gap: the error that pruning leaves in a segment, and the gap that one round aims for.
DETAIL, GAP = 0.3, 0.1
BY_CELLS = "Lagrangian relaxation, by dynamic programming over each unit's ramps"
MAX_SEGMENTS = 200_000


def dispatch_bound(fleet: Fleet, time_limit: float = 60, effort: Effort | None = None) -> Bound:
    """The bound is always a solver's dual bound. `best_cost` is always audited.

    Without an `effort` it goes on until the gap closes, and Ctrl-C is left to the caller.
    """
    start, seconds = time.monotonic(), number("time_limit", time_limit, 0)
    for term, _ in fleet.other_terms:
        return Bound(lower_bound=None, method="none", notes=(f"No bound can be proven for {named(term)}.",))
    if not all(map(can_relax, fleet.constraints)):
        return _without_some_limits(fleet, seconds, effort)
    if reasons := why_infeasible(fleet):
        return Bound(lower_bound=None, method="capacity check", infeasible=True, notes=tuple(reasons))
    if (size := _size(fleet)) > MAX_SEGMENTS:
        note = f"The bound's model would have {size:,} parts; the limit is {MAX_SEGMENTS:,}."
        return Bound(lower_bound=None, method="none", notes=(note,))
    proof = _Proof(fleet, start + seconds, effort or Effort(seconds=seconds))
    try:
        proof.run(start)
    except KeyboardInterrupt:
        if effort is None:
            raise
        proof.interrupted = True
    if proof.lower == math.inf and proof.is_borderline():
        note = "The limits can be met, if at all, only by using up the audit's tolerance."
        return Bound(lower_bound=None, method=METHOD, seconds=time.monotonic() - start, notes=(note,))
    # An answer may use the audit's tolerance on every limit, and the bound must hold for that answer too.
    hours = sum(max(own, 1.0) for own in fleet.horizon.hours)
    margin = AUDIT_TOLERANCE_MW * fleet.steepest_slope * hours * (len(fleet.units) + len(fleet.areas))
    return Bound(
        lower_bound=float(proof.lower - margin) if math.isfinite(proof.lower) else None,
        method=BY_CELLS if proof.lower == proof.by_cells else METHOD,
        best_cost=proof.upper if proof.setpoints else None,
        setpoints=proof.setpoints,
        infeasible=proof.lower == math.inf,
        seconds=time.monotonic() - start,
        interrupted=proof.interrupted,
        notes=proof.notes(),
    )


def unscaled(bound: Bound, fleet: Fleet) -> Bound:
    """In the unit of the objective as the user stated it, for a fleet that `well_scaled` made."""
    scale = fleet.objective.scale
    return replace(
        bound,
        lower_bound=None if bound.lower_bound is None else bound.lower_bound / scale,
        best_cost=None if bound.best_cost is None else bound.best_cost / scale,
    )


def _without_some_limits(fleet: Fleet, seconds: float, effort: Effort | None) -> Bound:
    """A limit can only raise the optimum, so the bound holds. Its answer counts only if it meets them all."""
    bound = dispatch_bound(
        replace(fleet, constraints=tuple(filter(can_relax, fleet.constraints))), seconds, effort
    )
    if bound.setpoints is not None and not audit_dispatch(fleet, bound.setpoints).feasible:
        bound = replace(bound, best_cost=None, setpoints=None)
    left_out = listed([str(limit) for limit in fleet.constraints if not can_relax(limit)])
    return replace(
        bound, notes=(*bound.notes, f"The bound leaves out {left_out}, so it holds but may be loose.")
    )


def _size(fleet: Fleet) -> int:
    arcs = sum(len(unit.cost.arcs(unit.p_min_mw, unit.p_max_mw, unit.zones_mw)) for unit in fleet.units)
    return fleet.periods * (arcs + (len(fleet.units) ** 2 // 10 if fleet.losses else 0))


class _Proof:
    """The optimum lies in [lower, upper]. The relaxation holds every answer that is better than `upper`."""

    def __init__(self, fleet: Fleet, end: float, effort: Effort) -> None:
        self.fleet, self.end, self.effort = fleet, end, effort
        self.interrupted = False
        self.relaxation = Relaxation(fleet)
        self.lower, self.upper = -math.inf, math.inf
        self.setpoints: Setpoints | None = None
        self.rounds = 0
        self.stalled = 0
        self.is_slow = False  # the last mixed-integer program used up its time
        self.prices = np.zeros(fleet.periods)  # from the last linear program
        ripples = any(piece.ripples for unit in fleet.units for piece in unit.cost.pieces)
        self.may_try_cells = fleet.has_ramps and fleet.losses is None and ripples and not fleet.has_commitment
        self.by_cells: float | None = None

    @property
    def seconds(self) -> float:
        return self.end - time.monotonic()

    @property
    def target(self) -> float:
        """The absolute gap that counts as closed."""
        share = CLOSED_WITH_LIMITS if self.fleet.constraints else CLOSED
        return share * max(abs(self.lower) if math.isfinite(self.lower) else 0.0, 1e-2)

    @property
    def gap(self) -> float:
        """Until a feasible answer is known, a guess."""
        return self.upper - self.lower if self.setpoints else self.target * 1e4

    @property
    def is_open(self) -> bool:
        is_closed = self.is_near_enough or (self.setpoints and self.gap <= self.target)
        return self.lower < math.inf and not is_closed and self.seconds > 0

    @property
    def is_near_enough(self) -> bool:
        """Whether the best answer is within the gap that was asked for, with a little to spare."""
        best, percent = min(self.upper, self.effort.known), self.effort.gap_percent or 0.0
        return best < math.inf and 100 * (best - self.lower) < 0.9 * percent * abs(best)

    def run(self, start: float) -> None:
        while self.is_open and self.linear_rounds() and not self.effort.root:
            self.end = min(self.end, start + self.effort.branching_seconds)
            if not self.is_open or not self.integer_round():
                break
            if self.is_slow and self.may_try_cells:
                self.cell_rounds()

    def linear_rounds(self) -> bool:
        """Add tangents for as long as they matter, then prune. False if there is nothing more to do."""
        for _ in range(40):
            program = self.relaxation.program(ordered=False)
            solution = program.solve(self.seconds)
            self.lower = max(self.lower, min(solution.bound, self.upper))
            if solution.values is None or solution.duals is None:
                return False
            duals, self.prices = solution.duals, solution.duals[program.balances].mean(axis=1)
            self.offer_solution(program, solution.values)
            missed = self.relaxation.refine(solution.values, self.tolerance, integral=False)
            if missed < max(self.gap / 50, self.target / 4) or not self.is_open:
                break
        if self.setpoints and self.is_open:
            room = self.upper - solution.bound
            self.relaxation.prune(duals, room + self.target, DETAIL * room if self.rounds else math.inf)
        return self.is_open

    def integer_round(self) -> bool:
        """Solve with binaries, more exactly as the gap narrows, and refine at the solution."""
        program, gap = self.relaxation.program(ordered=True), self.gap
        # The first round is short: its job is a good answer, against which much can be pruned.
        # So are the next, for as long as dynamic programming may need the time.
        seconds = self.seconds if self.rounds and not self.may_try_cells else self.seconds / 6
        left = self.seconds
        solution = program.solve(0.97 * seconds, gap=max(gap * GAP, self.target / 2), cutoff=self.upper)
        self.lower, self.rounds = max(self.lower, min(solution.bound, self.upper)), self.rounds + 1
        self.is_slow = left - self.seconds > 0.9 * seconds
        missed = 0.0
        if solution.values is not None:
            self.offer_solution(program, solution.values)
            missed = self.relaxation.refine(solution.values, self.tolerance, integral=True)
        self.stalled = 0 if missed or self.gap < 0.9 * gap else self.stalled + 1
        return self.stalled < 3

    def cell_rounds(self) -> None:
        """Branching gets nowhere on a long schedule with valve points. Dynamic programming does."""
        from psoopf.dispatch.formulation import cells

        self.may_try_cells = False
        if not cells.suits(self.fleet):
            return
        for lower, p_mw in cells.bounds(self.fleet, self.prices, lambda: self.is_open):
            if self.lower < lower < self.upper:
                self.lower = self.by_cells = lower
            if p_mw is not None and (finished := self.descended(self.fleet, p_mw)) is not None:
                self.offer(self.fleet, finished)

    @property
    def tolerance(self) -> float:
        """The error that is left alone in one output's cost."""
        return self.target / (8 * self.fleet.periods * len(self.fleet.units))

    def offer_solution(self, program: LinearDispatch, values: Array) -> None:
        p_mw = self.relaxation.outputs(program, values)
        if program.commitment is None:
            self.offer(self.fleet, p_mw)
        elif (on := program.commitment.chosen(values)) is not None:
            self.offer(self.fleet.holding(on), p_mw * on)

    def offer(self, fleet: Fleet, p_mw: Array) -> None:
        """Keep these outputs, or feasible ones near them, if they are the best so far."""
        audit = audit_dispatch(fleet, outputs_of(fleet, p_mw), 1e-8)
        if not audit.feasible:
            settled = self.settled(fleet, p_mw)
            if settled is None:
                return
            p_mw, audit = settled, audit_dispatch(fleet, outputs_of(fleet, settled), 1e-7)
        if audit.feasible and audit.objective_value < self.upper:
            self.upper, self.setpoints = audit.objective_value, with_flows(fleet, p_mw)
            self.lower = min(self.lower, self.upper)

    def settled(self, fleet: Fleet, p_mw: Array) -> Array | None:
        if fleet.constraints:
            return self.descended(fleet, p_mw)
        return settle(fleet, p_mw, max(self.seconds, 0.5))

    def descended(self, fleet: Fleet, p_mw: Array) -> Array | None:
        with deadline.time_limit(max(self.seconds, 0.5)):
            point = descend(fleet, p_mw)
        return point.x[: p_mw.size].reshape(p_mw.shape) if point.solved else None

    def is_borderline(self) -> bool:
        """False only if the relaxation has no solution even with the audit's tolerance on every limit."""
        program = self.relaxation.program(ordered=False)
        program.widen(AUDIT_TOLERANCE_MW)
        return program.solve(max(self.seconds, 1.0), gap=FIRST_FOUND).bound < math.inf

    def notes(self) -> tuple[str, ...]:
        if self.lower == math.inf:
            return ("No dispatch meets all the limits together: even their relaxation has no solution.",)
        if (self.setpoints and self.gap <= 10 * self.target) or self.is_near_enough:
            return ()
        if self.interrupted:
            return ("The search was interrupted before the gap closed.",)
        if self.effort.root and self.lower > -math.inf:
            return ()
        cause = (
            "The time limit was reached" if self.seconds < 0.5 else "The solver could make no more progress"
        )
        return (f"{cause} before {'the gap closed' if self.lower > -math.inf else 'any bound was proven'}.",)
