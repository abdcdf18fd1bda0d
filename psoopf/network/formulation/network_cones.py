"""Jabr's second-order cone relaxation of the AC optimal power flow, solved by Clarabel.

With w_i = |V_i|² and W_ij = V_i·conj(V_j), every flow is linear. The relaxation keeps |W_ij|² ≤ w_i·w_j
of the equality, and drops the condition that angles add up around loops.
"""

import math
from dataclasses import dataclass

import clarabel
import numpy as np
from scipy.sparse import csc_matrix, csr_array, diags_array, eye_array, vstack

from psoopf.core.arrays import Array, Complex, Index, Mask
from psoopf.network.flow.network import Network, Tap
from psoopf.network.formulation.linear import GridProgram, Program, Sum
from psoopf.network.model.grid import Grid

AUDIT_TOLERANCE_PU = 1e-6
# A limit far beyond anything in the net only ruins the solver's arithmetic, and leaving it out is safe.
FAR_PU, FAR_VOLTAGE_PU = 1e4, 3.0


@dataclass(frozen=True)
class Relaxed:
    bound: float  # inf if proven infeasible, NaN if the solver proved nothing
    x: Array
    status: str


class ConeProgram(GridProgram):
    """A cone is a few rows without bounds, (t, u…) with ‖u‖ ≤ t."""

    def __init__(self, grid: Grid, network: Network) -> None:
        super().__init__(grid, network, assumed=False)
        # The audit lets a power limit, and a row of ramps, be passed by this much.
        self.give = AUDIT_TOLERANCE_PU * grid.net.sn_mva / self.base
        self.row_give = {int(row): self.give for _, _, rows in self.ramps for row in rows}
        self.cones: list[Index] = []  # each (n, size)
        self.first_voltage = len(self.low)
        limits = self.vm_limits(assumed=False)
        limits = np.where(limits > FAR_VOLTAGE_PU, [0.0, math.inf], np.maximum(limits, 0))
        self.w = self.hourly(limits**2, self.holds_voltage())
        self.last_voltage = len(self.low)
        self._add_shunts()
        self._add_links()
        self._add_voltage_objective()

    def _cone(self, *parts: Sum) -> Index:
        rows = np.column_stack([self.rows(part, -math.inf, math.inf) for part in parts])
        self.cones.append(rows)
        return rows

    def _scaled(self, w: Index, least: Array, most: Array) -> Index:
        """New variables between least·w and most·w."""
        scaled = self.variables(least * self.low[w], most * self.high[w])
        self.rows([(scaled, 1.0), (w, -least)], 0.0, math.inf)
        self.rows([(scaled, 1.0), (w, -most)], -math.inf, 0.0)
        return scaled

    def _add_shunts(self) -> None:
        network = self.network
        low, high = np.reshape([(shunt.low, shunt.high) for shunt in self.grid.shunts], (-1, 2)).T
        switched = self._scaled(self.w[:, network.shunt_node], low, high)
        for nodes, w, y in (
            (np.arange(network.nodes), self.w, network.shunt),
            (network.shunt_node, switched, network.shunt_per_step),
        ):
            self.add(self.p_balance[:, nodes], [(w, -y.real)])
            self.add(self.q_balance[:, nodes], [(w, y.imag)])

    def _add_links(self) -> None:
        network, state, link = self.network, self.link_state, self.link
        nodes, taps = network.ends[link].T, self.link_taps()
        outer = self.w[state, nodes]  # (end, links)
        inner = self._behind_taps(outer, taps)
        ff, ft, tf, tt = network.y[link].T
        variables, w, cross = self._add_products(inner, np.array([[ff, ft], [tt, tf]]))

        def linear(coefficients: Array) -> Sum:
            return list(zip(variables, coefficients, strict=True))

        for end, own, other, turned in ((0, ff, ft, cross), (1, tt, tf, cross.conj())):
            # With I = own·V + other·V', both S = V·conj(I) and |I|² are linear in w and W.
            s = own.conj() * w[end] + other.conj() * turned
            current = abs(own) ** 2 * w[end] + abs(other) ** 2 * w[1 - end]
            current += 2 * (own * other.conj() * turned).real
            self.add(self.p_balance[state, nodes[end]], linear(-s.real))
            self.add(self.q_balance[state, nodes[end]], linear(-s.imag))
            np.add.at(self.cost, variables, s.real * self.loss_weights())
            s_max, i_max = (
                limit[self.emergency[state], link, end] for limit in (network.s_max, network.i_max)
            )
            s_max = np.where(s_max < FAR_PU, s_max + self.give, math.inf)
            i_max = np.where(i_max**2 < FAR_PU, i_max + 2 * self.give, math.inf)
            self._limit_flows(linear(s.real), linear(s.imag), outer[end], s_max, i_max)
            direct = np.isfinite(i_max) & (inner[end] == outer[end])
            self.rows(_only(linear(current), direct), -math.inf, i_max[direct] ** 2)

        low, high = (network.angle_limits[link] + [-AUDIT_TOLERANCE_PU, AUDIT_TOLERANCE_PU]).T
        turns = np.array([bool(law.rotation or law.chord or law.step.imag) for law in network.taps] + [False])
        some = (self.outage[state] < 0) & ~turns[taps] & (high - low < math.pi)
        self._limit_angles(inner[:, some], variables[:, some], cross[:, some], low[some], high[some])

    def _behind_taps(self, outer: Index, taps: Index) -> Index:
        """Behind a tap the squared voltage is w/|k|², for some k in its range. Angles are free anyway."""
        laws, inner, tapped = self.network.taps, outer.copy(), np.flatnonzero(taps >= 0)
        spans = [_ratio_span(law, tap.low, tap.high) for law, tap in zip(laws, self.grid.taps, strict=True)]
        least, most = np.reshape(spans, (-1, 2))[taps[tapped]].T
        sides = np.array([law.end for law in laws], dtype=np.int64)[taps[tapped]]
        inner[sides, tapped] = self._scaled(outer[sides, tapped], most**-2, least**-2)
        return inner

    def _add_products(self, ends: Index, y: Complex) -> tuple[Index, Array, Complex]:
        """Each link's four variables, and on those the coefficients of its w at each end and of its W.

        A short line's W differs from w only in late digits, which ruins the solver's arithmetic. So the
        variables of a pair of nodes a, b are w_a, and the power p + jq and the squared current c that enter
        one of its links at a. With I = own·V_a + other·V_b, w_b and W follow from them.
        """
        links = np.arange(ends.shape[1])
        side = (ends[0] > ends[1]).astype(np.int64)  # the end that is a
        keys = np.vstack([self.link_state, ends[side, links], ends[1 - side, links]])
        (_, a, b), first, pair = np.unique(keys, axis=1, return_index=True, return_inverse=True)
        own, other = y[side[first], :, first].T
        free = np.where(a == b, 0.0, math.inf)
        p, q, c = self.variables(-np.array([free] * 3), free)
        nought, one = np.zeros(len(a)), np.ones(len(a))
        w_a = np.array([one, nought, nought, nought])
        w_b = np.array([abs(own) ** 2, -2 * own.real, 2 * own.imag, one]) / abs(other) ** 2
        cross = np.array([-own.conj(), one, 1j * one, nought]) / other.conj()
        apart = a != b  # a link may also start and end at one node
        w_b, cross = np.where(apart, w_b, w_a), np.where(apart, cross, w_a)

        variables = np.array([a, p, q, c])
        self.rows(_only([*zip(variables, w_b, strict=True), (b, -one)], apart), 0.0, 0.0)
        rotated: list[Sum] = [[(a, one), (c, one)], [(a, one), (c, -one)], [(p, 2 * one)], [(q, 2 * one)]]
        self._cone(*(_only(part, apart) for part in rotated))  # p² + q² ≤ w_a·c

        w, cross = np.array([w_a[:, pair], w_b[:, pair]]), cross[:, pair]
        return variables[:, pair], np.where(side, w[::-1], w), np.where(side, cross.conj(), cross)

    def _limit_flows(self, p: Sum, q: Sum, w: Index, s_max: Array, i_max: Array) -> None:
        """|S| ≤ s_max, and |S|² ≤ i_max²·w."""
        one = np.full(len(w), self.variables(1.0, 1.0))
        if (some := np.isfinite(s_max)).any():
            self._cone(*(_only(part, some) for part in ([(one, s_max)], p, q)))
        if (some := np.isfinite(i_max)).any():
            ends: list[Sum] = [[(w, i_max / 2), (one, sign * i_max / 2)] for sign in (1, -1)]
            self._cone(*(_only(part, some) for part in (*ends, p, q)))

    def _limit_angles(self, ends: Index, variables: Index, cross: Complex, low: Array, high: Array) -> None:
        """W lies in a wedge, and beyond a chord of it: the cuts of Coffrin, Hijazi and Van Hentenryck."""
        for angle, sign in ((low, 1), (high, -1)):
            self.rows(
                list(zip(variables, sign * (cross * np.exp(-1j * angle)).imag, strict=True)), 0.0, math.inf
            )

        bounded = np.isfinite(self.high[ends]).all(axis=0)
        (a, b), variables, cross = ends[:, bounded], variables[:, bounded], cross[:, bounded]
        low, high = low[bounded], high[bounded]
        floor_a, floor_b = (np.maximum(np.sqrt(self.low[w]) - AUDIT_TOLERANCE_PU, 0) for w in (a, b))
        top_a, top_b = (np.sqrt(self.high[w]) + AUDIT_TOLERANCE_PU for w in (a, b))
        sum_a, sum_b, middle, reach = (
            floor_a + top_a,
            floor_b + top_b,
            (low + high) / 2,
            np.cos((high - low) / 2),
        )
        along = list(zip(variables, sum_a * sum_b * (cross * np.exp(-1j * middle)).real, strict=True))
        for v_a, v_b, sign in ((top_a, top_b, 1), (floor_a, floor_b, -1)):
            least = sign * v_a * v_b * reach * (floor_a * floor_b - top_a * top_b)
            self.rows([*along, (a, -v_b * reach * sum_b), (b, -v_a * reach * sum_a)], least, math.inf)

    def _add_voltage_objective(self) -> None:
        """|v − 1| is at least 0, (1 − w)/2, and (w − 1)/(1 + v_max)."""
        weights = self.grid.objective.weight("voltage") * self.network.load_buses
        w = self.w[self.normal][:, weights > 0]
        deviation = self.variables(np.zeros(w.shape), math.inf, weights[weights > 0])
        for slope in (-0.5, 1 / (1 + np.sqrt(self.high[w]) + AUDIT_TOLERANCE_PU)):
            self.rows([(deviation, 1.0), (w, -slope)], -slope, math.inf)

    def solve(self, extra: Program, curvature: Array, seconds: float) -> Relaxed:
        """Minimise x·curvature·x/2 + cost·x. `extra` has this program's variables and rows of its own."""
        rows, n = self.matrix(), len(self.low)
        give = np.zeros(n)
        for powers in (self.p, self.regulator_q, self.q[self.q >= 0], *(charge for _, charge in self.stores)):
            give[powers] = self.give
        give[self.first_voltage : self.last_voltage] = 2.5 * AUDIT_TOLERANCE_PU
        row_give = np.zeros(len(self.row_low) + len(extra.row_low))
        row_give[list(self.row_give)] = list(self.row_give.values())

        # Clarabel's form is A·x + s = b, with s zero, then not negative, then in the cones.
        linear = vstack([eye_array(n), rows, extra.matrix()], format="csr")
        low = np.concatenate([extra.low, self.row_low, extra.row_low])
        high = np.concatenate([extra.high, self.row_high, extra.row_high])
        give = np.append(give, row_give)
        equal = low == high
        below, above = (high < FAR_PU) & ~equal, (low > -FAR_PU) & ~equal
        in_cones = np.concatenate([cone.ravel() for cone in self.cones])
        a = csr_array(vstack([linear[equal], linear[below], -linear[above], -rows[in_cones]]))
        b = np.concatenate([high[equal], high[below], -low[above], np.zeros(len(in_cones))])
        give = np.concatenate([give[equal], give[below], give[above], np.zeros(len(in_cones))])
        cones = [
            clarabel.ZeroConeT(int(equal.sum())),
            clarabel.NonnegativeConeT(int(below.sum() + above.sum())),
        ]
        cones += [clarabel.SecondOrderConeT(cone.shape[1]) for cone in self.cones for _ in cone]
        return _solve(curvature, extra.cost, extra.constant, a, b, give, cones, seconds)


