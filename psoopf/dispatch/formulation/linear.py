"""The linear part of a dispatch, which the bound and the interior-point method share."""

import math

from psoopf.core.arrays import Array
from psoopf.dispatch.formulation.program import Program
from psoopf.dispatch.model.fleet import Fleet


class LinearDispatch(Program):
    """Balances, ties, ramps, reserve and energy. The caller adds the units' costs and the quadratic loss.

    The outputs are the first columns, period by period.
    """

    def __init__(self, fleet: Fleet, priced: bool = True) -> None:
        super().__init__()
        self.fleet = fleet
        self.labels: dict[int, tuple[str, str, int | None]] = {}  # row → kind, element, period
        low, high = fleet.reach_mw
        self.outputs = [
            [self.column(*ends) for ends in zip(a, b, strict=True)] for a, b in zip(low, high, strict=True)
        ]
        # A flow is its forward part minus its backward part, and both pay the transfer cost.
        weight = fleet.objective.weight("cost") if priced else 0.0
        self.flows = [
            [
                [self.column(0, tie.limit_mw, weight * tie.cost_per_mwh) for _ in range(2)]
                for tie in fleet.ties
            ]
            for _ in range(fleet.periods)
        ]
        self.balances = [self._balances(t) for t in range(fleet.periods)]
        for t in range(fleet.periods):
            self._ramps(t)
            self._reserve(t)
        self._energy()
        if priced:
            self._linear_costs()

    def p_mw(self, values: Array) -> Array:
        return values[: self.fleet.periods * len(self.fleet.units)].reshape(self.fleet.periods, -1)

    def widen(self, tolerance_mw: float) -> None:
        """Ease each limit by as much as all the outputs and flows in it could be off together."""
        give = tolerance_mw * (len(self.fleet.units) + len(self.fleet.ties) + 2) * self.fleet.periods
        for row in [*self.labels, *(row for rows in self.balances for row in rows)]:
            self.row_low[row] -= give
            self.row_high[row] += give

    def _balances(self, t: int) -> list[int]:
        """Σ (1 − B0)·P − exports = demand + B00, for each area."""
        fleet, losses = self.fleet, self.fleet.losses
        terms: list[dict[int, float]] = [{} for _ in fleet.areas]
        for i, unit in enumerate(fleet.units):
            terms[unit.area][self.outputs[t][i]] = 1 - (losses.b0[i] if losses else 0.0)
        for tie, (forward, backward) in zip(fleet.ties, self.flows[t], strict=True):
            terms[tie.from_area] |= {forward: -1.0, backward: 1.0}
            terms[tie.to_area] |= {forward: 1.0, backward: -1.0}
        loads = fleet.demand_mw[t] + (losses.b00 if losses else 0.0)
        return [self.row(row, load, load) for row, load in zip(terms, loads, strict=True)]

    def _ramps(self, t: int) -> None:
        """−down ≤ P[t] − P[t−1] ≤ up. The ramp into the first period is in the outputs' bounds."""
        for i, unit in enumerate(self.fleet.units if t else ()):
            if min(unit.ramp_up_mw, unit.ramp_down_mw) < unit.p_max_mw - min(unit.p_min_mw, 0):
                rise = {self.outputs[t][i]: 1.0, self.outputs[t - 1][i]: -1.0}
                self.labels[self.row(rise, -unit.ramp_down_mw, unit.ramp_up_mw)] = ("ramp", unit.name, t)

    def _reserve(self, t: int) -> None:
        """Σ r ≥ reserve, with r ≤ headroom and r ≤ the unit's own limit."""
        fleet = self.fleet
        if not (fleet.reserve_mw and fleet.reserve_mw[t]):
            return
        held = {}
        for unit, p, top in zip(fleet.units, self.outputs[t], fleet.limits_mw[1, t], strict=True):
            if unit.reserve_max_mw > 0:
                r = self.column(0, unit.reserve_max_mw)
                self.labels[self.row({p: 1.0, r: 1.0}, high=top)] = ("p_max", unit.name, t)
                held[r] = 1.0
        self.labels[self.row(held, low=fleet.reserve_mw[t])] = ("reserve", "system", t)

    def _energy(self) -> None:
        for i, unit in enumerate(self.fleet.units):
            if unit.energy_mwh < math.inf:
                total = {period[i]: 1.0 for period in self.outputs}
                self.labels[self.row(total, high=unit.energy_mwh)] = ("energy", unit.name, None)

    def _linear_costs(self) -> None:
        """Curtailment, and the part of the loss that is not quadratic."""
        fleet, weight = self.fleet, self.fleet.objective.weight
        curtailment = weight("cost") * fleet.column("curtailment_cost_per_mwh")
        self.offset += float((fleet.limits_mw[1] @ curtailment).sum())
        slopes = -curtailment
        if fleet.losses is not None:
            slopes = slopes + weight("loss") * fleet.losses.b0
            self.offset += fleet.periods * weight("loss") * float(fleet.losses.b00.sum())
        self.cost[: fleet.periods * len(fleet.units)] = slopes.tolist() * fleet.periods
