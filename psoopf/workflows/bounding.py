"""`lower_bound`."""

from __future__ import annotations

from typing import Unpack

from psoopf.core.bound import Bound
from psoopf.core.case import CaseLike
from psoopf.core.errors import number
from psoopf.core.options import CaseOptions, spelt_out
from psoopf.workflows import routes
from psoopf.workflows.loading import load


@spelt_out(CaseOptions)
def lower_bound(case: CaseLike, *, time_limit: float = 60.0, **options: Unpack[CaseOptions]) -> Bound:
    """A value that no feasible answer's objective can be below, with the method that proves it."""
    loaded = load(case, **options)
    seconds = number("time_limit", time_limit, 1e-3)
    if reasons := routes.why_infeasible(loaded):
        return Bound(
            lower_bound=None, method="limits checked against demand", infeasible=True, notes=tuple(reasons)
        )
    return routes.bound(loaded, seconds)
