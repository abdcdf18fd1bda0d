"""The AC optimal power flow in polar form, as a nonlinear program."""

import math
from functools import cache

import casadi as ca
import numpy as np
from scipy.sparse import coo_array, diags_array
from scipy.sparse.csgraph import breadth_first_order
from scipy.sparse.linalg import spsolve

from psoopf.core.arrays import Array
from psoopf.core.case import Setpoints
from psoopf.network.flow.network import Network
from psoopf.network.formulation.linear import GridProgram
from psoopf.network.formulation.nonlinear import OBJECTIVE, UNUSED, Element, Term
from psoopf.network.model.grid import Grid

WIDEST_PU = 1e3  # the middle of a wider range is no sensible start
LEAST_VM_PU = 0.05  # keeps the polar form away from its singularity


@cache
def link_element(tapped: bool) -> Element:
    """S_f = conj(y_ff)·v_f² + conj(y_ft)·v_f·v_t·exp(jθ), and its mirror image at the other end.

    Outputs: −P and −Q at each end, the squares of apparent power and of current as shares of their
    limits, and the weighted loss. A tap of ratio k divides the voltage at its end by k.
    """
    z, y = ca.SX.sym("z", 4 + tapped), ca.SX.sym("y", 8)
    per_limit, loss_weight, tap = (
        ca.SX.sym("per_limit", 4),
        ca.SX.sym("loss_weight"),
        ca.SX.sym("tap", 7 * tapped),
    )
    v_f, v_t, theta = z[0], z[1], z[2] - z[3]
    if tapped:
        end, neutral, step_re, step_im, power, rotation, chord = ca.vertsplit(tap)
        delta = z[4] - neutral
        re, im = 1 + delta * step_re, delta * step_im
        inverse = (re**2 + im**2) ** (-power / 2)
        angle = power * ca.atan2(im, re) + delta * rotation + 2 * ca.asin(delta * chord)
        v_f, v_t = v_f * (end + (1 - end) * inverse), v_t * (1 - end + end * inverse)
        theta -= (1 - 2 * end) * angle
    g_ff, g_ft, g_tf, g_tt, b_ff, b_ft, b_tf, b_tt = ca.vertsplit(y)
    cos, sin = v_f * v_t * ca.cos(theta), v_f * v_t * ca.sin(theta)
    p = ca.vertcat(g_ff * v_f**2 + g_ft * cos + b_ft * sin, g_tt * v_t**2 + g_tf * cos - b_tf * sin)
    q = ca.vertcat(-b_ff * v_f**2 + g_ft * sin - b_ft * cos, -b_tt * v_t**2 - g_tf * sin - b_tf * cos)
    squares = ca.vertcat(p**2 + q**2, (p**2 + q**2) / z[:2] ** 2) * per_limit
    return Element.of(
        z, ca.vertcat(y, per_limit, loss_weight, tap), ca.vertcat(-p, -q, squares, loss_weight * ca.sum1(p))
    )


@cache
def shunt_element() -> Element:
    """−P and −Q drawn by an admittance g + jb times a step."""
    z, y = ca.SX.sym("z", 2), ca.SX.sym("y", 2)
    return Element.of(z, y, ca.vertcat(-y[0], y[1]) * z[1] * z[0] ** 2)


