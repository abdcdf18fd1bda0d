"""The limits of a user's own that the mixed-integer relaxation can hold."""

import math
from typing import NamedTuple

from psoopf.core.constraint import Constraint
from psoopf.core.terms.basic import COST, EMISSION, LOSS
from psoopf.dispatch.model.data import BASE_MW
from psoopf.dispatch.model.fleet import Fleet

AUDIT_TOLERANCE_MW = 1e-6


class Cap(NamedTuple):
    """of_cost·cost + of_emission·emission ≤ high in every period, scaled to the objective's size."""

    of_cost: float
    of_emission: float
    high: float


def can_relax(limit: Constraint) -> bool:
    """Cost and emission are only under-estimated, so they take no floor. The loss takes both."""
    if limit.total:
        return False
    return limit.term == LOSS or (limit.term in (COST, EMISSION) and limit.low == -math.inf)


def caps_of(fleet: Fleet) -> list[Cap]:
    """Each is eased by the audit's tolerance, so that a proof holds for every answer that passes."""
    objective_size = (fleet.steepest_slope or 1.0) * max(float(fleet.demand_mw.sum(axis=1).mean()), 1.0)
    caps = []
    for limit in fleet.constraints:
        if can_relax(limit) and limit.term != LOSS:
            is_cost, size = limit.term == COST, limit.size(BASE_MW)
            slopes = sum(unit.cost_slope if is_cost else unit.emission_slope for unit in fleet.units)
            weight = objective_size / size
            high = weight * (limit.high + AUDIT_TOLERANCE_MW * (size + slopes))
            caps.append(Cap(weight, 0.0, high) if is_cost else Cap(0.0, weight, high))
    return caps


def loss_range_mw(fleet: Fleet) -> tuple[float, float]:
    """Eased in the same way."""
    limits = [limit for limit in fleet.constraints if limit.term == LOSS and can_relax(limit)]
    give = AUDIT_TOLERANCE_MW * (1 + len(fleet.units))
    return (
        max((limit.low for limit in limits), default=-math.inf) - give,
        min((limit.high for limit in limits), default=math.inf) + give,
    )
