"""The linear part of an optimal power flow, which Ipopt's model and the cone relaxation share.

A state is one hour, with or without one outage. All states stand side by side in one program.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import coo_array, csr_array

from psoopf.core.arrays import Array, Index
from psoopf.core.costs import Curve, Emission
from psoopf.core.errors import Unsupported
from psoopf.network.flow.convert import to_network
from psoopf.network.flow.network import Network
from psoopf.network.model.grid import Grid
from psoopf.network.model.parts import GridUnit

MAX_LINK_STATES = 400_000

Sum = Sequence[tuple[Index, ArrayLike]]  # Σ coefficient·x[index], element by element


class Program:
    """Variables within bounds, rows within bounds, and a linear objective, added in blocks of any shape."""

    def __init__(self) -> None:
        self.low, self.high, self.cost = np.empty((3, 0))
        self.row_low, self.row_high = np.empty((2, 0))
        self.constant = 0.0
        self._entries = [[np.empty(0, dtype=np.int64)] * 3]  # rows, columns, values

    def variables(self, low: ArrayLike, high: ArrayLike, cost: ArrayLike = 0.0) -> Index:
        low, high, cost = np.broadcast_arrays(low, high, cost)
        first = len(self.low)
        self.low, self.high = np.append(self.low, low), np.append(self.high, high)
        self.cost = np.append(self.cost, cost)
        return np.arange(first, len(self.low)).reshape(low.shape)

    def rows(self, terms: Sum, low: ArrayLike, high: ArrayLike) -> Index:
        low, high, *_ = np.broadcast_arrays(low, high, *(part for term in terms for part in term))
        first = len(self.row_low)
        self.row_low, self.row_high = np.append(self.row_low, low), np.append(self.row_high, high)
        rows = np.arange(first, len(self.row_low)).reshape(low.shape)
        self.add(rows, terms)
        return rows

    def add(self, rows: Index, terms: Sum) -> None:
        self._entries += [[a.ravel() for a in np.broadcast_arrays(rows, *term)] for term in terms]

    def matrix(self) -> csr_array:
        rows, columns, values = (np.concatenate(part) for part in zip(*self._entries, strict=True))
        return coo_array((values, (rows, columns)), shape=(len(self.row_low), len(self.low))).tocsr()


@dataclass(frozen=True)
class Priced:
    """A variable that has a curve of the objective or prohibited zones. Here all is in MW and $/h."""

    variable: int
    low: float
    high: float
    curve: Curve  # without its weight in the objective
    zones: tuple[tuple[float, float], ...] = ()
    emission: Emission | None = None


def modelled(grid: Grid, method: str) -> Network:
    """The grid's arrays, if `method` can work on them."""
    network = to_network(grid)
    if network.unmodelled:
        raise Unsupported(f"{method} does not model {', '.join(network.unmodelled)}.")
    if grid.objective.function is not None:
        raise Unsupported(f"{method} cannot see inside an objective that is a Python function.")
    if (size := len(network.ends) * grid.periods * (1 + len(grid.outages))) > MAX_LINK_STATES:
        raise Unsupported(
            f"{method} takes {MAX_LINK_STATES:,} branches × hours × outages at most, not {size:,}."
        )
    return _rebased(grid, network)


def _rebased(grid: Grid, network: Network) -> Network:
    """On a base near the net's own powers. pandapower's default of 1 MVA suits few nets."""
    outputs = [abs(p) for unit in grid.units if not unit.slack for p in unit.p_range_mw]
    loads = np.abs(network.demand) * network.base_mva
    # A limit far above the whole demand stands for no limit, and says nothing of the net's size.
    largest = max([loads.max(), *np.minimum(outputs, min(10 * loads.sum(axis=1).max() or 1000, 1000))])
    if largest == 0 or 0.3 < largest / network.base_mva < 100:
        return network
    base = min(10.0 ** math.floor(math.log10(largest)), 100.0)
    powers = ("shunt", "demand", "y", "s_max", "i_max", "q_offset", "shunt_per_step")
    return replace(
        network, base_mva=base, **{f: getattr(network, f) * (network.base_mva / base) for f in powers}
    )


