"""`solve`, `audit` and `lower_bound`."""

import math
import os
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from psoopf.core import progress as bars
from psoopf.core.bound import Bound
from psoopf.core.case import Case, Setpoints
from psoopf.core.deadline import Interrupt, finishing
from psoopf.core.errors import InputError, notice, number, whole
from psoopf.core.processes import in_processes
from psoopf.core.verdict import Audit
from psoopf.workflows import routes
from psoopf.workflows.loading import load
from psoopf.workflows.result import Result, Trial
from psoopf.workflows.stored import outputs_in, read_result, setpoints_in
from psoopf.workflows.trials import MAX_TRIALS, Plan, make_plan, no_answer, run_trials

PROOF_SECONDS = 5.0  # spent on proving a case infeasible when no trial found a feasible point


def solve(
    case: Any,
    algorithm: Any = None,
    *,
    seed: int = 0,
    trials: int = 1,
    evaluations: int | None = None,
    particles: int | None = None,
    settings: Mapping[str, Any] | None = None,
    polish: bool | None = None,
    engine: str = "compiled",
    handling: str | None = None,
    time_limit: float | None = None,
    stall: int | None = None,
    target: float | None = None,
    workers: int = 1,
    progress: bool = True,
    **options: Any,
) -> Result:
    """Solve a case and audit the answer.

    With no `algorithm`, the default swarm runs and its answer is polished. A named algorithm runs as
    published, unpolished unless `polish` is true. `evaluations`, `time_limit` (seconds), `stall`
    (evaluations without gain) and `target` (objective) each end a trial. `options` are those of `load`.
    The answer does not depend on `workers`.
    """
    loaded = load(case, **options)
    plan = make_plan(
        loaded,
        algorithm,
        settings={**(settings or {}), **({} if particles is None else {"particles": particles})},
        seed=seed,
        evaluations=evaluations,
        time_limit=time_limit,
        stall=stall,
        target=target,
        polish=polish,
        engine=engine,
        handling=handling,
    )
    if plan.classical:
        given = {
            "trials": trials != 1,
            "seed": seed != 0,
            "workers": workers != 1,
            "engine": engine != "compiled",
        }
        given |= {"evaluations": evaluations is not None, "stall": stall is not None}
        given |= {"target": target is not None, "handling": handling is not None}
        if ignored := [name for name, is_given in given.items() if is_given]:
            notice(f"{plan.name} is no random search, so it ignores: {', '.join(ignored)}.")
    return explained(carry_out(loaded, plan, trials, workers, progress))


def carry_out(case: Case, plan: Plan, trials: int, workers: int, progress: bool) -> Result:
    trials, workers = whole("trials", trials, 1, MAX_TRIALS), whole("workers", workers, 1, 1024)
    if reasons := routes.why_infeasible(case):
        verdict = no_answer("infeasible", reasons)
        nothing = Trial(setpoints=None, audit=verdict, search_audit=verdict)
        return Result(
            case=case, algorithm=plan.name, seed=plan.seed, proven_infeasible=True, _trials=(nothing,)
        )
    if plan.classical:
        trials = 1  # it draws no random numbers
    if workers > 1 and trials > 1:
        shares = _in_processes(case, plan, trials, workers, progress)
    else:
        with bars.bar(plan.name, trials * plan.budget(case), progress) as advance:
            shares = [run_trials(case, replace(plan, threads=workers), range(trials), advance)]
    done = tuple(sorted((trial for share in shares for trial in share), key=lambda trial: trial.number))
    if not done:
        raise KeyboardInterrupt
    seconds = [sum(trial.search_seconds for trial in share) for share in shares]
    return Result(
        case=case,
        algorithm=plan.name,
        seed=plan.seed,
        search_seconds=max(*seconds, sum(seconds) / min(workers, len(shares))),
        _trials=done if len(done) == trials else (*done[:-1], replace(done[-1], stopped_by="interrupt")),
    )


def _in_processes(case: Case, plan: Plan, trials: int, workers: int, progress: bool) -> list[list[Trial]]:
    """After Ctrl-C every worker hands in what it has."""
    size = math.ceil(trials / (4 * workers))
    shares: list[list[Trial]] = []
    with TemporaryDirectory() as folder, bars.bar(plan.name, trials, progress) as advance:
        flag = Path(folder, "stop")
        jobs = [(case, plan, range(k, min(k + size, trials)), flag) for k in range(0, trials, size)]
        with suppress(KeyboardInterrupt), finishing(Interrupt(flag)):
            for share in in_processes(_share_of_trials, jobs, min(workers, trials)):
                shares.append(share)
                advance(len(share))
    return shares


