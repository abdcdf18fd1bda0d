"""A sweep: lists of values whose every combination is run."""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from psoopf.core.errors import InputError, unknown
from psoopf.study.entries import Entry
from psoopf.study.record import shown, storable


def checked_sweep(sweep: Mapping[str, list[Any]], place: str) -> dict[str, list[Any]]:
    for key, values in sweep.items():
        # 1 and 1.0 are the same number, but are spelt differently.
        spelt = {value if isinstance(value, int | float) else shown(storable(value)) for value in values}
        if not values or len(spelt) < len(values):
            raise InputError(f"{place}, sweep: {key} must list one or more different values.")
    return dict(sweep)


def matched_sweep(
    sweep: Mapping[str, list[Any]], takers: Sequence[tuple[Entry, Sequence[str]]], place: str
) -> dict[str, list[Any]]:
    """The sweep under the names that the cases and algorithms know. The papers write F for f."""
    valid = dict.fromkeys(key for _, keys in takers for key in keys)
    matched: dict[str, list[Any]] = {}
    for written, values in sweep.items():
        key = written if written in valid else written.lower()
        if key not in valid:
            raise InputError(f"{place}, sweep: {unknown('key', written, valid)}")
        if key in matched:
            raise InputError(f"{place}, sweep: {key} is listed twice.")
        for entry, keys in takers:
            if key in keys and key in map(str.lower, entry.options):
                raise InputError(f"{entry.place}: {key} is set here and swept as well. Remove one.")
        matched[key] = values
    return matched


def sweep_points(sweep: Mapping[str, list[Any]], keys: Sequence[str]) -> Iterator[dict[str, Any]]:
    """The sweep's points, as far as they concern something that takes `keys`."""
    own = {key: values for key, values in sweep.items() if key in keys}
    return (dict(zip(own, values, strict=True)) for values in itertools.product(*own.values()))
