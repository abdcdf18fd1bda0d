"""Tables and paragraphs for a terminal. Users' text is printed as it stands, less control characters."""

import math
import textwrap
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from psoopf.report.markup import Table, to_lines

MAX_ROWS = 40


def shown(value: Any, digits: int | None = 4) -> str:
    """`digits` decimals, or as many as are needed if None."""
    if value is None or (isinstance(value, float) and not math.isfinite(value)):
        return "-"
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        return f"{value:.10g}" if digits is None else f"{value:z.{digits}f}"
    if isinstance(value, list | tuple):
        return ", ".join(
            f"({shown(v, digits)})" if isinstance(v, list | tuple) else shown(v, digits) for v in value
        )
    return "".join(letter if letter.isprintable() else " " for letter in str(value))


def table(columns: Mapping[str, Sequence[Any]], digits: int | None = 4, most: int = MAX_ROWS) -> str:
    """Numbers to the right and text to the left. Columns with nothing in them are left out."""
    count = max(map(len, columns.values()), default=0)
    cells = {name: [shown(value, digits) for value in values[:most]] for name, values in columns.items()}
    filled = [name for name in columns if set(cells[name]) - {"-", ""}]
    if not filled:
        return ""
    words = [
        k
        for k, name in enumerate(filled)
        if any(isinstance(v, str | list | tuple) for v in columns[name][:most])
    ]
    rows = list(zip(*(cells[name] for name in filled), strict=True))
    return "\n".join(
        to_lines(Table("", "", [shown(name) for name in filled], rows, words, _rest(count - most)))
    )


def _rest(count: int) -> list[str]:
    return [f"... and {count} more; --json has them all"] if count > 0 else []


def by_column(rows: Sequence[Mapping[str, Any]], names: Iterable[str]) -> dict[str, list[Any]]:
    return {name: [row[name] for row in rows] for name in names}


def paragraphs(items: Iterable[object], most: int = MAX_ROWS) -> str:
    items = list(items)
    lines = [
        textwrap.fill(shown(item), 110, initial_indent="  ", subsequent_indent="    ")
        for item in items[:most]
    ]
    return "\n".join(lines + [f"  {line}" for line in _rest(len(items) - most)])


def sections(opening: str, *titled: tuple[str, str]) -> str:
    """Those without a body are left out."""
    return "\n\n".join([opening, *(f"{title}\n{body}" for title, body in titled if body)])
