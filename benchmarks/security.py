"""Ipopt with screened outages against the program that holds them all, on PGLib's 118 buses."""

import time

import common

import psoopf as po
from psoopf.network.methods.ipopt import solve_ipopt, solve_whole
from psoopf.workflows import routes


def timed(solve, case):
    started = time.process_time()
    answer = solve(case)
    return time.process_time() - started, routes.audit(case, answer.setpoints)


def main() -> None:
    add = {"branch": [{"name": "all", "emergency_factor": 1.3}]}
    everything = po.load(common.pglib("case118_ieee"), add=add, outages="all")
    po.solve("ieee30", "ipopt", outages="2-4,2-5,6-7,1-3,3-4")  # so that no time includes imports or kernels
    started = time.process_time()
    kept = po.load(everything, skip_unsurvivable=True)
    choosing = time.process_time() - started
    print(
        f"{len(kept.outages)} of {len(everything.outages)} outages are kept.",
        *kept.left_out,
        sep="\n",
        end="\n\n",
    )
    screened, whole = timed(solve_ipopt, kept), timed(solve_whole, kept)
    rows = [
        ("Unscreened, on the kept outages", *whole),
        ("Screened, on the kept outages", *screened),
        ("Screened, on all, finding those to leave out", choosing, None),
    ]
    common.print_table(
        ("Program", "Share of the unscreened CPU time", "Cost, $/h", "Audit"),
        (
            (
                name,
                f"{seconds / whole[0]:.3f}",
                f"{audit.cost:,.2f}" if audit else "",
                common.verdict(audit.feasible) if audit else "",
            )
            for name, seconds, audit in rows
        ),
    )


if __name__ == "__main__":
    main()
