"""The operating points of many draws, from the compiled load flow."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from psoopf.core.arrays import Complex, Index, Mask
from psoopf.core.case import Setpoints
from psoopf.core.horizon import Horizon
from psoopf.core.state import State
from psoopf.network.checks.point import Point
from psoopf.network.flow import lanes
from psoopf.network.flow.layout import AT_MIN, BALANCED, HOLDING, lay_out, workspace
from psoopf.network.flow.network import EMERGENCY, NORMAL, Network
from psoopf.network.methods.risk.draws import Draws
from psoopf.network.methods.risk.kernel import solve_draws
from psoopf.network.model.grid import Grid
from psoopf.network.scoring.batch import Points
from psoopf.network.scoring.terms import OtherTerms


class Flows:
    """`at` sets the period and the outage. Then `solve` gives a `Point` with a row for each draw.

    Only what some limit reads is worked out. The rest of the point is NaN.
    """

    def __init__(self, grid: Grid, network: Network) -> None:
        self._grid, self._network = grid, network
        self._layout, self._row_of = lay_out(network)
        self._work, rows = workspace(self._layout), self._layout.pattern.rows
        self._work.share[rows["kind"] == BALANCED] = 1.0
        self._dependent = np.argsort(self._row_of)[rows["load"] >= 0]
        self._signs = np.array([unit.sign for unit in grid.units])
        self._holds = np.array([unit.holds_voltage for unit in grid.units])
        self._terms = OtherTerms(replace(grid, horizon=Horizon()), network, self._row_of, network.base_mva)

    def at(self, period: int, outage: int | None, setpoints: Setpoints, v: Complex, draws: Draws) -> None:
        """The set points there, the nodes' voltages at them, and the elements that the draws change."""
        grid, network, base = self._grid, self._network, self._network.base_mva
        self._period, self._outage, self._start, self._draws = period, outage, v, draws
        self._equipment = grid.equipment_values(setpoints)[period]
        self._settings = lanes.zeros(len(self._equipment) + 1)
        self._settings[:-1] = self._equipment[:, None]
        self._y, self._work.holds[:] = network.blocks_at(self._equipment), HOLDING
        is_set = np.array([not unit.slack for unit in grid.units])
        complete = grid.complete(setpoints)
        self._p_mw = p_mw = np.where(is_set, complete.p_mw[period], 0.0)
        self._q_mvar = q_mvar = np.nan_to_num(complete["q_mvar"][period])
        if outage is not None:
            lost = grid.outages[outage]
            p_mw[list(lost.units)] = q_mvar[list(lost.units)] = self._y[
                list(network.outage_links[outage])
            ] = 0
            freed = [regulator for regulator, limits in lost.q_limits_mvar if limits is None]
            self._work.holds[self._row_of[network.regulator_node[freed]]] = AT_MIN

        injected = self._signs * (p_mw + 1j * np.where(self._holds, 0, q_mvar)) / base
        self._wanted, self._drawn = -network.demand[period], network.drawn[period].copy()
        np.add.at(self._wanted, network.unit_node, injected)
        np.add.at(self._wanted, network.unit_to_node, network.unit_gain * p_mw / base)
        np.subtract.at(self._drawn, network.unit_node, injected * network.unit_draws)

        nodes, count = network.bus_node[grid.net.bus.index.get_indexer(draws.buses)], len(draws.elements)
        self._to_nodes = csr_array((draws.signs / base, (np.arange(count), nodes)), (count, network.nodes))
        self._is_drawn = np.array([table != "gen" for table, _ in draws.elements])
        places = {(unit.table, unit.index): u for u, unit in enumerate(grid.units)}
        pairs = [(k, places[key]) for k, key in enumerate(draws.elements) if key in places]
        self._elements, self._their_units = np.array(pairs, dtype=np.int64).reshape(-1, 2).T

    def solve(self, powers: Complex) -> tuple[Point, Mask, State | None]:
        """The points, which of them converged, and the state of those if the case's constraints need it."""
        network, n, change = self._network, len(powers), powers - self._draws.scheduled
        wanted = np.ascontiguousarray(self._wanted + change @ self._to_nodes)
        drawn = np.empty((n, 0), dtype=complex)
        if len(self._dependent):
            drawn = (self._drawn - (change * self._is_drawn) @ self._to_nodes).take(self._dependent, axis=1)
        outage = -1 if self._outage is None else self._outage
        (v, power), converged = np.empty((2, n, network.nodes), dtype=complex), np.empty(n, dtype=bool)
        given = (self._settings, outage, self._row_of, self._start, wanted, np.ascontiguousarray(drawn))
        solve_draws(self._layout, self._work, *given, v, power, converged)
        v[~converged] = power[~converged] = np.nan

        beyond = (power - wanted) * network.base_mva  # what the slacks and the regulators add
        p_mw, q_mvar = np.tile(self._p_mw, (n, 1)), np.tile(self._q_mvar, (n, 1))
        p_mw[:, self._their_units] = powers[:, self._elements].real
        q_mvar[:, self._their_units] = powers[:, self._elements].imag
        for u in np.flatnonzero(network.slack_share):
            p_mw[:, u] += network.slack_share[u] * beyond[:, network.unit_node[u]].real
        point = Point(
            p_mw=p_mw,
            q_mvar=q_mvar,
            regulator_q_mvar=beyond.imag[:, network.regulator_node],
            vm_pu=np.where(network.bus_node >= 0, np.abs(v)[:, network.bus_node], np.nan),
            va_degree=np.empty(0),
            branch_loss_mw=np.empty(0),
            loss_mw=np.nan,
            equipment=self._equipment,
            **self._branches(v, NORMAL if outage < 0 else EMERGENCY),
        )
        if outage >= 0 or not self._grid.constraints:
            return point, converged, None
        shared = network.q_offset * network.base_mva + network.q_share * beyond.imag[:, network.unit_node]
        q_mvar[:, self._holds] = (self._signs * shared)[:, self._holds]
        return point, converged, self._state(point, v, converged) if converged.any() else None

    def _currents(self, v: Complex, ends: Index) -> tuple[Complex, Complex]:
        """The voltages at these ends, each 2·link + end, and the currents into them."""
        network, (links, sides) = self._network, np.divmod(ends, 2)
        y = self._y.reshape(-1, 2)[ends]
        currents = y[:, 0] * v[:, network.ends[links, 0]] + y[:, 1] * v[:, network.ends[links, 1]]
        return v[:, network.ends[links, sides]], currents

    def _branches(self, v: Complex, state: int) -> dict[str, Any]:
        """A quantity that no branch limits is one row of NaN."""
        network, branches = self._network, self._grid.branches
        found: dict[str, Any] = dict.fromkeys(
            ("s_from_mva", "s_to_mva", "loading_percent", "angle_degree"), np.full((1, len(branches)), np.nan)
        )
        if np.isfinite(network.s_max[state]).any():
            for name, ends in zip(("s_from_mva", "s_to_mva"), network.branch_ends.T, strict=True):
                voltages, currents = self._currents(v, np.maximum(ends, 0))
                found[name] = voltages * currents.conj() * np.where(ends >= 0, network.base_mva, 0)
        if len(ends := np.flatnonzero(np.isfinite(network.i_max[state]))):
            owners = network.link_branch[ends // 2]
            limits = np.array([(b.max_loading_percent, b.emergency_loading_percent) for b in branches])
            per_current = limits[owners, state] / network.i_max[state].flat[ends]
            loading = np.zeros((len(branches), len(v)))
            for owner, at_end in zip(
                owners, (np.abs(self._currents(v, ends)[1]) * per_current).T, strict=True
            ):
                np.maximum(loading[owner], at_end, out=loading[owner])
            found["loading_percent"] = loading.T
        if len(links := np.flatnonzero(np.isfinite(network.angle_limits).any(axis=1))):
            across = v[:, network.ends[links, 0]] * v[:, network.ends[links, 1]].conj()
            found["angle_degree"] = np.full((len(v), len(branches)), np.nan)
            found["angle_degree"][:, network.link_branch[links]] = np.angle(across, deg=True)
        return found

    def _state(self, point: Point, v: Complex, converged: Mask) -> State:
        grid, network = self._grid, self._network
        voltages, currents = self._currents(v, np.arange(2 * len(network.ends)))
        flows = voltages * currents.conj()
        loss_mw = flows.real @ np.repeat(network.lossy, 2) * network.base_mva
        cost = np.full(len(v), np.dot([setting.price for setting in grid.equipment], self._equipment))
        for u, unit in enumerate(grid.units):
            cost += unit.cost.value(point.p_mw[:, u]) + unit.q_cost.value(point.q_mvar[:, u])
            if unit.table == "dcline":
                loss_mw += (1 - network.unit_gain[u]) * point.p_mw[:, u] + grid.net.dcline.loss_mw[unit.index]
        arrays = {"cost": cost, "loss_mw": loss_mw, "p_mw": point.p_mw, "q_mvar": point.q_mvar, "v": v}
        arrays |= {"vm_pu": np.abs(v[:, network.regulator_node]), "flows": flows}
        arrays |= dict.fromkeys(("regulator_q", "balance"), np.empty((len(v), 0)))  # no term reads these
        arrays["equipment"] = np.tile(self._equipment, (len(v), 1))
        points = Points(**{name: values[:, None] for name, values in arrays.items()})
        state = self._terms.state(points, converged)
        return replace(state, period=state.period + self._period)
