"""A scout's step: a dense quadratic program whose rows may be broken at a price.

    minimise  gᵀd + ½·dᵀBd + price·Σ max(0, c + A·d)   subject to   low ≤ d ≤ high

It is solved by Mehrotra's interior-point method. A row is c + A·d + room − excess = 0, with room and excess
at least 0. Both are eliminated, so each iteration factors one matrix of the size of B. The solvers that
the bounds use are made for sparse rows, and do not hand out the factors that `correction` needs.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg.blas import dsyrk
from scipy.linalg.lapack import dpotrf, dpotrs

from psoopf.core.arrays import Array

_MOST_ITERATIONS = 40
_TO_BOUNDARY = 0.995


@dataclass(frozen=True)
class Step:
    d: Array
    multipliers: Array  # of the rows, from 0 to the price
    _factors: Array
    _weighted_rows: Array

    def correction(self, errors: Array) -> Array:
        """How `d` changes if `c` grows by `errors`, while the same rows and bounds bind."""
        return -dpotrs(self._factors, errors @ self._weighted_rows)[0]


def solve(b: Array, g: Array, a: Array, c: Array, low: Array, high: Array, price: float, gap: float) -> Step:
    """`low` lies below `high`. It ends once the objective is within about `gap` of the least."""
    m, n = a.shape
    room, excess, above, below = slice(m), slice(m, 2 * m), slice(2 * m, 2 * m + n), slice(2 * m + n, None)
    d = np.clip(0.0, low + 0.1 * (high - low), high - 0.1 * (high - low))
    rows, start = c + a @ d, max(1e-2 * float(np.abs(g) @ (high - low)) / n, gap)
    size = 0.1 * np.abs(a) @ (high - low) / np.sqrt(n) + 1e-9
    primal = np.concatenate(
        [np.maximum(-rows, 0) + size, np.maximum(rows, 0) + start / price, d - low, high - d]
    )
    dual = start / primal
    dual[room] = np.minimum(dual[room], price / 2)
    dual[excess] = price - dual[room]
    softness = 1e-12 * (a * a).sum(axis=1) / b.diagonal().mean()  # a stiffer row would drown B in rounding
    left = 1.0  # the share of the first residuals that remains
    factors, weights = np.eye(n), np.zeros(m)

    for _ in range(_MOST_ITERATIONS):
        products = primal * dual
        if products.sum() < gap and left < 1e-7:
            break
        ratios = primal / dual
        trial_weights = 1 / (ratios[room] + ratios[excess] + softness)
        matrix = dsyrk(1.0, (a * np.sqrt(trial_weights)[:, None]).T, 1.0, b) if m else b.copy()
        matrix.flat[:: n + 1] += 1 / ratios[above] + 1 / ratios[below]
        trial_factors, failed = dpotrf(matrix, overwrite_a=True, clean=False)
        if failed:  # rounding has the upper hand, so the step is as good as it gets
            break
        factors, weights = trial_factors, trial_weights
        stationarity = b @ d + g + dual[room] @ a - dual[above] + dual[below]
        rows = c + a @ d + primal[room] - primal[excess]

        wanted = -products
        for is_last in (False, True):
            shift, pull = wanted / dual, wanted / primal
            pushed = weights * (rows + shift[room] - shift[excess])
            move = dpotrs(factors, pull[above] - pull[below] - stationarity - pushed @ a)[0]
            rise = weights * (a @ move) + pushed
            by_dual = np.concatenate(
                [rise, -rise, pull[above] - move / ratios[above], pull[below] + move / ratios[below]]
            )
            by_primal = shift - ratios * by_dual
            by_primal[above], by_primal[below] = move, -move
            length = 1 / max(1.0, -min((by_primal / primal).min(), (by_dual / dual).min()) / _TO_BOUNDARY)
            if not is_last:
                reached = (primal + length * by_primal) @ (dual + length * by_dual)
                centre = (reached / products.sum()) ** 3 * products.mean()
                wanted = centre - products - length * by_primal * by_dual
        d, primal, dual = d + length * move, primal + length * by_primal, dual + length * by_dual
        left *= 1 - length
    return Step(d, dual[room], factors, weights[:, None] * a)
