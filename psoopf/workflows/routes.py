"""Each job goes to the code for its kind of case, which is imported only then.

That keeps pandapower out of a dispatch, and the solvers out of a run that does not use them.
"""

from __future__ import annotations

from dataclasses import replace
from functools import lru_cache
from typing import TYPE_CHECKING, Any, cast

from psoopf.core.bound import Bound, Effort
from psoopf.core.case import Case, Setpoints
from psoopf.core.errors import Unsupported
from psoopf.core.scaling import well_scaled

if TYPE_CHECKING:
    from psoopf.core.answer import Answer
    from psoopf.core.problem import Problem
    from psoopf.core.verdict import Audit
    from psoopf.dispatch.model.fleet import Fleet
    from psoopf.network.model.grid import Grid

TOLERANCE = 1e-6  # per unit on a network, MW in a dispatch
ENGINES = ("compiled", "pandapower")
HANDLINGS = {"network": ("repair", "penalty"), "dispatch": ("repair", "dependent", "penalty", "demand")}
CLASSICAL = {
    "ipopt": "Interior point with exact derivatives, on the same problem as the swarms.",
    "runopp": "pandapower's own optimal power flow. Networks only.",
    "dc": "DC optimal power flow, then the AC audit. Networks only.",
    "lambda": "Equal incremental cost with loss penalty factors. Dispatch only.",
    "milp": "The exact answer to a non-convex dispatch, by mixed-integer programming. Dispatch only.",
}
NO_PROOF = "Nothing can be proven about this case, because part of what its input states was left out."
_ONLY = {"runopp": "network", "dc": "network", "lambda": "dispatch", "milp": "dispatch"}


def _grid(case: Case) -> Grid:
    return cast("Grid", case)


def _fleet(case: Case) -> Fleet:
    return cast("Fleet", case)


def audit(case: Case, setpoints: Setpoints, tolerance: float = TOLERANCE) -> Audit:
    if case.kind == "network":
        from psoopf.network.checks.audit import audit_network

        return audit_network(_grid(case), setpoints, tolerance)
    from psoopf.dispatch.checks.audit import audit_dispatch

    return audit_dispatch(_fleet(case), setpoints, tolerance)


def why_infeasible(case: Case) -> list[str]:
    """Quick proofs that the case has no feasible answer."""
    if case.left_out:
        return []
    if case.kind == "network":
        from psoopf.network.checks import screen as network_screen

        return network_screen.why_infeasible(_grid(case))
    from psoopf.dispatch.checks import screen as dispatch_screen

    return dispatch_screen.why_infeasible(_fleet(case))


def own_setpoints(case: Case) -> Setpoints:
    """Those of a network's own load flow."""
    from psoopf.network.checks import as_found

    return as_found.own_setpoints(_grid(case))


def read_setpoints(case: Case, table: Any) -> Setpoints:
    if case.kind == "network":
        from psoopf.network.read import setpoints as grid_setpoints

        return grid_setpoints.read_setpoints(_grid(case), table)
    from psoopf.dispatch.read.setpoints import read_dispatch

    return read_dispatch(_fleet(case), table)


@lru_cache(maxsize=4)
def problem(case: Case, engine: str, handling: str, threads: int = 1) -> Problem:
    if case.kind == "network":
        from psoopf.network.scoring.problem import NetworkProblem

        return NetworkProblem(_grid(case), engine=engine, handling=handling, threads=threads)
    from psoopf.dispatch.scoring.problem import DispatchProblem

    return DispatchProblem(_fleet(case), handling=handling)


def check_classical(case: Case, method: str) -> None:
    if _ONLY.get(method, case.kind) != case.kind:
        fitting = [name for name in CLASSICAL if _ONLY.get(name, case.kind) == case.kind]
        raise Unsupported(
            f"{method} solves {_ONLY[method]} cases, and {case.name} is a {case.kind} case. "
            f"Use one of {', '.join(fitting)}."
        )


def classical(case: Case, method: str, time_limit: float) -> Answer:
    check_classical(case, method)
    case = well_scaled(case)
    if method == "lambda":
        from psoopf.dispatch.methods.incremental import solve_lambda

        return solve_lambda(_fleet(case))
    if method == "milp":
        from psoopf.dispatch.methods.milp import solve_milp

        return solve_milp(_fleet(case), time_limit)
    if method == "ipopt":
        return cast("Answer", _local_solver(case).solve_ipopt(case))
    from psoopf.network.methods.pandapower_opf import solve_dc, solve_runopp

    return solve_dc(_grid(case)) if method == "dc" else solve_runopp(_grid(case))


def polish(case: Case, setpoints: Setpoints) -> Answer:
    return cast("Answer", _local_solver(case).polish(well_scaled(case), setpoints))


def _local_solver(case: Case) -> Any:
    if case.kind == "network":
        from psoopf.network.methods import ipopt as network_nlp

        return network_nlp
    from psoopf.dispatch.methods import ipopt as dispatch_nlp

    return dispatch_nlp


def bound(case: Case, time_limit: float) -> Bound:
    effort = Effort(seconds=time_limit)
    if case.left_out:
        return Bound(lower_bound=None, method="none", notes=(NO_PROOF, *case.left_out))
    if case.kind == "network":
        from psoopf.network.methods.proof.bound import network_bound

        return network_bound(_grid(case), effort)
    from psoopf.dispatch.methods.bound import dispatch_bound

    scaled = well_scaled(case)
    found = dispatch_bound(_fleet(scaled), effort.seconds)
    values = {key: getattr(found, key) for key in ("lower_bound", "best_cost")}
    return replace(found, **{key: value and value / scaled.objective.scale for key, value in values.items()})
