"""The rows of unit and fuel tables, as the keys of a case file."""

import difflib
import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import Any

from psoopf.core.case import listed
from psoopf.core.errors import InputError, notice, unknown
from psoopf.dispatch.read import columns as known
from psoopf.files.cells import is_number
from psoopf.files.table import Table, key
from psoopf.files.totals import refuse_totals

_POINTED, _EITHER = r"(\d{1,9}(?:\.\d{1,17})?)", r"(\d{1,9}(?:[.,]\d{1,17})?)"
_TO = r"\s{0,9}(?:[-–—−]|to|\.\.)\s{0,9}"
# Ways to write one zone. A comma is a decimal mark only if it cannot be what separates the zones.
_ZONES = (_POINTED + _TO + _POINTED, _EITHER + _TO + _EITHER, rf"[\[(]\s*{_POINTED}[\s,;]+{_POINTED}\s*[\])]")


@dataclass
class Notes:
    assumptions: list[str] = field(default_factory=list)
    left_out: list[str] = field(default_factory=list)

    def unused(self, text: str, has_numbers: bool) -> None:
        """Text only describes a case. Numbers may be part of it, so nothing is proven without them."""
        self.assumptions.append(text)
        if has_numbers:
            self.left_out.append(text)
        notice(text)


def unit_entries(table: Table, quadratic: str | None, has_fuels: bool, notes: Notes) -> list[dict[str, Any]]:
    table.require("p_min_mw", "p_max_mw")
    meanings = _cost_columns(table, quadratic, notes, required=not has_fuels)
    zones = [header for header in table.unknown if re.fullmatch(known.NUMBERED_ZONE, key(header))]
    note_unused(table, known.UNITS, notes, used=zones)
    if header := next((header for header in table.unknown if key(header).startswith("ramp")), None):
        raise InputError(
            f"{table.place}: the column {header!r} is not known. Give ramp_up_mw and ramp_down_mw, "
            "in MW an hour."
        )
    _check_one_unit_a_row(table)
    _check_one_currency(table, meanings | {name: name for name in known.COMMITMENT if name.endswith("cost")})
    _check_initial_hours(table)
    _check_one_currency(table, {column: column for column in known.EMISSION})
    rows = range(len(table))
    refuse_totals(
        table,
        [_name(table, row) for row in rows],
        [[table.number(row, column) or 0 for column in known.LIMITS] for row in rows],
        [[table.number(row, meanings[term], term) or 0 for term in ("c0", "c1", "c2")] for row in rows],
    )
    entries, free = [], []
    for row in range(len(table)):
        entry = {"name": _name(table, row) or f"G{row + 1}", "area": table.text(row, "area")}
        unit = (
            entry
            | _curve(table, row, meanings)
            | {column: table.number(row, column) for column in known.OPERATION | known.COMMITMENT}
            | {"may_be_off": table.flag(row, "may_be_off")}
        )
        unit["zones_mw"] = [zone for column in ("zones_mw", *zones) for zone in _zones(table, row, column)]
        emission = {c.removeprefix("emission_"): table.number(row, c) for c in known.EMISSION}
        if not has_fuels and all(unit[term] is None for term in ("c0", "c1", "c2", "c3")):
            free.append(str(entry["name"]))
        entries.append(given(unit | {"emission": given(emission) or None}))
    if free:
        notice(f"{table.place} gives no cost for {listed(free)}, so that output is free.")
    return entries


def _check_one_currency(table: Table, meanings: Mapping[str, str]) -> None:
    """The terms of a curve are added up, so they must count the same money, or the same mass."""
    amounts = {
        table.measure(column, name).amount: table.headers[table.columns[column]]
        for name, column in meanings.items()
        if column in table and table.holds_values(table.columns[column])
    }
    stated = [header for amount, header in amounts.items() if amount not in ("", "cent")]
    if len(stated) > 1:
        raise InputError(
            f"{table.place}: {stated[0]!r} and {stated[1]!r} are in different units. Convert one."
        )


def _check_one_unit_a_row(table: Table) -> None:
    """A row that stands for several units, or for one that is off, would be dispatched as one that is on."""
    for column, position in table.columns.items():
        header = table.headers[position]
        if key(header) in known.COUNTS:
            values = [table.text(row, column) for row in range(len(table))]
            numbering = column == "no" and len(set(values)) == len(values)
            if not numbering and set(values) != {"1"}:
                raise InputError(f"{table.place}: {header!r} seems to count units. Give each its own row.")
    for row in range(len(table) if "in_service" in table else 0):
        if key(table.text(row, "in_service")) not in known.ON:
            raise InputError(
                f"{table.where(row)}: the status is {table.text(row, 'in_service') or 'empty'}, and every "
                "unit of a dispatch is in service. Remove the row, or write 1. A unit that is off at first "
                "has a negative initial_h."
            )


def _check_initial_hours(table: Table) -> None:
    """Some tables give the initial status as 1 and 0, and not in hours."""
    values = {table.number(row, "initial_h") for row in range(len(table))} - {None}
    if values == {1} and (header := table.headers[table.columns["initial_h"]]) != "initial_h":
        notice(f"{table.place}: {header!r} is read as hours, so each unit has been on for one hour.")


