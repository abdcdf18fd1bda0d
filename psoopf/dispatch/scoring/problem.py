"""Economic dispatch as a search problem: a point holds every unit's output in every period."""

import threading

import numpy as np

from psoopf.core.arrays import Array
from psoopf.core.case import Setpoints
from psoopf.core.errors import InputError, one_of
from psoopf.core.problem import Problem, Scores
from psoopf.core.shape import Shape, shape_of
from psoopf.core.state import State
from psoopf.dispatch.model.fleet import Fleet
from psoopf.dispatch.scoring.arrays import schedule_of, system_of
from psoopf.dispatch.scoring.kernel import HANDLINGS, REDRAW, score_as_published, score_repaired

# The kernels work in a problem's own arrays, so threads take turns.
_SCRATCH = threading.Lock()


class DispatchProblem(Problem):
    """A coordinate runs from the lowest to the highest output that the unit can reach in its period.

    The violation is in MW. docs/formulation.md describes the four handlings.
    """

    engine = "compiled"
    shape: Shape

    def __init__(self, fleet: Fleet, handling: str = "repair") -> None:
        self.case = fleet
        self.handling = one_of("constraint handling", handling, HANDLINGS)
        self.dimension = fleet.periods * len(fleet.units)
        self._system, self._schedule = system_of(fleet), schedule_of(fleet)
        self._weights = np.array([fleet.objective.weight(term) for term in ("cost", "loss", "emission")])
        self._no_details = np.empty((0, 0, 0))
        # A unit that its ramps cannot bring within its limits breaks one of them at every point.
        self._unreachable_mw = float((self._schedule.cells["high"] - fleet.reach_mw[1]).sum())
        low, high = self._schedule.cells["low"], self._schedule.cells["high"]
        place = np.arange(self.dimension).reshape(low.shape)
        self.shape = shape_of(fleet.units, fleet.objective, place, low, high, fleet.column("area"))
        # Moves that keep each period's total could never close an imbalance by themselves.
        self.separable = handling != "penalty"
        self.default_evaluations = self._budget()
        if handling in ("repair", "demand"):
            self._drop_anchor()
        self.penalty = self._penalty()

    def evaluate(self, x: Array) -> Scores:
        function = self.case.objective.function
        (cost, violation), moved, details = self._score(x, self.handling, function is not None)
        return Scores(cost if function is None else self._users_objective(details), violation, moved)

    def setpoints(self, x: Array) -> Setpoints:
        details = self._score(np.reshape(x, (1, -1)), self.handling, True)[2][0]
        units = len(self.case.units)
        return Setpoints(p_mw=details[:, :units], tie_mw=details[:, units:-2] if self.case.ties else None)

    def _score(self, x: Array, handling: str, in_detail: bool) -> tuple[Array, Array, Array]:
        x = np.require(x, float, ["C", "W"])
        if x.ndim != 2 or x.shape[1] != self.dimension:
            raise InputError(f"A batch of points has the shape (n, {self.dimension}), not {x.shape}.")
        fleet, details = self.case, self._no_details
        if in_detail:
            details = np.empty((len(x), fleet.periods, len(fleet.units) + len(fleet.ties) + 2))
        scores, moved = np.empty((2, len(x))), np.empty_like(x)
        arguments = (self._system, self._schedule, self._weights, x, moved, scores, details)
        with _SCRATCH:
            if handling == "repair":
                score_repaired(*arguments)
            else:
                score_as_published(HANDLINGS.index(handling), *arguments)
        if handling == "demand" and (redrawn := scores[1] == REDRAW).any():
            # A score must depend on its point alone, so the default repair stands in for a new draw.
            scores[:, redrawn], moved[redrawn], more = self._score(x[redrawn], "repair", in_detail)
            if in_detail:
                details[redrawn] = more
        if self._unreachable_mw > 1e-7:
            scores[1] = np.maximum(scores[1], self._unreachable_mw)
        return scores, moved, details

    def _users_objective(self, details: Array) -> Array:
        total, none = np.zeros(len(details)), np.empty((len(details), 0))
        for period in details.transpose(1, 0, 2):
            p_mw = period[:, : len(self.case.units)]
            total += self.case.objective.call(
                State(period[:, -2], period[:, -1], p_mw, 0 * p_mw, *[none] * 6)
            )
        return np.where(np.isnan(total), np.inf, total)

    def _drop_anchor(self) -> None:
        """Find one feasible schedule, without a look at any cost, for the repair to fall back on."""
        low, high = self._schedule.cells["low"], self._schedule.cells["high"]
        # All units equally loaded: that leaves the most room to ramp either way.
        even = (self.case.demand_mw.sum(axis=1) - low.sum(axis=1)) / np.maximum(
            (high - low).sum(axis=1), 1e-9
        )
        if self._anchor_at(np.broadcast_to(np.clip(even, 0, 1)[:, None], low.shape)):
            return

        from psoopf.dispatch.formulation.feasible import feasible_outputs

        p_mw = feasible_outputs(self.case)
        if p_mw is not None:
            self._anchor_at(np.clip((p_mw - low) / np.maximum(high - low, 1e-300), 0, 1))

    def _anchor_at(self, x: Array) -> bool:
        scores, _, details = self._score(x.reshape(1, -1), "repair", True)
        if scores[1, 0] == 0:
            self._schedule.cells["anchor"] = details[0, :, : len(self.case.units)]
        return bool(scores[1, 0] == 0)

    def _penalty(self) -> float:
        """A few times the most that one more MW can be worth, so that no violation pays."""
        if self.case.objective.function is None:
            return 2 * self.case.steepest_slope * (2 if self.case.has_ramps else 1) or 1.0
        # All that is known of a user's function is its size: take one MW to be worth ten average ones.
        middle = self.evaluate(np.full((1, self.dimension), 0.5)).cost[0]
        return (
            10 * abs(float(middle)) / max(self.case.demand_mw.sum(), 1.0) if 0 < abs(middle) < np.inf else 1.0
        )

    def _budget(self) -> int:
        free = int(np.count_nonzero(self.shape.span))
        return int(np.clip(10_000 * free, 20_000, max(2e8 // self.dimension, 20_000)))
