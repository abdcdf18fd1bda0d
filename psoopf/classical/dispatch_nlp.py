"""Interior point on a dispatch, from a cold start or as the polish of a swarm's answer."""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from psoopf.arrays import Array
from psoopf.bounds.dispatch_feasible import feasible_outputs, with_flows
from psoopf.bounds.dispatch_linear import LinearDispatch
from psoopf.bounds.dispatch_segments import Term, is_concave, term_on, without_ripple
from psoopf.cases.case import Setpoints
from psoopf.cases.costs import allowed
from psoopf.cases.fleet import Fleet
from psoopf.cases.fleet_parts import Unit
from psoopf.classical.answer import Answer
from psoopf.classical.dispatch_prices import price_tables
from psoopf.classical.dispatch_smooth import Held, smooth_dispatch
from psoopf.classical.ipopt import Solution
from psoopf.errors import Unsupported

AT_END_MW = 1e-5
MAX_CROSSINGS = 8
CONCAVE = "Some costs are concave, so the answer is a local optimum."
NO_OUTPUT = Answer(setpoints=None, notes=("A unit has no allowed output that its ramps can reach.",))


def solve_ipopt(fleet: Fleet) -> Answer:
    """Solve a smooth stand-in, leave any prohibited zone by its nearer edge, and finish on the true cost."""
    _check_objective(fleet)
    low, high = fleet.reach_mw
    cells = [
        (unit, low[t, i], high[t, i]) for t in range(fleet.periods) for i, unit in enumerate(fleet.units)
    ]
    bands = [allowed(start, end, unit.zones_mw) for unit, start, end in cells]
    if not all(bands):
        return NO_OUTPUT
    model = smooth_dispatch(fleet, False)
    terms = [_stand_in(fleet, unit) for unit in fleet.units] * fleet.periods
    held = [Held(term, own[0][0], own[-1][1]) for term, own in zip(terms, bands, strict=True)]
    point = model.solve(held, (low + high) / 2)
    smooth = all(unit.cost.smooth and not unit.zones_mw for unit in fleet.units)
    if smooth or not point.solved:
        return _answer(model.linear, point, (CONCAVE,) if is_concave(fleet) else ())
    p_mw = model.linear.p_mw(point.x)
    if any(len(own) > 1 for own in bands):
        choices = [[Held(term, *band) for band in own] for term, own in zip(terms, bands, strict=True)]
        point = model.solve([own[_nearest(own, p)] for own, p in zip(choices, p_mw.flat, strict=True)], p_mw)
        outside = model.linear.p_mw(point.x) if point.solved else feasible_outputs(fleet)
        if outside is None:
            return _answer(model.linear, point)
        p_mw = outside
    if any(len(unit.cost.pieces) > 1 and any(p.ripples for p in unit.cost.pieces) for unit in fleet.units):
        # Choose the fuels first: once on a valve lobe, an output stays near it.
        point = _descend(fleet, p_mw, ripple=False)
        p_mw = model.linear.p_mw(point.x) if point.solved else p_mw
    note = (
        "The problem is not smooth. Ipopt first solved it without ripple, fuel changes or zones, and then "
        "held each unit's valve lobe, fuel and side of every zone: the answer is a local optimum."
    )
    return _answer(model.linear, _descend(fleet, p_mw), (note,))


def polish(fleet: Fleet, setpoints: Setpoints) -> Answer:
    """The local optimum near these outputs, on their valve lobes and fuels and their sides of each zone."""
    _check_objective(fleet)
    if all(_arcs(fleet, True)) and (point := _descend(fleet, np.atleast_2d(setpoints.p_mw))).solved:
        return _answer(smooth_dispatch(fleet, True).linear, point)
    fresh = solve_ipopt(fleet)
    if fresh.setpoints is None:
        return replace(fresh, notes=tuple(f"Not polished: {note}" for note in fresh.notes))
    return replace(fresh, notes=("The polish found nothing near the swarm's answer, and started afresh.",))


