"""The batch Newton-Raphson alone against lightsim2grid's KLU solver and power-grid-model's batch mode."""

import time
from collections.abc import Callable
from functools import partial
from typing import Any

import common
import numba
import numpy as np
import power_grid_model as pgm
from lightsim2grid.algorithm import NRSing_KLU
from scipy import sparse

import psoopf as po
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


def _batch(layout: Layout, start: Complex, injections: Complex) -> tuple[Callable[[int], None], Complex]:
    """A function that solves these load flows so many times, and their voltages."""
    flows, n = injections.shape
    work, wanted, solved = workspace(layout), *(zeros(flows // WIDTH * n, pairs=True) for _ in range(2))
    work.holds[:], work.share[layout.pattern.rows["kind"] == BALANCED] = HOLDING, 1.0
    by_lane = injections.reshape(-1, WIDTH, n).transpose(0, 2, 1).reshape(-1, WIDTH)
    wanted[:, 0], wanted[:, 1] = by_lane.real, by_lane.imag
    solve = partial(_solve, layout, work, start, wanted, solved)
    solve(1)
    v = solved[:, 0] + 1j * solved[:, 1]
    return solve, v.reshape(-1, n, WIDTH).transpose(0, 2, 1).reshape(flows, n)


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

    solve, ours = _batch(layout, start, injections)

    klu, ybus = NRSing_KLU(), ybus.tocsc()
    slack, pv, pq = (np.flatnonzero(kinds == kind).astype(np.int32) for kind in (BALANCED, PV, PQ))
    rest = (slack, 1.0 * (kinds == BALANCED), pv, pq, 20, layout.tolerance)
    repeats, our_seconds, their_seconds, difference = 1 + 10_000 // n, np.inf, np.inf, 0.0
    for _ in range(7):
        started = time.perf_counter()
        solve(repeats)
        our_seconds = min(our_seconds, (time.perf_counter() - started) / repeats / FLOWS)
        total = 0.0
        for injection, v in zip(injections, ours, strict=True):
            if not klu.solve(ybus, start.copy(), injection, *rest):
                raise RuntimeError(f"KLU did not converge on {case.name}")
            total += klu.get_timers()[3]
            difference = max(difference, np.abs(klu.get_V() - v).max())
        their_seconds = min(their_seconds, total / FLOWS)
    return our_seconds, their_seconds, difference


def against_power_grid_model(case: Any, flows: int = 4096) -> tuple[float, float, float]:
    """The same against the faster of its two iterative methods, on a radial feeder of plain lines.

    Each load is 50% to 150% of its own. Ours start from 1 p.u., and theirs as the library chooses.
    """
    network = to_network(case)
    layout, row_of = lay_out(network)
    n, links, ends = network.nodes, len(network.ends), row_of[network.ends]
    drawn = network.demand[0, row_of.argsort()] * np.random.default_rng(0).uniform(0.5, 1.5, (flows, n))
    solve, ours = _batch(layout, np.ones(n, complex), -drawn)

    def table(kind: str, ids: Any, data: str = "input", **columns: Any) -> Any:
        rows = pgm.initialize_array(data, kind, np.shape(ids))
        for name, values in (columns | {"id": ids}).items():
            rows[name] = values
        return rows

    z, loads, on = -1 / network.y[:, 1], n + links + np.arange(n), {"from_status": 1, "to_status": 1}
    line = {"from_node": ends[:, 0], "to_node": ends[:, 1], "r1": z.real, "x1": z.imag, "c1": 0, "tan1": 0}
    model = pgm.PowerGridModel(
        {  # on a base of 1 kV and 1 MVA, ohms and MW are per unit
            "node": table("node", np.arange(n), u_rated=1e3),
            "line": table("line", n + np.arange(links), **line, **on),
            "sym_load": table("sym_load", loads, node=np.arange(n), status=1, type=0),
            "source": table("source", [2 * n + links], node=n - 1, status=1, u_ref=1.0, sk=1e20),
        }
    )
    update = {"sym_load": {"p_specified": 1e6 * drawn.real, "q_specified": 1e6 * drawn.imag}}
    methods = [
        partial(
            model.calculate_power_flow,
            calculation_method=method,
            update_data=update,
            threading=-1,
            output_component_types={"node": ["u_pu"]},
        )
        for method in ("newton_raphson", "iterative_current")
    ]
    own, *theirs = common.least_seconds(partial(solve, 1), *methods, repeats=9)
    return own / flows, min(theirs) / flows, np.abs(methods[0]()["node"]["u_pu"] - np.abs(ours)).max()


def rows() -> Any:
    names = ("case30_ieee", "case118_ieee", "case300_ieee", "case1354_pegase")
    peers = [("KLU", name, against_klu, common.pglib(name)) for name in names]
    peers.append(("power-grid-model", "`feeder33`", against_power_grid_model, po.load("feeder33")))
    for peer, name, against, case in peers:
        ours, theirs, difference = against(case)
        if not difference < 1e-7:
            raise RuntimeError(f"The two solvers' voltages on {name} differ by {difference:.1e}")
        figure = f"{theirs / ours:.1f} times ({ours * 1e6:.3g} µs against {theirs * 1e6:,.1f} µs)"
        yield f"Load flows a second against {peer}, {name}", figure


if __name__ == "__main__":
    common.print_table(("Measure", "Measured"), rows())
