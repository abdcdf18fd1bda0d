"""The batch Newton-Raphson alone against lightsim2grid's KLU solver alone, on the same load flows."""

import time
from typing import Any

import common
import numba
import numpy as np
from lightsim2grid.algorithm import NRSing_KLU
from scipy import sparse

from psoopf.core.arrays import Array, Complex
from psoopf.network.flow.branches import set_admittances
from psoopf.network.flow.convert import to_network
from psoopf.network.flow.lanes import WIDTH, get, put, zeros
from psoopf.network.flow.layout import BALANCED, HOLDING, PQ, PV, Layout, Work, lay_out, workspace
from psoopf.network.flow.newton import newton
from psoopf.network.scoring.start import find_start

FLOWS = 64


@numba.njit(error_model="numpy")
def _solve(layout: Layout, work: Work, start: Complex, wanted: Array, solved: Array, repeats: int) -> None:
    nodes = len(start)
    for _ in range(repeats):
        for first in range(0, len(wanted), nodes):
            for i in range(nodes):
                put(work.v, i, start[i])
                put(work.wanted, i, get(wanted, first + i))
            set_admittances(layout, work, work.share, 0, -1)
            newton(layout.pattern, work, layout.tolerance, False)
            for i in range(nodes):
                put(solved, first + i, get(work.v, i))


def against_klu(case: Any) -> tuple[float, float, float]:
    """Seconds per load flow, ours and KLU's by its own clock, and the largest difference in voltage.

    Both start from one solved point, with every injection moved by up to 5%, and stop at one tolerance.
    """
    case = case.replace(taps="fixed")
    network = to_network(case)
    layout, row_of = lay_out(network)
    n, kinds, start = network.nodes, layout.pattern.rows["kind"], find_start(case, network)[1][0]
    ends = row_of[network.ends]
    cells = np.repeat(ends, 2, axis=1).ravel(), np.tile(ends, 2).ravel()
    ybus = sparse.csc_matrix((network.y.ravel(), cells), (n, n)) + sparse.diags(
        network.shunt[row_of.argsort()]
    )
    injections = start * (ybus @ start).conj() * np.random.default_rng(0).uniform(0.95, 1.05, (FLOWS, n))

    work, wanted, solved = workspace(layout), *(zeros(FLOWS // WIDTH * n, pairs=True) for _ in range(2))
    work.holds[:], work.share[kinds == BALANCED] = HOLDING, 1.0
    by_lane = injections.reshape(-1, WIDTH, n).transpose(0, 2, 1).reshape(-1, WIDTH)
    wanted[:, 0], wanted[:, 1] = by_lane.real, by_lane.imag
    _solve(layout, work, start, wanted, solved, 1)
    ours = (solved[:, 0] + 1j * solved[:, 1]).reshape(-1, n, WIDTH).transpose(0, 2, 1).reshape(FLOWS, n)

    klu, ybus = NRSing_KLU(), ybus.tocsc()
    slack, pv, pq = (np.flatnonzero(kinds == kind).astype(np.int32) for kind in (BALANCED, PV, PQ))
    rest = (slack, 1.0 * (kinds == BALANCED), pv, pq, 20, layout.tolerance)
    repeats, our_seconds, their_seconds, difference = 1 + 10_000 // n, np.inf, np.inf, 0.0
    for _ in range(7):
        started = time.perf_counter()
        _solve(layout, work, start, wanted, solved, repeats)
        our_seconds = min(our_seconds, (time.perf_counter() - started) / repeats / FLOWS)
        total = 0.0
        for injection, v in zip(injections, ours, strict=True):
            if not klu.solve(ybus, start.copy(), injection, *rest):
                raise RuntimeError(f"KLU did not converge on {case.name}")
            total += klu.get_timers()[3]
            difference = max(difference, np.abs(klu.get_V() - v).max())
        their_seconds = min(their_seconds, total / FLOWS)
    return our_seconds, their_seconds, difference


def rows() -> Any:
    for name in ("case30_ieee", "case118_ieee", "case300_ieee", "case1354_pegase"):
        ours, theirs, difference = against_klu(common.pglib(name))
        if not difference < 1e-7:
            raise RuntimeError(f"The two solvers' voltages on {name} differ by {difference:.1e}")
        figure = f"{theirs / ours:.1f} times ({ours * 1e6:.3g} µs against {theirs * 1e6:.0f} µs)"
        yield f"Load flows a second against KLU, {name}", figure


if __name__ == "__main__":
    common.print_table(("Measure", "Measured"), rows())
