"""A table of outages, as the texts that the option `outages` takes."""

from pathlib import Path
from typing import Any

from psoopf.core.errors import InputError
from psoopf.files.table import read_table

_NAMES = {
    "name": ["outage", "contingency", "case", "group"],
    "element": ["elements", "branch", "branches", "line", "lost", "equipment"],
}


def is_table(given: Any) -> bool:
    endings = (".csv", ".tsv", ".txt", ".xlsx")
    return hasattr(given, "columns") or (
        isinstance(given, str | Path) and str(given).lower().endswith(endings)
    )


def read_outages(given: Any) -> list[str]:
    """Each row is an element, or several joined by +. Rows that share a name are lost together."""
    table = read_table(
        Path(given) if isinstance(given, str) else given, _NAMES, sheet="outages", what="table of outages"
    )
    column = "element" if "element" in table or "name" not in table else "name"
    table.require(column)
    groups: dict[str, list[str]] = {}
    for row in range(len(table)):
        if not (elements := table.text(row, column)):
            raise InputError(f"{table.where(row)} names no element. Fill it in or remove the row.")
        groups.setdefault(table.text(row, "name") or elements, []).append(elements)
    return [name if [name] == own else f"{name}={'+'.join(own)}" for name, own in groups.items()]
