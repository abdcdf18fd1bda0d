"""The search-quality table: the default swarm with no polish, and its peers on the same budgets."""

import argparse
import math
import statistics
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import common
import numpy as np
from common import Row

import psoopf as po

HEADER = ("Case", "Evaluations", "Trials", "Median", "Its gap")
# e·f² / (2·c2): above 1 a lobe is concave in its middle, and below 1 the whole cost is convex.
RIPPLES = {"strong": (10.0, 100.0), "weak": (0.3, 3.0), "almost no": (0.003, 0.03)}
# The best known costs. Only this table reads them; no search does.
BEST = {
    "ieee30": 801.8246, "ieee30-valve": 929.6819, "rts24": 63335.5573, "valve3": 8234.0717,
    "valve13": 17963.8292, "valve40": 121412.5355, "gaing6": 15449.8995, "gaing6-lossless": 15275.9304,
    "gaing15": 32704.4501, "multifuel10": 623.8266, "yadav3": 1599.9840, "yadav6": 8352.6109,
    "two-area4": 10604.6740, "three-area10": 637.5887, "two-area40": 123930.0222,
}  # fmt: skip


@dataclass(frozen=True)
class Setup:
    label: str
    load: Callable[[], Any]
    best: float | None  # None: whatever `milp` proves
    evaluations: int
    percent: float = 0.001
    trials: int = 20
    at_most: float | None = None  # in place of the percentage

    @property
    def how_close(self) -> str:
        return f"within {self.percent}%" if self.at_most is None else f"at most {self.at_most}"


def random_fleet(ripple: str, seed: int, size: int = 20) -> Any:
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


def setups(seed: int) -> list[Setup]:
    def bundled(name: str, evaluations: int, **more: Any) -> Setup:
        return Setup(
            f"`{name}`", partial(po.load, name), more.pop("best", BEST.get(name)), evaluations, **more
        )

    def pglib(name: str, *rest: Any, **more: Any) -> Setup:
        return Setup(f"PGLib {name}", partial(common.pglib, name), *rest, **more)

    return [
        bundled("ieee30", 20_000, at_most=801.83),
        bundled("ieee30-valve", 200_000, at_most=929.75),
        Setup("`rts24 --taps fixed`", partial(po.load, "rts24", taps="fixed"), 63352.20, 100_000, 0.01),
        pglib("case57_ieee", 37589.34, 50_000),
        pglib("case118_ieee", 97213.61, 400_000, 0.02),
        pglib("case300_ieee", 565219.99, 1_000_000, 0.5, trials=5),
        bundled("valve13", 20_000),
        *(bundled(name, 100_000) for name in ("valve40", "gaing15", "multifuel10", "three-area10")),
        bundled("two-area40", 500_000),
        *(
            Setup(
                f"20 random units, {ripple} ripple",
                partial(random_fleet, ripple, 100 + seed),
                None,
                200_000,
            )
            for ripple in RIPPLES
        ),
        bundled("valve10-day", 2_000_000, best=1016857.56, percent=0.2, trials=5),
    ]


def _costs(case: Any, algorithm: Any = None, **options: Any) -> list[float]:
    """Each trial's audited cost; infinity if it is infeasible."""
    trials = po.solve(case, algorithm, bound=False, **options).trials
    return trials.cost.where(trials.feasible, math.inf).tolist()


def _gap(costs: list[float], best: float) -> str:
    median = statistics.median(costs)
    return f"{100 * (median / best - 1):z.4f}%" if median < math.inf else "infeasible"


def rows(chosen: list[Setup], **options: Any) -> Iterator[Row]:
    for setup in chosen:
        case = setup.load()
        best = setup.best or po.solve(case, "milp").cost
        limit = setup.at_most or best * (1 + setup.percent / 100)
        costs = _costs(case, evaluations=setup.evaluations, trials=setup.trials, polish=False, **options)
        close, median = sum(cost <= limit for cost in costs), statistics.median(costs)
        figures = f"{close} of {len(costs)} {setup.how_close}", f"{median:,.4f}", _gap(costs, best)
        yield setup.label, f"{setup.evaluations:,}", *figures


def polished_rows(**options: Any) -> Iterator[Row]:
    """`psoopf solve` as it comes: the default budget, then the polish."""
    for name, best in BEST.items():
        result = po.solve(name, trials=20, bound=False, **options)
        costs = result.trials.cost.where(result.trials.feasible, math.inf)
        close = int((costs <= min(best * 1.00001, 929.69 if name == "ieee30-valve" else math.inf)).sum())
        figures = (f"{best:,.4f}", f"{costs.max():,.4f}", f"{close} of 20")
        yield f"`{name}`", f"{result.trials.evaluations.median():,.0f}", *figures


def peer_rows(chosen: list[Setup], wanted: int, **options: Any) -> Iterator[Row]:
    from peers import PEERS

    for setup in chosen:
        case = setup.load()
        best = setup.best or po.solve(case, "milp").cost
        trials = (
            wanted if setup.evaluations <= 200_000 else max(1, wanted // 3)
        )  # the peers take minutes there
        terms = {"evaluations": setup.evaluations, "trials": trials, "polish": False, "handling": "repair"}
        ours, *theirs = (_costs(case, algorithm, **terms, **options) for algorithm in (None, *PEERS.values()))
        yield setup.label, str(trials), *(_gap(costs, best) for costs in (ours, *theirs))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=0, help="also picks other random fleets")
    parser.add_argument("--workers", type=int, default=1)
    parser.add_argument("--only", default="", help="the rows whose name holds this text")
    parser.add_argument("--polished", action="store_true", help="default solve on the bundled cases")
    parser.add_argument("--peers", type=int, metavar="TRIALS", help="the peers' median gaps")
    given = parser.parse_args()
    options = {"seed": given.seed, "workers": given.workers}
    chosen = [setup for setup in setups(given.seed) if given.only in setup.label]
    if given.polished:
        header = ("Case", "Evaluations", "Best known", "Worst trial", "Within 0.001%")
        common.print_table(header, polished_rows(**options))
    elif given.peers:
        header = ("Case", "Trials", "Default", "pymoo PSO", "pymoo DE", "SciPy DE", "CMA-ES")
        common.print_table(header, peer_rows(chosen, given.peers, **options))
    else:
        common.print_table(HEADER, rows(chosen, **options))


if __name__ == "__main__":
    main()
