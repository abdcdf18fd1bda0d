"""A case's terms as smooth expressions for Ipopt, found by running their NumPy forms on symbols."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import casadi as ca
import numpy as np

from psoopf.core.arrays import Array, Index
from psoopf.core.constraint import Constraint
from psoopf.core.errors import InputError, Unsupported
from psoopf.core.state import QUANTITIES, State
from psoopf.core.symbols import Corners, Symbols, Untraceable
from psoopf.core.terms.term import Term


@dataclass(frozen=True)
class LimitRows:
    """The rows of one side of a constraint. Each is (value − high) / size or (low − value) / size."""

    constraint: Constraint
    side: str  # "max" or "min"
    rows: Index  # (periods, k)
    size: float


@dataclass(frozen=True)
class Traced:
    """Minimise `objective` such that `rows` ≤ 0. Both are expressions in `inputs` and `tops`.

    The inputs are the entries of the state that the terms read. The tops are new, free variables: each is
    held by rows above the arguments of one maximum, and comes to rest on the largest.
    """

    used: dict[str, tuple[Index, ...]]  # by quantity, the places in its array; `inputs` follows this order
    inputs: Any
    tops: Any
    objective: Any
    rows: Any
    limits: list[LimitRows]  # with places in `rows`


def trace(
    objective: Sequence[tuple[Term, float]],
    constraints: Sequence[Constraint],
    shapes: Mapping[str, tuple[int, ...]],
    duration_h: Array,
    base_mw: float,
    **constants: Any,
) -> Traced:
    """`shapes` are those of the state's quantities and settings, by period; `constants` is the rest."""
    corners = Corners()
    leaves = {name: ca.SX.sym(name, int(np.prod(shape))) for name, shape in shapes.items()}
    arrays: dict[str, Any] = {
        name: Symbols(leaves[name], np.arange(leaves[name].numel()).reshape(shape), corners)
        for name, shape in shapes.items()
    }
    settings = {name: arrays.pop(name) for name in shapes if name not in QUANTITIES}
    state = State(**arrays, settings=settings, period=np.arange(len(duration_h)), **constants)
    total = ca.SX(0)
    for term, weight in objective:
        total += ca.sum1((_on_symbols(term, state)[:, 0] * (weight * duration_h)).column())
    rows, limits = ca.SX(0, 1), []
    for constraint in constraints:
        values, size = _on_symbols(constraint.term, state), constraint.size(base_mw)
        if constraint.total:
            values = (values * duration_h[:, None]).sum(axis=0)[None]
        for side, sign, end in (("max", 1, constraint.high), ("min", -1, constraint.low)):
            if np.isfinite(end):
                places = rows.numel() + np.arange(values.size).reshape(values.shape)
                limits.append(LimitRows(constraint, side, places, size))
                rows = ca.vertcat(rows, sign * (values.column() - end) / size)
    everything = ca.vertcat(*leaves.values())
    outputs, tops = _without_corners(ca.vertcat(total, rows), everything, corners)
    used = {name: np.flatnonzero(ca.which_depends(outputs, own, 1, False)) for name, own in leaves.items()}
    used = {name: places for name, places in used.items() if len(places)}
    return Traced(
        used={name: np.unravel_index(places, shapes[name]) for name, places in used.items()},
        inputs=ca.vertcat(ca.SX(0, 1), *(leaves[name][places.tolist(), 0] for name, places in used.items())),
        tops=tops,
        objective=outputs[0],
        rows=outputs[1:, 0],
        limits=limits,
    )


def _on_symbols(term: Term, state: State) -> Symbols:
    """(periods, k)"""
    try:
        values: Any = term.of_state(state)
        values = values + 0 * state.cost.reshape(-1, *[1] * (np.ndim(values) - 1))
    except InputError:
        raise
    except Exception as error:  # a user's function can fail on symbols in any way
        cause = str(error) if isinstance(error, Untraceable) else f"on symbols it raises {error!r}"
        raise Unsupported(
            f"Ipopt cannot see inside the Python function {term.name}: {cause}. Write it with arithmetic "
            "and common NumPy functions."
        ) from None
    return values[:, None] if values.ndim == 1 else values


def _without_corners(outputs: Any, leaves: Any, corners: Corners) -> tuple[Any, Any]:
    """`outputs` with the rows that hold the tops, and the tops.

    A maximum may become a variable above its arguments only where a larger one never pays. That is judged
    from the derivatives at a few points. Any other maximum stays in the formula, corner and all.
    """
    if not corners.made:
        return outputs, ca.SX(0, 1)
    tops = [top for made, _ in corners.made for top in ca.vertsplit(made)]
    arguments = [row.T for _, matrix in corners.made for row in ca.vertsplit(matrix)]
    exact = [ca.mmax(own) for own in arguments]
    everything, all_tops = ca.vertcat(outputs, *arguments), ca.vertcat(*tops)
    slopes = ca.jacobian(everything, all_tops)
    at_true_tops = ca.substitute_inplace(tops, exact, [ca.vec(slopes.nz[:])], False)[1][0]
    sample = ca.Function("sample", [leaves], [at_true_tops])
    points = 1 + np.random.default_rng(0).normal(size=(leaves.numel(), 8)) * np.repeat([0.03, 100], 4)
    sampled = sample(points).full().reshape(slopes.nnz(), 8)
    rising, falling = (sampled > 0).any(axis=1), (sampled < 0).any(axis=1)

    # Whether some output rises, and whether one falls, with each entry of `everything`.
    raises, lowers = np.zeros((2, everything.numel()), dtype=bool)
    raises[: outputs.numel()] = True
    ends = outputs.numel() + np.cumsum([0, *(own.numel() for own in arguments)])
    starts, users = slopes.sparsity().colind(), np.array(slopes.sparsity().row(), dtype=np.int64)
    is_variable = np.zeros(len(tops), dtype=bool)
    for k in reversed(range(len(tops))):
        own, rows = slice(starts[k], starts[k + 1]), slice(ends[k], ends[k + 1])
        up, down = raises[users[own]], lowers[users[own]]
        raises[rows] = (up & rising[own] | down & falling[own]).any()
        lowers[rows] = (up & falling[own] | down & rising[own]).any()
        is_variable[k] = raises[ends[k]] and not lowers[ends[k]]

    kept, inlined = np.flatnonzero(is_variable), np.flatnonzero(~is_variable)
    outputs = ca.vertcat(outputs, *(arguments[k] - tops[k] for k in kept))
    if len(inlined):
        replaced = [tops[k] for k in inlined], [exact[k] for k in inlined]
        outputs = ca.substitute_inplace(*replaced, [outputs], False)[1][0]
    return outputs, ca.vertcat(ca.SX(0, 1), *(tops[k] for k in kept))
