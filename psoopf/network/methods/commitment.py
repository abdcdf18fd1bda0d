"""Who is on in a network: the DC model's commitment, mended until Ipopt finds it feasible in AC."""

import math
from dataclasses import dataclass, replace
from weakref import WeakKeyDictionary

import numpy as np

from psoopf.core.answer import NEGLIGIBLE, Answer
from psoopf.core.arrays import Array, Mask
from psoopf.core.case import Setpoints
from psoopf.core.commitment import ON, forced
from psoopf.core.deadline import seconds_left, should_stop, time_limit
from psoopf.core.errors import Unsupported
from psoopf.network.checks.audit import audit_network
from psoopf.network.flow.linear import LOSS_SHARE
from psoopf.network.formulation.dc_commitment import DcCommitment
from psoopf.network.formulation.linear import modelled
from psoopf.network.methods import ipopt
from psoopf.network.methods.local import local_solver
from psoopf.network.model.commitment import holding
from psoopf.network.model.grid import Grid

GAP = 1e-4  # relative, of the DC program
MOST_SECONDS = 30.0  # for one DC program
MOST_REPAIRS = 6
GOOD_SHARE = 0.3  # of the best switch's relief: any switch that gives this much may be the one made

FROM_DC = "The commitment is that of the DC model"
NOT_PROVEN = "It was held fixed in AC, so another may be cheaper."
HELD_PRICES = "Prices are those of this commitment: they hold no start-up or no-load cost."


@dataclass(frozen=True)
class Committed:
    on: Mask  # (periods, units)
    answer: Answer  # Ipopt's, with that commitment held
    value: float  # its audited objective; inf unless it is feasible
    loss_mw: Array | None  # (periods,) of a feasible answer
    note: str


_chosen: WeakKeyDictionary[Grid, Committed] = WeakKeyDictionary()


def commit(grid: Grid) -> Committed:
    """The same for every trial, and so kept, unless it was cut short."""
    found = _chosen.get(grid) or _mended(grid)
    if not should_stop():
        _chosen[grid] = found
    return found


def solve_ipopt(grid: Grid) -> Answer:
    return _told(commit(grid))


def solve_milp(grid: Grid, seconds: float) -> Answer:
    """The DC commitment as it is, with the outputs and voltages that Ipopt finds for it."""
    with time_limit(seconds / 2):
        on = _dc_commitment(grid, LOSS_SHARE * grid.demand_mw, [])
    if on is None:
        return Answer(setpoints=None, notes=("The DC program gave no commitment.",))
    found = _tried(grid, on, f"{FROM_DC}, and the outputs are Ipopt's.")
    if found.value == math.inf:
        found = replace(
            found, note=f"{FROM_DC}, and Ipopt found it infeasible in AC. ipopt tries to mend it."
        )
    return _told(found)


def polish(grid: Grid, setpoints: Setpoints) -> Answer:
    held = holding(grid, setpoints[ON] > 0.5)
    answer = _with_commitment(held, ipopt.polish(held, setpoints))
    return replace(answer, notes=(*answer.notes, HELD_PRICES)) if answer.tables else answer


def _told(found: Committed) -> Answer:
    prices = (HELD_PRICES,) if found.answer.tables else ()
    return replace(found.answer, notes=(found.note, *found.answer.notes, *prices))


def _mended(grid: Grid) -> Committed:
    loss_mw, cuts = LOSS_SHARE * grid.demand_mw, list[tuple[int, Array]]()
    found = None
    for repairs in range(MOST_REPAIRS + 1):
        if (on := _dc_commitment(grid, loss_mw, cuts)) is None:
            break
        mended = f", mended in {repairs} round(s) where AC found it infeasible" if repairs else ""
        found = _tried(grid, on, f"{FROM_DC}{mended}. {NOT_PROVEN}")
        if found.loss_mw is not None:
            return _with_own_losses(grid, found, found.loss_mw, cuts)
        if should_stop() or not (more := _cuts(grid, found)):
            break
        cuts += more
    everyone = ~forced(grid.commitments, grid.horizon)[1]
    last = _tried(grid, everyone, f"No DC commitment was feasible in AC, so every unit is on. {NOT_PROVEN}")
    if last.value < math.inf or found is None:
        return last
    return replace(
        found, note="Ipopt found none of the commitments that were tried feasible. Another may be."
    )


