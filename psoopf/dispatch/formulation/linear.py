"""The linear part of a dispatch, which the bound and the interior-point method share."""

import math
from functools import lru_cache

import numpy as np

from psoopf.core.affine import Affine
from psoopf.core.arrays import Array
from psoopf.core.commitment_rows import CommitmentRows
from psoopf.core.highs import Additions, MixedProgram
from psoopf.dispatch.model.fleet import Fleet
from psoopf.dispatch.model.parts import OFF


def linear_dispatch(fleet: Fleet, priced: bool = True) -> "LinearDispatch":
    """A copy to build on. A bound asks for hundreds."""
    return _built(fleet, priced).copy()


@lru_cache(maxsize=4)
def _built(fleet: Fleet, priced: bool) -> "LinearDispatch":
    return LinearDispatch(fleet, priced)


class LinearDispatch(MixedProgram):
    """Balances, ties, ramps, reserve and energy. The caller adds the units' costs and the quadratic loss."""

    def __init__(self, fleet: Fleet, priced: bool) -> None:
        super().__init__()
        self.fleet = fleet
        self.labels: dict[int, tuple[str, str, int | None]] = {}  # row → kind, element, period
        self.outputs = self.variables(*fleet.reach_mw)  # (periods, units); they come first
        # (periods, ties, 2): a flow is its forward part minus its backward part.
        limits_mw = np.reshape([tie.limit_mw for tie in fleet.ties], (-1, 1))
        self.flows = self.variables(np.zeros((fleet.periods, len(fleet.ties), 2)), limits_mw)
        self._add_balances()
        self.commitment = (
            CommitmentRows(self, fleet.units, fleet.horizon) if fleet.chooses_commitment else None
        )
        self._commitment_limits: list[int] = []
        if self.commitment is not None:
            self._add_commitment(self.commitment)
        with self.one_by_one() as new:
            for t in range(fleet.periods):
                self._add_ramps(new, t)
                self._add_reserve(new, t)
            self._add_energy(new)
        weight, hours = fleet.objective.weight, fleet.horizon.duration_h
        if priced:
            self.minimise(self.linear_cost() * (weight("cost") * hours))
        if priced and weight("loss"):
            self.minimise(self.linear_loss() * (weight("loss") * hours))

    def p_mw(self, values: Array) -> Array:
        return values[self.outputs]

    def linear_cost(self) -> Affine:
        """(periods,) in $/h: curtailment, transfers in either direction, and starts and stops."""
        fleet = self.fleet
        curtailed = fleet.limits_mw[1] - Affine.of(self.outputs)
        transfers = Affine.of(self.flows).sum() * [tie.cost_per_mwh for tie in fleet.ties]
        cost = (curtailed * fleet.column("curtailment_cost_per_mwh")).sum() + transfers.sum()
        switching = fleet.held_switching_cost if self.commitment is None else self.commitment.cost
        return cost + switching * (1 / fleet.horizon.duration_h)

    def linear_loss(self) -> Affine:
        """(periods,) in MW: the part of the loss that is not quadratic."""
        if (losses := self.fleet.losses) is None:
            return Affine.fixed(np.zeros(self.fleet.periods))
        return (Affine.of(self.outputs) * losses.b0).sum() + losses.b00.sum()

    def widen(self, tolerance_mw: float) -> None:
        """Ease each limit by as much as all the outputs and flows in it could be off together."""
        fleet = self.fleet
        give = tolerance_mw * (len(fleet.units) + len(fleet.ties) + 2) * fleet.periods * fleet.longest_h
        rows = [*self.labels, *self.balances.flat, *self._commitment_limits]
        self.row_low[rows] -= give
        self.row_high[rows] += give

    def _add_balances(self) -> None:
        """Σ (1 − B0)·P − exports = demand + B00, for each area."""
        fleet, losses = self.fleet, self.fleet.losses
        loads = fleet.demand_mw + (losses.b00 if losses else 0.0)
        self.balances = self.rows([], loads, loads)  # (periods, areas)
        self.unit_balances = self.balances[:, [unit.area for unit in fleet.units]]
        self.add(self.unit_balances, [(self.outputs, 1 - (losses.b0 if losses else 0.0))])
        self.add(self.balances[:, [tie.from_area for tie in fleet.ties], None], [(self.flows, [-1.0, 1.0])])
        self.add(self.balances[:, [tie.to_area for tie in fleet.ties], None], [(self.flows, [1.0, -1.0])])

    def _add_commitment(self, commitment: CommitmentRows) -> None:
        """The ramps of the units that may be off. The caller holds an output at zero while it is off."""
        fleet, (low, top) = self.fleet, self.fleet.limits_mw
        for i, unit in enumerate(fleet.units):
            if unit.commitment and unit.has_ramps:
                rows = commitment.add_ramps(self, i, self.outputs[:, i], low[:, i], top[:, i])
                self._commitment_limits += rows.ravel().tolist()
        if fleet.losses is None:  # the other rows imply it, but HiGHS derives its best cuts from this one
            needed = fleet.demand_mw.sum(axis=1) + (fleet.reserve_mw or 0.0)
            self._commitment_limits += self.require((Affine.of(commitment.on) * top).sum(), needed).tolist()

    def _add_ramps(self, new: Additions, t: int) -> None:
        """−down ≤ P[t] − P[t−1] ≤ up. The ramp into the first period is in the outputs' bounds."""
        before, now = self.outputs[[t - 1, t]].tolist()
        ups, downs = self.fleet.ramps_mw[:, t].tolist()
        for i, unit in enumerate(self.fleet.units if t else ()):
            if self.commitment is not None and unit.commitment is not None:
                continue
            if min(ups[i], downs[i]) < unit.p_max_mw - min(unit.p_min_mw, 0):
                row = new.row({now[i]: 1.0, before[i]: -1.0}, -downs[i], ups[i])
                self.labels[row] = ("ramp", unit.name, t)

    def _add_reserve(self, new: Additions, t: int) -> None:
        """Σ r ≥ reserve, with r ≤ headroom and r ≤ the unit's own limit."""
        fleet = self.fleet
        if not (fleet.reserve_mw and fleet.reserve_mw[t]):
            return
        held = {}
        for i, (unit, p, top) in enumerate(
            zip(fleet.units, self.outputs[t], fleet.limits_mw[1, t], strict=True)
        ):
            if unit.reserve_max_mw == 0 or fleet.unit_in(t, i) is OFF:
                continue
            r = new.variable(0, unit.reserve_max_mw)
            if self.commitment is None:
                row = new.row({p: 1.0, r: 1.0}, high=top)
            else:
                row = new.row({p: 1.0, r: 1.0, self.commitment.on[t, i]: -top}, high=0)
                if unit.reserve_max_mw < top:
                    new.row({r: 1.0, self.commitment.on[t, i]: -unit.reserve_max_mw}, high=0)
            self.labels[row], held[r] = ("p_max", unit.name, t), 1.0
        self.labels[new.row(held, low=fleet.reserve_mw[t])] = ("reserve", "system", t)

    def _add_energy(self, new: Additions) -> None:
        """Σ hours·P ≤ the unit's budget."""
        for unit, outputs in zip(self.fleet.units, self.outputs.T, strict=True):
            if unit.energy_mwh < math.inf:
                total = dict(zip(outputs, self.fleet.horizon.hours, strict=True))
                self.labels[new.row(total, high=unit.energy_mwh)] = ("energy", unit.name, None)
