"""A mixed-integer under-estimate of a dispatch, and the three ways to tighten it."""

import math
from dataclasses import dataclass, field

import numpy as np

from psoopf.core.arrays import Array
from psoopf.core.costs import Arc, Curve
from psoopf.core.highs import Additions
from psoopf.core.smooth import SmoothCurve, curve_on
from psoopf.dispatch.formulation.caps import caps_of, loss_range_mw
from psoopf.dispatch.formulation.linear import LinearDispatch, linear_dispatch
from psoopf.dispatch.formulation.segments import Segment, objective_on
from psoopf.dispatch.formulation.squares import squares_of
from psoopf.dispatch.model.fleet import Fleet
from psoopf.dispatch.model.parts import OFF, FleetUnit

MAX_PARTS = 16  # into which pruning may cut a segment at one go


@dataclass
class Twins:
    """Units that could swap their outputs in one period. They share their segments; mostly it is one unit."""

    period: int
    segments: list[Segment]
    may_be_off: bool = False  # the first segment then stands for being off, and there is one unit
    units: list[int] = field(default_factory=list)
    # In the newest program, for each unit: the row that adds up its output, and each segment's two columns.
    links: list[int] = field(default_factory=list)
    columns: list[list[tuple[int, int]]] = field(default_factory=list)


class Relaxation:
    """Each output lies on exactly one segment, and pays no more than the true objective there."""

    def __init__(self, fleet: Fleet, priced: bool = True) -> None:
        """Without prices only the limits of the units, the ties and the reserve are modelled."""
        self.fleet, self.priced = fleet, priced
        self.squares = squares_of(fleet)
        self.caps = caps_of(fleet) if priced else []
        self.offset = 0.0
        found: dict[object, Twins] = {}
        for t, hours in enumerate(fleet.horizon.hours):
            for i in range(len(fleet.units)):
                arcs = self._arcs(t, i)
                curves = [objective_on(*arc, fleet, hours) if priced else SmoothCurve() for arc in arcs]
                constant = curves[0].c0 if curves else 0.0
                self.offset += constant
                shape = [
                    (m._replace(c0=m.c0 - constant), a.low, a.high)
                    for m, (a, _) in zip(curves, arcs, strict=True)
                ]
                key = (t, self._standing(t, i), *shape)
                if key not in found:
                    found[key] = Twins(t, [Segment(*part) for part in shape], self._may_be_off(i))
                    for cap in self.caps:
                        for segment, (arc, unit) in zip(found[key].segments, arcs, strict=True):
                            curve = curve_on(arc, unit.emission, cap.of_cost, cap.of_emission)
                            segment.capped.append(Segment(curve, arc.low, arc.high))
                found[key].units.append(i)
        self.twins = list(found.values())

    def _may_be_off(self, i: int) -> bool:
        return self.fleet.chooses_commitment and self.fleet.units[i].commitment is not None

    def _arcs(self, t: int, i: int) -> list[tuple[Arc, FleetUnit]]:
        """Each with the unit as it is there."""
        fleet, (low, high) = self.fleet, self.fleet.reach_mw[:, t, i].tolist()
        ranges = [(fleet.unit_in(t, i), low, high)]
        if self._may_be_off(i):
            ranges = [(OFF, 0.0, 0.0), (fleet.units[i], max(low, float(fleet.limits_mw[0, t, i])), high)]
        return [
            (arc, unit)
            for unit, start, end in ranges
            for arc in (unit.cost if self.priced else Curve()).arcs(start, end, unit.zones_mw)
        ]

    def _standing(self, t: int, i: int) -> object:
        """All that tells a unit from another with the same segments."""
        fleet, unit = self.fleet, self.fleet.units[i]
        if (
            fleet.losses is not None
            or fleet.has_ramps
            or unit.energy_mwh < math.inf
            or self.caps
            or unit.commitment
        ):
            return i
        return unit.area, unit.reserve_max_mw, unit.curtailment_cost_per_mwh, fleet.limits_mw[1, t, i]

    def program(self, ordered: bool) -> LinearDispatch:
        """`ordered` sorts twins by output, which spares a branching search their permutations."""
        fleet, program = self.fleet, linear_dispatch(self.fleet, self.priced)
        program.constant += self.offset
        outputs, of_loss = program.outputs.tolist(), fleet.objective.weight("loss") if self.priced else 0.0
        capped: list[list[dict[int, float]]] = [[{} for _ in self.caps] for _ in outputs]
        with program.one_by_one() as new:
            for twins in self.twins:
                _add_twins(new, twins, outputs[twins.period], capped[twins.period], ordered)
                if twins.may_be_off and program.commitment is not None:
                    is_off, is_on = (
                        twins.columns[0][0][0],
                        program.commitment.on[twins.period, twins.units[0]],
                    )
                    new.row({is_off: 1.0, is_on: 1.0}, 1, 1)
            for square in self.squares:
                square.add_to(new, outputs[square.period], of_loss * fleet.horizon.hours[square.period])
            cap_rows = [
                [new.row(terms[k], high=cap.high) for terms in capped] for k, cap in enumerate(self.caps)
            ]
        for cap, rows in zip(self.caps, cap_rows, strict=True):
            program.add(np.array(rows), program.linear_cost() * cap.of_cost)
        if fleet.losses is not None:
            self._add_losses(program)
        return program

    def _add_losses(self, program: LinearDispatch) -> None:
        """To the balances, and to the limits on the loss."""
        places = [(square.period, square.area, square.columns[1]) for square in self.squares]
        periods, areas, squares = np.array(places, dtype=np.int64).reshape(-1, 3).T
        signs = np.array([square.sign for square in self.squares])
        program.add(program.balances[periods, areas], [(squares, -signs)])
        if self.priced and np.isfinite(limits := loss_range_mw(self.fleet)).any():
            program.add(program.require(program.linear_loss(), *limits)[periods], [(squares, signs)])

    def outputs(self, program: LinearDispatch, values: Array) -> Array:
        """A solution's outputs. One a rounding error off its segment, and so its fuel, is put back."""
        p_mw = program.p_mw(values).copy()
        for twins in self.twins:
            for i, columns in zip(twins.units, twins.columns, strict=True):
                for segment, (chosen, _) in zip(twins.segments, columns, strict=True):
                    if values[chosen] > 1 - 1e-6:
                        p_mw[twins.period, i] = min(max(p_mw[twins.period, i], segment.low), segment.high)
        return p_mw

    def refine(self, values: Array, tolerance: float, integral: bool) -> float:
        """Make the model exact at the newest program's solution. Returns about how much it had missed."""
        missed = 0.0
        for twins in self.twins:
            cuts = {}
            for columns in twins.columns:
                for segment, (chosen, share) in zip(twins.segments, columns, strict=True):
                    if values[chosen] < 1e-6:
                        continue
                    u = min(max(values[share] / values[chosen], 0.0), 1.0)
                    for part in (segment, *segment.capped):
                        if (error := part.tangent_error(u)) > tolerance:
                            part.tangents.add(u)
                            missed += error
                        if (error := part.shape_error(u)) > tolerance and (integral or not part.curve.e):
                            cuts[segment] = u
                            missed += error
            twins.segments = [
                part for s in twins.segments for part in (s.split(cuts[s]) if s in cuts else [s])
            ]
        worth = self.fleet.steepest_slope * self.fleet.longest_h or 1.0
        return missed + worth * sum(
            square.refine(values, tolerance / worth, integral) for square in self.squares
        )

    def prune(self, duals: Array, room: float, detail: float) -> None:
        """Drop the segments on which no answer is within `room` of the newest linear program's optimum.

        At the duals' prices each output is a problem of its own (Lagrange), and to put it on a segment adds
        at least that segment's reduced cost. What is left is cut until its error is below `detail`, since
        the middle of an arch can often go even where its ends cannot.
        """
        if self.caps:  # a segment's reduced cost would have to include its share of each cap
            return
        for twins in self.twins:
            if twins.may_be_off:  # its share of the starts, stops and reserve has no price here
                continue
            prices = set(duals[twins.links].tolist())
            limits = {price: min(s.least(price) for s in twins.segments) + room for price in prices}
            kept, waiting = [], [(segment, 1) for segment in reversed(twins.segments)]
            while waiting:
                segment, parts = waiting.pop()
                if all(segment.least(price) > limit for price, limit in limits.items()):
                    continue
                if parts < MAX_PARTS and segment.shape_error(0.5) > detail:
                    waiting += [(half, 2 * parts) for half in reversed(segment.split(0.5))]
                else:
                    kept.append(segment)
            twins.segments = kept


