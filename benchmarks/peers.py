"""Other libraries' optimisers as algorithms, so that the driver gives them the same problem and budget.

Each has its library's defaults, and sees the problem with the same repair as the default swarm.
"""

from typing import Any

import numpy as np
from scipy.optimize import differential_evolution

_WORST = 1e30  # in place of a diverged point's infinity


def _pymoo(run: Any, algorithm: Any) -> None:
    from pymoo.core.problem import Problem
    from pymoo.optimize import minimize

    class Scored(Problem):
        def _evaluate(self, x: Any, out: dict[str, Any], *args: Any, **kwargs: Any) -> None:
            scores = run.evaluate(x)
            out["F"], out["G"] = np.minimum(scores.cost, _WORST), np.minimum(scores.violation, _WORST)

    problem = Scored(n_var=run.dimension, n_obj=1, n_ieq_constr=1, xl=0.0, xu=1.0)
    minimize(
        problem, algorithm, ("n_eval", run.budget), seed=int(run.rng.integers(2**31)), copy_algorithm=False
    )


def pymoo_pso(run: Any) -> None:
    from pymoo.algorithms.soo.nonconvex.pso import PSO

    _pymoo(run, PSO(sampling=run.initial(25)))


def pymoo_de(run: Any) -> None:
    from pymoo.algorithms.soo.nonconvex.de import DE

    _pymoo(run, DE(sampling=run.initial(100)))


def scipy_de(run: Any) -> None:
    differential_evolution(
        lambda x: np.minimum(run.fitness(run.evaluate(x.T)), _WORST),
        [(0.0, 1.0)] * run.dimension,
        init=run.initial(15 * run.dimension),
        maxiter=run.budget,
        tol=0,
        polish=False,
        updating="deferred",
        vectorized=True,
        rng=run.rng,
    )


PEERS = {"pymoo PSO": pymoo_pso, "pymoo DE": pymoo_de, "SciPy DE": scipy_de, "CMA-ES": "cmaes"}
