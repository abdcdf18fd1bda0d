"""Tables as people keep them, in CSV, Excel or a DataFrame: title rows, loose headers, any decimal mark."""

import re
import unicodedata
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

from psoopf.core.errors import InputError
from psoopf.files.cells import Cell, Sheet, is_number, read_sheet

HEADER_ROWS = 50  # how far down a header is looked for
_UNIT = re.compile(r"[(\[]([^()\[\]]*)[)\]]\s*$")
SCALE = re.compile(
    r"10\s*\^|10[-−⁻]|(?<![a-z])e[-−]\d|(?<![a-z\d])[x×*]\s*10|10[¹²³⁴⁵⁶]"
)  # such as "× 10^-4"
# Units that would need a conversion. A column in one of them is refused, never read as MW.
_OTHER_UNITS = re.compile(
    rf"^(w|wh|pu|percent|deg\w*)$|kw|gw|kvar|mw\w*min|%|btu|gj|kcal|\b[km][$€£]|cent|{SCALE.pattern}"
)
_UNIT_WORD = re.compile(
    r"[$€£%/]|^\W*(?:[kmg]?w|[km]var|p\.?u|rad|h|hour|eur|usd)(?:\b|h|²|2)", re.IGNORECASE
)
_TOTALS = ("total", "totals", "sum", "subtotal", "grandtotal", "average", "mean", "summe", "gesamt")
_COMMENT = re.compile(r"#|(?:notes?|sources?|remarks?)\s*:", re.IGNORECASE)


def key(header: object) -> str:
    """A header without letter case, punctuation or a unit in brackets: "P min (MW)" gives "pmin"."""
    text = unicodedata.normalize("NFKC", str(header)).casefold()
    return re.sub(r"[\W_]+", "", _UNIT.sub("", text) or text)


@dataclass(frozen=True)
class Table:
    """The rows under a header. Methods take a row's position among them, and a column's name."""

    sheet: Sheet
    columns: dict[str, int]  # a known column by its plain name, any other by its header as written
    headers: list[str]  # as written
    lines: list[int]  # each row's position in `sheet.cells`
    unknown: list[str]  # the columns that are not among the known names

    def __len__(self) -> int:
        return len(self.lines)

    def __contains__(self, column: str) -> bool:
        return column in self.columns

    @property
    def place(self) -> str:
        return self.sheet.place

    def where(self, row: int) -> str:
        """Such as "units.csv, row 4", as a spreadsheet would number it."""
        return self.sheet.where(self.lines[row])

    def cell(self, row: int, column: str) -> Any:
        """Text, a number, or None for an empty cell or a column that is not there."""
        return self.sheet.cell(self.lines[row], self.columns[column]) if column in self else None

    def text(self, row: int, column: str) -> str | None:
        """A name. The number 3.0 is "3", and the apostrophe that guards a formula is dropped."""
        value = self.cell(row, column)
        if isinstance(value, float):
            return f"{value:.15g}"
        return None if value is None else re.sub(r"^'(?=\s*[=+\-@])", "", value)

    def number(self, row: int, column: str) -> float | None:
        """A finite number, or None for an empty cell. Anything else is an error that names the cell."""
        if self.cell(row, column) is None:
            return None
        header = self.headers[self.columns[column]]
        self._check_unit(header)
        return self.sheet.number(self.lines[row], self.columns[column], header)

    def required(self, row: int, column: str) -> float:
        self.require(column)
        value = self.number(row, column)
        if value is None:
            raise InputError(f"{self.where(row)}: {self.headers[self.columns[column]]} is empty. Fill it in.")
        return value

    def numbers(self, column: str) -> list[float]:
        """A whole column, with no cell empty."""
        return [self.required(row, column) for row in range(len(self))]

    def holds_values(self, position: int) -> bool:
        return any(self.sheet.cell(line, position) is not None for line in self.lines)

    def require(self, *columns: str) -> None:
        if missing := [column for column in columns if column not in self]:
            found = ", ".join(header for header in self.headers[:30] if header)
            raise InputError(f"{self.place} has no column {' or '.join(missing)}. Its columns are: {found}.")

    def _check_unit(self, header: str) -> None:
        unit = _UNIT.search(header.casefold())
        if unit and any(_OTHER_UNITS.search(text) for text in (unit[1], re.sub(r"\W", "", unit[1]))):
            raise InputError(
                f"{self.place}: the column {header!r} is in another unit or scale. "
                "Convert it to plain MW, hours and cost per hour."
            )


def read_table(
    source: Any, names: Mapping[str, Collection[str]], *, sheet: str | None = None, what: str = "table"
) -> Table:
    """The table in a path or a DataFrame.

    `names` maps each plain column name to its other spellings, such as {"p_min_mw": ["min"]}. Headers are
    compared by `key`, with or without the name's unit. The header is the early row with the most known
    names. A workbook gives the sheet called `sheet` if it has one, or else its first; `what` names a
    DataFrame in messages.
    """
    return table_in(read_sheet(source, sheet, what), names)


