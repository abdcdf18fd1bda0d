"""Optimal power flow as a problem on the unit cube."""

import math
from functools import cached_property

import numpy as np

from psoopf.core.arrays import Array, Mask
from psoopf.core.case import Setpoints
from psoopf.core.errors import notice
from psoopf.core.problem import Problem, Scores
from psoopf.core.shape import Shape, shape_of
from psoopf.core.state import State
from psoopf.network.flow.convert import to_network
from psoopf.network.model.grid import Grid
from psoopf.network.scoring.batch import Batch, Points
from psoopf.network.scoring.runpp import RunppEngine
from psoopf.network.scoring.start import coordinates, find_start

_TRACE_BYTES = 50_000_000  # a user's objective sees a large batch in parts of about this size


class NetworkProblem(Problem):
    """With `penalty` handling the slack takes up the balance, and every limit is a penalty.

    With `repair` the load flow shares the balance among the units that are inside their limits, and a
    generator that reaches a reactive limit holds it and gives up its voltage.
    """

    guess: Array

    def __init__(self, grid: Grid, *, engine: str = "compiled", handling: str = "penalty", threads: int = 1):
        self._grid, self._network = grid, to_network(grid)
        self._modelled = not self._network.unmodelled
        if not self._modelled and engine == "compiled":
            notice(self._fallback)
        self.engine = engine if self._modelled else "pandapower"
        self.handling = handling if self._modelled else "penalty"
        self._batch = Batch(grid, self._network, repair=self.handling == "repair", threads=threads)
        encoding, tolerance = self._batch.encoding, self._batch.layout.tolerance
        self._runpp = (
            RunppEngine(grid, self._network, encoding, tolerance) if self.engine == "pandapower" else None
        )
        self.dimension = encoding.width * grid.periods
        guess = grid.as_found()
        if self._modelled:
            guess, encoding.start[:], encoding.needs[..., 1] = find_start(grid, self._network)
        self.guess = coordinates(self._batch, guess)
        self.shape = self._shape()
        self.default_evaluations = self._budget()

    @property
    def _fallback(self) -> str:
        missing = "; ".join(self._network.unmodelled)
        return f"The compiled engine does not model {missing}, so the much slower pandapower engine is used."

    def _shape(self) -> Shape:
        """Of the generating units whose output is a coordinate."""
        grid, encoding = self._grid, self._batch.encoding
        chosen = np.flatnonzero((encoding.units["column"] >= 0) & (encoding.units["sign"] > 0))
        units, hours = encoding.units[chosen], encoding.hours[:, chosen]
        place = encoding.width * np.arange(grid.periods)[:, None] + units["column"]
        return shape_of(
            [grid.units[u] for u in chosen],
            grid.objective,
            place,
            hours["low"],
            hours["high"],
            units["island"],
        )

    def _budget(self) -> int:
        """More for more controls and for costs with corners, but never over a few seconds' work."""
        grid = self._grid
        rugged = any(not unit.cost.smooth or unit.zones_mw for unit in grid.units)
        wanted = max(20_000, 2_000 * self.dimension) * (6 if rugged else 1)
        affordable = 1e8 / (self._network.nodes * grid.periods * (1 + len(grid.outages)))
        return int(round(max(min(wanted, affordable), 5_000), -3))

    @cached_property
    def penalty(self) -> float:  # type: ignore[override]
        """Ten times an hour's objective, so that a voltage 0.01 per unit out costs a tenth of it."""
        corners = np.stack([self.guess, np.full(self.dimension, 0.5)])
        sizes = np.abs(self.evaluate(corners).cost) / self._grid.periods
        return 10 * float(sizes[np.isfinite(sizes)].max(initial=0) or 1)

    def evaluate(self, x: Array) -> Scores:
        if self._runpp is None and self._grid.objective.function is None:
            return self._batch.scores(x)
        size = max(1, _TRACE_BYTES // self._batch.traced_bytes)
        parts = [self._evaluate_traced(x[k : k + size]) for k in range(0, max(len(x), 1), size)]
        return Scores(
            *(np.concatenate([getattr(s, name) for s in parts]) for name in ("cost", "violation", "x"))
        )

    def _evaluate_traced(self, x: Array) -> Scores:
        scores, points = self._batch.traced(
            x, flow=self._modelled and (self._runpp is None or self.handling == "repair")
        )
        if self._runpp is not None:
            scores.cost, scores.violation, points = self._runpp.score(points)
        solved = np.isfinite(scores.violation)
        if self._grid.objective.function is not None and solved.any():
            states = (self._state(points, solved, period) for period in range(self._grid.periods))
            scores.cost[solved] = sum(self._grid.objective.call(state) for state in states)
            undefined = ~np.isfinite(scores.cost)
            scores.cost[undefined] = scores.violation[undefined] = math.inf
        return scores

    def _state(self, points: Points, chosen: Mask, period: int) -> State:
        network = self._network
        v = np.where(network.bus_node >= 0, points.v[chosen, period][:, network.bus_node], np.nan)
        ends = network.branch_ends
        flows = np.where(ends >= 0, points.flows[chosen, period][:, ends], 0) * network.base_mva
        return State(
            cost=points.cost[chosen, period],
            loss_mw=points.loss_mw[chosen, period],
            p_mw=points.p_mw[chosen, period],
            q_mvar=points.q_mvar[chosen, period],
            vm_pu=np.abs(v),
            va_degree=np.angle(v, deg=True),
            p_from_mw=flows[..., 0].real,
            q_from_mvar=flows[..., 0].imag,
            p_to_mw=flows[..., 1].real,
            q_to_mvar=flows[..., 1].imag,
        )

    def setpoints(self, x: Array) -> Setpoints:
        points = self._batch.traced(np.ascontiguousarray(x[None]), flow=self._modelled)[1]
        return points.setpoints(0)

    def sample(self, rng: np.random.Generator, n: int) -> Array:
        """Uniform, but for two things that large networks need for their load flows to converge.

        A particle's voltages lie near one level, and with over 30 units the powers lie near the guess.
        """
        encoding, periods = self._batch.encoding, self._grid.periods
        units, regulators = len(encoding.units), len(encoding.regulators)
        # One draw for every control, moving or not, so that both handlings start from the same points.
        columns = np.r_[encoding.units["column"], encoding.spans["column"]]
        draws, level = rng.random((n, periods, len(columns))), rng.random((n, periods, 1))
        voltages = slice(2 * units, 2 * units + regulators)
        draws[..., voltages] = np.clip(level + 0.2 * (draws[..., voltages] - 0.5), 0, 1)
        x = np.empty((n, periods, encoding.width))
        x[..., columns[columns >= 0]] = draws[..., columns >= 0]
        spread = min(1.0, 30 / units) ** np.linspace(0, 4, n)[:, None]
        return np.clip(self.guess + spread * (x.reshape(n, self.dimension) - self.guess), 0, 1)

    def notes(self, setpoints: Setpoints) -> tuple[str, ...]:
        return () if self._modelled else (self._fallback,)
