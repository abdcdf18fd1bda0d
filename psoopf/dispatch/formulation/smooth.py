"""A dispatch in which each output has one smooth cost and one range, solved by Ipopt."""

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from typing import Any, NamedTuple

import casadi
import numpy as np

from psoopf.core.arrays import Array
from psoopf.core.ipopt import Solution, make_solver, run
from psoopf.dispatch.formulation.linear import LinearDispatch
from psoopf.dispatch.formulation.segments import Term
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
    """What one output costs and where it may lie, in MW."""

    term: Term
    low: float
    high: float


@lru_cache(maxsize=4)
def smooth_dispatch(fleet: Fleet, warm: bool) -> "SmoothDispatch":
    """Costs and ranges are parameters, so one solver serves all the trials of a case."""
    return SmoothDispatch(fleet, warm)


class SmoothDispatch:
    def __init__(self, fleet: Fleet, warm: bool) -> None:
        self.linear = linear = LinearDispatch(fleet)
        self.outputs = fleet.periods * len(fleet.units)
        x, terms = (
            casadi.MX.sym("x", len(linear.cost)),
            casadi.MX.sym("terms", self.outputs, len(Term._fields)),
        )
        p = x[: self.outputs]
        c0, c1, c2, c3, e, f, origin, zeta, rate = casadi.horzsplit(terms)
        costs = (
            c0 + p * (c1 + p * (c2 + p * c3)) + e * casadi.sin(f * (origin - p)) + zeta * casadi.exp(rate * p)
        )
        objective = casadi.sum1(costs) + casadi.dot(casadi.DM(linear.cost), x)
        rows = _sparse(linear.rows, len(linear.cost)) @ x
        if fleet.losses is not None:
            by_period = casadi.reshape(p, len(fleet.units), fleet.periods)
            lost = p * casadi.vec(casadi.sparsify(casadi.DM(fleet.losses.b)) @ by_period)  # P_i·(B·P)_i
            bearers: list[dict[int, float]] = [{} for _ in linear.rows]
            for balances, outputs in zip(linear.balances, linear.outputs, strict=True):
                for unit, column in zip(fleet.units, outputs, strict=True):
                    bearers[balances[unit.area]][column] = 1.0
            rows -= _sparse(bearers, self.outputs) @ lost
            objective += fleet.objective.weight("loss") * casadi.sum1(lost)
        problem = {"x": x, "p": casadi.vec(terms), "f": objective, "g": casadi.densify(rows)}
        self.solver = make_solver(problem, OPTIONS | (WARM if warm else {}))
        # A free tie's two parts could grow together without end, and the barrier would let them.
        self.most_mw = 2 * float(np.abs(fleet.limits_mw).max(axis=0).sum(axis=1).max()) + 1

    def solve(self, held: Sequence[Held], start_mw: Array) -> Solution:
        """`held` has an entry for each output, period by period."""
        linear, n = self.linear, self.outputs
        low, high = np.array(linear.low), np.minimum(linear.high, self.most_mw)
        low[:n], high[:n] = [h.low for h in held], [h.high for h in held]
        start = np.zeros(len(low))
        start[:n] = start_mw.ravel()
        found = run(
            self.solver,
            x0=np.clip(start, low, high),
            p=np.array([h.term for h in held]).ravel(order="F"),
            lbx=low,
            ubx=high,
            lbg=linear.row_low,
            ubg=linear.row_high,
        )
        return replace(found, x=found.x.clip(low, high))


def _sparse(rows: Sequence[dict[int, float]], width: int) -> Any:
    numbers = [k for k, row in enumerate(rows) for _ in row]
    columns, values = [column for row in rows for column in row], [v for row in rows for v in row.values()]
    return casadi.DM.triplet(numbers, columns, casadi.DM(values), len(rows), width)
