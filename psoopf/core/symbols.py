"""Arrays of casadi's symbols that behave like NumPy's, so that one formula serves the swarm and Ipopt."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import casadi as ca
import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin


class Untraceable(TypeError):
    """The formula does something that symbols cannot follow."""


@dataclass
class Corners:
    """Each maximum in a formula stands as a new symbol, since Ipopt cannot converge on a corner."""

    # In the order made: (the k new symbols, a (k, m) matrix of what each is the largest of)
    made: list[tuple[Any, Any]] = field(default_factory=list)


class Symbols(NDArrayOperatorsMixin):
    """`places` has the array's shape, and holds positions in the column of expressions `values`."""

    def __init__(self, values: Any, places: Any, corners: Corners) -> None:
        self.values, self.places, self.corners = values, np.asarray(places), corners

    shape = property(lambda self: self.places.shape)
    ndim = property(lambda self: self.places.ndim)
    size = property(lambda self: self.places.size)
    T = property(lambda self: self._at(self.places.T))

    def __len__(self) -> int:
        return len(self.places)

    def __getitem__(self, key: Any) -> Symbols:
        return self._at(self.places[key])

    def __array__(self, *_: Any, **__: Any) -> Any:
        raise Untraceable("it needs the state as plain numbers")

    __bool__ = __float__ = __array__

    def __getattr__(self, name: str) -> Any:
        """Methods such as `sum` are NumPy's functions of the same name."""
        if name in ("copy", "astype"):
            return lambda *_, **__: self
        if name == "reshape":
            return lambda *shape: self._at(self.places.reshape(*shape))
        if name not in (*_FUNCTIONS, *_REARRANGING):
            raise AttributeError(name)
        return partial(getattr(np, name), self)

    def column(self, shape: tuple[int, ...] | None = None) -> Any:
        """The expressions in C order, after broadcasting to `shape`."""
        places = self.places if shape is None else np.broadcast_to(self.places, shape)
        return self.values[places.ravel().tolist(), 0] if places.size else ca.SX(0, 1)

    def __array_ufunc__(self, ufunc: Any, method: str, *given: Any, **options: Any) -> Symbols:
        options.pop("out", None)  # `a += b` gives a new array
        name = ufunc.__name__
        if method == "__call__" and not options and name in _ELEMENTWISE:
            return self._elementwise(_ELEMENTWISE[name], *given)
        if method == "__call__" and not options and name in _FUNCTIONS:
            return _FUNCTIONS[name](*map(self._like, given))
        raise Untraceable(f"it uses numpy.{name}")

    def __array_function__(self, function: Any, _: Any, given: Any, options: Any) -> Any:
        name = function.__name__
        if name in _FUNCTIONS:
            return _FUNCTIONS[name](*given, **options)
        if name in _REARRANGING:
            return self._at(function(self.places, *given[1:], **options))
        if name in ("stack", "hstack", "vstack", "column_stack", "concatenate"):
            parts = [self._like(part) for part in given[0]]
            starts = np.cumsum([0, *(part.size for part in parts)])
            places = [k + np.arange(p.size).reshape(p.shape) for k, p in zip(starts, parts, strict=False)]
            values = ca.vertcat(*(part.column() for part in parts))
            return Symbols(values, function(places, *given[1:], **options), self.corners)
        if name in ("zeros_like", "ones_like", "full_like", "shape", "ndim", "size"):
            return function(np.zeros(self.shape), *given[1:], **options)
        raise Untraceable(f"it uses numpy.{name}")

    def _at(self, places: Any) -> Symbols:
        return Symbols(self.values, places, self.corners)

    def _new(self, column: Any, shape: tuple[int, ...]) -> Symbols:
        return Symbols(ca.densify(column), np.arange(column.numel()).reshape(shape), self.corners)

    def _like(self, other: Any) -> Symbols:
        if isinstance(other, Symbols):
            return other
        if np.iscomplexobj(other):
            raise Untraceable("it uses complex numbers")
        numbers = np.asarray(other, dtype=float)
        return self._new(ca.SX(ca.DM(numbers.ravel())), numbers.shape)

    def _elementwise(self, function: Callable[..., Any], *given: Any) -> Symbols:
        parts = [self._like(part) for part in given]
        shape = np.broadcast_shapes(*(part.shape for part in parts))
        return self._new(function(*(part.column(shape) for part in parts)), shape)

    def _reduced(self, by_row: Callable[[Any], Any], axis: Any = None, keepdims: bool = False) -> Symbols:
        """`by_row` takes a (k, m) matrix of expressions to a column of k."""
        axes = tuple(range(self.ndim)) if axis is None else tuple(np.atleast_1d(axis))
        shape = np.sum(self.places, axis=axes, keepdims=keepdims).shape
        last = self._at(np.moveaxis(self.places, axes, range(-len(axes), 0)))
        count = int(np.prod(shape))
        return self._new(by_row(ca.reshape(last.column(), self.size // max(count, 1), count).T), shape)

    def _largest(self, matrix: Any) -> Any:
        top = ca.SX.sym("top", matrix.size1())
        self.corners.made.append((top, matrix))
        return top


def _among(*given: Any) -> Symbols:
    return next(part for part in given if isinstance(part, Symbols))


def _sum(a: Symbols, axis: Any = None, keepdims: bool = False) -> Symbols:
    return a._reduced(ca.sum2, axis, keepdims)


def _mean(a: Symbols, axis: Any = None, keepdims: bool = False) -> Symbols:
    total = _sum(a, axis, keepdims)
    return total * (total.size / a.size)


def _variance(a: Symbols, axis: Any = None, keepdims: bool = False) -> Symbols:
    return _mean((a - _mean(a, axis, True)) ** 2, axis, keepdims)


def _max(a: Symbols, axis: Any = None, keepdims: bool = False) -> Symbols:
    return a._reduced(a._largest, axis, keepdims)


def _min(a: Symbols, axis: Any = None, keepdims: bool = False) -> Symbols:
    return -_max(-a, axis, keepdims)


def _maximum(a: Any, b: Any) -> Symbols:
    own = _among(a, b)
    return own._elementwise(lambda x, y: own._largest(ca.horzcat(x, y)), a, b)


def _minimum(a: Any, b: Any) -> Symbols:
    return -_maximum(-a, -b)


def _clip(a: Symbols, a_min: Any = None, a_max: Any = None, *, min: Any = None, max: Any = None) -> Symbols:
    for end, limited in ((a_min, _maximum), (min, _maximum), (a_max, _minimum), (max, _minimum)):
        if end is not None and not np.isinf(end).all():
            a = limited(a, end)
    return a


def _matmul(a: Any, b: Any) -> Symbols:
    a, b = (_among(a, b)._like(part) for part in (a, b))
    return _sum(a * b, -1) if b.ndim == 1 else _sum(a[..., None] * b, -2)


def _norm(a: Symbols, ord: Any = None, axis: Any = None) -> Symbols:
    if ord == np.inf:
        return _max(abs(a), axis)
    return _sum(a**2, axis) ** 0.5 if ord in (None, 2) else _sum(abs(a) ** ord, axis) ** (1 / ord)


def _diff(a: Symbols, axis: int = -1) -> Symbols:
    return a._at(np.delete(a.places, 0, axis)) - a._at(np.delete(a.places, -1, axis))


def _interp(x: Symbols, xp: Any, fp: Any) -> Symbols:
    """A sum of hinges, one for each change of slope."""
    bends = np.diff(np.r_[0.0, np.diff(fp) / np.diff(xp), 0.0])
    return fp[0] + _sum(bends * _maximum(x[..., None] - np.asarray(xp), 0.0), -1)


_FUNCTIONS: dict[str, Callable[..., Any]] = {
    **dict.fromkeys(("sum", "nansum"), _sum),
    **dict.fromkeys(("mean", "nanmean"), _mean),
    **dict.fromkeys(("max", "amax", "nanmax"), _max),
    **dict.fromkeys(("min", "amin", "nanmin"), _min),
    **dict.fromkeys(("maximum", "fmax"), _maximum),
    **dict.fromkeys(("minimum", "fmin"), _minimum),
    **dict.fromkeys(("absolute", "fabs"), lambda a: _maximum(a, -a)),
    **dict.fromkeys(("matmul", "dot"), _matmul),
    "var": _variance,
    "std": lambda *given, **options: _variance(*given, **options) ** 0.5,
    "ptp": lambda *given, **options: _max(*given, **options) - _min(*given, **options),
    "clip": _clip,
    "norm": _norm,
    "diff": _diff,
    "interp": _interp,
    "where": lambda *given: _among(*given)._elementwise(ca.if_else, *given),
    "nan_to_num": lambda a, **_: a,
}
_REARRANGING = ("reshape", "ravel", "transpose", "squeeze", "take", "roll", "flip", "expand_dims", "delete")
_ELEMENTWISE: dict[str, Callable[..., Any]] = {
    **{
        name: getattr(ca, name) for name in ("sqrt", "exp", "log", "log10", "log1p", "expm1", "sign", "power")
    },
    **{name: getattr(ca, name) for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh", "hypot")},
    **{f"arc{name}": getattr(ca, f"a{name}") for name in ("sin", "cos", "tan", "tan2")},
    **{"add": ca.plus, "subtract": ca.minus, "multiply": ca.times, "divide": ca.rdivide},
    **{"less": ca.lt, "less_equal": ca.le, "greater": ca.gt, "greater_equal": ca.ge},
    **dict.fromkeys(("radians", "deg2rad"), lambda x: x * (np.pi / 180)),
    **dict.fromkeys(("degrees", "rad2deg"), lambda x: x * (180 / np.pi)),
    "negative": lambda x: -x,
    "positive": lambda x: x,
    "square": lambda x: x * x,
    "reciprocal": lambda x: 1 / x,
    "log2": lambda x: ca.log(x) / np.log(2),
}
