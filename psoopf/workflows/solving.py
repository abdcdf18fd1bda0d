"""`solve`: trials in this process or in several."""

from __future__ import annotations

import math
import time
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, Unpack

from psoopf.core import progress as bars
from psoopf.core.case import Case, CaseLike
from psoopf.core.deadline import Interrupt, finishing
from psoopf.core.errors import InputError, notice, one_of, whole
from psoopf.core.options import CASE_OPTIONS, SEARCH_OPTIONS, CaseOptions, spelt_out
from psoopf.core.processes import in_processes
from psoopf.core.verdict import no_answer
from psoopf.search.registry import AlgorithmLike
from psoopf.workflows import routes
from psoopf.workflows.bounding import effort_for, with_bound
from psoopf.workflows.loading import load
from psoopf.workflows.result import Result, Trial
from psoopf.workflows.trials import MAX_TRIALS, Plan, make_plan, run_trials


@spelt_out(CaseOptions)
def solve(
    case: CaseLike,
    algorithm: AlgorithmLike | None = None,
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
    bound: bool = True,
    prove: bool = False,
    **options: Unpack[CaseOptions],
) -> Result:
    """Solve a case and audit the answer.

    With no `algorithm`, the default swarm runs and its answer is polished. A named algorithm runs as
    published, unpolished unless `polish` is true. `evaluations`, `time_limit` (seconds), `stall`
    (evaluations without gain) and `target` (objective) each end a trial. `options` are those of `load`.
    The answer does not depend on `workers`.

    A lower bound is proven within a short time, unless `bound` is false. With `prove`, it goes on until the
    answer is optimal within 0.01% or `time_limit` ends, and a better answer that it meets is returned.
    """
    if prove and not bound:
        raise InputError("A proof needs the bound. Give either --prove or --no-bound.")
    started = time.monotonic()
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
    _note_ignored(plan, trials, 1 if prove else workers, handling)
    loaded_at = time.monotonic()
    result = carry_out(loaded, plan, trials, workers, progress)
    now = time.monotonic()
    left = (plan.time_limit or math.inf) - (now - loaded_at) / len(result._trials)
    effort = effort_for(result, now - started, left, prove=prove, workers=workers) if bound else None
    return _with_remedies(with_bound(result, effort, prove=prove, progress=progress))


def solve_front(
    case: Case,
    algorithm: AlgorithmLike | None,
    points: int,
    *,
    trials: int = 1,
    particles: int | None = None,
    settings: Mapping[str, Any] | None = None,
    workers: int = 1,
    progress: bool = True,
    **of_plan: Any,
) -> Result:
    """`solve` for a case with several objectives. Each trial holds a front."""
    for name in of_plan:
        one_of("option", name, [*SEARCH_OPTIONS, *CASE_OPTIONS])
    settings = {**(settings or {}), **({} if particles is None else {"particles": particles})}
    plan = make_plan(case, algorithm, settings=settings, points=points, **of_plan)
    _note_ignored(plan, trials, workers, of_plan.get("handling"))
    result = carry_out(case, plan, trials, workers, progress)
    if result.feasible:
        return result
    effort = effort_for(result, 0.0, plan.time_limit or math.inf, prove=False, workers=1)
    return _with_remedies(with_bound(result, effort, prove=False, progress=progress))


def _note_ignored(plan: Plan, trials: int, workers: int, handling: str | None) -> None:
    given = {
        "trials": trials != 1,
        "seed": plan.seed != 0,
        "workers": workers != 1,
        "engine": plan.engine != "compiled",
        "evaluations": plan.evaluations is not None,
        "stall": plan.stall is not None,
        "target": plan.target is not None,
        "handling": handling is not None,
    }
    if plan.classical and (ignored := [name for name, is_given in given.items() if is_given]):
        notice(f"{plan.name} is no random search, so it ignores: {', '.join(ignored)}.")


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
        with bars.bar(plan.name, trials * plan.most_spent(case), progress) as advance:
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


def _with_remedies(result: Result) -> Result:
    if result.feasible or result.interrupted or result._best.stopped_by == "time":
        return result
    try:
        return replace(result, _notes=(*result._notes, *routes.backend(result.case).remedies(result.case)))
    except KeyboardInterrupt:
        return result
