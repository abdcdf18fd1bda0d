"""SciPy's global optimisers, on the cost plus the penalty."""

from __future__ import annotations

import inspect
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from psoopf.search.libraries.optimiser import Optimiser, fitness, new_seed

if TYPE_CHECKING:
    from psoopf.search.run import Run

_SETTINGS = {
    "differential_evolution": ("strategy", "mutation", "recombination", "updating"),
    "dual_annealing": ("initial_temp", "restart_temp_ratio", "visit", "accept", "no_local_search"),
}
_MEMBERS_PER_DIMENSION = 15  # SciPy's popsize


@dataclass(frozen=True, kw_only=True)
class Scipy(Optimiser):
    library = "scipy"

    @classmethod
    def members(cls) -> list[str]:
        return list(_SETTINGS)

    def defaults(self) -> dict[str, Any]:
        from scipy import optimize

        arguments = inspect.signature(getattr(optimize, self.member)).parameters
        population = {"particles": None} if self.member == "differential_evolution" else {}
        return population | {name: arguments[name].default for name in _SETTINGS[self.member]}

    def once(self, run: Run) -> None:
        from scipy import optimize

        def of_one(x: Any) -> float:
            return float(fitness(run, x[None])[0])

        shared = {"bounds": [(0.0, 1.0)] * run.dimension, "maxiter": run.budget, "rng": new_seed(run)}
        if self.member == "dual_annealing":
            optimize.dual_annealing(
                of_one, x0=run.initial(1)[0], maxfun=run.budget, **shared, **self.keywords
            )
            return
        in_batches = self.keywords.get("updating") == "deferred"
        optimize.differential_evolution(
            (lambda x: fitness(run, x.T)) if in_batches else of_one,
            init=run.initial(self.particles or _MEMBERS_PER_DIMENSION * run.dimension),
            tol=0,  # the default would stop when the population agrees to 1%
            polish=False,
            vectorized=in_batches,
            **shared,
            **self.keywords,
        )
