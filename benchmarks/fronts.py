"""Hypervolumes of mopso and nsga2, as shares of epsilon's: python benchmarks/fronts.py [--all]"""

import statistics
import sys
import time

from common import Row, print_table

import psoopf as po

SEEDS, POINTS, EVALUATIONS = range(5), 50, 100_000
METHODS = {
    "`mopso`": ("mopso", {}),
    "`mopso` without its additions": ("mopso", {"guide": "grid", "turbulence": 0, "repository": 100}),
    "`nsga2`": ("nsga2", {}),
}
FRONTS = [("ieee30-24", ("cost", "emission")), ("gaing15", ("cost", "loss")), ("ieee57", ("cost", "loss"))]


def rows(name: str, objectives: tuple[str, ...]) -> list[Row]:
    case = po.load(name)
    po.pareto(case, objectives, "mopso", points=2, evaluations=1000)  # compiling is not timed
    started = time.process_time()
    exact = po.pareto(case, objectives, "epsilon", points=POINTS)
    exact_seconds, found = time.process_time() - started, []
    for label, (algorithm, settings) in METHODS.items():
        options = {
            "points": POINTS,
            "evaluations": EVALUATIONS,
            "settings": settings,
            "reference_front": exact,
        }
        started = time.process_time()
        fronts = [po.pareto(case, objectives, algorithm, seed=seed, **options) for seed in SEEDS]
        ratio = (time.process_time() - started) / len(SEEDS) / exact_seconds
        shares = [100 * front.hypervolume / exact.hypervolume for front in fronts]
        spread = (f"{figure(shares):.3f}" for figure in (statistics.median, min, max))
        igd = statistics.median(front.igd for front in fronts)
        found.append((f"`{name}`, {' and '.join(objectives)}", label, *spread, f"{igd:.4f}", f"{ratio:.1f}"))
    return found


if __name__ == "__main__":
    header = ("Front", "Method", "Median %", "Least %", "Most %", "Median IGD", "Time / `epsilon`'s")
    print_table(
        header, (row for front in FRONTS[: None if "--all" in sys.argv else 1] for row in rows(*front))
    )