def table_in(sheet: Sheet, names: Mapping[str, Collection[str]], *, either_way: bool = False) -> Table:
    """With `either_way`, the names may also run down the first column, as in many printed tables."""
    known = {}
    for name, others in names.items():
        stem, _, unit = name.rpartition("_")
        has_unit = unit in ("mw", "mwh", "mvar", "pu")
        for spelling in (name, *others, *([stem] if has_unit else [])):
            known[key(spelling)] = known[key(spelling) + (unit if has_unit else "")] = name
    top = _header_row(sheet, known)
    if either_way and (turned := _turned(sheet, top, known)):
        sheet, top = turned, _header_row(turned, known)
    headers = [f"{cell:.15g}" if isinstance(cell, float) else cell or "" for cell in sheet.cells[top]]
    columns: dict[str, int] = {}
    for position, header in enumerate(headers):
        name = known.get(key(header), header)
        if name in columns:
            raise InputError(
                f"{sheet.where(top)}: the columns {headers[columns[name]]!r} and {header!r} both mean "
                f"{name}. Remove or rename one."
            )
        if header:
            columns[name] = position
    lines = _body(sheet, top, headers)
    if lines and _is_row_of_units(sheet.cells[lines[0]]):
        units = [sheet.cell(lines[0], position) for position in range(len(headers))]
        headers = [
            f"{h} ({str(u).strip('()[]')})" if h and u else h for h, u in zip(headers, units, strict=True)
        ]
        lines = lines[1:]
    if not lines:
        raise InputError(f"{sheet.place} has a header but no rows.")
    return Table(sheet, columns, headers, lines, [name for name in columns if name not in names])


def _header_row(sheet: Sheet, known: Mapping[str, str]) -> int:
    def merit(line: int) -> tuple[int, int]:
        texts = [cell for cell in sheet.cells[line] if isinstance(cell, str)]
        return _known_among(texts, known), sum(not is_number(text) for text in texts)

    filled = [line for line, row in enumerate(sheet.cells) if any(cell is not None for cell in row)]
    top = max(filled[:HEADER_ROWS], key=merit)
    if merit(top) == (0, 0):
        raise InputError(f"{sheet.place} has no header. Put the columns' names in its first row.")
    return top


def _known_among(cells: Iterable[Cell], known: Mapping[str, str]) -> int:
    return len({known[key(cell)] for cell in cells if isinstance(cell, str) and key(cell) in known})


def _turned(sheet: Sheet, top: int, known: Mapping[str, str]) -> Sheet | None:
    """The sheet with rows for columns, if its first column has more known names than its best row."""
    rows = [row for row in sheet.cells if sum(cell is not None for cell in row) > 1]
    if not rows or len(rows) > HEADER_ROWS:
        return None
    width = max(map(len, rows))
    columns = [[row[k] if k < len(row) else None for row in rows] for k in range(width)]
    first = next(column for column in columns if any(cell is not None for cell in column))
    if _known_among(first, known) <= max(1, _known_among(sheet.cells[top], known)):
        return None
    return replace(sheet, cells=columns, first_row=1, ends_whole=True, turned=True)


def _is_row_of_units(row: list[Cell]) -> bool:
    """Such as "MW" and "1/MW", but not "50%" or a date."""
    filled = [str(cell) for cell in row if cell is not None]
    return all(_UNIT_WORD.search(cell) and not re.match(r"\W*\d(?!/\D)", cell) for cell in filled)


def _body(sheet: Sheet, top: int, headers: list[str]) -> list[int]:
    """The rows below the header, without empty ones, comments and repeats of the header."""
    width = max(position for position, header in enumerate(headers) if header) + 1
    lines = []
    for line in range(top + 1, len(sheet.cells)):
        row = sheet.cells[line]
        filled = [cell for cell in row if cell is not None]
        is_comment = len(filled) == 1 and bool(_COMMENT.match(str(filled[0])))
        if not filled or is_comment or row == sheet.cells[top]:
            continue
        if key(filled[0]) in _TOTALS:
            raise InputError(f"{sheet.where(line)} seems to hold totals. Remove it, or give it another name.")
        if sheet.separator and len(row) < width and line == len(sheet.cells) - 1 and not sheet.ends_whole:
            raise InputError(
                f"{sheet.where(line)} stops short, so the file seems to be cut off. Save it again."
            )
        if any(cell is not None for cell in row[width:]):
            raise InputError(
                f"{sheet.where(line)} has more cells than the header has names. Name every column, and put "
                "quotes around a value that holds the separator, such as a decimal comma."
            )
        lines.append(line)
    return lines