class GridProgram(Program):
    """The units' powers in per unit, their coupling in time, and the injections in each node's balance.

    Whoever builds on this subtracts the network's own flows from `p_balance` and `q_balance`. With
    `assumed`, controls keep to the finite ranges that stand in for missing limits, as a swarm's do.
    """

    def __init__(self, grid: Grid, network: Network, assumed: bool) -> None:
        super().__init__()
        self.grid, self.network, self.base = grid, network, network.base_mva
        lost = np.array([-1, *network.outage_link])
        self.period = np.repeat(np.arange(grid.periods), len(lost))  # (states,)
        self.outage = np.tile(np.arange(len(lost)) - 1, grid.periods)  # in grid.outages; −1 for none
        self.normal = np.flatnonzero(self.outage < 0)  # (periods,) the state without an outage
        self.emergency = (self.outage >= 0).astype(np.int64)
        # Every link that is in service in a state.
        self.link_state, self.link = np.nonzero(np.arange(len(network.ends)) != lost[self.outage + 1, None])

        demand = network.demand[self.period]
        self.p_balance = self.rows([], demand.real, demand.real)  # (states, nodes)
        self.q_balance = self.rows([], demand.imag, demand.imag)
        self._add_active_power(assumed)
        self._add_reactive_power(assumed)
        self._add_ramps()
        self._add_storage()
        self.priced: list[Priced] = []
        for k, unit in enumerate(grid.units):
            self._price(k, unit)
        self._add_dc_losses()

    def vm_limits(self, assumed: bool) -> Array:
        """(states, nodes, 2). A regulator's voltage is the same in every state of an hour."""
        network = self.network
        limits = network.vm_limits[self.emergency].copy()
        held = np.isfinite(network.vm_held)
        limits[:, held] = network.vm_held[held, None]
        ranges = np.array([regulator.vm_range_pu for regulator in self.grid.regulators])
        fixed = ranges[:, :1] == ranges[:, 1:]
        own = limits[:, network.regulator_node]
        own = np.column_stack([own[..., 0].max(axis=0), own[..., 1].min(axis=0)])
        if assumed:
            own = np.clip(own, ranges[:, :1], ranges[:, 1:])
        limits[:, network.regulator_node] = np.where(fixed, ranges, np.sort(own))
        return limits

    def holds_voltage(self) -> Index:
        """The nodes whose voltage does not change with an outage."""
        return np.union1d(self.network.regulator_node, np.flatnonzero(np.isfinite(self.network.vm_held)))

    def hourly(self, limits: Array, shared: ArrayLike) -> Index:
        """Variables of shape (states, n) within `limits`; the `shared` ones are one for all of an hour."""
        own = np.ones(limits.shape[:2], dtype=bool)
        own[np.ix_(self.outage >= 0, np.asarray(shared, dtype=np.int64))] = False
        variables = np.zeros(own.shape, dtype=np.int64)
        variables[own] = self.variables(*limits[own].T)
        return np.where(own, variables, variables[self.normal[self.period]])

    def _add_active_power(self, assumed: bool) -> None:
        grid, network = self.grid, self.network
        self.slack = np.array([unit.slack for unit in grid.units])
        limits = np.where((~self.slack & assumed)[:, None], grid.p_ranges_mw, grid.p_limits_mw)
        self.p = self.hourly(limits[self.period] / self.base, np.flatnonzero(~self.slack))  # (states, units)
        self.sign = np.array([unit.sign for unit in grid.units])
        self.add(self.p_balance[:, network.unit_node], [(self.p, self.sign)])
        sends = network.unit_to_node >= 0
        self.add(
            self.p_balance[:, network.unit_to_node[sends]], [(self.p[:, sends], network.unit_gain[sends])]
        )

    def _add_reactive_power(self, assumed: bool) -> None:
        network, units = self.network, self.grid.units
        free = np.flatnonzero(np.isfinite(network.vm_held))
        limits = [(r.q_min_mvar, r.q_max_mvar) for r in self.grid.regulators] + [(-math.inf, math.inf)] * len(
            free
        )
        self.regulator_q = self.hourly(np.tile(limits, (len(self.period), 1, 1)) / self.base, [])
        self.add(self.q_balance[:, np.append(network.regulator_node, free)], [(self.regulator_q, 1.0)])

        self.q = np.full((self.grid.periods, len(units)), -1)  # of the units that hold no voltage
        own = np.array([k for k, unit in enumerate(units) if not unit.holds_voltage], dtype=np.int64)
        limits = [
            u.q_range_mvar if assumed and u.q_per_p is None else (u.q_min_mvar, u.q_max_mvar)
            for u in (units[k] for k in own)
        ]
        hourly = np.tile(np.reshape(limits, (-1, 2)), (self.grid.periods, 1, 1)) / self.base
        self.q[:, own] = self.variables(hourly[..., 0], hourly[..., 1])
        self.add(self.q_balance[:, network.unit_node[own]], [(self.q[self.period][:, own], self.sign[own])])
        for k in own:
            if (ratio := units[k].q_per_p) is not None:
                self.rows([(self.q[:, k], 1.0), (self.p[self.normal, k], -ratio)], 0.0, 0.0)

    def _add_ramps(self) -> None:
        self.ramps: list[tuple[int, int, Index]] = []  # (unit, the first hour, a row for each from then)
        for k, unit in enumerate(self.grid.units):
            if min(unit.ramp_up_mw, unit.ramp_down_mw) == math.inf:
                continue
            p = self.p[self.normal, k]
            if unit.p_previous_mw is not None:
                p = np.append(
                    self.variables(unit.p_previous_mw / self.base, unit.p_previous_mw / self.base), p
                )
            rows = self.rows(
                [(p[1:], 1.0), (p[:-1], -1.0)], -unit.ramp_down_mw / self.base, unit.ramp_up_mw / self.base
            )
            self.ramps.append((k, self.grid.periods - len(rows), rows))

    def _add_storage(self) -> None:
        """P = charging − discharging. Doing both at once would waste energy, which no real store can."""
        self.stores: list[tuple[int, Index]] = []  # (unit, its charge after each hour)
        ways = [np.empty((2, 0), dtype=np.int64)]
        for k, unit in enumerate(self.grid.units):
            if (store := unit.storage) is None:
                continue
            low, high = (np.full(self.grid.periods + 1, e) for e in (store.min_e_mwh, store.max_e_mwh))
            low[-1] = max(store.min_e_mwh, store.end_e_mwh)
            low[0] = high[0] = store.start_e_mwh
            e, p = self.variables(low / self.base, high / self.base), self.p[self.normal, k]
            gain: Sum = [(p, -1.0)]
            if store.charge_efficiency * store.discharge_efficiency < 1:
                into, out = self.variables(0.0, np.maximum([self.high[p], -self.low[p]], 0))
                self.rows([(p, 1.0), (into, -1.0), (out, 1.0)], 0.0, 0.0)
                gain = [(into, -store.charge_efficiency), (out, 1 / store.discharge_efficiency)]
                ways.append(np.array([into, out]))
            self.rows([(e[1:], 1.0), (e[:-1], -1.0), *gain], 0.0, 0.0)
            self.stores.append((k, e[1:]))
        self.charging, self.discharging = np.hstack(ways)

    def _price(self, k: int, unit: GridUnit) -> None:
        objective = self.grid.objective
        costed = objective.weight("cost") > 0
        emission = unit.emission if objective.weight("emission") else None
        self._add_curve(self.p[self.normal, k], unit.cost if costed else Curve(), unit.zones_mw, emission)
        if not costed or not unit.q_cost.pieces:
            return
        q = self.q[:, k]
        if unit.holds_voltage:
            network = self.network
            regulator = list(network.regulator_node).index(network.unit_node[k])
            q = self.variables(np.full(len(q), -math.inf), math.inf)
            terms = [(q, unit.sign), (self.regulator_q[self.normal, regulator], -network.q_share[k])]
            self.rows(terms, network.q_offset[k], network.q_offset[k])
        self._add_curve(q, unit.q_cost, (), None)

    def _add_curve(
        self,
        variables: Index,
        curve: Curve,
        zones: tuple[tuple[float, float], ...],
        emission: Emission | None,
    ) -> None:
        if _is_convex_polyline(curve):
            # Exactly the highest of its segments, so it needs no choice of a piece.
            price = max(abs(piece.coefficient(1)) for piece in curve.pieces) or 1.0
            weight = self.grid.objective.weight("cost") * self.base * price
            cost = self.variables(np.full(len(variables), -math.inf), math.inf, weight)
            for piece in curve.pieces:
                self.rows(
                    [(cost, 1.0), (variables, -piece.coefficient(1) / price)],
                    piece.coefficient(0) / (self.base * price),
                    math.inf,
                )
            curve = Curve()
        if curve.pieces or zones or emission:
            self.priced += [
                Priced(int(x), self.low[x] * self.base, self.high[x] * self.base, curve, zones, emission)
                for x in variables
            ]

    def _add_dc_losses(self) -> None:
        weight = self.grid.objective.weight("loss")
        for k, unit in enumerate(self.grid.units):
            if unit.table == "dcline":
                self.cost[self.p[self.normal, k]] += weight * self.base * (1 - self.network.unit_gain[k])
                self.constant += weight * self.grid.periods * self.grid.net.dcline.loss_mw.at[unit.index]

    def loss_weights(self) -> Array:
        """What a per-unit loss on each link of each state adds to the objective."""
        counts = self.network.lossy[self.link] & (self.outage[self.link_state] < 0)
        return np.where(counts, self.grid.objective.weight("loss") * self.base, 0.0)

    def link_taps(self) -> Index:
        """For each link of each state, its tap's place in grid.taps, or −1."""
        taps = np.full(len(self.network.ends) + 1, -1)
        taps[[tap.link for tap in self.network.taps]] = range(len(self.network.taps))
        return taps[self.link]


def _is_convex_polyline(curve: Curve) -> bool:
    pieces = curve.pieces
    if len(pieces) < 2 or any(piece.ripples or any(piece.coefficients[2:]) for piece in pieces):
        return False
    for a, b in pairwise(pieces):
        bend = b.coefficient(1) - a.coefficient(1)
        jump = b.coefficient(0) - a.coefficient(0) + bend * a.high
        if bend < -1e-12 * abs(a.coefficient(1)) or abs(jump) > 1e-9 * abs(a.coefficient(1)) * (
            1 + abs(a.high)
        ):
            return False
    return True
