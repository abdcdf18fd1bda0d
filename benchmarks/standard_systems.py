"""The default swarm, Ipopt and the bound on the standard systems, beside their best known optima.

Name cases as arguments to run only those.
"""

import statistics
import sys
from collections.abc import Iterator

import common

import psoopf as po

TRIALS, NEEDED, BOUND_SECONDS = 20, 19, 10
# Ipopt's best from several starts, on a model written apart from psoopf. The optima with valve points and
# with fuels are psoopf's own, with the shunts in 500 steps.
OPTIMA = {
    "ieee30-24": {
        "cost": 800.411101,
        "loss": 3.083883,
        "emission": 0.204817,
        "voltage": 0.085576,
        "lindex": 0.136281,
        "cost+40*loss": 1040.110085,
        "cost+100*voltage": 813.109667,
        "cost+100*lindex": 814.151564,
        "cost+19*emission+21*voltage+22*loss": 964.116955,
    },
    "ieee30-24-valve": {"cost": 832.069},
    "ieee30-24-fuels": {"cost": 646.4006},
    "ieee30-wind-solar": {"cost": 782.2801},
    "ieee57": {"cost": 41666.008925, "voltage": 0.583084, "cost+100*lindex": 41693.871919},
    "ieee118": {"cost": 134929.036884, "loss": 16.101247},
}


def row(name: str, objective: str, optimum: float) -> common.Row:
    case = po.load(name, objective=objective)
    enough = optimum * (1 + (1e-3 if objective in ("voltage", "lindex") else 1e-5))
    result, ipopt = po.solve(case, trials=TRIALS, bound=False), po.solve(case, "ipopt", bound=False)
    trials = result._trials
    hits = sum(trial.audit.feasible and trial.audit.objective_value <= enough for trial in trials)
    alone = statistics.median(
        trial.search_audit.objective_value if trial.search_audit.feasible else float("inf")
        for trial in trials
    )
    bound = po.lower_bound(case, time_limit=BOUND_SECONDS).lower_bound
    return (
        f"`{name}`",
        f"`{objective}`",
        f"{optimum:.9g}",
        f"{result.objective_value:.6f}",
        f"{hits}/{TRIALS}",
        f"{100 * (alone / optimum - 1):z.4f}",
        f"{100 * (ipopt.objective_value / optimum - 1):z.4f}",
        "none" if bound is None else f"{100 * (1 - bound / result.objective_value):.4f}",
        common.verdict(hits >= NEEDED and ipopt.feasible and ipopt.objective_value <= enough),
    )


def rows(names: list[str]) -> Iterator[common.Row]:
    for name in names:
        for objective, optimum in OPTIMA[name].items():
            yield row(name, objective, optimum)


if __name__ == "__main__":
    header = ("Case", "Objective", "Known optimum", "Default's best", "Hits", "Swarm's median, % above")
    header += ("Ipopt, % above", "Proven gap, %", "Met")
    common.print_table(header, rows(sys.argv[1:] or list(OPTIMA)))
