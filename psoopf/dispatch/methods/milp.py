"""The exact answer to a non-convex dispatch: the best point of the bound's own model."""

from contextlib import suppress
from dataclasses import replace
from itertools import filterfalse

from psoopf.core.answer import Answer
from psoopf.core.errors import Unsupported
from psoopf.dispatch.checks.audit import audit_dispatch
from psoopf.dispatch.formulation.caps import can_relax
from psoopf.dispatch.methods.bound import dispatch_bound, unscaled
from psoopf.dispatch.methods.commitment import HELD_PRICES, polish_held
from psoopf.dispatch.methods.ipopt import polish
from psoopf.dispatch.model.data import named
from psoopf.dispatch.model.fleet import Fleet


def solve_milp(fleet: Fleet, time_limit: float = 60) -> Answer:
    for term, _ in fleet.other_terms:
        raise Unsupported(f"milp has no linear form of {named(term)}. Use ipopt or the default.")
    for limit in filterfalse(can_relax, fleet.constraints):
        raise Unsupported(
            f"milp cannot hold the limit {limit}: it takes caps on cost and emission, and limits on the "
            "loss. Use ipopt or the default."
        )
    bound = dispatch_bound(fleet, time_limit)
    if bound.setpoints is None or bound.best_cost is None:
        return Answer(setpoints=None, notes=bound.notes)
    # The model is piecewise linear, so its point may lie a hair off the optimum between two tangents.
    answer, value = Answer(setpoints=bound.setpoints), bound.best_cost
    finish = polish_held if fleet.has_commitment else polish
    with suppress(Unsupported):
        if (finished := finish(fleet, bound.setpoints)).setpoints is not None:
            audit = audit_dispatch(fleet, finished.setpoints)
            if audit.feasible and audit.objective_value <= value + 1e-9 * abs(value):
                answer, value = finished, audit.objective_value
    gap = bound.gap_percent(value)
    proof = () if gap is None or fleet.left_out else (f"Proven to be within {gap:.2g}% of the optimum.",)
    prices = (HELD_PRICES,) if fleet.has_commitment and answer.tables else ()
    proven = unscaled(replace(bound, best_cost=value, notes=()), fleet) if proof else None
    return replace(answer, notes=(*bound.notes, *proof, *prices), bound=proven)
