"""A unit table that gives a network's units their costs, as the entries of a case file."""

import os
from collections import defaultdict
from pathlib import Path
from typing import Any

from psoopf.core.errors import InputError
from psoopf.files.cells import is_number
from psoopf.files.table import Table, key, read_table
from psoopf.network.model.net_tables import UNIT_TABLES, Finder, Key, Notes, flags, texts
from psoopf.network.read.psse.net import ID_COLUMN

_NUMBERS = {
    "c0": ("constant", "fixed cost", "no load cost"),
    "c1": ("linear", "linear cost"),
    "c2": ("quadratic", "quadratic cost"),
    "c3": ("cubic",),
    "e": (),
    "f": (),
    "p_min_mw": ("min", "minimum"),
    "p_max_mw": ("max", "maximum", "capacity"),
    "ramp_up_mw": ("ur",),
    "ramp_down_mw": ("dr",),
}
_COLUMNS = {
    "name": ("unit", "generator", "gen", "index"),
    "bus": ("bus number", "bus no"),
    "id": ("machine id",),
}
_GENERATORS = ("ext_grid", "gen", "sgen")


def cost_entries(net: Any, given: Any, folder: Path, notes: Notes) -> list[dict[str, Any]]:
    """`given` is a path from `folder`, or a DataFrame. A row gives `bus` and `id`, or `name`."""
    if isinstance(given, str | os.PathLike) and "\0" not in str(given):
        given = folder / Path(given)
    elif not hasattr(given, "columns"):
        raise InputError("costs must name a table, or be a DataFrame.")
    table = read_table(given, _COLUMNS | _NUMBERS, sheet="units", what="table of costs")
    if {key(header) for header in table.unknown} & {"a", "b", "c"}:
        raise InputError(
            f"{table.place}: papers differ on which of a, b and c is quadratic. Name them c2, c1 and c0."
        )
    if not any(term in table for term in ("c0", "c1", "c2")):
        table.require("c0", "c1", "c2")
    table.require("bus" if "bus" in table else "name")
    rows = range(len(table))
    unused = [header for header in table.unknown if any(is_number(table.cell(row, header)) for row in rows)]
    notes.leave_out(f"{table.place}: not used", unused)

    units = _Units(net)
    entries: dict[Key, dict[str, Any]] = {}
    for row in rows:
        unit = units.find(table, row)
        if unit in entries:
            raise InputError(f"{table.where(row)}: {units.finder.names[unit]} has a row already. Remove one.")
        polynomial = [table.required(row, f"c{power}") if f"c{power}" in table else 0.0 for power in range(4)]
        cost = (
            {"polynomial": polynomial}
            if polynomial[3]
            else dict(zip(("c0", "c1", "c2"), polynomial, strict=False))
        )
        others = {name: table.number(row, name) for name in list(_NUMBERS)[4:]}
        entries[unit] = (
            {"name": f"{unit[0]}:{unit[1]}"} | cost | {k: v for k, v in others.items() if v is not None}
        )
    missing = [
        units.finder.names[kind, index]
        for kind in ("ext_grid", "gen", "sgen")
        for index in net[kind].index[flags(net[kind], "in_service") & flags(net[kind], "controllable", True)]
        if (kind, index) not in entries
    ]
    notes.warn(f"Not in {table.place}, and so without a cost unless the network gives one", missing)
    return list(entries.values())


class _Units:
    def __init__(self, net: Any) -> None:
        self.finder = Finder(net, "unit", UNIT_TABLES)
        self.by_bus: dict[str, list[tuple[Key, str]]] = defaultdict(list)
        for kind in _GENERATORS:
            for index, bus, own_id in zip(
                net[kind].index, net[kind].bus, texts(net[kind], ID_COLUMN), strict=True
            ):
                self.by_bus[str(bus)].append(((kind, int(index)), own_id.casefold()))

    def find(self, table: Table, row: int) -> Key:
        name, bus, wanted = (table.text(row, column) for column in ("name", "bus", "id"))
        if bus is None:
            try:
                return self.finder.find(name or "")
            except InputError as error:
                raise InputError(f"{table.where(row)}: {error}") from None
        wanted = (wanted or "").strip("' ").casefold()
        there = [unit for unit, own_id in self.by_bus[bus] if not (wanted and own_id) or own_id == wanted]
        if named := self.finder.matches(name or ""):
            there = [unit for unit in there if unit in named]
        if len(there) != 1:
            which = f"{len(there)} units" if there else "no such unit"
            raise InputError(f"{table.where(row)}: bus {bus} has {which}. Check its bus, and its id or name.")
        return there[0]
