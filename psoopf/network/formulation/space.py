"""What all relaxations of one grid share: the linear part, and the quantities that a search may narrow.

A box is an array (quantities, 2) with the least and the greatest value of each. Every limit is widened by
the audit's tolerance, so that a bound holds for every answer that the audit passes.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from psoopf.core.affine import Affine
from psoopf.core.arrays import Array, Index
from psoopf.core.conic import FAR
from psoopf.core.controls import Setting
from psoopf.core.costs import Curve, Piece
from psoopf.network.flow.angles import idle_angles
from psoopf.network.flow.network import Network
from psoopf.network.formulation.envelope import Shape, outside_zones
from psoopf.network.formulation.linear import GridProgram
from psoopf.network.model.grid import Grid
from psoopf.network.model.parts import GridUnit

TOLERANCE_PU = 1e-6  # the audit's
FAR_VOLTAGE_PU = 3.0  # a higher limit stands for none


@dataclass(frozen=True)
class UnitCurve:
    """A unit's share of a term, as a function of its P or its Q."""

    shape: Shape
    variables: Index  # (periods,)
    quantities: Index | None  # (periods,); None for a convex quadratic, which needs no branching


class Space:
    def __init__(self, grid: Grid, network: Network) -> None:
        self.grid, self.network, self.base = grid, network, network.base_mva
        self.linear = linear = GridProgram(grid, network, assumed=False)
        self.give = TOLERANCE_PU * grid.net.sn_mva / self.base  # on a power
        self.total_demand = float(np.abs(network.demand).sum(axis=1).max()) or 1.0
        self.idle_angle = idle_angles(network)
        self.box = np.empty((0, 2))  # the widest
        self._widen_limits()
        self.q = linear.unit_q()  # (periods, units)

        limits = linear.vm_limits(assumed=False) + np.array([-TOLERANCE_PU, TOLERANCE_PU])
        limits = np.where(limits > FAR_VOLTAGE_PU, [0.0, math.inf], np.maximum(limits, 0))
        self.w = linear.hourly(limits**2, linear.holds_voltage())  # (states, nodes) variables
        variables, places = np.unique(self.w, return_inverse=True)
        self.squared_voltage = self._quantities(linear.low[variables], linear.high[variables])[places]

        self.steps = [_steps(setting) for setting in grid.equipment]
        ends = np.tile(np.reshape([(s.low, s.high) for s in grid.equipment], (-1, 2)), (grid.periods, 1, 1))
        self.position = self._quantities(ends[..., 0], ends[..., 1])  # (periods, len(grid.equipment))

        state, link = linear.link_state, linear.link
        s_max, i_max = (limit[linear.emergency[state], link].T for limit in (network.s_max, network.i_max))
        self.s_max = np.where(s_max < FAR, s_max + self.give, math.inf)  # (end, links in states)
        self.i_max = np.where(i_max < FAR, i_max + 2 * self.give, math.inf)
        unlimited = np.full((2, len(link)), math.inf)
        self.flow = self._quantities(-unlimited, unlimited)  # (P or Q, links in states) into the first end

        self.outputs: dict[int, tuple[int, Shape]] = {}  # by quantity, in MW: its variable and its corners
        self._output_of: dict[int, int] = {}
        self.curves = self._curves()

    def _quantities(self, low: ArrayLike, high: ArrayLike) -> Index:
        first = len(self.box)
        self.box = np.vstack([self.box, np.column_stack([np.ravel(low), np.ravel(high)])])
        return np.arange(first, len(self.box)).reshape(np.shape(low))

    def _widen_limits(self) -> None:
        linear = self.linear
        charges = (charge for _, charge in linear.stores)
        for powers in (linear.p, linear.regulator_q, linear.q[linear.q >= 0], *charges):
            linear.low[powers] -= self.give
            linear.high[powers] += self.give
        for ways in (linear.charging, linear.discharging):
            linear.high[ways] += self.give
        for _, _, rows in linear.ramps:
            linear.row_low[rows] -= self.give
            linear.row_high[rows] += self.give

    def _q_variables(self, unit: int) -> Index:
        linear, q = self.linear, self.q[:, unit]
        ends = [q.at(np.clip(x, -FAR, FAR)) for x in (linear.low, linear.high)]  # each is of one variable
        variables = linear.variables(np.minimum(*ends), np.maximum(*ends), implied=True)
        linear.require(q - Affine.of(variables), 0.0, 0.0)
        return variables

    def _curves(self) -> dict[str, list[UnitCurve]]:
        """For each term that is a sum of the units' curves, and that the case uses."""
        used = {term.name for term in self.grid.terms}
        curves: dict[str, list[UnitCurve]] = {"cost": [], "emission": []}
        for k, unit in enumerate(self.grid.units):
            p, zones = self.linear.p[self.linear.normal, k], self._zones(unit)
            if "cost" in used and unit.cost.pieces:
                curves["cost"].append(self._curve(Shape(unit.cost, zones), p))
            if "cost" in used and unit.q_cost.pieces:
                curves["cost"].append(self._curve(Shape(unit.q_cost), self._q_variables(k)))
            if "emission" in used and (own := unit.emission):
                quadratic = Curve((Piece((own.c0, own.c1, own.c2)),))
                curves["emission"].append(self._curve(Shape(quadratic, zones, own.zeta, own.rate), p))
            if zones:
                self._outputs(Shape(Curve(), zones), p)
        return curves

    def _zones(self, unit: GridUnit) -> tuple[tuple[float, float], ...]:
        give = self.give * self.base
        return tuple((start + give, end - give) for start, end in unit.zones_mw if end - start > 2 * give)

    def _curve(self, shape: Shape, variables: Index) -> UnitCurve:
        if shape.quadratic is not None and not shape.zones:
            return UnitCurve(shape, variables, None)
        return UnitCurve(shape, variables, self._outputs(shape, variables))

    def _outputs(self, shape: Shape, variables: Index) -> Index:
        """One quantity for each variable, however many curves it has."""
        if variables[0] not in self._output_of:
            ends = np.clip([self.linear.low[variables], self.linear.high[variables]], -FAR, FAR) * self.base
            low, high = np.transpose([outside_zones(low, high, shape.zones) for low, high in ends.T])
            for variable, quantity in zip(variables.tolist(), self._quantities(low, high), strict=True):
                self._output_of[variable] = int(quantity)
                self.outputs[int(quantity)] = variable, shape
        return np.array([self._output_of[variable] for variable in variables.tolist()])


def _steps(setting: Setting) -> Array | None:
    """The positions that the audit passes, or None if it passes all in the range."""
    if not setting.stepped:
        return None
    whole = np.arange(math.ceil(setting.low), math.floor(setting.high) + 1.0)
    return np.union1d(whole, [setting.found] if setting.low <= setting.found <= setting.high else [])