def _with_own_losses(
    grid: Grid, found: Committed, loss_mw: Array, cuts: list[tuple[int, Array]]
) -> Committed:
    """The DC model once more, with the losses that AC has found."""
    on = _dc_commitment(grid, loss_mw, cuts)
    if on is None or (on == found.on).all():
        return found
    other = _tried(grid, on, found.note)
    return other if other.value < found.value - NEGLIGIBLE * abs(found.value) else found


def _dc_commitment(grid: Grid, loss_mw: Array, cuts: list[tuple[int, Array]]) -> Mask | None:
    """A cut is a period, with +1 for units that were off and −1 for units that were on. One must switch."""
    if not (grid.objective.weight("cost") or grid.objective.weight("emission")):
        raise Unsupported(
            f"On a network units are committed by cost or emission, and the objective {grid.objective.name} "
            "has neither."
        )
    program = DcCommitment(grid, modelled(grid, "Unit commitment"), loss_mw)
    on = program.commitment.on
    for period, ways in cuts:
        program.add(program.rows([], [1.0 - (ways < 0).sum()], math.inf), [(on[period], ways)])
    relaxed = program.solve(seconds_left())
    if relaxed.values is None:
        return None
    values = program.solve(min(seconds_left(), MOST_SECONDS), gap=GAP * abs(relaxed.bound)).values
    return None if values is None else values[on] > 0.5


def _tried(grid: Grid, on: Mask, note: str) -> Committed:
    held = holding(grid, on)
    answer = _with_commitment(held, ipopt.solve_ipopt(held))
    audit = None if answer.setpoints is None else audit_network(grid, answer.setpoints)
    if audit is None or not audit.feasible:
        return Committed(on, answer, math.inf, None, note)
    loss_mw = np.reshape(audit.tables["branches"]["loss_mw"], (grid.periods, -1))
    return Committed(on, answer, audit.objective_value, np.nansum(loss_mw, axis=1), note)


def _with_commitment(held: Grid, answer: Answer) -> Answer:
    return (
        answer if answer.setpoints is None else replace(answer, setpoints=held.with_held_on(answer.setpoints))
    )


def _cuts(grid: Grid, failed: Committed) -> list[tuple[int, Array]]:
    """For each period that breaks a limit, the switches that would relieve it most.

    At the point that breaks the limits least, each node's multipliers say what a MW or Mvar there is worth.
    """
    solver = local_solver(holding(grid, failed.on))
    program, setpoints = solver.program, failed.answer.setpoints
    least = solver.least_violation(solver.free, program.start(setpoints))
    node = program.network.unit_node
    per_mw, per_mvar = (
        -least.row_multipliers[rows][:, node] for rows in (program.p_balance, program.q_balance)
    )
    q_limits = np.clip(
        [(u.q_min_mvar, u.q_max_mvar) for u in grid.units], -10 * program.base, 10 * program.base
    )
    of_start = (per_mw[..., None] * grid.p_ranges_mw).max(axis=-1) + (per_mvar[..., None] * q_limits).max(
        axis=-1
    )
    of_stop = (-per_mw[..., None] * grid.p_ranges_mw).min(axis=-1) + (-per_mvar[..., None] * q_limits).min(
        axis=-1
    )
    may_switch = ~np.any(forced(grid.commitments, grid.horizon), axis=0)
    relief = np.where(failed.on, of_stop, of_start) * may_switch / program.base
    return [
        (period, np.where(failed.on[period], -1.0, 1.0) * (own >= GOOD_SHARE * own.max()))
        for period, own in enumerate(relief)
        if own.max() > max(1e-3 * relief.max(), 1e-6)
    ]
