"""Interior point on a dispatch, from a cold start or as the polish of a swarm's answer."""

import math
from dataclasses import replace
from functools import lru_cache
from weakref import WeakKeyDictionary

import numpy as np

from psoopf.core.answer import FRESH_START, NEGLIGIBLE, Answer
from psoopf.core.arrays import Array
from psoopf.core.case import Setpoints
from psoopf.core.deadline import seconds_left, should_stop
from psoopf.core.errors import Unsupported
from psoopf.core.ipopt import Solution
from psoopf.dispatch.formulation.feasible import feasible_outputs, with_flows
from psoopf.dispatch.formulation.linear import LinearDispatch
from psoopf.dispatch.formulation.relaxation import Relaxation
from psoopf.dispatch.formulation.segments import Term, is_concave, term_on
from psoopf.dispatch.formulation.smooth import Held, smooth_dispatch
from psoopf.dispatch.methods.prices import price_tables
from psoopf.dispatch.model.fleet import Fleet

AT_END_MW = 1e-5
MOST_ROUNDS = 12
EFFORT = 30_000  # outputs × rounds, so that a long schedule gets fewer
ENVELOPE_ROUNDS = 4
MAX_OUTPUTS, MAX_ROUGH_OUTPUTS, MAX_LOSS_TERMS = 250_000, 25_000, 1_000_000


def solve_ipopt(fleet: Fleet) -> Answer:
    """From the middle of the ranges or, if the costs are not convex, from their envelope's optimum."""
    _check(fleet)
    arcs = _arcs(fleet)
    if not all(arcs):
        return Answer(setpoints=None, notes=("A unit has no allowed output that its ramps can reach.",))
    if _is_convex(fleet):
        point = smooth_dispatch(fleet, False).solve([own[0] for own in arcs], fleet.reach_mw.mean(axis=0))
        return _answer(fleet, point)
    note = (
        "The problem is not convex. Ipopt started from the optimum of its convex envelope, and held each "
        "unit's valve lobe, fuel and side of every zone: the answer is a local optimum."
    )
    return _answer(fleet, _from_envelope(fleet), (note,))


def polish(fleet: Fleet, setpoints: Setpoints) -> Answer:
    """The local optimum near these outputs, or the one that `solve_ipopt` finds if that is better."""
    _check(fleet)
    point = _descend(fleet, np.atleast_2d(setpoints.p_mw)) if all(_arcs(fleet)) else None
    if point is not None and point.solved:
        fresh = point if _is_convex(fleet) else _from_envelope(fleet)
        if not fresh.solved or fresh.objective >= point.objective - NEGLIGIBLE * abs(point.objective):
            return _answer(fleet, point)
    answer = solve_ipopt(fleet)
    if answer.setpoints is None:
        return replace(answer, notes=tuple(f"Not polished: {note}" for note in answer.notes))
    return replace(answer, notes=(FRESH_START,))


_envelope_optima: WeakKeyDictionary[Fleet, Solution] = WeakKeyDictionary()


def _from_envelope(fleet: Fleet) -> Solution:
    """The same for every trial, and so kept, unless it was cut short."""
    point = _envelope_optima.get(fleet) or _solve_from_envelope(fleet)
    if not should_stop():
        _envelope_optima[fleet] = point
    return point


def _solve_from_envelope(fleet: Fleet) -> Solution:
    relaxation, p_mw = Relaxation(fleet), fleet.reach_mw.mean(axis=0)
    for _ in range(ENVELOPE_ROUNDS):
        program = relaxation.program(ordered=False)
        values = program.solve(seconds_left()).values
        if values is None:
            break
        p_mw = relaxation.outputs(program, values)
        if not relaxation.refine(values, 1e-6 * fleet.steepest_slope, integral=False):
            break
    point = _descend(fleet, p_mw)
    # The envelope spans the zones, and to leave each by its nearer edge may not meet the demand.
    if point.solved or should_stop():
        return point
    allowed_mw = feasible_outputs(fleet, near_mw=p_mw)
    return point if allowed_mw is None else _descend(fleet, allowed_mw)


def _is_convex(fleet: Fleet) -> bool:
    return all(unit.cost.smooth and not unit.zones_mw for unit in fleet.units) and not is_concave(fleet)


