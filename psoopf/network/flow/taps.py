"""Each tap changer as an ideal transformer, confirmed against pandapower at both ends of its range."""

import copy
import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from psoopf.core.arrays import Complex
from psoopf.network.flow.network import Tap
from psoopf.network.flow.ppc import Model, model_of
from psoopf.network.model.parts import Stepper


def at_positions(net: Any, taps: Sequence[Stepper], positions: Sequence[float]) -> Any:
    """A net that shares all with `net` but the tables of these taps."""
    net = copy.copy(net)
    for table in {tap.table for tap in taps}:
        chosen = {
            tap.index: position for tap, position in zip(taps, positions, strict=True) if tap.table == table
        }
        column = net[table].tap_pos.to_numpy(dtype=float, copy=True)
        column[net[table].index.get_indexer(list(chosen))] = list(chosen.values())
        net[table] = net[table].assign(tap_pos=column)
    return net


def neutrals(net: Any, taps: Sequence[Stepper]) -> list[float]:
    """Where a table gives the steps, or there is no neutral, the lowest position stands in."""
    rows = [net[tap.table].loc[tap.index] for tap in taps]
    return [
        tap.low if _tabular(row) else _number(row, "tap_neutral", tap.low)
        for tap, row in zip(taps, rows, strict=True)
    ]


def fit_taps(net: Any, taps: Sequence[Stepper], neutral: Model) -> tuple[tuple[Tap, ...], list[str]]:
    """The taps, and a description of those that no ideal transformer matches. `net` has them at neutral."""
    if not taps:
        return (), []
    lowest = model_of(at_positions(net, taps, [tap.low for tap in taps])).y
    highest = model_of(at_positions(net, taps, [tap.high for tap in taps])).y
    fitted, unmodelled = [], []
    for tap in taps:
        table = net[tap.table]
        row = table.loc[tap.index]
        winding = ("hv", "mv", "lv").index(row["tap_side"]) if tap.table == "trafo3w" else 0
        link = int(neutral.links[tap.table][winding * len(table) + table.index.get_loc(tap.index)])
        inert = Tap(link=link, end=0, neutral=float(row["tap_pos"]))
        matches = (
            candidate
            for candidate in (*_candidates(row, link), inert)
            if _close(candidate.block(neutral.y[link], tap.low), lowest[link])
            and _close(candidate.block(neutral.y[link], tap.high), highest[link])
        )
        match = inert if link < 0 else None if _tabular(row) else next(matches, None)
        fitted.append(match or inert)
        if match is None:
            cause = "tap dependency table" if _tabular(row) else "tap changer"
            unmodelled.append(f"the {cause} of {tap.table} {tap.index}")
    return tuple(fitted), unmodelled


def _candidates(row: Any, link: int) -> Iterator[Tap]:
    neutral = float(row["tap_pos"])
    size, angle = _number(row, "tap_step_percent", 0) / 100, math.radians(_number(row, "tap_step_degree", 0))
    for end in (0, 1):
        if row["tap_changer_type"] == "Ideal":
            yield Tap(link=link, end=end, neutral=neutral, rotation=angle, chord=0 if angle else size / 2)
        else:
            for power in (1, -1):
                yield Tap(link=link, end=end, neutral=neutral, step=size * np.exp(1j * angle), power=power)


def _tabular(row: Any) -> bool:
    return bool(_number(row, "tap_dependency_table", 0))


def _number(row: Any, column: str, missing: float) -> float:
    try:
        value = float(row[column])
    except (KeyError, TypeError):
        return missing
    return missing if math.isnan(value) else value


def _close(ours: Complex, theirs: Complex) -> bool:
    return bool(np.abs(ours - theirs).max() <= 1e-11 * np.abs(theirs).max())
