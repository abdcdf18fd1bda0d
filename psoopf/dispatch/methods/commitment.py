"""Ipopt and the polish where units may be off: a mixed-integer program says who is on, and Ipopt the rest."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from psoopf.core.answer import NEGLIGIBLE, Answer
from psoopf.core.arrays import Array, Mask
from psoopf.core.case import Setpoints
from psoopf.core.commitment import ON
from psoopf.core.deadline import seconds_left, should_stop
from psoopf.core.errors import Unsupported
from psoopf.core.verdict import TOLERANCE
from psoopf.dispatch.checks.audit import audit_dispatch
from psoopf.dispatch.formulation.relaxation import Relaxation
from psoopf.dispatch.methods import ipopt
from psoopf.dispatch.model.fleet import Fleet

MAX_OUTPUTS = 25_000
MOST_SECONDS = 20.0  # for one mixed-integer program
LINEAR_ROUNDS, MOST_PROGRAMS = 3, 4
FIRST_GAP, NEARBY_GAP = 1e-3, 1e-4  # relative

HELD_PRICES = "Prices are those of this commitment: they hold no start-up or no-load cost."
FROM_ENVELOPE = (
    "Ipopt cannot switch units. It held the commitment of a mixed-integer program on the costs' convex "
    "envelopes, which need not be the best one. milp proves that."
)
SWITCHED = "The polish found a better commitment near the swarm's."
REPLACED = "The swarm's commitment had no feasible dispatch, so the polish took the one that `ipopt` holds."


def solve_ipopt(fleet: Fleet) -> Answer:
    answer = Answer(setpoints=None, notes=("No commitment was found for Ipopt to hold.",))
    for on, _ in _commitments(fleet):
        answer = ipopt.solve_ipopt(fleet.holding(on))
        if answer.setpoints is not None:
            return replace(answer, notes=(FROM_ENVELOPE, *answer.notes, HELD_PRICES))
    return answer


def polish(fleet: Fleet, setpoints: Setpoints) -> Answer:
    """The best dispatch of this commitment, or of the best one near it."""
    on = setpoints[ON] > 0.5
    best = polish_held(fleet, setpoints)
    value = _value(fleet, best)
    if value == math.inf:
        fresh = solve_ipopt(fleet)
        return best if fresh.setpoints is None else replace(fresh, notes=(REPLACED, HELD_PRICES))
    for other, p_mw in _commitments(fleet, near=on):
        if (other == on).all():
            break
        answer = polish_held(fleet, Setpoints(p_mw=p_mw, on=other.astype(float)))
        if _value(fleet, answer) < value - NEGLIGIBLE * abs(value):
            return replace(answer, notes=(SWITCHED, HELD_PRICES))
        if answer.setpoints is not None:
            break
    return best


def polish_held(fleet: Fleet, setpoints: Setpoints) -> Answer:
    answer = ipopt.polish(fleet.holding(setpoints[ON] > 0.5), setpoints)
    return answer if answer.setpoints is None else replace(answer, notes=(*answer.notes, HELD_PRICES))


def _value(fleet: Fleet, answer: Answer) -> float:
    audit = None if answer.setpoints is None else audit_dispatch(fleet, answer.setpoints, TOLERANCE)
    return audit.objective_value if audit is not None and audit.feasible else math.inf


def _commitments(fleet: Fleet, near: Mask | None = None) -> Iterator[tuple[Mask, Array]]:
    """Each with its outputs. A caller asks for the next if the last had no feasible dispatch.

    At first only the commitment is binary. After that the zones' sides and the loss's chords are too.
    With `near`, a unit stays as it is there wherever the linear relaxation agrees.
    """
    if (outputs := fleet.periods * len(fleet.units)) > MAX_OUTPUTS:
        if near is not None:
            return
        raise Unsupported(f"ipopt takes {MAX_OUTPUTS:,} outputs with unit commitment, not {outputs:,}.")
    relaxation, tolerance = Relaxation(fleet), 1e-3 * fleet.steepest_slope
    for _ in range(LINEAR_ROUNDS):
        program = relaxation.program(ordered=False)
        relaxed = program.solve(seconds_left())
        if relaxed.values is None or program.commitment is None:
            return
        shares = relaxed.values[program.commitment.on]
        relaxation.refine(relaxed.values, tolerance, integral=False)
    gap = abs(relaxed.bound) * (FIRST_GAP if near is None else NEARBY_GAP)
    for attempt in range(MOST_PROGRAMS):
        program = relaxation.program(ordered=False)
        assert program.commitment is not None
        on = program.commitment.on
        if not attempt:
            program.binaries = tuple(on.ravel().tolist())
        if near is not None:
            agreed = np.abs(shares - near) < 1e-6
            program.low[on[agreed]] = program.high[on[agreed]] = near[agreed]
        values = None if should_stop() else program.solve(min(seconds_left(), MOST_SECONDS), gap=gap).values
        if values is None:
            return
        yield values[on] > 0.5, relaxation.outputs(program, values)
        relaxation.refine(values, 1e-6 * tolerance, integral=bool(attempt))
