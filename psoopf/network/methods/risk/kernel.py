"""Load flows that differ only in their injections, eight at a time."""

from psoopf.core.arrays import Array, Complex, Index, Mask
from psoopf.core.compiled import kernel_in_place
from psoopf.network.flow.branches import set_admittances
from psoopf.network.flow.lanes import WIDTH, put, where
from psoopf.network.flow.layout import Layout, Work
from psoopf.network.flow.newton import newton


@kernel_in_place
def solve_draws(
    layout: Layout,
    work: Work,
    settings: Array,
    outage: int,
    row_of: Index,
    start: Complex,
    wanted: Complex,
    drawn: Complex,
    v: Complex,
    power: Complex,
    converged: Mask,
) -> None:
    """Fills `v` and `power`, (n, nodes) like the injections `wanted`, and `converged`, (n,).

    `drawn` is (n, the rows that depend on the voltage). `settings` holds the equipment's values in every
    lane, and `outage` is the number of one, or −1.
    """
    n, nodes = wanted.shape
    set_admittances(layout, work, settings, 0, outage)
    for first in range(0, n, WIDTH):
        for node in range(nodes):
            put(work.v, row_of[node], start[node])
        for lane in range(WIDTH):
            k = min(first + lane, n - 1)
            for node in range(nodes):
                work.wanted[row_of[node], 0, lane] = wanted[k, node].real
                work.wanted[row_of[node], 1, lane] = wanted[k, node].imag
            for load in range(drawn.shape[1]):
                work.drawn[load, 0, lane], work.drawn[load, 1, lane] = (
                    drawn[k, load].real,
                    drawn[k, load].imag,
                )
        solved = newton(layout.pattern, work, layout.tolerance, False)
        put(work.balance_step, 0, where(solved, 1.0, 0.0))  # which the next load flow overwrites
        for lane in range(min(WIDTH, n - first)):
            k = first + lane
            converged[k] = work.balance_step[0, lane] > 0
            for node in range(nodes):
                row = row_of[node]
                v[k, node] = complex(work.v[row, 0, lane], work.v[row, 1, lane])
                power[k, node] = complex(work.power[row, 0, lane], work.power[row, 1, lane])
