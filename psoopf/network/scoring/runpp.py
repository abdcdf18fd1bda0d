"""The pandapower engine: each particle is written into the net and scored from `runpp`'s results.

It is the reference for the compiled engine, with the same measure of violation, and the fallback for
elements that the kernel does not model.
"""

import math
import warnings
from dataclasses import replace
from typing import Any

import numpy as np
import pandapower as pp

from psoopf.core.arrays import Array, Complex
from psoopf.core.case import Setpoints
from psoopf.core.costs import emitted
from psoopf.network.flow.network import EMERGENCY, NORMAL, Network
from psoopf.network.flow.ppc import RUNPP_OPTIONS, solved_state
from psoopf.network.model.grid import Grid
from psoopf.network.model.outages import without
from psoopf.network.scoring.batch import Points
from psoopf.network.scoring.encoding import Encoding
from psoopf.network.scoring.kernel import NEGLIGIBLE
from psoopf.network.scoring.outages import COLLAPSE

_Q_COLUMN = {"vm_pu": ("q_mvar", 1), "vm_from_pu": ("q_from_mvar", -1), "vm_to_pu": ("q_to_mvar", -1)}


class RunppEngine:
    def __init__(self, grid: Grid, network: Network, encoding: Encoding, tolerance: float) -> None:
        self._grid, self._network, self._encoding, self._tolerance = grid, network, encoding, tolerance
        self._net = grid.net_at(grid.as_found())
        self._net["user_pf_options"] = {}
        self._slack = np.array([unit.slack for unit in grid.units])

    def score(self, decoded: Points) -> tuple[Array, Array, Points]:
        """Objective and violation of the points' set points, and the points with runpp's results in them."""
        points = replace(decoded, **{name: array.copy() for name, array in vars(decoded).items()})
        objective, violation = np.full((2, len(points.cost)), math.inf)
        for k in range(len(points.cost)):
            objective[k], violation[k] = self._score_one(points, k)
        return objective, violation, points

    def _score_one(self, points: Points, k: int) -> tuple[float, float]:
        grid, network, encoding = self._grid, self._network, self._encoding
        setpoints = points.setpoints(grid, k)
        terms, broken = np.zeros(4), np.zeros(2)  # broken: per unit of voltage, and MW
        for period in range(grid.periods):
            grid.write(self._net, setpoints, period)
            if not self._solve():
                return math.inf, math.inf
            v, flows = solved_state(self._net, network.nodes)
            p, q = self._outputs()
            points.p_mw[k, period], points.q_mvar[k, period] = p, q
            points.v[k, period], points.flows[k, period] = v, flows.ravel()
            pairs = zip(grid.units, p, q, strict=True)
            cost = sum(float(unit.cost.value(mw) + unit.q_cost.value(mvar)) for unit, mw, mvar in pairs)
            cost += sum(
                own.price * value
                for own, value in zip(grid.equipment, points.equipment[k, period], strict=True)
            )
            before = points.equipment[k, period - 1] if period else [own.start for own in grid.equipment]
            prices = [0.0 if own.follows else own.move_price for own in grid.equipment]
            cost += np.abs(points.equipment[k, period] - before) @ prices / grid.horizon.hours[period]
            loss = flows.real[network.lossy].sum() * network.base_mva + self._net.res_dcline.pl_mw.sum()
            points.cost[k, period], points.loss_mw[k, period] = cost, loss
            emission = emitted(encoding.units["emission"].T, p).sum() if encoding.weights[3] else 0
            deviation = network.load_buses @ np.abs(np.abs(v) - 1)
            terms += grid.horizon.hours[period] * np.array([cost, loss, deviation, emission])
            broken += self._limits(v, flows, NORMAL)
            for o in range(len(grid.outages)):
                broken += self._outage(setpoints, o, period)
        broken[1] += self._unit_limits(points.p_mw[k])
        counts = broken[0] + broken[1] / network.base_mva > NEGLIGIBLE
        violation = float(broken[0] + broken[1] / encoding.power_scale) if counts else 0.0
        return float(terms @ encoding.weights), violation

    def _solve(self) -> bool:
        for init in ("auto", "flat"):
            try:
                with warnings.catch_warnings():
                    warnings.simplefilter("ignore")
                    pp.runpp(
                        self._net, init=init, max_iteration=30, tolerance_mva=self._tolerance, **RUNPP_OPTIONS
                    )
            except (pp.LoadflowNotConverged, np.linalg.LinAlgError):
                continue
            return True
        return False

    def _outputs(self) -> tuple[Array, Array]:
        def result(unit: Any, quantity: str, suffix: str) -> float:
            end = "_from" if unit.table == "dcline" else ""
            return float(self._net[f"res_{unit.table}"].at[unit.index, f"{quantity}{end}_{suffix}"])

        units = self._grid.units
        return np.array([result(u, "p", "mw") for u in units]), np.array(
            [result(u, "q", "mvar") for u in units]
        )

    def _limits(
        self, v: Complex, flows: Complex, state: int, links: Any = slice(None), q_limits: Array | None = None
    ) -> tuple[float, float]:
        """The excess over voltage, branch and reactive limits. `flows` are those of `links`."""
        network = self._network
        ends = v[network.ends[links]]
        volts = _excess(np.abs(v), *network.vm_limits[state].T)
        if state == NORMAL:
            volts += _excess(np.angle(ends[:, 0] / ends[:, 1]), *network.angle_limits.T)
        overload = _excess(np.abs(flows), 0, network.s_max[state][links])
        overload += _excess(np.abs(flows / ends), 0, network.i_max[state][links])
        megawatts = overload * network.base_mva
        for r, regulator in enumerate(self._grid.regulators):
            members = ((table, index, *_Q_COLUMN[column]) for table, index, column in regulator.members)
            q = sum(sign * self._net[f"res_{table}"].at[index, name] for table, index, name, sign in members)
            low, high = (regulator.q_min_mvar, regulator.q_max_mvar) if q_limits is None else q_limits[r]
            megawatts += _excess(q, low, high)
        return volts, megawatts

    def _outage(self, setpoints: Setpoints, o: int, period: int) -> tuple[float, float]:
        grid, network, outage = self._grid, self._network, self._grid.outages[o]
        grid.write(self._net, grid.after_outage(setpoints, o), period)
        with without(self._net, outage):
            if not self._solve():
                return COLLAPSE, 0.0
        v, flows = solved_state(self._net, network.nodes)
        live = ~np.isin(np.arange(len(network.ends)), network.outage_links[o])
        volts, megawatts = self._limits(v, flows, EMERGENCY, live, grid.outage_q_limits_mvar[o])
        moved = {*np.flatnonzero(self._slack), *dict(outage.pickup)}
        moved |= {own.place for _, own in grid.corrections[o] if own.key == "p_mw"}
        units = sorted(moved)
        return volts, megawatts + _excess(self._outputs()[0][units], *grid.p_limits_mw[period, units].T)

    def _unit_limits(self, p_mw: Array) -> float:
        """The MW by which a schedule, (periods, units), breaks limits, ramps, zones and states of charge."""
        horizon = self._grid.horizon
        broken = _excess(p_mw, *self._grid.p_limits_mw.transpose(2, 0, 1))
        for unit, p in zip(self._grid.units, p_mw.T, strict=True):
            steps = np.diff(p if unit.p_previous_mw is None else np.r_[unit.p_previous_mw, p])
            hours = horizon.ramp_h[horizon.periods - len(steps) :]
            broken += _excess(steps, -unit.ramp_down_mw * hours, unit.ramp_up_mw * hours)
            broken += sum(np.minimum(p - low, high - p).clip(0).sum() for low, high in unit.zones_mw)
            if (store := unit.storage) is not None:
                stored = np.where(p > 0, p * store.charge_efficiency, p / store.discharge_efficiency)
                least = np.r_[np.full(len(p) - 1, store.min_e_mwh), max(store.min_e_mwh, store.end_e_mwh)]
                broken += _excess(
                    store.start_e_mwh + (stored * horizon.duration_h).cumsum(), least, store.max_e_mwh
                )
        return broken


def _excess(value: Any, low: Any, high: Any) -> float:
    return float(np.nansum(np.maximum(value - high, 0) + np.maximum(low - value, 0)))
