"""One trial from start to finish: the search or classical method, the polish, and the audit."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

from psoopf.core import deadline
from psoopf.core.answer import NEGLIGIBLE
from psoopf.core.case import Case
from psoopf.core.deadline import Interrupt
from psoopf.core.errors import InputError, Unsupported, number, one_of, unknown, whole
from psoopf.core.verdict import no_answer
from psoopf.search.algorithm import Algorithm
from psoopf.search.registry import ALGORITHMS, FRONT_ALGORITHMS, make_algorithm
from psoopf.workflows import front_trials, routes
from psoopf.workflows.epsilon import EPSILON
from psoopf.workflows.result import Trial

if TYPE_CHECKING:
    from psoopf.core.problem import Problem
    from psoopf.search.driver import Outcome

MAX_TRIALS = 1_000_000
MILP_SECONDS = 60.0
FRONT_METHODS = (*FRONT_ALGORITHMS, EPSILON)
SEARCH_SHARE = 0.5  # of a time limit, if a polish follows
# runpp is some ten thousand times slower than the compiled engine, so its default budget is cut.
PANDAPOWER_EVALUATIONS = 1_500
BEFORE_LARGE_POLISH = 1_000  # evaluations


@dataclass(frozen=True, kw_only=True)
class Plan:
    """How a case is to be solved. It is checked when made, and can be sent to a worker."""

    method: Algorithm | str  # a string names a classical method
    seed: int = 0
    evaluations: int | None = None  # None: the problem's default
    time_limit: float | None = None
    stall: int | None = None
    target: float | None = None
    polish: bool = False
    engine: str = "compiled"
    handling: str = "repair"
    threads: int = 1
    points: int | None = None  # the most on a front; None with one objective

    @property
    def name(self) -> str:
        return self.method if isinstance(self.method, str) else self.method.name

    @property
    def classical(self) -> bool:
        return isinstance(self.method, str)

    def problem(self, case: Case) -> Problem:
        from psoopf.core.compiled import meanwhile

        with meanwhile("psoopf.search.ahead") if self.name == "default" else nullcontext():
            return routes.problem(case, self.engine, self.handling, self.threads)

    def budget(self, case: Case) -> int:
        """Evaluations per trial; 0 for a classical method."""
        if self.classical or self.evaluations is not None:
            return 0 if self.classical else self.evaluations or 0
        problem = self.problem(case)
        return PANDAPOWER_EVALUATIONS if problem.engine == "pandapower" else problem.default_evaluations

    @property
    def is_open_ended(self) -> bool:
        """The default swarm with no end given, which spends only what the case needs."""
        return self.name == "default" and (self.evaluations, self.stall, self.target) == (None, None, None)

    def most_spent(self, case: Case) -> int:
        """The budget, cut short where the polish is the better use of the time."""
        if self.is_open_ended and self.polish and self.problem(case).suits_polish:
            return BEFORE_LARGE_POLISH
        return self.budget(case)


def make_plan(
    case: Case,
    algorithm: Any = None,
    *,
    settings: Mapping[str, Any] | None = None,
    seed: int = 0,
    evaluations: int | None = None,
    time_limit: float | None = None,
    stall: int | None = None,
    target: float | None = None,
    polish: bool | None = None,
    engine: str = "compiled",
    handling: str | None = None,
    points: int | None = None,
) -> Plan:
    """`algorithm` is None for the default swarm, a name, or anything that `make_algorithm` takes."""
    method = method_for(case, algorithm, settings or {})
    _check_objectives(case, method, points, stall, target)
    backend = routes.backend(case)
    if one_of("engine", engine, routes.ENGINES) not in backend.engines:
        raise InputError(f"{case.name} has no network, so the {engine} engine cannot score it.")
    valid = backend.handlings
    if handling is None:
        published = None if isinstance(method, str) else method.handling
        handling = published if published in valid else backend.usual_handling
    is_default = not isinstance(method, str) and method.name == "default"
    return Plan(
        method=method,
        seed=whole("seed", seed),
        evaluations=None if evaluations is None else whole("evaluations", evaluations, 1, 1e15),
        time_limit=None if time_limit is None else number("time_limit", time_limit, 1e-3),
        stall=None if stall is None else whole("stall", stall, 1),
        target=None if target is None else number("target", target),
        polish=is_default if polish is None else polish,
        engine=engine,
        handling=one_of(f"handling for a {case.kind} case", handling, valid),
        points=None if points is None else whole("points", points, 2, front_trials.MAX_POINTS),
    )


def finds_front(method: Algorithm | str) -> bool:
    return method == EPSILON if isinstance(method, str) else method.finds_front


def _check_objectives(
    case: Case, method: Algorithm | str, points: int | None, stall: int | None, target: float | None
) -> None:
    name = method if isinstance(method, str) else method.name
    if not case.objective.apart:
        if finds_front(method):
            raise InputError(
                f"{name} finds a front of several objectives. Use it in pareto, or in a study on a case with "
                'objective = ["cost", "loss"].'
            )
    elif points is None:
        raise InputError(f"{case.objective.name} are several objectives. Use pareto, or minimise a sum.")
    elif not finds_front(method):
        raise InputError(f"{name} minimises one objective. For a front, use {', '.join(FRONT_METHODS)}.")
    elif stall is not None or target is not None:
        raise InputError("stall and target watch one objective. End a front's search by evaluations or time.")


def method_for(case: Case, algorithm: Any, settings: Mapping[str, Any]) -> Algorithm | str:
    algorithm = "default" if algorithm is None else algorithm
    if isinstance(algorithm, str) and algorithm in (*routes.CLASSICAL, EPSILON):
        if algorithm != EPSILON:
            routes.check_classical(case, algorithm)
        if settings:
            raise InputError(f"{algorithm} has no settings, but was given {', '.join(settings)}.")
        return algorithm
    known = [*ALGORITHMS, *routes.CLASSICAL, *FRONT_METHODS]
    if isinstance(algorithm, str) and algorithm not in known and ":" not in algorithm:
        raise unknown("algorithm", algorithm, known)
    method = make_algorithm(algorithm, settings)
    method.check_installed()
    return method


def run_trials(
    case: Case,
    plan: Plan,
    numbers: Sequence[int],
    on_progress: Callable[[int], object] | None = None,
    interrupt: Interrupt | None = None,
) -> list[Trial]:
    """The trials with these numbers. After Ctrl-C there are fewer, and the last says "interrupt"."""
    interrupt = interrupt or Interrupt()
    trials: list[Trial] = []
    try:
        if plan.classical:
            trial = _classical_trial(case, plan, interrupt)
            trials = [replace(trial, number=k) for k in numbers]
        else:
            for trial in _searched(case, plan, numbers, on_progress, interrupt):
                trials.append(trial)
    except KeyboardInterrupt:
        if not trials:
            raise
        interrupt.request()
    if interrupt.requested and trials:
        trials[-1] = replace(trials[-1], stopped_by="interrupt")
    return trials


def _searched(
    case: Case,
    plan: Plan,
    numbers: Sequence[int],
    on_progress: Callable[[int], object] | None,
    interrupt: Interrupt,
) -> Iterator[Trial]:
    from psoopf.search.driver import Stop, group_size, search

    assert isinstance(plan.method, Algorithm)
    problem, limit = plan.problem(case), plan.time_limit
    for_search = limit * SEARCH_SHARE if limit and plan.polish else limit
    stop = Stop(plan.most_spent(case), for_search, plan.stall, plan.target, plan.is_open_ended)
    size = group_size(problem, plan.method, stop)
    for first in range(0, len(numbers), size):
        if interrupt.requested:
            return
        outcomes = search(
            problem, plan.method, numbers[first : first + size], plan.seed, stop, on_progress, interrupt
        )
        if any(outcome.stopped_by == "interrupt" for outcome in outcomes):
            interrupt.request()
        for outcome in outcomes:
            with deadline.finishing(interrupt):
                trial = _audited(case, problem, outcome)
                polish = plan.polish and not interrupt.requested
                with deadline.time_limit(limit - outcome.seconds if limit and polish else None):
                    if plan.points and outcome.archive:
                        trial = front_trials.from_search(
                            case, problem, outcome.archive, trial, plan.points, polish
                        )
                    elif polish:
                        trial = polished(case, trial, interrupt)
            yield trial


def _audited(case: Case, problem: Problem, outcome: Outcome) -> Trial:
    setpoints = problem.setpoints(outcome.x)
    audit = routes.audit(case, setpoints)
    return Trial(
        number=outcome.number,
        setpoints=setpoints,
        audit=audit,
        search_audit=audit,
        engine=problem.engine,
        evaluations=outcome.evaluations,
        search_seconds=outcome.seconds,
        seconds=outcome.seconds,
        history=outcome.history,
        stopped_by=outcome.stopped_by,
        notes=problem.notes(setpoints),
    )


def polished(case: Case, trial: Trial, interrupt: Interrupt | None = None) -> Trial:
    """The trial with the polish's answer, if that is feasible and better. A tie gives its prices."""
    assert trial.setpoints is not None
    started = time.perf_counter()
    try:
        answer = routes.polish(case, trial.setpoints)
        trial = replace(trial, seconds=trial.seconds + time.perf_counter() - started)
        trial = _timed(replace(trial, notes=(*trial.notes, *answer.notes)), "the polish")
        if answer.setpoints is None:
            return trial
        audit = routes.audit(case, answer.setpoints)
    except Unsupported as reason:
        return replace(trial, notes=(*trial.notes, f"Not polished: {reason}"))
    except KeyboardInterrupt:
        if interrupt is None:
            raise
        interrupt.request()
        return trial
    if not audit.feasible:
        return trial
    dearer = audit.objective_value - trial.audit.objective_value
    is_tie = dearer <= NEGLIGIBLE * abs(audit.objective_value)
    if not trial.audit.feasible or dearer < 0 or (is_tie and answer.wins_ties):
        return replace(trial, setpoints=answer.setpoints, audit=audit, tables=answer.tables, polished=True)
    return replace(trial, tables=trial.tables or answer.tables) if is_tie else trial


