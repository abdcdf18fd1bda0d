"""What makes two cases the same problem, whichever version of psoopf described them.

The functions read a case's `document()`, which is in the words of its files, never of our classes.
"""

import json
import math
from collections.abc import Mapping
from typing import Any

from psoopf.study.record import storable

_PROSE = ("format", "title", "origin", "notes")
# A network's option or column that holds its default says nothing, so a new one changes no older case.
_OPTION_DEFAULTS = {
    "objective": "cost",
    "taps": "stepped",
    "controls": ["p", "q", "voltage", "taps", "shunts"],
    "ramp_scale": 1,
}
_COLUMN_DEFAULTS = {"in_service": True, "scaling": 1, "parallel": 1, "df": 1}
_TERMS_COLUMN = "psoopf"  # JSON text: a unit's ramps, zones and whatever else pandapower has no column for
_ROUNDING = 1e-12  # relative: a conversion may differ this much between machines


def meaning(document: Mapping[str, Any]) -> dict[str, Any]:
    """A case's document without its prose, and without what is empty or holds its default."""
    content = {key: value for key, value in storable(document).items() if key not in _PROSE}
    if "net" in content:
        content["net"] = {name: _table(columns) for name, columns in content["net"].items()}
        if "units" in content:  # early folders list the units, which follow from the net and this factor
            content["ramp_scale"] = _ramp_scale(content.pop("units"), content["net"])
    return {
        key: value
        for key, value in content.items()
        if value not in (None, [], {}) and value != _OPTION_DEFAULTS.get(key)
    }


def alike(first: Any, second: Any) -> bool:
    """Whether two meanings are equal, but for rounding."""
    if isinstance(first, dict) and isinstance(second, dict):
        return first.keys() == second.keys() and all(alike(first[key], second[key]) for key in first)
    if isinstance(first, list) and isinstance(second, list):
        return len(first) == len(second) and all(map(alike, first, second))
    if isinstance(first, int | float) and isinstance(second, int | float):
        return math.isclose(first, second, rel_tol=_ROUNDING)
    return bool(first == second)


def _table(columns: Mapping[str, list[Any]]) -> dict[str, list[Any]]:
    table = dict(columns)
    if _TERMS_COLUMN in table:
        table[_TERMS_COLUMN] = [_terms(text) for text in table[_TERMS_COLUMN]]
    return {
        name: values
        for name, values in table.items()
        if any(value not in (None, "", {}) for value in values)
        and any(value != _COLUMN_DEFAULTS.get(name) for value in values)
    }


def _terms(text: Any) -> Any:
    try:
        return json.loads(text or "{}")
    except (TypeError, ValueError, RecursionError):  # in a row that is out of service, and so never read
        return text


def _ramp_scale(units: list[dict[str, Any]], net: Mapping[str, dict[str, list[Any]]]) -> float:
    """The factor between the units' ramp limits and those that the net states."""
    stated = {
        (name, index): terms
        for name, table in net.items()
        for index, terms in zip(table["index"], table.get(_TERMS_COLUMN, ()), strict=False)
    }
    for unit in units:
        for key in ("ramp_up_mw", "ramp_down_mw"):
            if unit[key]:
                return float(unit[key] / stated[unit["table"], unit["index"]][key])
    return 1.0
