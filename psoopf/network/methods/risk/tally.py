"""The audit's checks of limits, counted over many operating points."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from psoopf.core.arrays import Array, Mask
from psoopf.core.verdict import Limit
from psoopf.network.checks.limits import Findings


class Tally(Findings):
    """Values have a row for each draw of a batch. The counts run on from batch to batch."""

    def __init__(self, tolerance: float) -> None:
        super().__init__(tolerance)
        self.counts: dict[tuple[str, str], int] = {}  # by kind and element
        self.worst: dict[tuple[str, str], tuple[float, Limit]] = {}  # the excess in per unit, and its case
        self.begin(1, "")

    def begin(self, draws: int, context: str) -> None:
        self.context = context
        self.excess = np.full(draws, -math.inf)  # each draw's largest, in per unit

    def fail(self, kind: str, element: str, value: float, limit: float, unit: str, excess: float) -> None:
        """In every draw of the batch."""
        self.add(Limit(kind, element, value, limit, unit), np.full(len(self.excess), excess))

    def add(self, worst: Limit, excess: Array) -> None:
        key = worst.kind, worst.element + self.context
        np.fmax(self.excess, excess, out=self.excess)
        if count := int(np.count_nonzero(excess > self.tolerance)):
            self.counts[key] = self.counts.get(key, 0) + count
            if key not in self.worst or np.nanmax(excess) > self.worst[key][0]:
                self.worst[key] = float(np.nanmax(excess)), replace(worst, element=key[1])

    def at_most(
        self,
        kind: str,
        names: Sequence[str],
        values: Array,
        limits: Array,
        unit: str,
        base: Array | float,
        *,
        sign: float = 1.0,
        may_bind: Mask | bool = True,
    ) -> None:
        if not np.isfinite(limits).any():
            return
        values = np.atleast_2d(values)
        with np.errstate(invalid="ignore", divide="ignore"):
            excess = (values - limits) * (sign / np.asarray(base))
        for k in np.flatnonzero(np.fmax.reduce(excess, axis=0) > self.tolerance).tolist():
            own = np.ascontiguousarray(excess[:, k])
            self.add(Limit(kind, names[k], float(values[np.nanargmax(own), k]), float(limits[k]), unit), own)
