"""Units that may be off, in a mixed-integer program: the formulation with three variables.

u is 1 while a unit is on, v where it starts and w where it stops. With the minimum times as sums of v and
w, the rows describe the convex hull of one unit's schedules.
"""

from collections.abc import Sequence

import numpy as np

from psoopf.core.affine import Affine
from psoopf.core.arrays import Array, Index, Mask
from psoopf.core.commitment import SAME_H, Commitment, begins_h, forced
from psoopf.core.highs import MixedProgram
from psoopf.core.horizon import Horizon
from psoopf.core.unit import Unit


class CommitmentRows:
    """The caller ties each output to `on`, and adds `cost` to its objective."""

    def __init__(self, program: MixedProgram, units: Sequence[Unit], horizon: Horizon) -> None:
        self.units, self.horizon, self._begins = units, horizon, begins_h(horizon)
        commitments = [unit.commitment for unit in units]
        must_run, must_rest = forced(commitments, horizon)
        self.on = program.variables(must_run, ~must_rest)  # (periods, units), as are the next three
        self.starts, self.stops, self.cold_starts = program.variables(0.0, np.tile(~must_run, (3, 1, 1)))
        program.binaries += tuple(self.on[~must_run & ~must_rest].tolist())
        was_on = [own is None or own.was_on for own in commitments]
        self.before = np.vstack([program.variables(was_on, was_on), self.on[:-1]])
        program.rows([(self.on, 1.0), (self.before, -1.0), (self.starts, -1.0), (self.stops, 1.0)], 0.0, 0.0)
        prices = np.zeros((3, len(units)))
        for i, own in enumerate(commitments):
            if own is not None:
                self._add_times(program, i, own)
                prices[:, i] = own.start_cost, own.stop_cost, own.cold_start_cost - own.start_cost
        paid = Affine.of(np.hstack([self.starts, self.stops, self.cold_starts])) * prices.ravel()
        self.cost = paid.sum()  # (periods,) in $

    def chosen(self, values: Array) -> Mask | None:
        """Who is on in a solution; None if some unit is partly on."""
        shares = values[self.on]
        return shares > 0.5 if np.abs(shares - shares.round()).max() < 1e-6 else None

    def add_ramps(self, program: MixedProgram, i: int, p: Index, low: Array, top: Array) -> Index:
        """The rows that hold unit i's outputs `p`, in MW, to its ramps. It runs from `low` to `top`.

        P[t] − P[t−1] ≤ up·u[t] + (start − up)·v[t] − low[t−1]·w[t], and the same with time reversed.
        """
        unit, previous = self.units[i], self.units[i].before_mw
        u, v, w, u_before = self.on[:, i], self.starts[:, i], self.stops[:, i], self.before[:, i]
        p_before = np.append(program.variables(previous or 0.0, previous or 0.0), p[:-1])
        rates = np.outer([unit.ramp_up_mw, unit.ramp_down_mw], self.horizon.ramp_h)
        up, down = np.minimum(rates, max(top.max(), previous or 0.0))
        start, stop = np.maximum([up, down], unit.p_min_mw)
        high = np.zeros(len(p))
        high[0] = np.inf if previous is None else 0.0
        rise = [(p, 1.0), (p_before, -1.0), (u, -up), (v, up - start), (w, np.append(0.0, low[:-1]))]
        fall = [(p, -1.0), (p_before, 1.0), (u_before, -down), (w, down - stop), (v, low)]
        return np.array([program.rows(terms, -np.inf, high) for terms in (rise, fall)])

    def _add_times(self, program: MixedProgram, i: int, own: Commitment) -> None:
        u, v, w = self.on[:, i], self.starts[:, i], self.stops[:, i]
        self._add_recent(program, program.rows([(u, -1.0)], -np.inf, 0.0), v, own.min_up_h - SAME_H)
        self._add_recent(program, program.rows([(u, 1.0)], -np.inf, 1.0), w, own.min_down_h - SAME_H)
        if own.cold_start_cost > own.start_cost:
            # A start is cold unless a stop came shortly before it.
            still_hot = (not own.was_on) & (self._begins - own.initial_h <= own.hot_h + SAME_H)
            rows = program.rows([(self.cold_starts[:, i], 1.0), (v, -1.0)], -1.0 * still_hot, np.inf)
            self._add_recent(program, rows, w, own.hot_h + SAME_H, first_lag=1)

    def _add_recent(
        self, program: MixedProgram, rows: Index, switches: Index, within_h: float, first_lag: int = 0
    ) -> None:
        """Add to each period's row the switches of that period and of those that began shortly before."""
        for lag in range(first_lag, len(rows)):
            late = np.arange(lag, len(rows))
            if lag:
                late = late[self._begins[late] - self._begins[late - lag] < within_h]
            if not len(late):
                break
            program.add(rows[late], [(switches[late - lag], 1.0)])