class AcProgram(GridProgram):
    """With `elastic`, limits on results may be broken, and the objective is the sum of the excesses."""

    def __init__(self, grid: Grid, network: Network, elastic: bool = False) -> None:
        super().__init__(grid, network, assumed=True)
        limits = self.vm_limits(assumed=True)
        limits[..., 0] = np.maximum(limits[..., 0], np.minimum(LEAST_VM_PU, limits[..., 1]))
        self.vm = self.hourly(limits, self.holds_voltage())  # (states, nodes)
        held = np.tile(network.va_held, (len(self.period), 1))
        self.va = self.variables(
            np.where(np.isnan(held), -math.inf, held), np.where(np.isnan(held), math.inf, held)
        )
        steppers = (*grid.taps, *grid.shunts)
        ends = np.tile(np.reshape([(s.low, s.high) for s in steppers], (-1, 2)), (grid.periods, 1, 1))
        self.position = self.variables(ends[..., 0], ends[..., 1])  # (periods, taps and shunts)
        self.stepped = self.position[:, np.array([s.stepped for s in steppers], dtype=bool)].ravel()

        self.terms = [*self._links(0.0 if elastic else 1.0), self._shunts()]
        self._limit_angles()
        # What a load flow computes, as against what an operator sets.
        load_nodes = np.setdiff1d(np.arange(network.nodes), self.holds_voltage())
        self.results = np.concatenate(
            [x.ravel() for x in (self.vm[:, load_nodes], self.regulator_q, self.p[:, self.slack])]
        )
        self._add_voltage_objective()
        self.first_excess = len(self.low)
        if elastic:
            self._make_elastic()

    def _links(self, scale: float) -> list[Term]:
        network, state, link = self.network, self.link_state, self.link
        ends = network.ends[link].T
        emergency = self.emergency[state]
        # (S at each end then I at each end, links)
        self.flow_limits = np.vstack([network.s_max[emergency, link].T, network.i_max[emergency, link].T])
        limited = np.isfinite(self.flow_limits)
        self.flow_rows = np.full(limited.shape, UNUSED)
        self.flow_rows[limited] = self.rows([], -math.inf, np.ones(limited.sum()))

        losses = scale * self.loss_weights()
        columns = np.vstack([self.vm[state, ends], self.va[state, ends]])
        rows = np.vstack(
            [
                self.p_balance[state, ends],
                self.q_balance[state, ends],
                self.flow_rows,
                np.where(losses, OBJECTIVE, UNUSED),
            ]
        )
        y = network.y[link].T
        parameters = np.vstack([y.real, y.imag, self.flow_limits**-2.0, losses])
        tap = self.link_taps()
        plain, tapped = tap < 0, tap >= 0
        terms = [Term(link_element(False), columns[:, plain], rows[:, plain], parameters[:, plain])]
        if tapped.any():
            laws = np.array(
                [
                    (t.end, t.neutral, t.step.real, t.step.imag, t.power, t.rotation, t.chord)
                    for t in network.taps
                ]
            )
            columns = np.vstack([columns[:, tapped], self.position[self.period[state[tapped]], tap[tapped]]])
            parameters = np.vstack([parameters[:, tapped], laws[tap[tapped]].T])
            terms.append(Term(link_element(True), columns, rows[:, tapped], parameters))
        return terms

    def _shunts(self) -> Term:
        network, states = self.network, len(self.period)
        fixed = np.flatnonzero(network.shunt)
        nodes = np.append(fixed, network.shunt_node)
        always_one = np.full((states, len(fixed)), self.variables(1.0, 1.0))
        steps = np.hstack([always_one, self.position[self.period, len(self.grid.taps) :]])
        y = np.tile(np.append(network.shunt[fixed], network.shunt_per_step), states)
        return Term(
            shunt_element(),
            np.array([self.vm[:, nodes].ravel(), steps.ravel()]),
            np.array([self.p_balance[:, nodes].ravel(), self.q_balance[:, nodes].ravel()]),
            np.array([y.real, y.imag]),
        )

    def _limit_angles(self) -> None:
        limits = self.network.angle_limits
        self.angle_links = np.flatnonzero(np.isfinite(limits).any(axis=1))
        va, ends = self.va[self.normal], self.network.ends[self.angle_links].T
        self.angle_rows = self.rows(
            [(va[:, ends[0]], 1.0), (va[:, ends[1]], -1.0)], *limits[self.angle_links].T
        )

    def _add_voltage_objective(self) -> None:
        """|v − 1| is the least d with d ≥ v − 1 and d ≥ 1 − v."""
        weights = self.grid.objective.weight("voltage") * self.network.load_buses
        vm = self.vm[self.normal][:, weights > 0]
        deviation = self.variables(np.full(vm.shape, -math.inf), math.inf, weights[weights > 0])
        for sign in (1.0, -1.0):
            self.rows([(deviation, 1.0), (vm, -sign)], -sign, math.inf)

    def _make_elastic(self) -> None:
        self.cost[:], self.constant = 1e-9 * self.cost, 0.0
        soft = self.results[np.isfinite(self.low[self.results]) | np.isfinite(self.high[self.results])]
        rows = np.concatenate(
            [self.rows([(soft, 1.0)], self.low[soft], self.high[soft]), self.angle_rows.ravel()]
        )
        for sign in (1.0, -1.0):
            self.add(rows, [(self.variables(np.zeros(len(rows)), math.inf, 1.0), sign)])
        self.low[soft], self.high[soft] = np.where(np.isin(soft, self.vm), LEAST_VM_PU, -math.inf), math.inf
        limited = self.flow_rows >= 0
        excess = self.variables(np.zeros(limited.sum()), math.inf, 1.0)
        self.add(self.flow_rows[limited], [(excess, -2 / self.flow_limits[limited])])

    def start(self, setpoints: Setpoints | None = None) -> Array:
        """A flat start, with the controls at `setpoints` or else in the middle of their ranges."""
        bounded = self.high - self.low < WIDEST_PU
        x = np.zeros(len(self.low))
        x[bounded] = (self.low[bounded] + self.high[bounded]) / 2
        x[self.vm], x[self.va] = 1.0, _idle_angles(self.network)
        p, q, vm, tap, step = self.grid.complete(setpoints or self.grid.as_found())
        x[self.position] = np.hstack([tap, step])
        if setpoints is not None:
            x[self.p[:, ~self.slack]] = p[self.period][:, ~self.slack] / self.base
            x[self.q[self.q >= 0]] = q[self.q >= 0] / self.base
            x[self.vm] = vm.mean()
            x[self.vm[:, self.network.regulator_node]] = vm[self.period]
        return np.clip(x, self.low, self.high)

    def setpoints(self, x: Array) -> Setpoints:
        taps, positions = len(self.grid.taps), x[self.position]
        found = self.grid.as_found()["q_mvar"]
        assert found is not None
        return Setpoints(
            p_mw=np.clip(x[self.p[self.normal]] * self.base, *np.moveaxis(self.grid.p_limits_mw, -1, 0)),
            q_mvar=np.where(self.q >= 0, x[self.q] * self.base, found),
            vm_pu=x[self.vm[self.normal][:, self.network.regulator_node]],
            tap_pos=positions[:, :taps],
            shunt_step=positions[:, taps:],
        )


