"""Unit commitment in a dispatch: the swarm, its polish and Ipopt, against the bound that milp proves.

python benchmarks/commitment.py [trials] [seconds for each bound]
"""

import sys
from pathlib import Path

import common  # noqa: F401

import psoopf as po

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from committed_fleets import random_day

DAYS = {  # seed, units, ramps
    "10 units": (11, 10, False),
    "10 other units": (12, 10, False),
    "10 units with ramps": (13, 10, True),
    "20 units": (14, 20, False),
}


def main(trials: int = 2, seconds: int = 400) -> None:
    cases = {"`uc10`": po.load("uc10")} | {name: random_day(*day) for name, day in DAYS.items()}
    print("| Case | Lower bound, $ | Swarm alone | Default | `ipopt` | `milp` |\n|---|---|---|---|---|---|")
    for name, case in cases.items():
        proof = po.lower_bound(case, time_limit=seconds, gap=0.02, progress=False)
        runs = [po.solve(case, seed=seed, bound=False, progress=False) for seed in range(trials)]
        assert all(run._best.search_audit.feasible for run in runs)
        costs = (
            max(run._best.search_audit.cost for run in runs),
            max(run.cost for run in runs),
            po.solve(case, "ipopt", bound=False).cost,
            proof.best_cost,
        )
        gaps = " | ".join(f"{proof.gap_percent(cost):.3f}" for cost in costs)
        print(f"| {name} | {proof.lower_bound:,.0f} | {gaps} |", flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
