"""The linear part of an optimal power flow, which Ipopt's model and the cone relaxation share.

A state is one period, with or without one outage. All states stand side by side in one program.
"""

import math
from functools import cached_property

import numpy as np

from psoopf.core.affine import Affine
from psoopf.core.arrays import Array, Index, Mask
from psoopf.core.errors import Unsupported
from psoopf.core.program import Program, Sum
from psoopf.core.verdict import TOLERANCE
from psoopf.network.flow.convert import to_network
from psoopf.network.flow.network import Network
from psoopf.network.model.grid import Grid

MAX_LINK_STATES = 400_000


def modelled(grid: Grid, method: str, *, with_choices: bool = False) -> Network:
    """The grid's arrays, if `method` can work on them."""
    if grid.choices and not with_choices:
        raise Unsupported(f"{method} cannot choose switches or sites.")
    network = to_network(grid)
    if network.unmodelled:
        raise Unsupported(f"{method} does not model {', '.join(network.unmodelled)}.")
    if (size := len(network.ends) * grid.horizon.rows) > MAX_LINK_STATES:
        raise Unsupported(
            f"{method} takes {MAX_LINK_STATES:,} branches × periods × outages at most, not {size:,}."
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
    return network.on_base(min(10.0 ** math.floor(math.log10(largest)), 100.0))


class GridProgram(Program):
    """The units' powers in per unit, their coupling in time, and the injections in each node's balance.

    Whoever builds on this subtracts the network's own flows from `p_balance` and `q_balance`. With
    `assumed`, controls keep to the finite ranges that stand in for missing limits, as a swarm's do.
    """

    def __init__(self, grid: Grid, network: Network, assumed: bool) -> None:
        super().__init__()
        self.grid, self.network, self.base = grid, network, network.base_mva
        self.period, self.outage = grid.horizon.period, grid.horizon.outage  # (states,)
        self.normal = np.flatnonzero(self.outage < 0)  # (periods,) the state without an outage
        self.emergency = (self.outage >= 0).astype(np.int64)
        # Every link that is in service in a state.
        live = np.ones((len(grid.outages) + 1, len(network.ends)), dtype=bool)
        for o, links in enumerate(network.outage_links):
            live[o, list(links)] = False
        self.link_state, self.link = np.nonzero(live[self.outage])
        self.position = self._add_positions()  # (periods, len(grid.equipment))
        if not assumed and grid.settings["corrective_tap_pos"]:
            raise Unsupported("it does not model taps that move after an outage.")

        demand = network.demand[self.period]
        self.p_balance = self.rows([], demand.real, demand.real)  # (states, nodes)
        self.q_balance = self.rows([], demand.imag, demand.imag)
        self._add_active_power(assumed)
        self._add_reactive_power(assumed)
        self._add_inverters(assumed)
        self._add_ramps()
        self._add_storage()

    def _add_positions(self) -> Index:
        """A setting that is made once, or follows another, shares its variable."""
        grid = self.grid
        ends = np.tile(np.reshape([(s.low, s.high) for s in grid.equipment], (-1, 2)), (grid.periods, 1, 1))
        once = np.array([setting.once for setting in grid.equipment], dtype=bool)
        own = np.tile(grid.leaders == np.arange(len(once)), (grid.periods, 1))
        own[1:, once] = False
        position = np.zeros(own.shape, dtype=np.int64)
        position[own] = self.variables(*ends[own].T)
        position[:, once] = position[0, once]
        return position[:, grid.leaders]

    def vm_limits(self, assumed: bool) -> Array:
        """(states, nodes, 2). A regulator's voltage stays after an outage, unless it is lost or corrected."""
        network = self.network
        limits = network.vm_limits[self.emergency].copy()
        held = np.isfinite(network.vm_held)
        limits[:, held] = network.vm_held[held, None]
        ranges = np.array([regulator.vm_range_pu for regulator in self.grid.regulators])
        fixed = ranges[:, :1] == ranges[:, 1:]
        shared = self.holds_voltage()[:, network.regulator_node, None]
        own = np.where(shared, limits[:, network.regulator_node], [0.0, math.inf])
        own = np.column_stack([own[..., 0].max(axis=0), own[..., 1].min(axis=0)])
        if assumed:
            own = np.clip(own, ranges[:, :1], ranges[:, 1:])
        own = np.where(fixed, ranges, np.sort(own))
        in_state = limits[:, network.regulator_node]
        corrected = np.clip(in_state, ranges[:, :1], ranges[:, 1:]) if assumed else in_state
        own = np.where(self.correction_of("vm_pu")[..., None] >= 0, corrected, own)
        limits[:, network.regulator_node] = np.where(self.released[..., None], in_state, own)
        return limits

    @cached_property
    def released(self) -> Mask:
        """(states, regulators): nothing is left to hold the voltage."""
        return np.isnan(self._q_limits_mvar[..., 0])

    @cached_property
    def _q_limits_mvar(self) -> Array:
        """(states, regulators, 2)"""
        limits, lost = self.grid.period_q_limits_mvar[self.period], self.outage >= 0
        limits[lost] = self.grid.outage_q_limits_mvar[self.outage[lost]]
        return limits

    def correction_of(self, key: str) -> Index:
        """(states, that control's settings): the variable that holds its corrective action, or −1."""
        place = np.full((len(self.grid.outages) + 1, len(self.grid.settings[key])), -1)
        for o, actions in enumerate(self.grid.corrections):
            for k, action in actions:
                if action.key == key:
                    place[o, action.place] = k
        position = np.hstack([self.position, np.full((self.grid.periods, 1), -1)])
        return position[self.period[:, None], place[self.outage]]

    def holds_voltage(self) -> Mask:
        """(states, nodes): the voltage is the normal state's set point."""
        held = np.tile(self.network.is_source, (len(self.period), 1))
        held[:, self.network.regulator_node] = ~self.released & (self.correction_of("vm_pu") < 0)
        return held

    def hourly(self, limits: Array, shared: Mask | bool) -> Index:
        """Variables of shape (states, n) within `limits`. A `shared` one is that of its normal state."""
        own = ~np.broadcast_to(shared, limits.shape[:2]) | (self.outage < 0)[:, None]
        variables = np.zeros(own.shape, dtype=np.int64)
        variables[own] = self.variables(*limits[own].T)
        return np.where(own, variables, variables[self.normal[self.period]])

    def _add_active_power(self, assumed: bool) -> None:
        grid, network = self.grid, self.network
        self.slack = np.array([unit.slack for unit in grid.units])
        limits = np.where((~self.slack & assumed)[:, None], grid.p_ranges_mw, grid.p_limits_mw)
        lost, pickup = np.zeros((2, len(grid.outages) + 1, len(grid.units)))
        for o, outage in enumerate(grid.outages):
            lost[o, list(outage.units)] = 1.0
            pickup[o, list(dict(outage.pickup))] = list(dict(outage.pickup).values())
        lost, pickup, correction = lost[self.outage], pickup[self.outage], self.correction_of("p_mw")
        moves = (pickup > 0) | (correction >= 0)
        limits = np.where(lost[..., None], 0.0, limits[self.period]) / self.base
        self.p = self.hourly(limits, ~self.slack & ~moves & (lost == 0))  # (states, units)
        self.sign = np.array([unit.sign for unit in grid.units])
        # P after the outage = P before + its share of what was lost + its correction
        before, (state, unit) = self.p[self.normal[self.period]], np.nonzero(moves)
        self.moved_p, self.move_rows = (
            self.p[moves],
            self.rows([(self.p[moves], 1.0), (before[moves], -1.0)], 0.0, 0.0),
        )
        corrected = correction[moves] >= 0
        self.add(self.move_rows[corrected], [(correction[moves][corrected], -1 / self.base)])
        row, gone = np.nonzero(lost[state] * pickup[moves][:, None])
        share = pickup[moves][row] * self.sign[unit[row]] * self.sign[gone]
        self.add(self.move_rows[row], [(before[state[row], gone], -share)])
        self.in_service = lost == 0  # (states, units)
        self.add(self.p_balance[:, network.unit_node], [(self.p, self.sign)])
        self.slack_splits = []  # the rows that share a node's power among its slacks
        for node in np.unique(network.unit_node[self.slack & (network.slack_share < 1)]):
            sharing = np.flatnonzero(self.slack & (network.unit_node == node))
            rest = sharing[sharing != sharing[network.slack_share[sharing].argmax()]]
            total = Affine.of(self.p[:, sharing]).sum()[:, None]
            shares = Affine.of(self.p[:, rest]) - total * network.slack_share[rest]
            self.slack_splits.append(self.require(shares, 0.0, 0.0))
        sends = network.unit_to_node >= 0
        self.add(
            self.p_balance[:, network.unit_to_node[sends]], [(self.p[:, sends], network.unit_gain[sends])]
        )

    def _add_reactive_power(self, assumed: bool) -> None:
        network, units = self.network, self.grid.units
        free = np.flatnonzero(np.isfinite(network.vm_held))
        by_state = np.where(self.released[..., None], 0.0, self._q_limits_mvar)
        unlimited = np.tile([-math.inf, math.inf], (len(self.period), len(free), 1))
        self.regulator_q = self.hourly(np.hstack([by_state, unlimited]) / self.base, False)
        self.add(self.q_balance[:, np.append(network.regulator_node, free)], [(self.regulator_q, 1.0)])

        self.q = np.full((self.grid.periods, len(units)), -1)  # of the units that hold no voltage
        own = np.array([k for k, unit in enumerate(units) if not unit.holds_voltage], dtype=np.int64)
        limits = [
            u.q_range_mvar if assumed and u.q_per_p is None else (u.q_min_mvar, u.q_max_mvar)
            for u in (units[k] for k in own)
        ]
        hourly = np.tile(np.reshape(limits, (-1, 2)), (self.grid.periods, 1, 1)) / self.base
        given = self.grid.q_given_mvar[:, own, None] / self.base
        self.q[:, own] = self.variables(*np.moveaxis(np.where(np.isnan(given), hourly, given), -1, 0))
        self.add(
            self.q_balance[:, network.unit_node[own]],
            [(self.q[self.period][:, own], (self.sign * self.in_service)[:, own])],
        )
        for k in own:
            if (ratio := units[k].q_per_p) is not None:
                self.rows([(self.q[:, k], 1.0), (self.p[self.normal, k], -ratio)], 0.0, 0.0)

    def _add_inverters(self, assumed: bool) -> None:
        """A relaxation gets the audit's tolerance, and the ratings as cones. Ipopt adds those of `rated`."""
        own = [k for k, unit in enumerate(self.grid.units) if unit.is_inverter and unit.q_per_p is None]
        p, q = self.p[self.normal][:, own], self.q[:, own]
        per_p, rated = np.transpose([(u.max_q_per_p, u.rated_mva / self.base) for u in self.grid.units])[
            :, None, own
        ]
        give = 0.0 if assumed else 2 * TOLERANCE * self.grid.net.sn_mva / self.base
        least_p = np.clip(0.0, self.low[p], self.high[p])
        most = np.sqrt(((rated + give) ** 2 - least_p**2).clip(0))
        by_factor, per_p = np.isfinite(per_p), np.broadcast_to(np.nan_to_num(per_p, posinf=0.0), p.shape)
        most = np.where(by_factor, np.minimum(most, per_p * self.high[p].clip(0, 1e9) + give), most)
        self.low[q], self.high[q] = (
            np.clip(-most, self.low[q], self.high[q]),
            np.clip(most, self.low[q], self.high[q]),
        )
        moves = self.low[p] < self.high[p]
        tied, round_ = moves & by_factor, moves & np.isfinite(rated)
        for sign in (1.0, -1.0):
            self.rows([(q[tied], sign), (p[tied], -per_p[tied])], -math.inf, give)
        self.rated = p[round_], q[round_], np.broadcast_to(rated, p.shape)[round_]  # P, Q and S
        if not assumed:
            self.require_norm([Affine.of(x) for x in self.rated[:2]], self.rated[2] + give)

    def _add_ramps(self) -> None:
        self.ramps: list[tuple[int, int, Index]] = []  # (unit, the first period, a row for each from then)
        for k, unit in enumerate(self.grid.units):
            if not unit.has_ramps:
                continue
            p = self.p[self.normal, k]
            if (before := unit.before_mw) is not None:
                p = np.append(self.variables(before / self.base, before / self.base), p)
            up, down = self.grid.ramps_mw[:, self.grid.periods + 1 - len(p) :, k] / self.base
            rows = self.rows([(p[1:], 1.0), (p[:-1], -1.0)], -down, up)
            self.ramps.append((k, self.grid.periods - len(rows), rows))

    def _add_storage(self) -> None:
        """P = charging − discharging. Doing both at once would waste energy, which no real store can."""
        self.stores: list[tuple[int, Index]] = []  # (unit, its charge after each period)
        ways = [np.empty((2, 0), dtype=np.int64)]
        for k, unit in enumerate(self.grid.units):
            if (store := unit.storage) is None:
                continue
            low, high = (np.full(self.grid.periods + 1, e) for e in (store.min_e_mwh, store.max_e_mwh))
            low[-1] = max(store.min_e_mwh, store.end_e_mwh)
            low[0] = high[0] = store.start_e_mwh
            e, p = self.variables(low / self.base, high / self.base), self.p[self.normal, k]
            hours = self.grid.horizon.duration_h
            gain: Sum = [(p, -hours)]
            if store.charge_efficiency * store.discharge_efficiency < 1:
                into, out = self.variables(0.0, np.maximum([self.high[p], -self.low[p]], 0))
                self.rows([(p, 1.0), (into, -1.0), (out, 1.0)], 0.0, 0.0)
                gain = [(into, -hours * store.charge_efficiency), (out, hours / store.discharge_efficiency)]
                ways.append(np.array([into, out]))
            self.rows([(e[1:], 1.0), (e[:-1], -1.0), *gain], 0.0, 0.0)
            self.stores.append((k, e[1:]))
        self.charging, self.discharging = np.hstack(ways)

    def unit_q(self) -> Affine:
        """(periods, units): each unit's Q in its own sign. One that holds a voltage has runpp's share."""
        network, holds = self.network, self.q[0] < 0
        regulator = np.zeros(network.nodes, dtype=np.int64)
        regulator[network.regulator_node] = range(len(network.regulator_node))
        q = Affine.of(np.where(holds, self.regulator_q[self.normal][:, regulator[network.unit_node]], self.q))
        return q * np.where(holds, self.sign * network.q_share, 1.0) + self.sign * network.q_offset

    def dc_line_loss_mw(self) -> Affine:
        """(periods,)"""
        lines = np.flatnonzero(self.network.unit_to_node >= 0)
        fixed = sum(self.grid.net.dcline.loss_mw.at[self.grid.units[k].index] for k in lines)
        sent = Affine.of(self.p[self.normal][:, lines]) * self.base
        return (sent * (1 - self.network.unit_gain[lines])).sum() + fixed

    def link_taps(self) -> Index:
        """For each link of each state, its tap's place in network.taps, or −1."""
        taps = np.full(len(self.network.ends), -1)
        taps[[tap.link for tap in self.network.taps]] = range(len(self.network.taps))
        return taps[self.link]