def _descend(fleet: Fleet, p_mw: Array, ripple: bool = True) -> Solution:
    """Solve on the arcs that hold `p_mw`. An output that presses on a corner goes on over it if that pays."""
    model, arcs = smooth_dispatch(fleet, True), _arcs(fleet, ripple)
    chosen = [_nearest(own, p) for own, p in zip(arcs, p_mw.flat, strict=True)]
    best = None
    for _ in range(MAX_CROSSINGS):
        point = model.solve([own[k] for own, k in zip(arcs, chosen, strict=True)], p_mw)
        if best is not None and not (point.solved and point.objective < best.objective):
            break
        best, p_mw = point, model.linear.p_mw(point.x)
        pressing = zip(arcs, chosen, p_mw.flat, point.bound_multipliers, strict=False)
        chosen, before = [_onward(*output) for output in pressing], chosen
        if chosen == before or not point.solved:
            break
    assert best is not None
    return best


@lru_cache(maxsize=2)
def _arcs(fleet: Fleet, ripple: bool) -> list[list[Held]]:
    """Each output's smooth stretches. Periods with the same reach share their list."""
    known: dict[tuple[int, float, float], list[Held]] = {}
    found = []
    for lows, highs in zip(*fleet.reach_mw.tolist(), strict=True):
        for i, (unit, low, high) in enumerate(zip(fleet.units, lows, highs, strict=True)):
            if (i, low, high) not in known:
                arcs = (unit.cost if ripple else without_ripple(unit.cost)).arcs(low, high, unit.zones_mw)
                known[i, low, high] = [Held(term_on(a, unit, fleet.objective), a.low, a.high) for a in arcs]
            found.append(known[i, low, high])
    return found


def _nearest(arcs: list[Held], p: float) -> int:
    """The arc that holds p, or is nearest to it; the cheaper one where two meet."""
    distances = [max(arc.low - p, p - arc.high, 1e-9) for arc in arcs]
    least = min(distances)
    near = [k for k, distance in enumerate(distances) if distance == least]
    return min(near, key=lambda k: arcs[k].term.value(min(max(p, arcs[k].low), arcs[k].high)))


def _onward(arcs: list[Held], k: int, p: float, multiplier: float) -> int:
    """The next arc, if p is at its start and more is gained there than spent; otherwise k."""
    way = 1 if multiplier > 0 else -1
    corner = arcs[k].high if way > 0 else arcs[k].low
    if abs(p - corner) > AT_END_MW or not 0 <= k + way < len(arcs):
        return k
    here, there = arcs[k].term, arcs[k + way].term
    touches = corner == (arcs[k + way].low if way > 0 else arcs[k + way].high)
    no_jump = there.value(corner) <= here.value(corner) + 1e-9 * abs(here.value(corner))
    price = here.slope(corner) + multiplier
    return k + way if touches and no_jump and way * (price - there.slope(corner)) > 1e-7 else k


def _stand_in(fleet: Fleet, unit: Unit) -> Term:
    """The unit's term without its ripple; for several fuels, the quadratic that fits them best."""
    arcs = without_ripple(unit.cost).arcs(unit.p_min_mw, unit.p_max_mw)
    terms = [term_on(arc, unit, fleet.objective) for arc in arcs]
    if len(set(terms)) == 1 or unit.p_min_mw == unit.p_max_mw:
        return terms[0]
    held = [Held(term, arc.low, arc.high) for term, arc in zip(terms, arcs, strict=True)]
    outputs = np.linspace(unit.p_min_mw, unit.p_max_mw, 25)
    values = [terms[_nearest(held, p)].value(p) for p in outputs]
    return Term(*np.polynomial.Polynomial.fit(outputs, values, 2).convert().coef)


def _answer(linear: LinearDispatch, point: Solution, notes: tuple[str, ...] = ()) -> Answer:
    if not point.solved:
        return Answer(setpoints=None, notes=(f"Ipopt found no feasible point ({point.reason}).",))
    return Answer(
        setpoints=with_flows(linear.fleet, linear.p_mw(point.x)),
        notes=notes,
        tables=price_tables(linear, point),
    )


def _check_objective(fleet: Fleet) -> None:
    if fleet.objective.function is not None:
        raise Unsupported("Ipopt needs derivatives, and a Python function as the objective has none.")