def add_fuels(units: list[dict[str, Any]], table: Table, quadratic: str | None, notes: Notes) -> None:
    """A row without a unit belongs to the unit above it, as in a printed table."""
    table.require("p_min_mw", "p_max_mw", "no" if "no" in table else "name")
    meanings = _cost_columns(table, quadratic, notes, required=True)
    note_unused(table, known.FUELS, notes)
    names = [str(unit.get("name", f"G{k}")) for k, unit in enumerate(units, 1)]
    by_name = dict(zip(names, units, strict=True))
    name = None
    for row in range(len(table)):
        name = _name(table, row) or name
        if name not in by_name:
            raise InputError(f"{table.where(row)}: {unknown('unit', name or '', names)}")
        by_name[name]["fuels"] = [*by_name[name].get("fuels", ()), given(_curve(table, row, meanings))]


def given(entry: Mapping[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in entry.items() if value is not None}


def note_unused(table: Table, names: Mapping[str, Any], notes: Notes, used: Collection[str] = ()) -> None:
    """Say which columns are not read. One that looks like a misspelt column is refused."""
    missing = {key(name): name for name in names if name not in table and len(name) > 3}
    times = table.times or ()
    unused = [header for header in table.unknown if header not in used and table.columns[header] not in times]
    for header in unused:
        if near := difflib.get_close_matches(key(header), missing, n=1, cutoff=0.8):
            raise InputError(
                f"{table.place}: the column {header!r} is not known. Rename it to {missing[near[0]]}, "
                "or remove it if it means something else."
            )
    nameless = [
        k for k, header in enumerate(table.headers) if not header and k not in times and table.holds_values(k)
    ]
    if ignored := [*unused, *(f"the unnamed column {k + 1}" for k in nameless)]:
        positions = [
            table.columns[header] for header in unused if not re.fullmatch(known.LABELS, key(header))
        ]
        positions += [k for k in nameless if k]  # an unnamed first column numbers the rows
        has_numbers = any(is_number(table.sheet.cell(line, k)) for k in positions for line in table.lines)
        notes.unused(f"{table.place}: not used: {listed(ignored, 20)}.", has_numbers)


def _name(table: Table, row: int) -> str | None:
    return table.text(row, "name") or table.text(row, "no")


def _cost_columns(table: Table, quadratic: str | None, notes: Notes, required: bool) -> dict[str, str]:
    """The column that holds each key of a cost curve."""
    meanings = {column: column for column in known.CURVE}
    plain = [column for column in ("c0", "c1", "c2") if column in table]
    if not any(letter in table for letter in known.LETTERS):
        if "c3" in table and "c0" not in table:
            raise InputError(
                f"{table.place} has c3 but no c0. The digit is the power of P: add or rename columns."
            )
        if required and not plain:
            table.require("c0", "c1", "c2")
        if plain and len(plain) < 3:
            absent = " or ".join(column for column in ("c0", "c1", "c2") if column not in plain)
            notes.assumptions.append(f"{table.place} has no column {absent}: that term of the cost is zero.")
            notice(notes.assumptions[-1])
        return meanings
    if plain:
        raise InputError(f"{table.place} has both letters (a, b, c) and {plain[0]} for costs. Keep one set.")
    table.require(*known.LETTERS)
    if header := next((header for header in table.unknown if key(header) in ("d", "di")), None):
        raise InputError(
            f"{table.place}: papers differ on what the column {header!r} means. Name a cubic term c3, and "
            "those of a ripple |e·sin(f·(p_min_mw − P))| e and f."
        )
    if quadratic is None:
        raise InputError(
            f"{table.place} names its cost columns a, b and c, and papers differ on which is quadratic. "
            "Say so: --quadratic a for a·P² + b·P + c, or --quadratic c for a + b·P + c·P². "
            "Or name them c2, c1 and c0."
        )
    constant = "c" if quadratic == "a" else "a"
    notes.assumptions.append(f"{table.place}: as stated, the cost is {quadratic}·P² + b·P + {constant}.")
    return meanings | {"c2": quadratic, "c1": "b", "c0": constant}


def _curve(table: Table, row: int, meanings: Mapping[str, str]) -> dict[str, Any]:
    entry: dict[str, Any] = {column: table.required(row, column) for column in known.LIMITS}
    entry |= {name: table.number(row, column, name) for name, column in meanings.items()}
    polynomial = [meanings[name] for name in ("c0", "c1", "c2") if meanings[name] in table]
    if any(table.cell(row, column) is not None for column in polynomial):
        for column in polynomial:
            if table.cell(row, column) is None:
                header = table.headers[table.columns[column]]
                raise InputError(
                    f"{table.where(row)}: {header} is empty, unlike the other costs. Write 0 if it is 0."
                )
    return entry | {"fuel": table.text(row, "fuel")}


def _zones(table: Table, row: int, column: str) -> list[tuple[float, float]]:
    """From "210-240; 350-380" or "[210, 240] [350, 380]"."""
    text = table.text(row, column)
    if text is None or not text.strip("[]() "):
        return []
    for pattern in _ZONES:
        if not re.sub(pattern, "", text).strip(" ,;|/&[]()\n"):
            factor = table.measure(column).factor
            ends = [
                factor * float(end.replace(",", ".")) for zone in re.findall(pattern, text) for end in zone
            ]
            return list(zip(ends[::2], ends[1::2], strict=True))
    raise InputError(
        f"{table.where(row)}: the zones are {text[:60]!r}. Write them like 210-240 350-380, in a cell "
        "formatted as text."
    )
