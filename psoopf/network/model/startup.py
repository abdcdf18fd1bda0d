"""Cheaper ways to make, copy and solve a pandapower net. Its own take most of a small case's time."""

import copy
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache, partial
from typing import Any

import numpy as np
import pandapower as pp
import pandas as pd
from pandapower import auxiliary, build_branch
from pandapower.network_structure import get_structure_dict
from pandapower.results import reset_results
from pandapower.std_types import add_basic_std_types

_COMPILED = (
    (auxiliary, "set_elements_oos"),
    (auxiliary, "set_isolated_buses_oos"),
    (build_branch, "get_values"),
)
_within: list[int] = []  # the threads that are in `uncompiled`
_lock = threading.Lock()


def empty_net() -> Any:
    """What `create_empty_network` gives, which converts each empty column's type by itself."""
    return copy_net(_template())


def copy_net(net: Any) -> Any:
    """A copy of one of our own nets, whose cells hold no objects that change."""
    twin = copy.copy(net)
    for key, value in net.items():
        twin[key] = value.copy() if isinstance(value, pd.DataFrame) else copy.deepcopy(value)
    if len(net.pwl_cost):
        twin.pwl_cost["points"] = [copy.deepcopy(points) for points in net.pwl_cost.points]
    return twin


@contextmanager
def uncompiled() -> Iterator[None]:
    """Run three short loops as Python, which pandapower hands to numba even with `numba=False`.

    Starting numba for them, or compiling them, takes ten to fifty times as long as a load flow. Only this
    thread is affected, and pandapower has its own functions back once no thread is within.
    """
    thread = threading.get_ident()
    with _lock:
        if not _within:
            for module, name in _COMPILED:
                if hasattr(loop := getattr(module, name, None), "py_func"):
                    setattr(module, name, partial(_by_thread, loop))
        _within.append(thread)
    try:
        yield
    finally:
        with _lock:
            _within.remove(thread)
            for module, name in () if _within else _COMPILED:
                stand_in = getattr(module, name, None)
                if isinstance(stand_in, partial) and stand_in.func is _by_thread:
                    setattr(module, name, stand_in.args[0])


def _by_thread(loop: Any, *arguments: Any, **keywords: Any) -> Any:
    return (loop.py_func if threading.get_ident() in _within else loop)(*arguments, **keywords)


@cache
def _template() -> Any:
    content = {
        key: _empty_table(value) if isinstance(value, dict) else value
        for key, value in get_structure_dict().items()
    }
    net = pp.pandapowerNet(content | {"name": "", "f_hz": 50.0, "sn_mva": 1})
    for table in ("load", "sgen", "storage"):
        net[f"_empty_res_{table}_3ph"] = net[f"_empty_res_{table}"]
    add_basic_std_types(net)
    for mode in ("pf", "se", "sc", "pf_3ph"):
        reset_results(net, mode)
    net["user_pf_options"] = {}
    return net


def _empty_table(types: dict[str, Any]) -> pd.DataFrame:
    columns = {}
    for name, given in types.items():
        kind = pd.api.types.pandas_dtype(given)
        if isinstance(kind, np.dtype):
            columns[name] = np.empty(0, object if kind.kind == "U" else kind)
        else:
            columns[name] = pd.array([], dtype=kind)
    return pd.DataFrame(columns, index=pd.Index([], dtype=np.int64))
