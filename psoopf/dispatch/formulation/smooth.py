"""A dispatch in which each output has one smooth cost and one range, solved by Ipopt."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import lru_cache
from typing import Any, NamedTuple

import casadi
import numpy as np
from scipy.sparse import csc_matrix

from psoopf.core.affine import Affine
from psoopf.core.arrays import Array, Index
from psoopf.core.ipopt import Solution, make_solver, run
from psoopf.core.smooth import SmoothCurve
from psoopf.core.state import QUANTITIES
from psoopf.core.tracing import LimitRows, trace
from psoopf.dispatch.formulation.linear import linear_dispatch
from psoopf.dispatch.model.data import BASE_MW
from psoopf.dispatch.model.fleet import Fleet

OPTIONS = {
    "max_iter": 500,
    "tol": 1e-10,
    "constr_viol_tol": 1e-8,
    "acceptable_constr_viol_tol": 1e-7,
    "acceptable_tol": 1e-7,
}
# A small barrier and no push off the bounds, so that a good start is not given up.
WARM = {
    "mu_init": 1e-5,
    "bound_push": 1e-8,
    "bound_frac": 1e-8,
    "slack_bound_push": 1e-8,
    "slack_bound_frac": 1e-8,
}


class Held(NamedTuple):
    """What one output costs, and where it may lie in MW."""

    objective: SmoothCurve  # its share of the native terms, over the whole period
    cost: SmoothCurve  # in $/h, for the other terms and the limits
    low: float
    high: float


@lru_cache(maxsize=4)
def smooth_dispatch(fleet: Fleet, warm: bool) -> "SmoothDispatch":
    """Costs and ranges are parameters, so one solver serves all the trials of a case."""
    return SmoothDispatch(fleet, warm)


class SmoothDispatch:
    """If a limit, or a term that is not native, reads a period's cost or loss, that becomes a variable."""

    def __init__(self, fleet: Fleet, warm: bool) -> None:
        self.fleet, self.linear = fleet, linear_dispatch(fleet)
        self.limits: list[LimitRows] = []  # with places among all the rows
        self.cost_rows: Index | None = None  # (periods,) those that define the cost, if it is read
        self._loss_rows: Index | None = None
        linear, outputs = self.linear, fleet.periods * len(fleet.units)
        parts, part_periods, part_costs = self._add_increments()
        self._bounded = len(linear.low)  # any later variable is free
        add_terms = self._traced_terms() if fleet.other_terms or fleet.constraints else None
        x = casadi.MX.sym("x", len(linear.cost))
        curves = casadi.MX.sym("curves", outputs, 2 * len(SmoothCurve._fields))
        p, fields = x[:outputs], casadi.horzsplit(curves)
        shares, costs = (SmoothCurve(*half).value(p, casadi) for half in (fields[:9], fields[9:]))
        objective = casadi.sum1(shares) + casadi.dot(casadi.DM(linear.cost), x)
        rows = casadi.DM(csc_matrix(linear.matrix())) @ x
        if self.cost_rows is not None:
            rows -= self._summed(costs, self.cost_rows[:, None])
        if parts:
            paid = SmoothCurve(*map(casadi.DM, np.transpose(part_costs))).value(x[parts, 0], casadi)
            weights = fleet.objective.weight("cost") * fleet.horizon.duration_h[part_periods]
            objective += casadi.dot(casadi.DM(weights), paid)
            if self.cost_rows is not None:
                rows -= self._summed(paid, self.cost_rows[part_periods], np.arange(len(parts)))
        if fleet.losses is not None:
            by_period = casadi.reshape(p, len(fleet.units), fleet.periods)
            lost = p * casadi.vec(casadi.sparsify(casadi.DM(fleet.losses.b)) @ by_period)  # P_i·(B·P)_i
            rows -= self._summed(lost, linear.unit_balances)
            if self._loss_rows is not None:
                rows -= self._summed(lost, self._loss_rows[:, None])
            hours = np.repeat(fleet.horizon.duration_h, len(fleet.units))
            objective += fleet.objective.weight("loss") * casadi.sum1(lost * hours)
        if add_terms is not None:
            more, below_zero = add_terms(x)
            objective += more
            rows += casadi.vertcat(casadi.MX(rows.numel() - below_zero.numel(), 1), below_zero)
        problem = {"x": x, "p": casadi.vec(curves), "f": objective, "g": casadi.densify(rows)}
        self.solver = make_solver(problem, OPTIONS | (WARM if warm else {}))
        # A free tie's two parts could grow together without end, and the barrier would let them.
        self.most_mw = 2 * float(np.abs(fleet.limits_mw).max(axis=0).sum(axis=1).max()) + 1

    def solve(self, held: Sequence[Held], start_mw: Array) -> Solution:
        """`held` has an entry for each output, period by period."""
        linear, n = self.linear, len(held)
        low, high = linear.low.copy(), linear.high.copy()
        high[: self._bounded] = np.minimum(high[: self._bounded], self.most_mw)
        low[:n], high[:n] = [h.low for h in held], [h.high for h in held]
        curves = np.array([h.objective + h.cost for h in held])
        start = np.zeros(len(low))
        start[:n] = np.clip(start_mw.ravel(), low[:n], high[:n])
        self._start_totals(start, SmoothCurve(*curves.T[9:]))
        found = run(
            self.solver,
            x0=np.clip(start, low, high),
            p=curves.ravel(order="F"),
            lbx=low,
            ubx=high,
            lbg=linear.row_low,
            ubg=linear.row_high,
        )
        return replace(found, x=found.x.clip(low, high))

    def _add_increments(self) -> tuple[list[int], list[int], list[SmoothCurve]]:
        """The variables, periods and costs of the parts of each uncertain cost, which no `Held` has."""
        parts, periods, costs = [], [], []
        for (t, i), output in np.ndenumerate(self.linear.outputs):
            curve, (low, high) = self.fleet.units[i].cost, self.fleet.reach_mw[:, t, i]
            if curve.uncertain:
                widths, pieces = zip(*curve.increments(low, max(low, high)), strict=True)
                own = self.linear.variables(0.0, widths)
                if low < high:
                    self.linear.require(Affine.of(np.array(output)) - Affine.of(own).sum(), low, low)
                parts += own.tolist()
                periods += [t] * len(own)
                costs += [SmoothCurve(*piece.coefficients) for piece in pieces]
        return parts, periods, costs

    def _traced_terms(self) -> Callable[[Any], Any]:
        """Add the terms' variables and rows. Returns the map from x to their objective and those rows."""
        fleet, linear = self.fleet, self.linear
        zeros = np.zeros(fleet.periods)
        blank = fleet.state(zeros, zeros, fleet.reach_mw[0], np.arange(fleet.periods))
        shapes = {name: getattr(blank, name).shape for name in QUANTITIES}
        hours = fleet.horizon.duration_h
        on = fleet.on_in(np.arange(fleet.periods))
        traced = trace(
            fleet.other_terms, fleet.constraints, shapes, hours, BASE_MW, on=on, _units=fleet.units
        )
        self._variables = {"p_mw": linear.outputs}
        if "q_mvar" in traced.used:
            self._variables["q_mvar"] = linear.variables(np.zeros(shapes["q_mvar"]), 0.0)
        if "cost" in traced.used:
            self.cost_rows = self._add_total("cost", linear.linear_cost())
        if "loss_mw" in traced.used:
            self._loss_rows = self._add_total("loss_mw", linear.linear_loss())
        tops = linear.variables(np.full(traced.tops.numel(), -np.inf), np.inf)
        rows = linear.rows([], -np.inf, np.zeros(traced.rows.numel()))
        self.limits = [replace(limit, rows=rows[limit.rows]) for limit in traced.limits]
        read = np.concatenate([*(self._variables[name][at] for name, at in traced.used.items()), tops])
        symbols = casadi.vertcat(traced.inputs, traced.tops)
        function = casadi.Function("terms", [symbols], [traced.objective, traced.rows])
        return lambda x: function(x[read.tolist(), 0])

    def _add_total(self, name: str, linear_part: Affine) -> Index:
        """A variable for each period, and rows that equate it to this part and whatever is then taken off."""
        total = self._variables[name] = self.linear.variables(np.full(self.fleet.periods, -np.inf), np.inf)
        return self.linear.require(Affine.of(total) - linear_part, 0.0, 0.0)

    def _start_totals(self, start: Array, costs: SmoothCurve) -> None:
        """A function may not be defined at a cost or a loss of zero."""
        p_mw = self.linear.p_mw(start)
        if self.cost_rows is not None:
            start[self._variables["cost"]] = costs.value(p_mw.ravel(), np).reshape(p_mw.shape).sum(axis=1)
        if self._loss_rows is not None and self.fleet.losses is not None:
            start[self._variables["loss_mw"]] = [self.fleet.losses.total_mw(p) for p in p_mw]

    def _summed(self, values: Any, rows: Index, places: Index | None = None) -> Any:
        """A column as long as the rows, with each output's value added at its place in `rows`."""
        places = self.linear.outputs if places is None else places
        rows, outputs = (a.ravel() for a in np.broadcast_arrays(rows, places))
        shape = (len(self.linear.row_low), len(outputs))
        return casadi.DM(csc_matrix((np.ones(len(rows)), (rows, outputs)), shape=shape)) @ values
