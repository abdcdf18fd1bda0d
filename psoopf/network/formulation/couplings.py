"""The linear rows that tie settings to other periods, to each other, and to the units."""

import math

import numpy as np

from psoopf.core.affine import Affine
from psoopf.core.arrays import Index
from psoopf.core.program import Program
from psoopf.network.formulation.linear import GridProgram
from psoopf.network.model.decided import sizes_of, steps_of
from psoopf.network.model.grid import Grid

SPARE_MOVES = 1e-7  # leaves an interior point room where a cap is met exactly


def count_moves(program: Program, grid: Grid, position: Index) -> Affine:
    """Cap each setting's moves. Returns (periods,) what they cost in $/h."""
    rate = Affine.fixed(np.zeros(grid.periods))
    for k, setting in enumerate(grid.equipment):
        if not setting.counts_moves or setting.follows:
            continue
        before = np.append(program.variables(setting.start, setting.start), position[:-1, k])
        moves = program.variables(np.zeros(grid.periods), setting.high - setting.low + 1)
        for sign in (1.0, -1.0):
            program.rows([(moves, 1.0), (position[:, k], sign), (before, -sign)], 0.0, math.inf)
        if setting.max_moves < math.inf:
            program.require(Affine.of(moves[None]).sum(), high=setting.max_moves + SPARE_MOVES)
        rate += Affine.of(moves) * (setting.move_price / grid.horizon.duration_h)
    return rate


def within_sizes(program: Program, linear: GridProgram, position: Index, give: float = 0.0) -> None:
    """Each limit of a placed element, times size / largest size. `give` widens them, in per unit."""
    grid = linear.grid
    for size, variable in zip(sizes_of(grid), grid.by_control(position)["size"][0], strict=True):
        share = Affine.of(variable) / size.high
        if size.unit < 0:
            spare = share * size.high - Affine.of(np.unique(position[:, steps_of(grid, size)]))
            program.require(spare, -give, math.inf if size.dispatchable else give)
            continue
        low, high = grid.p_limits_mw[:, size.unit].T / linear.base
        p = Affine.of(linear.p[linear.normal, size.unit])
        program.require((share * high - p)[high > 0], -give, math.inf if size.dispatchable else give)
        program.require((p - share * low)[low < 0], -give)
        if store := grid.units[size.unit].storage:
            # The program's store is the largest, so a smaller one limits how far that strays from its start.
            gained = Affine.of(dict(linear.stores)[size.unit]) - store.start_e_mwh / linear.base
            program.require(share * ((store.max_e_mwh - store.start_e_mwh) / linear.base) - gained, -give)
            program.require(gained - share * ((store.min_e_mwh - store.start_e_mwh) / linear.base), -give)