def _timed(trial: Trial, what: str) -> Trial:
    if deadline.seconds_left():
        return trial
    return replace(trial, stopped_by="time", notes=(*trial.notes, f"The time limit ended {what}."))


def _classical_trial(case: Case, plan: Plan, interrupt: Interrupt) -> Trial:
    if plan.points:
        with deadline.time_limit(plan.time_limit), deadline.finishing(interrupt):
            return _timed(front_trials.by_epsilon(case, plan.points, plan.polish), plan.name)
    started = time.perf_counter()
    # Only Ipopt asks whether to stop. The others are ended by Ctrl-C itself.
    patience = deadline.finishing(interrupt) if plan.name == "ipopt" else nullcontext()
    with deadline.time_limit(plan.time_limit):
        with patience:
            answer = routes.classical(case, plan.name, plan.time_limit or MILP_SECONDS)
        seconds = time.perf_counter() - started
        audit = no_answer("no_answer", [f"{plan.name} found no answer"])
        trial = Trial(
            setpoints=answer.setpoints,
            audit=audit,
            search_audit=audit,
            search_seconds=seconds,
            seconds=seconds,
            bound=answer.bound,
            notes=answer.notes,
            tables=answer.tables,
        )
        trial = _timed(trial, plan.name)
    if answer.setpoints is None:
        return trial
    with deadline.finishing(interrupt):
        audit = routes.audit(case, answer.setpoints)
        trial = replace(trial, audit=audit, search_audit=audit)
        if not plan.polish or interrupt.requested or trial.stopped_by:
            return trial
        with deadline.time_limit(plan.time_limit and plan.time_limit - seconds):
            return polished(case, trial, interrupt)