def _solve(
    curvature: Array,
    cost: Array,
    constant: float,
    a: csr_array,
    b: Array,
    give: Array,
    cones: list[object],
    seconds: float,
) -> Relaxed:
    scale = max(np.abs(cost).max(), curvature.max()) or 1.0
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.time_limit, settings.max_threads = False, max(seconds, 1e-3), 1
    hessian = csc_matrix(diags_array(curvature / scale))
    found = clarabel.DefaultSolver(hessian, cost / scale, csc_matrix(a), b, cones, settings).solve()
    status, x, z = str(found.status), np.array(found.x), np.array(found.z)
    # The dual point stays feasible when the limits are widened by the audit's tolerance.
    widened = b @ z + give @ np.abs(z)
    if status == "PrimalInfeasible" and widened < 0:
        return Relaxed(math.inf, x, status)
    if status not in ("Solved", "AlmostSolved"):
        return Relaxed(math.nan, x, status)
    # The dual objective, less what the solver's remaining dual residual could be worth.
    residual = (curvature * x + cost) / scale + a.T @ z
    dual = -x @ (curvature * x) / 2 - scale * (widened + np.abs(residual) @ (np.abs(x) + 1))
    return Relaxed(float(dual + constant), x, status)


def _ratio_span(law: Tap, low: float, high: float) -> tuple[float, float]:
    """The least and the greatest |k|. With a complex step the least may lie inside the range."""
    nearest = law.neutral - law.step.real / abs(law.step) ** 2 if law.step else low
    ratios = np.abs(law.ratio(np.array([low, high, min(max(nearest, low), high)])))
    return float(ratios.min()), float(ratios.max())


def _only(terms: Sum, chosen: Mask) -> Sum:
    return [(variables[chosen], np.asarray(coefficients)[chosen]) for variables, coefficients in terms]
