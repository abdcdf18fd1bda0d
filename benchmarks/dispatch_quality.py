"""The dispatch rows of the search-quality table. Run by itself, it measures the default swarm on them."""

import argparse
import math
import statistics
from dataclasses import dataclass

import numpy as np

import psoopf as po
from psoopf.cases.fleet import Fleet

# e·f² / (2·c2): above 1 a lobe is concave in its middle, and below 1 the whole cost is convex.
RIPPLES = {"strong": (10.0, 100.0), "weak": (0.3, 3.0), "almost no": (0.003, 0.03)}
FLEET_SEEDS = (1, 2, 3)


@dataclass(frozen=True)
class Row:
    """A row's target must hold on each of its cases."""

    label: str
    cases: tuple[Fleet, ...]
    optima: tuple[float, ...]
    evaluations: int
    trials: int = 20
    within_percent: float = 0.001
    hits: int | None = None  # trials that must be that close; None: the median must

    @property
    def target(self) -> str:
        return f"{'median' if self.hits is None else f'{self.hits} trials'} within {self.within_percent}%"

    def is_met(self, costs: list[float], optimum: float) -> bool:
        limit = optimum * (1 + self.within_percent / 100)
        if self.hits is None:
            return statistics.median(costs) <= limit
        return sum(cost <= limit for cost in costs) >= self.hits * len(costs) / self.trials


def random_fleet(ripple: str, seed: int, size: int = 20) -> Fleet:
    """Units in the range of the published systems, with two to six valve lobes each."""
    rng = np.random.default_rng([seed, list(RIPPLES).index(ripple)])
    units = []
    for _ in range(size):
        high = rng.uniform(80, 550)
        low, c2 = high * rng.uniform(0.15, 0.45), rng.uniform(0.4, 2.5) / high
        f = math.pi * rng.uniform(2, 6) / (high - low)
        e = 2 * c2 / f**2 * math.exp(rng.uniform(*np.log(RIPPLES[ripple])))
        costs = {"c0": rng.uniform(100, 900), "c1": rng.uniform(6, 12), "c2": c2, "e": e, "f": f}
        units.append({"p_min_mw": low, "p_max_mw": high} | costs)
    share = rng.uniform(0.35, 0.75)
    demand = sum(unit["p_min_mw"] + share * (unit["p_max_mw"] - unit["p_min_mw"]) for unit in units)
    return po.load({"name": f"{ripple} ripple {seed}", "demand_mw": demand, "units": units})


def rows() -> list[Row]:
    """The random fleets' optima come from `milp`, which takes a few seconds in all."""
    published = [
        ("valve13", 17963.8292, 20_000, 19),
        ("valve40", 121412.5355, 100_000, 19),
        ("gaing15", 32704.4501, 100_000, 19),
        ("multifuel10", 623.8266, 100_000, 19),
        ("three-area10", 637.5887, 100_000, 19),
        ("two-area40", 123930.0222, 500_000, 18),
    ]
    found = [
        Row(name, (po.load(name),), (best,), budget, hits=hits) for name, best, budget, hits in published
    ]
    for ripple in RIPPLES:
        fleets = tuple(random_fleet(ripple, seed) for seed in FLEET_SEEDS)
        optima = tuple(po.solve(fleet, "milp").cost for fleet in fleets)
        found.append(Row(f"20 random units, {ripple} ripple", fleets, optima, 200_000, hits=18))
    return [*found, Row("valve10-day", (po.load("valve10-day"),), (1016857.56,), 2_000_000, 5, 0.2)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=0)
    seed = parser.parse_args().seed
    print("| Case | Evaluations | Target | Trials that close | Median gap | Met |\n|---|---|---|---|---|---|")
    for row in rows():
        for case, optimum in zip(row.cases, row.optima, strict=True):
            result = po.solve(case, evaluations=row.evaluations, trials=row.trials, seed=seed, polish=False)
            costs = [t["cost"] if t["feasible"] else math.inf for t in result.to_dict()["trials"]]
            close = sum(cost <= optimum * (1 + row.within_percent / 100) for cost in costs)
            gap = 100 * (statistics.median(costs) / optimum - 1)
            met = "yes" if row.is_met(costs, optimum) else "NO"
            print(
                f"| {case.name} | {row.evaluations:,} | {row.target} | {close} | {gap:.5f}% | {met} |",
                flush=True,
            )


if __name__ == "__main__":
    main()
