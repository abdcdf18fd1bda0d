"""What a term's `relaxed` form works with."""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from psoopf.core.affine import Affine, stack
from psoopf.core.arrays import Array, Index
from psoopf.core.conic import FAR
from psoopf.core.program import Sum
from psoopf.network.formulation.envelope import Shape, envelope, lines_under
from psoopf.network.formulation.lifted import Lifted
from psoopf.network.formulation.space import UnitCurve


class Enveloped(NamedTuple):
    """One curve in one period, for which straight lines under it stand in."""

    quantity: int
    shape: Shape
    value: Affine
    rows: Index
    row_unit: float


class RelaxedState:
    """A relaxation's normal states, as `Affine` arrays with a row for each period.

    The names are those of `State`. A term's `relaxed` form returns an `Affine` of them, of shape (periods,)
    or (periods, k), which at every real operating point can take the term's own value.
    """

    def __init__(self, model: Lifted) -> None:
        self._model, self._space, self._program = model, model.space, model.program
        normal, base = model.linear.normal, model.space.base
        self.p_mw = Affine.of(model.linear.p[normal]) * base  # (periods, units)
        self.p_max_mw = np.minimum(model.program.high[model.linear.p[normal]], FAR) * base
        self.q_mvar = model.space.q * base
        # By a control's key: (periods, settings).
        self.settings = {
            key: Affine.of(own) for key, own in model.space.grid.by_control(model.position).items()
        }
        self.load_buses = model.space.grid.load_buses  # (buses,)
        self._units = model.space.grid.units
        self._nodes = model.vertices[normal]
        self._links = np.flatnonzero(model.linear.outage[model.linear.link_state] < 0).reshape(
            len(normal), -1
        )
        self.enveloped: list[Enveloped] = []

    @property
    def squared_vm_pu(self) -> Affine:
        """(periods, buses)"""
        return self._model.w(self._nodes[:, self._model.network.bus_node])

    @property
    def vm_range_pu(self) -> Array:
        """(low or high, periods, buses)"""
        return np.sqrt(self._model.w_range(self._nodes[:, self._model.network.bus_node]))

    @property
    def vm_pu(self) -> Affine:
        """(periods, buses)"""
        return self._model.vm[self._model.linear.normal][:, self._model.network.bus_node]

    @property
    def p_from_mw(self) -> Affine:
        """(periods, branches), as are the next three."""
        return self._into_branches_mva[0].real

    @property
    def q_from_mvar(self) -> Affine:
        return self._into_branches_mva[0].imag

    @property
    def p_to_mw(self) -> Affine:
        return self._into_branches_mva[1].real

    @property
    def q_to_mvar(self) -> Affine:
        return self._into_branches_mva[1].imag

    @cached_property
    def _into_branches_mva(self) -> list[Affine]:
        power = stack(self._model.power) * self._space.base
        return [
            power[self._links[:, ends // 2], ends % 2] * np.where(ends >= 0, 1.0, 0.0)
            for ends in self._model.network.branch_ends.T
        ]

    @cached_property
    def loss_mw(self) -> Affine:
        model = self._model
        lost = (model.power[0] + model.power[1]).real[self._links[:, model.network.lossy]]
        return lost.sum() * self._space.base + model.linear.dc_line_loss_mw()

    @cached_property
    def cost(self) -> Affine:
        prices = np.array([setting.price for setting in self._space.grid.equipment])
        bought = Affine.of(self._model.position[:, prices != 0]) * prices[prices != 0]
        return self._sum_of(self._space.curves["cost"]) + bought.sum()

    @cached_property
    def emission(self) -> Affine:
        return self._sum_of(self._space.curves["emission"])

    def above(self, *values: Affine | ArrayLike) -> Affine:
        """New variables that are at least each of `values`, and so can equal the greatest of them."""
        parts, program = stack(values), self._program
        size = np.abs(parts.coefficients).max(axis=(-2, -1), initial=0.0)  # the solver wants numbers near 1
        size = np.where(size > 0, size, 1.0)
        parts /= size[..., None]
        ends = parts.coefficients * np.clip([program.low, program.high], -FAR, FAR)[:, parts.variables]
        least, most = parts.constant + np.sort(ends, axis=0).sum(axis=-1)
        top = Affine.of(program.variables(least.max(axis=-1), most.max(axis=-1), implied=True))
        program.require(top[..., None] - parts, 0.0)
        return top * size

    def above_polyline(self, unit: int, p_mw: Array, values: Array) -> Affine:
        """(periods,): new variables that can equal `np.interp` of a unit's P. `values` are powers too."""
        linear, base = self._model.linear, self._space.base
        own = linear.p[linear.normal, unit]
        low, high = np.clip([linear.low[own].min(), linear.high[own].max()], -FAR, FAR) * base
        corners = np.unique(np.clip([low, *p_mw, high], low, high))
        lines = lines_under(corners, np.interp(corners, p_mw, values))
        return self.above(*(a + b * self.p_mw[:, unit] for a, b in zip(*lines, strict=True)))

    def _sum_of(self, curves: list[UnitCurve]) -> Affine:
        plain = [curve for curve in curves if curve.quantities is None]
        total = self._quadratics(plain) if plain else Affine.fixed(np.zeros(len(self._nodes)))
        others = [self._enveloped(curve) for curve in curves if curve.quantities is not None]
        return total + stack(others).sum() if others else total

    def _quadratics(self, curves: list[UnitCurve]) -> Affine:
        """c2·P² is c2·size²·t, with t ≥ (P/size)²."""
        program, base = self._program, self._space.base
        c0, c1, c2 = np.transpose([curve.shape.quadratic for curve in curves])
        variables = np.column_stack([curve.variables for curve in curves])
        bent = variables[:, c2 > 0]
        most = np.maximum(-program.low[bent], program.high[bent])
        size = np.minimum(most, self._space.total_demand) + 1e-6
        squares = Affine.of(program.variables(0.0, np.minimum((most / size) ** 2, FAR), implied=True))
        program.require_squares([Affine.of(bent) / size], squares, 1.0)
        return (c0 + c1 * base * Affine.of(variables)).sum() + (
            c2[c2 > 0] * (base * size) ** 2 * squares
        ).sum()

    def _enveloped(self, curve: UnitCurve) -> Affine:
        """A curve's value is counted in units of its own price, so the unit of the costs does not matter."""
        program, base, values = self._program, self._space.base, []
        assert curve.quantities is not None
        for variable, quantity in zip(curve.variables, curve.quantities.tolist(), strict=True):
            low, high = self._model.box[quantity].tolist()
            lines = envelope(curve.shape, low, high)
            unit, start = lines.price * base, curve.shape.value(min(max(low, 0.0), high))
            least, most = np.clip((np.array([lines.least, lines.most]) - start) / unit, -FAR, FAR)
            rise = program.variables(least, most, implied=True)
            terms: Sum = [(rise, 1.0), (variable, -lines.slopes * base / unit)]
            rows = program.rows(terms, (lines.intercepts - start) / unit, math.inf)
            values.append(start + Affine.of(rise) * unit)
            self.enveloped.append(Enveloped(quantity, curve.shape, values[-1], rows, unit))
        return stack(values)
