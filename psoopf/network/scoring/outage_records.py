"""A grid's outages as the kernel reads them."""

from typing import NamedTuple

import numpy as np

from psoopf.core.arrays import Array
from psoopf.core.compiler import passed_whole
from psoopf.network.flow.layout import Records, record
from psoopf.network.model.grid import Grid

# A `setting` or a `correction` is a row of `Scratch.settings`; −1 for none.
MOVE = record(unit="i8", is_lost="i8", share="f8", correction="i8")
SHIFT = record(setting="i8", correction="i8")
OUTAGE = record(moves=("i8", 2), shifts=("i8", 2))  # where its runs start and end


@passed_whole
class OutageRecords(NamedTuple):
    records: Records
    moves: Records  # of units' outputs
    shifts: Records  # of voltages and taps
    q_limits: Array  # `Grid.outage_q_limits_mvar`


def outage_records(grid: Grid) -> OutageRecords:
    first = len(grid.units) + len(grid.regulators)
    row_of = {"vm_pu": len(grid.units)} | {c.key: first + own.start for c, own in grid.equipment_places}
    records: list[tuple[tuple[int, int], ...]] = []
    moves: list[tuple[int, bool, float, int]] = []
    shifts: list[tuple[int, int]] = []
    for outage, corrections in zip(grid.outages, grid.corrections, strict=True):
        starts, shares = (len(moves), len(shifts)), dict(outage.pickup)
        corrected = {own.place: first + k for k, own in corrections if own.key == "p_mw"}
        moves += [(u, True, 0.0, -1) for u in outage.units]
        moves += [(u, False, shares.get(u, 0.0), corrected.get(u, -1)) for u in shares | corrected]
        shifts += [(row_of[own.key] + own.place, first + k) for k, own in corrections if own.key != "p_mw"]
        records.append(((starts[0], len(moves)), (starts[1], len(shifts))))
    return OutageRecords(
        np.array(records, OUTAGE), np.array(moves, MOVE), np.array(shifts, SHIFT), grid.outage_q_limits_mvar
    )
