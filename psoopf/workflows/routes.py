"""Each job goes to its case's backend, under the rules that hold for every kind of case."""

from __future__ import annotations

from functools import lru_cache
from typing import TYPE_CHECKING, Any

from psoopf.core.backend import Backend
from psoopf.core.bound import Bound, Effort
from psoopf.core.case import Case, Setpoints
from psoopf.core.errors import Unsupported
from psoopf.core.options import DISPATCH, NETWORK
from psoopf.core.scaling import well_scaled
from psoopf.core.verdict import TOLERANCE, Audit
from psoopf.dispatch.backend import DispatchBackend
from psoopf.network.backend import NetworkBackend

if TYPE_CHECKING:
    from psoopf.core.answer import Answer
    from psoopf.core.problem import Problem

# A source goes to the first that opens it.
BACKENDS: dict[str, Backend[Any]] = {DISPATCH: DispatchBackend(), NETWORK: NetworkBackend()}
CLASSICAL = {name: title for own in reversed(BACKENDS.values()) for name, title in own.methods.items()}
ENGINES = tuple(dict.fromkeys(engine for own in BACKENDS.values() for engine in own.engines))
NO_PROOF = "Nothing can be proven about this case, because part of what its input states was left out."


def backend(case: Case) -> Backend[Any]:
    return BACKENDS[case.kind]


def audit(case: Case, setpoints: Setpoints, tolerance: float = TOLERANCE) -> Audit:
    return backend(case).audit(case, setpoints, tolerance)


def why_infeasible(case: Case) -> list[str]:
    """Quick proofs that the case has no feasible answer."""
    return [] if case.left_out else backend(case).why_infeasible(case)


@lru_cache(maxsize=4)
def problem(case: Case, engine: str, handling: str, threads: int = 1) -> Problem:
    return backend(case).problem(case, engine, handling, threads)


def check_classical(case: Case, method: str) -> None:
    if method not in backend(case).methods and not (method == "milp" and case.has_commitment):
        [kind] = [kind for kind, own in BACKENDS.items() if method in own.methods]
        raise Unsupported(
            f"{method} solves {kind} cases, and {case.name} is a {case.kind} case. "
            f"Use one of {', '.join(backend(case).methods)}."
        )


def classical(case: Case, method: str, time_limit: float) -> Answer:
    check_classical(case, method)
    return backend(case).classical(well_scaled(case), method, time_limit)


def polish(case: Case, setpoints: Setpoints) -> Answer:
    return backend(case).polish(well_scaled(case), setpoints)


def bound(case: Case, effort: Effort) -> Bound:
    if case.left_out:
        return Bound(lower_bound=None, method="none", notes=(NO_PROOF, *case.left_out))
    return backend(case).bound(case, effort)
