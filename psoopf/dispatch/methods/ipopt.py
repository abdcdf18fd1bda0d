"""Interior point on a dispatch, from a cold start or as the polish of a swarm's answer."""

from dataclasses import replace
from weakref import WeakKeyDictionary

import numpy as np

from psoopf.core.answer import FRESH_START, NEGLIGIBLE, Answer
from psoopf.core.arrays import Array
from psoopf.core.case import Setpoints, listed
from psoopf.core.costs import Arc, Piece
from psoopf.core.deadline import seconds_left, should_stop
from psoopf.core.errors import Unsupported
from psoopf.core.ipopt import Solution
from psoopf.core.smooth import smoothed_piece
from psoopf.dispatch.formulation.descent import descend, held_arcs, held_on
from psoopf.dispatch.formulation.feasible import feasible_outputs
from psoopf.dispatch.formulation.relaxation import Relaxation
from psoopf.dispatch.formulation.segments import is_concave
from psoopf.dispatch.formulation.smooth import Held, smooth_dispatch
from psoopf.dispatch.methods.flows import with_flows
from psoopf.dispatch.methods.prices import price_tables
from psoopf.dispatch.model.fleet import Fleet
from psoopf.dispatch.model.parts import OFF

MOST_ZONE_CHOICES = 20
ENVELOPE_ROUNDS = 4
MAX_OUTPUTS, MAX_ROUGH_OUTPUTS, MAX_LOSS_TERMS = 250_000, 25_000, 1_000_000


def solve_ipopt(fleet: Fleet) -> Answer:
    """From the middle of the ranges or, if the costs are not convex, from their envelope's optimum."""
    _check(fleet)
    arcs = held_arcs(fleet)
    if not all(arcs):
        return Answer(setpoints=None, notes=("A unit has no allowed output that its ramps can reach.",))
    if _is_convex(fleet):
        point = smooth_dispatch(fleet, False).solve([own[0] for own in arcs], fleet.reach_mw.mean(axis=0))
        unknown = [term.name for term, _ in fleet.other_terms] + [str(limit) for limit in fleet.constraints]
        note = (
            f"Ipopt's answer is a local optimum. It is the global one if these are convex: {listed(unknown)}."
        )
        return _answer(fleet, point, (note,) if unknown else (), warm=False)
    note = (
        "The problem is not convex. Ipopt started from the optimum of its convex envelope, and held each "
        "unit's valve lobe, fuel and side of every zone: the answer is a local optimum."
    )
    return _answer(fleet, _from_envelope(fleet), (note,))


def polish(fleet: Fleet, setpoints: Setpoints) -> Answer:
    """The local optimum near these outputs, or the one that `solve_ipopt` finds if that is better."""
    _check(fleet)
    point = descend(fleet, np.atleast_2d(setpoints.p_mw)) if all(held_arcs(fleet)) else None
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
    point = _envelope_optima.get(fleet)
    if point is None:
        point = _solve_from_envelope(fleet)
        if fleet.constraints or fleet.other_terms:  # the envelope may know nothing of these
            other = _solve_from_smoothed(fleet)
            point = min(point, other, key=lambda found: (not found.solved, found.objective))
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
    point = descend(fleet, p_mw)
    # The envelope spans the zones, and to leave each by its nearer edge may not meet the demand.
    if point.solved or should_stop():
        return point
    allowed_mw = feasible_outputs(fleet, near_mw=p_mw)
    return point if allowed_mw is None else descend(fleet, allowed_mw)


def _solve_from_smoothed(fleet: Fleet) -> Solution:
    """From the optimum with no ripple, fuels or zones. If that fails, a zone's two sides are tried."""
    waiting = [_smoothed(fleet)]
    for _ in range(MOST_ZONE_CHOICES):
        held = waiting.pop()
        model = smooth_dispatch(fleet, False)
        point = model.solve(held, fleet.reach_mw.mean(axis=0))
        if point.solved:
            p_mw = model.linear.p_mw(point.x)
            point = descend(fleet, p_mw)
            waiting += _either_side_of_a_zone(fleet, held, p_mw)
        if point.solved or not waiting or should_stop():
            break
    return point


def _smoothed(fleet: Fleet) -> list[Held]:
    low, high = fleet.reach_mw.tolist()
    pieces = [
        replace(smoothed_piece(unit.cost.with_choices.arcs(unit.p_min_mw, unit.p_max_mw)), e=0.0)
        for unit in fleet.units
    ]
    return [
        held_on(Arc(low[t][i], high[t][i], Piece(()) if unit is OFF else pieces[i]), unit, fleet, hours)
        for t, hours in enumerate(fleet.horizon.hours)
        for i in range(len(fleet.units))
        for unit in [fleet.unit_in(t, i)]
    ]


def _either_side_of_a_zone(fleet: Fleet, held: list[Held], p_mw: Array) -> list[list[Held]]:
    """`held`, with the output that is deepest in a zone kept out of it. The nearer side comes last."""
    depths = [
        (min(p - start, end - p), k, start, end)
        for k, p in enumerate(p_mw.flat)
        for start, end in fleet.units[k % len(fleet.units)].zones_mw
        if start < p < end
    ]
    if not depths:
        return []
    _, k, start, end = max(depths)
    sides = [held[k]._replace(high=start), held[k]._replace(low=end)]
    if p_mw.flat[k] < (start + end) / 2:
        sides.reverse()
    return [[*held[:k], side, *held[k + 1 :]] for side in sides if side.low <= side.high]


def _is_convex(fleet: Fleet) -> bool:
    return all(unit.is_smooth for unit in fleet.units) and not is_concave(fleet)


def _answer(fleet: Fleet, point: Solution, notes: tuple[str, ...] = (), warm: bool = True) -> Answer:
    if not point.solved:
        return Answer(setpoints=None, notes=(f"Ipopt found no feasible point ({point.reason}).",))
    model = smooth_dispatch(fleet, warm)
    return Answer(
        setpoints=with_flows(fleet, model.linear.p_mw(point.x)),
        notes=notes,
        tables=price_tables(model, point),
    )


def _check(fleet: Fleet) -> None:
    outputs = fleet.periods * len(fleet.units)
    for size, most, what in (
        (outputs, MAX_OUTPUTS, "outputs (units × periods)"),
        (0 if _is_convex(fleet) else outputs, MAX_ROUGH_OUTPUTS, "outputs where costs are not convex"),
        (outputs * len(fleet.units) if fleet.losses else 0, MAX_LOSS_TERMS, "loss terms (units² × periods)"),
    ):
        if size > most:
            raise Unsupported(f"Ipopt takes {most:,} {what} at most, not {size:,}.")