def _share_of_trials(job: tuple[Case, Plan, range, Path]) -> list[Trial]:
    case, plan, numbers, flag = job
    interrupt = Interrupt(flag)
    with suppress(KeyboardInterrupt), bars.bar(plan.name, 0, wanted=False):
        return [] if interrupt.requested else run_trials(case, plan, numbers, None, interrupt)
    return []


def explained(result: Result) -> Result:
    """Tell "proven infeasible" from "none found", if no trial was feasible."""
    if result.feasible or result.proven_infeasible or result.interrupted:
        return result
    unproven = replace(
        result, _notes=("No feasible point was found, which does not prove that none exists.",)
    )
    if result._best.stopped_by == "time":
        return unproven
    try:
        bound = routes.bound(result.case, PROOF_SECONDS)
    except KeyboardInterrupt:
        return unproven
    if bound.infeasible:
        note = f"Proven infeasible: even a relaxation of the case has no solution ({bound.method})."
    elif bound.best_cost is not None:
        note = "No feasible point was found by this run, but the case has one. Try another algorithm."
    else:
        [note] = unproven._notes
    if result.evaluations and math.isfinite(result.cost):  # a search, at a point whose load flow converges
        note += " The limits listed are those that stay broken at the least-violating point."
    return replace(
        result, proven_infeasible=bound.infeasible, _notes=(note, *(bound.notes if bound.infeasible else ()))
    )


def audit(
    case: Any, setpoints: Any = None, *, dispatch: Any = None, tolerance: float | None = None, **options: Any
) -> Audit:
    """Recompute the cost of set points, and check every limit.

    `setpoints` is a result, a result.json, a table (a path or a DataFrame), a list of outputs in MW, or
    a mapping with `p_mw` and any of `vm_pu`, `tap_pos`, `shunt_step`, `q_mvar` and `tie_mw`. Whatever is
    not given stays as found. `dispatch` replaces the outputs: a list, or a result of the reduced case.
    `tolerance` is in per unit on a network and in MW in a dispatch.
    """
    return audited(case, setpoints, dispatch, tolerance, options)[1]


def audited(
    source: Any, given: Any, dispatch: Any, tolerance: float | None, options: Mapping[str, Any]
) -> tuple[Case, Audit]:
    tolerance = routes.TOLERANCE if tolerance is None else number("tolerance", tolerance, 0)
    if given is None and dispatch is not None and (case := load(source, **options)).kind == "dispatch":
        source, given, dispatch, options = case, dispatch, None, {}
    case, setpoints = read_point(source, given, options)
    if dispatch is not None:
        setpoints = setpoints.changed(p_mw=outputs_in(dispatch, case, setpoints.p_mw))
    return case, routes.audit(case, setpoints, tolerance)


def read_point(source: Any, given: Any, options: Mapping[str, Any]) -> tuple[Case, Setpoints]:
    """The case, and set points for it from anything that `audit` takes."""
    options = {key: value for key, value in options.items() if value is not None}
    place = "The set points"
    if isinstance(given, str | os.PathLike):
        given = Path(given) / "result.json" if os.path.isdir(given) else Path(given)
        if given.suffix.lower() == ".json":
            place, given = str(given), read_result(given)
            options = _with_stored_options(source, given, options, place)
    case = load(source, **options)
    return case, _setpoints(case, given, place)


def _with_stored_options(
    source: Any, document: Mapping[str, Any], options: dict[str, Any], place: str
) -> Any:
    """A stored result is audited under the options that it was solved with, unless others are given."""
    chosen = {**getattr(source, "changes", {}), **options}
    stored = {k: v for k, v in document.get("options", {}).items() if v is not None and k not in chosen}
    if stored:
        listed = ", ".join(f"{key} = {value}" for key, value in stored.items())
        notice(f"{place} was solved with {listed}, so the audit uses the same.")
    return stored | options


def _setpoints(case: Case, given: Any, place: str) -> Setpoints:
    if given is None:
        if case.kind != "network":
            raise InputError(f"{case.name} has no dispatch of its own. Give the outputs to audit.")
        return routes.own_setpoints(case)
    if isinstance(given, Result):
        if given._best.setpoints is None:
            raise InputError(f"That result has no set points: {given.violations[0]}")
        given = given._best.setpoints
    if isinstance(given, Path) or hasattr(given, "columns"):
        return routes.read_setpoints(case, given)
    return setpoints_in(given if isinstance(given, Mapping) else {"p_mw": given}, case, place)


def lower_bound(case: Any, *, time_limit: float = 60.0, **options: Any) -> Bound:
    """A value that no feasible answer's objective can be below, with the method that proves it."""
    loaded = load(case, **options)
    seconds = number("time_limit", time_limit, 1e-3)
    if reasons := routes.why_infeasible(loaded):
        return Bound(
            lower_bound=None, method="limits checked against demand", infeasible=True, notes=tuple(reasons)
        )
    return routes.bound(loaded, seconds)
