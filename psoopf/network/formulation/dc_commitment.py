"""Unit commitment on the DC approximation, as a mixed-integer program.

Ratings, interfaces, reserve and the balances may be broken at a high price, so there is always a commitment
for the AC model to judge.
"""

import math
from dataclasses import astuple

import numpy as np

from psoopf.core.affine import Affine
from psoopf.core.arrays import Array, Index
from psoopf.core.commitment_rows import CommitmentRows
from psoopf.core.costs import Emission, emitted
from psoopf.core.highs import MixedProgram
from psoopf.core.program import Sum
from psoopf.network.flow.linear import series_susceptance
from psoopf.network.flow.network import NORMAL, Network
from psoopf.network.formulation.linear import GridProgram
from psoopf.network.model.commitment import eased
from psoopf.network.model.grid import Grid

POINTS = 9  # on each cost curve
DEAR = 100.0  # what a broken MW costs, in multiples of the dearest unit's average


class DcCommitment(GridProgram, MixedProgram):
    """`loss_mw` is each period's, and is drawn where the loads are, in proportion to them."""

    def __init__(self, grid: Grid, network: Network, loss_mw: Array) -> None:
        super().__init__(eased(grid), network, assumed=True)
        self.row_low[self.q_balance], self.row_high[self.q_balance] = -math.inf, math.inf
        self._hours, self._limits_mw = grid.horizon.duration_h, grid.p_ranges_mw
        self.commitment = CommitmentRows(self, grid.units, grid.horizon)
        self.p_mw = self.variables(np.full(self.p.shape, -math.inf), math.inf)
        self.rows([(self.p_mw, 1.0), (self.p, -self.base)], 0.0, 0.0)
        self.minimise(self.commitment.cost * grid.objective.weight("cost"))
        self._penalty = DEAR * max(self._add_unit(grid, k) for k in range(len(grid.units))) or DEAR
        self._add_flows(loss_mw)
        self._add_reserve()

    def _add_unit(self, grid: Grid, k: int) -> float:
        """Its limits, its ramps and the convex envelope of its objective. Returns the size of that per MW."""
        unit, p, on = grid.units[k], self.p_mw[:, k], self.commitment.on[:, k]
        low, top = self._limits_mw[:, k].T
        if unit.commitment is not None:
            self.rows([(p, 1.0), (on, -low)], 0.0, math.inf)
            self.rows([(p, 1.0), (on, -top)], -math.inf, 0.0)
            if unit.has_ramps:
                self.commitment.add_ramps(self, k, p, low, top)
        corners = [
            piece.high for piece in unit.cost.with_choices.pieces if low.min() < piece.high < top.max()
        ]
        outputs = np.unique([*np.linspace(low.min(), top.max(), POINTS), *corners])
        values = grid.objective.weight("cost") * unit.cost.without_ripple().value(outputs)
        values += grid.objective.weight("emission") * emitted(astuple(unit.emission or Emission()), outputs)
        rate = self.variables(-math.inf, math.inf, self._hours)
        for slope, at_zero in _lower_hull(outputs, values):
            self.rows([(rate, 1.0), (p, -slope), (on, -at_zero)], 0.0, math.inf)
        return float(np.abs(values).max() / max(np.abs(outputs).max(), 1e-3 * self.base))

    def _add_flows(self, loss_mw: Array) -> None:
        """In per unit: flow = susceptance·(θ_from − θ_to − shift)."""
        grid, network = self.grid, self.network
        susceptance, shift = series_susceptance(network.blocks_at(grid.equipment_values(grid.as_found())[0]))
        held, shape = np.tile(network.va_held, (grid.periods, 1)), (grid.periods, len(shift))
        angles = self.variables(
            np.where(np.isnan(held), -math.inf, held), np.where(np.isnan(held), math.inf, held)
        )
        flows, (starts, ends) = self.variables(np.full(shape, -math.inf), math.inf), network.ends.T
        terms: Sum = [(flows, -1.0), (angles[:, starts], susceptance), (angles[:, ends], -susceptance)]
        self.rows(terms, susceptance * shift, susceptance * shift)
        self.add(self.p_balance[:, starts], [(flows, -1.0)])
        self.add(self.p_balance[:, ends], [(flows, 1.0)])
        loads = np.maximum(network.demand.real, 0) + 1e-12
        drawn = network.shunt.real + loads / loads.sum(axis=1, keepdims=True) * loss_mw[:, None] / self.base
        self.add(self.p_balance, Affine.fixed(-drawn))
        self._soften(self.p_balance, 10 * self.base)
        rating = np.minimum(network.s_max[NORMAL], network.i_max[NORMAL]).min(axis=1)
        rated = np.isfinite(rating)
        self._soften(self.rows([(flows[:, rated], 1.0)], -rating[rated], rating[rated]), self.base)
        for limit in grid.constraints:
            if limit.term.kind == "interface":
                rows = self.rows([], np.full((grid.periods, 1), limit.low), limit.high)
                for part in limit.term.detail:
                    link, end = divmod(network.branch_ends[part.branch, part.end], 2)
                    if link >= 0:
                        self.add(rows, [(flows[:, [link]], part.sign * (1 - 2 * end) * self.base)])
                self._soften(rows, 1.0)

    def _add_reserve(self) -> None:
        """r ≤ top·u − P, and r ≤ what the unit may hold or what is bought from it."""
        bought = self.grid.by_control(self.position)["reserve_mw"]
        prices = [setting.price for setting in self.grid.settings["reserve_mw"]]
        self.minimise((Affine.of(bought) * prices).sum() * (self.grid.objective.weight("cost") * self._hours))
        for zone in (term.detail for term in self.grid.terms if term.kind == "reserve"):
            held, on = (
                self.variables(np.zeros(zone.top_mw.shape), zone.max_mw),
                self.commitment.on[:, zone.units],
            )
            self.rows([(held, 1.0), (self.p_mw[:, zone.units], 1.0), (on, -zone.top_mw)], -math.inf, 0.0)
            if len(zone.bought):
                self.rows([(held, 1.0), (bought[:, zone.bought], -1.0)], -math.inf, 0.0)
            self._soften(self.require(Affine.of(held).sum(), zone.required_mw)[:, None], 1.0)

    def _soften(self, rows: Index, mw: float) -> None:
        """`rows` are (periods, n), and one of their units counts as that many MW."""
        for side in (1.0, -1.0):
            price = self._penalty * mw * self._hours[:, None]
            self.add(rows, [(self.variables(np.zeros(rows.shape), math.inf, price), side)])


def _lower_hull(outputs: Array, values: Array) -> list[tuple[float, float]]:
    """The slope of each side, and its value at zero."""
    sides, k = [], 0
    while k + 1 < len(outputs):
        slopes = (values[k + 1 :] - values[k]) / (outputs[k + 1 :] - outputs[k])
        sides.append((float(slopes.min()), float(values[k] - slopes.min() * outputs[k])))
        k += 1 + int(np.flatnonzero(slopes <= slopes.min() + 1e-9 * abs(slopes.min()))[-1])
    return sides or [(0.0, float(values[0]))]
