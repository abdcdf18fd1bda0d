"""A network's set points from a table, such as a paper's or the generators.csv of a result."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from psoopf.core.case import Setpoints, listed
from psoopf.core.errors import InputError, notice
from psoopf.files.table import Table, read_table
from psoopf.network.model.grid import Grid
from psoopf.network.model.net_tables import SIDES, UNIT_TABLES, Finder, Key
from psoopf.network.model.parts import GridUnit, Stepper

_NAMES = {
    "name": ["unit", "generator", "gen"],
    "element": [],
    "index": [],
    "bus": [],
    "period": ["hour"],
    "p_mw": ["pg", "output", "power", "dispatch"],
    "q_mvar": ["qg"],
    "vm_pu": ["v", "vg", "voltage"],
    "tap_pos": [],
    "ratio": ["tap_ratio"],
    "step": ["shunt_step"],
}
_VALUES = ("p_mw", "q_mvar", "vm_pu", "tap_pos", "ratio", "step")
_BESIDE = ("taps.csv", "shunts.csv")  # a result keeps these set points beside its generators.csv


def read_setpoints(grid: Grid, source: Any) -> Setpoints:
    """A row is a unit, a tap or a shunt. What the table leaves out stays as found, with a notice."""
    sources = [source]
    if isinstance(source, str | Path) and Path(source).name == "generators.csv":
        sources += [path for name in _BESIDE if (path := Path(source).with_name(name)).exists()]
    reader = _Reader(grid)
    for own in sources:
        table = read_table(own, _NAMES, sheet="generators", what="table of set points")
        if not any(column in table for column in _VALUES):
            table.require(*_VALUES)
        for row in range(len(table)):
            reader.read(table, row)
    return reader.setpoints()


class _Reader:
    def __init__(self, grid: Grid) -> None:
        self.grid = grid
        self.found = dict(
            zip(
                ("p_mw", "q_mvar", "vm_pu", "tap_pos", "shunt_step"),
                grid.complete(grid.as_found()),
                strict=True,
            )
        )
        self.given = {field: np.full(values.shape, np.nan) for field, values in self.found.items()}
        self.units, self.taps, self.shunts = _places(grid.units), _places(grid.taps), _places(grid.shunts)
        self.regulators = {
            member[:2]: k
            for k, own in enumerate(grid.regulators)
            for member in own.members
            if member[2] != "vm_to_pu"
        }
        self.finders = {
            "unit": Finder(grid.net, "unit", UNIT_TABLES),
            "tap": Finder(grid.net, "branch", tuple(SIDES)),
            "shunt": Finder(grid.net, "shunt", ("shunt",)),
        }

    def read(self, table: Table, row: int) -> None:
        values = {column: value for column in _VALUES if (value := _number(table, row, column)) is not None}
        if not values:
            return
        kind = "tap" if values.keys() & {"tap_pos", "ratio"} else "shunt" if "step" in values else "unit"
        period = table.required(row, "period") if "period" in table or self.grid.periods > 1 else 1
        try:
            if period % 1 or not 1 <= period <= self.grid.periods:
                raise InputError(
                    f"the period is {period:g}, and the case has periods 1 to {self.grid.periods}."
                )
            self._store(kind, self._element(table, row, kind), int(period) - 1, values)
        except InputError as error:
            raise InputError(f"{table.where(row)}: {error}") from None

    def _element(self, table: Table, row: int, kind: str) -> Key:
        element, index, name = (table.text(row, column) for column in ("element", "index", "name"))
        element = "shunt" if kind == "shunt" else element
        if element and index:
            return self.finders[kind].find(f"{element}:{index}")
        if name or element:
            return self.finders[kind].find(name or element or "")
        if kind == "unit" and (bus := table.text(row, "bus")):
            there = [own for own, k in self.units.items() if str(self.grid.units[k].bus) == bus]
            if len(there) != 1:
                raise InputError(f"bus {bus} has {len(there)} units. Add a column name that says which.")
            return there[0]
        if kind == "unit" and len(table) == len(self.units) * self.grid.periods:
            return list(self.units)[row % len(self.units)]
        raise InputError(f"give this row a name, or give the case's {len(self.units)} units in order.")

    def _store(self, kind: str, element: Key, t: int, values: dict[str, float]) -> None:
        places = {"unit": self.units, "tap": self.taps, "shunt": self.shunts}[kind]
        name = self.finders[kind].names[element]
        if element not in places:
            raise InputError(
                f"{name} is no control of this case. Remove the row, or check the case's options."
            )
        k = places[element]
        if kind == "tap":
            position = (
                values["tap_pos"] if "tap_pos" in values else _position(self.grid.taps[k], values["ratio"])
            )
            self._set("tap_pos", t, k, position, name)
        elif kind == "shunt":
            self._set("shunt_step", t, k, values["step"], name)
        for field in values.keys() & {"p_mw", "q_mvar"} if kind == "unit" else ():
            self._set(field, t, k, values[field], name)
        if "vm_pu" in values and element in self.regulators:
            self._set("vm_pu", t, self.regulators[element], values["vm_pu"], f"the bus of {name}")

    def _set(self, field: str, t: int, k: int, value: float, name: str) -> None:
        before = self.given[field][t, k]
        if abs(before - value) > 1e-9:
            raise InputError(f"{name} is given {field} twice, {before:g} and {value:g}. Keep one.")
        self.given[field][t, k] = value

    def setpoints(self) -> Setpoints:
        grid = self.grid
        controls: dict[str, list[Any]] = {
            "p_mw": [not u.slack and u.p_min_mw < u.p_max_mw and f"P of {u.name}" for u in grid.units],
            "q_mvar": [u.q_range_mvar[0] < u.q_range_mvar[1] and f"Q of {u.name}" for u in grid.units],
            "vm_pu": [
                r.vm_range_pu[0] < r.vm_range_pu[1] and f"the voltage of bus {r.bus}" for r in grid.regulators
            ],
            "tap_pos": [f"the tap of {tap.name}" for tap in grid.taps],
            "shunt_step": [f"the step of {shunt.name}" for shunt in grid.shunts],
        }
        missing = [
            str(name)
            for field, names in controls.items()
            for name, gap in zip(names, np.isnan(self.given[field]).any(axis=0), strict=True)
            if name and gap
        ]
        if missing:
            notice(f"Not in the table, and so left as found: {listed(missing)}.")
        return Setpoints(
            **{f: np.where(np.isnan(given), self.found[f], given) for f, given in self.given.items()}
        )


def _places(parts: Sequence[GridUnit | Stepper]) -> dict[Key, int]:
    return {(part.table, part.index): k for k, part in enumerate(parts)}


def _number(table: Table, row: int, column: str) -> float | None:
    """Voltages and ratios are in per unit, which the table reader refuses for powers."""
    if column in ("vm_pu", "ratio") and table.cell(row, column) is not None:
        position = table.columns[column]
        value = table.sheet.number(table.lines[row], position, table.headers[position])
        if column == "vm_pu" and not 0 < value < 3:
            raise InputError(f"{table.where(row)}: a voltage of {value:g} is not in per unit. Convert it.")
        return value
    return table.number(row, column)


def _position(tap: Stepper, ratio: float) -> float:
    """The inverse of `Stepper.ratio`. A ratio printed with four decimals is put back on its step."""
    if tap.listed_ratios or not tap.step or tap.step.imag or ratio <= 0:
        raise InputError(f"the ratio {ratio:g} does not fix the position of {tap.name}. Give its tap_pos.")
    position = tap.neutral + ((ratio / tap.neutral_ratio) ** tap.power - 1) / tap.step.real
    on_step = tap.stepped and abs(tap.ratio(round(position)) - ratio) < 5.1e-5
    return float(round(position)) if on_step else position
