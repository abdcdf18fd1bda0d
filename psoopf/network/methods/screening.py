"""Many outages, of which few bind: solve with some, screen all as a batch, and add the worst."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from psoopf.core.answer import Answer
from psoopf.core.arrays import Array
from psoopf.core.case import Setpoints, listed
from psoopf.core.controls import Correction
from psoopf.core.deadline import should_stop
from psoopf.network.flow.angles import idle_angles
from psoopf.network.flow.convert import to_network
from psoopf.network.methods.local import local_solver
from psoopf.network.model.grid import Grid
from psoopf.network.scoring.batch import Batch
from psoopf.network.scoring.start import coordinates

FEW_OUTAGES = 4  # up to this many are all put into the program at once
MOST_ADDED = 6  # in one round; the worst ones often cure the others
MOST_CONFLICTS = 10  # each takes a solve with all the kept outages, and the later ones gain little
BROKEN_PU = 2e-7  # the audit allows 1e-6
SUSPECT_PU = 1e-5

Solve = Callable[[Grid, Setpoints | None], Answer]  # its answer has `converged` if it is feasible


@dataclass(frozen=True)
class Screened:
    answer: Answer
    alone: tuple[int, ...]  # the outages that it found no set points for
    in_conflict: tuple[int, ...]  # those that it found none for beside the others
    untried: tuple[int, ...] = ()  # and those that were still broken when it had met too many conflicts


def excess_by_outage(grid: Grid, setpoints: Setpoints) -> Array:
    """How far the limits are broken after each outage, in per unit, summed over the periods."""
    batch = _batch(grid)
    if setpoints.start is not None:
        supplied = to_network(grid).bus_node >= 0
        rows = batch.row_of[to_network(grid).bus_node[supplied]]
        batch.encoding.start[:] = _inner_voltages(grid)
        batch.encoding.start[:, rows] = setpoints.start[:, supplied]
    return batch.excess_by_outage(coordinates(grid, batch, grid.complete(setpoints)))


@lru_cache(maxsize=2)
def _batch(grid: Grid) -> Batch:
    return Batch(grid, to_network(grid), repair=False)


def _inner_voltages(grid: Grid) -> Array:
    """A start for the nodes that are no buses, such as star points."""
    network = to_network(grid)
    return (np.nan_to_num(network.vm_held, nan=1.0) * np.exp(1j * idle_angles(network)))[
        np.argsort(_batch(grid).row_of)
    ]


def screened(grid: Grid, solve: Solve, start: Setpoints | None = None) -> Screened:
    """The most secure answer that `solve` finds. An outage that it cannot secure is set aside, and named."""
    kept: list[int] = []
    alone: list[int] = []
    in_conflict: list[int] = []
    untried: list[int] = []

    survive_alone: set[int] = set()

    def attempt(outages: list[int], near: Setpoints | None = None) -> Answer:
        """With `near`, failure is likely, and Ipopt finds that out far sooner by the least violation."""
        part = grid if len(outages) == len(grid.outages) else grid.with_outages(sorted(outages))
        answer = near and _least_broken(part, _carried_over(near, grid, part))
        answer = answer or solve(part, start and _carried_over(start, grid, part))
        setpoints = answer.setpoints and _carried_over(answer.setpoints, part, grid)
        return replace(answer, setpoints=setpoints, wins_ties=any(grid.corrections))

    best = attempt([]) if len(grid.outages) > FEW_OUTAGES else attempt(list(range(len(grid.outages))))
    if len(grid.outages) <= FEW_OUTAGES:
        if best.converged or not (base_case := attempt([])).converged:
            return Screened(best, (), ())
        best = base_case
    while best.converged and best.setpoints is not None and not should_stop():
        excess = excess_by_outage(grid, best.setpoints)
        excess[kept + alone + in_conflict] = 0.0
        worst = [int(o) for o in np.argsort(-excess, kind="stable")[:MOST_ADDED] if excess[o] > BROKEN_PU]
        if len(in_conflict) >= MOST_CONFLICTS:
            untried = np.flatnonzero(excess > BROKEN_PU).tolist()
        if untried or not worst:
            break
        if (together := attempt(kept + worst, best.setpoints if alone or in_conflict else None)).converged:
            best, kept = together, kept + worst
            continue
        # At the point that breaks the limits least, the outages that are to blame still break some.
        left = (
            excess_by_outage(grid, together.setpoints)[worst] if together.setpoints else np.zeros(len(worst))
        )
        suspects = [worst[k] for k in np.argsort(-left, kind="stable") if left[k] > SUSPECT_PU] or worst
        hopeless = [
            o for o in suspects if o not in survive_alone and not attempt([o], best.setpoints).converged
        ]
        if should_stop():
            break
        alone += hopeless
        survive_alone.update(set(suspects) - set(hopeless))
        for o in () if hopeless else suspects:
            if len(worst) > 1 and (together := attempt([*kept, o], best.setpoints)).converged:
                best, kept = together, [*kept, o]
                break  # that may have cured the others
            if not should_stop():
                in_conflict.append(o)
    notes = _notes(grid, kept, alone, in_conflict, untried) if best.converged else ()
    best = replace(best, notes=(*best.notes, *notes))
    return Screened(best, tuple(alone), tuple(in_conflict), tuple(untried))


def _least_broken(grid: Grid, near: Setpoints) -> Answer | None:
    """The point that breaks the limits least, if it still breaks some."""
    solver = local_solver(grid)
    least = solver.least_violation(solver.free, solver.program.start(near))
    # An interior point leaves about 2e-6 in each state, even where nothing is broken.
    if not least.solved or least.objective < SUSPECT_PU * grid.periods * (1 + len(grid.outages)):
        return None
    return Answer(setpoints=solver.program.setpoints(least.x), converged=False)


def _carried_over(setpoints: Setpoints, source: Grid, target: Grid) -> Setpoints:
    """To a grid with other outages. After an outage that `source` lacks, nothing moves."""
    values = source.equipment_values(setpoints)
    column = {_identity(own.effect, k): k for k, own in enumerate(source.equipment)}
    moved = np.zeros((target.periods, len(target.equipment)))
    for k, own in enumerate(target.equipment):
        if (identity := _identity(own.effect, k)) in column:
            moved[:, k] = values[:, column[identity]]
    return setpoints.changed(**target.by_control(moved))


def _identity(effect: object, place: int) -> object:
    """The corrections come last, so every other setting has the same place in both grids."""
    return (effect.after, effect.key, effect.place) if isinstance(effect, Correction) else place


def _notes(
    grid: Grid, kept: list[int], alone: list[int], in_conflict: list[int], untried: list[int]
) -> list[str]:
    def names(places: list[int]) -> str:
        return listed([grid.outages[o].name for o in sorted(places)], 30)

    notes = [f"Of {len(grid.outages)} outages, screening put {len(kept)} into Ipopt's program."]
    if alone:
        notes.append(f"Ipopt found no set points that survive any one of these outages: {names(alone)}.")
    if in_conflict:
        notes.append(f"It found none that survive these together with the others: {names(in_conflict)}.")
    if untried:
        notes.append(f"After so many conflicts it did not try these, which break limits: {names(untried)}.")
    if should_stop():
        notes.append("Screening was stopped early, so other outages may still break limits.")
    if alone or in_conflict:
        notes.append("The option skip_unsurvivable (--skip-unsurvivable) leaves them out.")
    return notes