def _descend(fleet: Fleet, p_mw: Array) -> Solution:
    """Solve on the arcs that hold `p_mw`. An output that presses on a corner goes on over it if that pays.

    Ipopt is slow on many concave lobes. So each lobe's ripple is at first replaced by its tangent, which
    lies above it: that problem is convex, and whatever it gains is gained on the true cost too.
    """
    model, arcs = smooth_dispatch(fleet, True), _arcs(fleet)
    chosen = [_nearest(own, p) for own, p in zip(arcs, p_mw.flat, strict=True)]
    ripples = any(piece.ripples for unit in fleet.units for piece in unit.cost.pieces)
    best = None
    for by_tangent in (True, False)[not ripples :]:
        onward = chosen
        for _ in range(min(max(EFFORT // p_mw.size, 2), MOST_ROUNDS)):
            held = [own[k] for own, k in zip(arcs, onward, strict=True)]
            held = list(map(_by_tangent, held, p_mw.flat)) if by_tangent else held
            point = model.solve(held, p_mw)
            if not point.solved:
                return best or point
            gain = math.inf if best is None else best.objective - point.objective
            if gain < 0:
                break
            best, chosen, p_mw = point, onward, model.linear.p_mw(point.x)
            onward = list(map(_onward, arcs, chosen, held, p_mw.flat, point.bound_multipliers))
            if onward == chosen and (not by_tangent or gain < NEGLIGIBLE * abs(point.objective)):
                break
    assert best is not None
    return best


def _by_tangent(arc: Held, p: float) -> Held:
    term, p = arc.term, min(max(p, arc.low), arc.high)
    ripple = Term(e=term.e, f=term.f, origin=term.origin)
    slope = ripple.slope(p)
    return arc._replace(
        term=term._replace(c0=term.c0 + ripple.value(p) - slope * p, c1=term.c1 + slope, e=0.0)
    )


@lru_cache(maxsize=2)
def _arcs(fleet: Fleet) -> list[list[Held]]:
    """Each output's smooth stretches. Periods with the same reach share their list."""
    known: dict[tuple[int, float, float], list[Held]] = {}
    found = []
    for lows, highs in zip(*fleet.reach_mw.tolist(), strict=True):
        for i, (unit, low, high) in enumerate(zip(fleet.units, lows, highs, strict=True)):
            if (i, low, high) not in known:
                arcs = unit.cost.arcs(low, high, unit.zones_mw)
                known[i, low, high] = [Held(term_on(a, unit, fleet.objective), a.low, a.high) for a in arcs]
            found.append(known[i, low, high])
    return found


def _nearest(arcs: list[Held], p: float) -> int:
    """The arc that holds p, or is nearest to it; the cheaper one where two meet."""
    distances = [max(arc.low - p, p - arc.high, 1e-9) for arc in arcs]
    least = min(distances)
    near = [k for k, distance in enumerate(distances) if distance == least]
    return min(near, key=lambda k: arcs[k].term.value(min(max(p, arcs[k].low), arcs[k].high)))


def _onward(arcs: list[Held], k: int, solved: Held, p: float, multiplier: float) -> int:
    """The next arc, if p is at its start and more is gained there than spent; otherwise k."""
    way = 1 if multiplier > 0 else -1
    corner = arcs[k].high if way > 0 else arcs[k].low
    if abs(p - corner) > AT_END_MW or not 0 <= k + way < len(arcs):
        return k
    here, there = arcs[k].term, arcs[k + way].term
    touches = corner == (arcs[k + way].low if way > 0 else arcs[k + way].high)
    no_jump = there.value(corner) <= here.value(corner) + 1e-9 * abs(here.value(corner))
    price = solved.term.slope(corner) + multiplier
    return k + way if touches and no_jump and way * (price - there.slope(corner)) > 1e-7 else k


def _answer(fleet: Fleet, point: Solution, notes: tuple[str, ...] = ()) -> Answer:
    if not point.solved:
        return Answer(setpoints=None, notes=(f"Ipopt found no feasible point ({point.reason}).",))
    linear = LinearDispatch(fleet)
    return Answer(
        setpoints=with_flows(fleet, linear.p_mw(point.x)), notes=notes, tables=price_tables(linear, point)
    )


def _check(fleet: Fleet) -> None:
    if fleet.objective.function is not None:
        raise Unsupported("Ipopt needs derivatives, and a Python function as the objective has none.")
    outputs = fleet.periods * len(fleet.units)
    for size, most, what in (
        (outputs, MAX_OUTPUTS, "outputs (units × periods)"),
        (outputs * (not _is_convex(fleet)), MAX_ROUGH_OUTPUTS, "outputs where costs are not convex"),
        (outputs * len(fleet.units) * bool(fleet.losses), MAX_LOSS_TERMS, "loss terms (units² × periods)"),
    ):
        if size > most:
            raise Unsupported(f"Ipopt takes {most:,} {what} at most, not {size:,}.")