def _add_twins(
    new: Additions, twins: Twins, outputs: list[int], capped: list[dict[int, float]], ordered: bool
) -> None:
    twins.links, twins.columns, before = [], [], None
    for i in twins.units:
        chosen, onwards = new.choice(segment.start for segment in twins.segments)
        _add_output(new, outputs[i], twins, chosen, capped)
        if ordered and before and onwards:
            for larger, smaller in zip(before, [outputs[i], *onwards], strict=True):
                new.row({larger: 1.0, smaller: -1.0}, low=0)
        before = [outputs[i], *onwards]


def _add_output(
    new: Additions, p: int, twins: Twins, chosen: list[int], capped: list[dict[int, float]]
) -> None:
    """P = Σ (low·z + width·y), with one z = 1 and 0 ≤ y ≤ z. Every row is homogeneous in y and z.

    `capped` gathers the terms of the period's caps.
    """
    total, columns = {p: -1.0}, []
    for segment, z in zip(twins.segments, chosen, strict=True):
        y = new.variable(0, 1, segment.rise)
        new.row({y: 1.0, z: -1.0}, high=0)
        total |= {z: segment.low, y: segment.high - segment.low}
        columns.append((z, y))
        _add_sag(new, segment, y, z, 1.0)
        for terms, part in zip(capped, segment.capped, strict=True):
            terms |= {z: part.start, y: part.rise} | _add_sag(new, part, y, z, 0.0)
    twins.links.append(new.row(total, 0, 0))
    twins.columns.append(columns)


def _add_sag(new: Additions, segment: Segment, y: int, z: int, weight: float) -> dict[int, float]:
    """The term for −sag·u·(1 − u), held above its tangents: at u₀ that is sag·((2·u₀ − 1)·u − u₀²)."""
    if not segment.sag:
        return {}
    scale = math.sqrt(segment.sag)  # shared between cost and row, to keep both near 1
    dip = new.variable(-scale / 4, 0, weight * scale)
    for u in sorted(segment.tangents):
        new.row({dip: 1.0, y: scale * (1 - 2 * u), z: scale * u * u}, low=0)
    return {dip: scale}
