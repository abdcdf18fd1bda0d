"""Tables and paragraphs for a terminal. Users' text is printed as it stands, less control characters."""

import math
import textwrap
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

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
    laid_out = []
    for name, values in columns.items():
        cells = [shown(value, digits) for value in values[:most]]
        if set(cells) - {"-", ""}:
            width = max(map(len, [name, *cells]))
            is_text = any(isinstance(value, str | list | tuple) for value in values[:most])
            laid_out.append(
                [cell.ljust(width) if is_text else cell.rjust(width) for cell in [shown(name), *cells]]
            )
    lines = ["  " + "  ".join(row).rstrip() for row in zip(*laid_out, strict=True)]
    return "\n".join(lines + _rest(count - most))


def _rest(count: int) -> list[str]:
    return [f"  ... and {count} more; --json has them all"] if count > 0 else []


def by_column(rows: Sequence[Mapping[str, Any]], names: Iterable[str]) -> dict[str, list[Any]]:
    return {name: [row[name] for row in rows] for name in names}


def paragraphs(items: Iterable[object], most: int = MAX_ROWS) -> str:
    items = list(items)
    lines = [
        textwrap.fill(shown(item), 110, initial_indent="  ", subsequent_indent="    ")
        for item in items[:most]
    ]
    return "\n".join(lines + _rest(len(items) - most))


def sections(opening: str, *titled: tuple[str, str]) -> str:
    """Those without a body are left out."""
    return "\n\n".join([opening, *(f"{title}\n{body}" for title, body in titled if body)])