def _idle_angles(network: Network) -> Array:
    """The angles at which the least flows, given the phase shifts. A flat start fails behind 150°."""
    ff, ft, tf, _ = network.y.T
    shift = np.angle(ft / tf) / 2
    shift += np.pi * (np.cos(np.angle(-ft / ff) - shift) < 0) * (np.abs(shift) > 1e-9)
    held = np.isfinite(network.va_held)
    if not shift.any() and not network.va_held[held].any():
        return np.zeros(network.nodes)

    # Along a tree the shifts are met exactly. Least squares then spreads what is left around loops.
    nodes, (f, t), slacks = network.nodes, network.ends.T, np.flatnonzero(held)
    root = np.full(len(slacks), nodes)
    tails, heads = np.concatenate([f, t, root]), np.concatenate([t, f, slacks])
    rise = dict(
        zip(
            zip(tails, heads, strict=True),
            np.concatenate([-shift, shift, network.va_held[held]]),
            strict=True,
        )
    )
    graph = coo_array((np.ones(len(tails)), (tails, heads)), shape=(nodes + 1, nodes + 1)).tocsr()
    order, parent = breadth_first_order(graph, nodes)
    va = np.zeros(nodes + 1)
    for node in order[1:]:
        va[node] = va[parent[node]] + rise[parent[node], node]
    va, links = va[:nodes], np.arange(len(f))
    if not held.all():
        left = np.angle(np.exp(1j * (shift - va[f] + va[t])))
        signs = np.repeat([1.0, -1.0], len(f))
        incidence = coo_array((signs, (np.tile(links, 2), np.append(f, t))), shape=(len(f), nodes)).tocsc()[
            :, ~held
        ]
        weighted = incidence.T @ diags_array(np.abs(ft))
        va[~held] += spsolve((weighted @ incidence).tocsc(), weighted @ left)
    return va
