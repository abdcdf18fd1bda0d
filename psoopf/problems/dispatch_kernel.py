"""Repairs and scores a batch of dispatches in one compiled pass."""

import numpy as np

from psoopf.arrays import Array
from psoopf.compiled import kernel, lean
from psoopf.problems.dispatch_arrays import Model, Work
from psoopf.problems.dispatch_costs import period_cost, period_emission
from psoopf.problems.dispatch_published import violation, with_dependent_unit, with_slack_unit
from psoopf.problems.dispatch_repair import repair

HANDLINGS = ("repair", "dependent", "penalty", "demand")
REPAIR, DEPENDENT, PENALTY, DEMAND = range(4)


@kernel
def score(m: Model, handling: int, x: Array, moved: Array, scores: Array, details: Array) -> None:
    """For the points x (n, periods·units), fill `moved` with the repaired points and `scores` (2, n).

    `scores` holds the objective and the violation. `details` (n, periods, units + ties + 2), unless it
    has no rows, gets each period's outputs, tie flows, cost and loss.
    """
    periods, units = m.low.shape
    areas = len(m.b00)
    w = Work(
        wish=np.empty((periods, units)),
        p=np.empty((periods, units)),
        flow=np.empty((periods, len(m.ties))),
        loss=np.empty(periods),
        used=np.empty((periods, units)),
        planned=np.empty((2, periods, units)),
        window=np.empty((units, 2)),
        band=np.empty((units, 2)),
        move=np.empty(units),
        bp=np.empty(units),
        b_move=np.empty(units),
        left=np.empty(areas),
        member=np.empty(areas, dtype=np.bool_),
        price=np.empty(areas),
        via=np.empty(areas, dtype=np.int64),
    )
    _score_all(m, w, handling, x, moved, scores, details)


@lean
def _score_all(
    m: Model, w: Work, handling: int, x: Array, moved: Array, scores: Array, details: Array
) -> None:
    for row in range(len(x)):
        _decode(m, w, x[row])
        if handling == DEPENDENT:
            with_dependent_unit(m, w)
        feasible = handling == DEMAND and with_slack_unit(m, w)
        if handling == REPAIR or (handling == DEMAND and not feasible):
            feasible = repair(m, w)
        scores[1, row] = 0.0 if feasible else violation(m, w)
        objective = 0.0
        for t in range(len(w.p)):
            cost = period_cost(m, w, t)
            objective += m.weights[0] * cost + m.weights[1] * w.loss[t]
            if m.weights[2]:
                objective += m.weights[2] * period_emission(m, w, t)
            if len(details):
                _record(w, t, cost, details[row, t])
        scores[0, row] = objective
        _encode(m, w, x[row], moved[row])


@lean
def _decode(m: Model, w: Work, x: Array) -> None:
    units = len(m.units)
    for t in range(len(w.p)):
        for i in range(units):
            w.p[t, i] = w.wish[t, i] = m.low[t, i] + x[t * units + i] * (m.high[t, i] - m.low[t, i])


@lean
def _encode(m: Model, w: Work, x: Array, moved: Array) -> None:
    units = len(m.units)
    for t in range(len(w.p)):
        for i in range(units):
            span = m.high[t, i] - m.low[t, i]
            share = min(max((w.p[t, i] - m.low[t, i]) / span, 0.0), 1.0)
            moved[t * units + i] = share if span > 0 else x[t * units + i]


@lean
def _record(w: Work, t: int, cost: float, details: Array) -> None:
    units = w.p.shape[1]
    for i in range(units):
        details[i] = w.p[t, i]
    for k in range(w.flow.shape[1]):
        details[units + k] = w.flow[t, k]
    details[-2], details[-1] = cost, w.loss[t]
