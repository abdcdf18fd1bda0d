"""A linear or mixed-integer program, built row by row and solved by HiGHS."""

import math
from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor, wait
from dataclasses import dataclass
from threading import Event
from typing import Any

import numpy as np

from psoopf.core.arrays import Array

WAIT_SECONDS = 0.1
LARGE_ROWS = 10_000

FIRST_FOUND = 1e30  # a gap that any solution closes


@dataclass(frozen=True)
class Solution:
    bound: float  # proven: no solution is cheaper. inf if there is none, −inf if nothing was proven
    values: Array | None = None  # of the columns, if a solution was found
    duals: Array | None = None  # of the rows, for a linear program that was solved


class Program:
    """Minimise offset + cost·x, with each column and each row between its two bounds."""

    def __init__(self) -> None:
        self.offset = 0.0
        self.cost: list[float] = []
        self.low: list[float] = []
        self.high: list[float] = []
        self.binaries: list[int] = []
        self.row_low: list[float] = []
        self.row_high: list[float] = []
        self.rows: list[dict[int, float]] = []

    def column(self, low: float = -math.inf, high: float = math.inf, cost: float = 0.0) -> int:
        self.cost.append(cost)
        self.low.append(low)
        self.high.append(high)
        return len(self.cost) - 1

    def choice(self, costs: Iterable[float]) -> tuple[list[int], list[int]]:
        """Columns of which exactly one is 1, and the binaries that say "this one or a later one".

        Branching on those halves the options, where branching on one option would leave nearly all.
        """
        options = [self.column(0, 1, cost) for cost in costs]
        onwards = [self.column(0, 1) for _ in options[1:]]
        self.binaries += onwards
        self.row(dict.fromkeys(options[:1] + onwards[:1], 1.0), 1, 1)
        for k, later in enumerate(onwards):
            self.row({later: -1.0} | dict.fromkeys([options[k + 1], *onwards[k + 1 : k + 2]], 1.0), 0, 0)
        return options, onwards

    def row(self, terms: dict[int, float], low: float = -math.inf, high: float = math.inf) -> int:
        self.rows.append(terms)
        self.row_low.append(low)
        self.row_high.append(high)
        return len(self.rows) - 1

    def solve(self, seconds: float, *, gap: float | None = None, cutoff: float = math.inf) -> Solution:
        """With a `gap`, in the objective's unit, the binaries are binary; without one they are relaxed."""
        import highspy

        integral = gap is not None and bool(self.binaries)
        options = {"output_flag": False, "threads": 1, "time_limit": max(float(seconds), 1e-3)}
        options |= {"primal_feasibility_tolerance": 1e-9, "dual_feasibility_tolerance": 1e-9}
        if gap is not None and integral:
            options |= {"mip_rel_gap": 0.0, "mip_abs_gap": gap, "mip_feasibility_tolerance": 1e-8}
            options |= {"objective_bound": cutoff}
        solver = highspy.Highs()
        for name, value in options.items():
            solver.setOptionValue(name, value)
        solver.passModel(self._for_highs(integral))
        _run(solver)
        status, info, found = solver.getModelStatus(), solver.getInfo(), solver.getSolution()
        if status == highspy.HighsModelStatus.kInfeasible:
            return Solution(cutoff if integral else math.inf)
        optimal = status == highspy.HighsModelStatus.kOptimal
        if integral and (optimal or status == highspy.HighsModelStatus.kTimeLimit):
            return Solution(
                min(info.mip_dual_bound, cutoff), np.array(found.col_value) if found.value_valid else None
            )
        if optimal:
            return Solution(
                info.objective_function_value, np.array(found.col_value), np.array(found.row_dual)
            )
        return Solution(-math.inf)

    def _for_highs(self, integral: bool) -> object:
        import highspy

        model = highspy.HighsLp()
        model.num_col_, model.num_row_, model.offset_ = len(self.cost), len(self.rows), self.offset
        model.col_cost_, model.col_lower_, model.col_upper_ = self.cost, self.low, self.high
        model.row_lower_, model.row_upper_ = self.row_low, self.row_high
        matrix = model.a_matrix_
        matrix.format_ = highspy.MatrixFormat.kRowwise
        matrix.start_ = np.cumsum([0, *map(len, self.rows)])
        matrix.index_ = [column for row in self.rows for column in row]
        matrix.value_ = [value for row in self.rows for value in row.values()]
        if integral:
            kinds = [highspy.HighsVarType.kContinuous] * len(self.cost)
            for column in self.binaries:
                kinds[column] = highspy.HighsVarType.kInteger
            model.integrality_ = kinds
        return model


def _run(solver: Any) -> None:
    """In a thread of its own, so that Ctrl-C is seen and another library's HiGHS settings do not clash."""
    stop = Event()
    solver.cbMipInterrupt.subscribe(lambda call: call.interrupt(stop.is_set()))
    if solver.getNumRow() > LARGE_ROWS:  # a call for each pivot would slow the many small programs
        solver.cbSimplexInterrupt.subscribe(lambda call: call.interrupt(stop.is_set()))
    with ThreadPoolExecutor(1) as pool:
        try:
            running = pool.submit(solver.run)
            while not running.done():
                wait([running], WAIT_SECONDS)  # on Windows, Ctrl-C cannot end a wait without a timeout
            running.result()
        finally:
            stop.set()
