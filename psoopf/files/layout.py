"""Where a sheet has its header, its units of measure and its rows, among titles, comments and gaps."""

import re
import unicodedata
from collections.abc import Iterable, Mapping
from dataclasses import replace

from psoopf.core.errors import InputError, notice
from psoopf.files.cells import Cell, Sheet, is_number
from psoopf.files.measures import MAX_LENGTH, SCALE, hours_in, parse_measure

HEADER_ROWS = 50  # how far down a header is looked for
_UNIT = re.compile(r"[(\[]([^()\[\]]*)[)\]]\s*$")
_UNIT_WORD = re.compile(
    r"[$€£%/]|^\W*(?:[kmg]?w|[km]var?|p\.?u|rad|h|hh|hour|eur|usd|hp|m*btu|gj|kcal)(?:\b|h|²|2)",
    re.IGNORECASE,
)
# A title or a note that gives a unit or a scale for several columns at once.
_GENERAL_UNIT = re.compile(
    r"(?:\bin\s|[(\[:/]|\bper\s)\s*(?:[kg]wh?\b|p\.?u\b|per[ -]unit|k[$€£]|cents?\b|thousands)"
    r"|[x×*]\s*10\s*[\^⁻-]",
    re.IGNORECASE,
)
_TOTAL = re.compile(
    r"(?:.*\W)?(?:sub|grand)?totals?(?:\W+(?:all|system|capacity|installed|generation|load|demand|of|for)\b.*)?\W*"
    r"|(?:sum|average|mean|overall|all units|summe|gesamt|suma|somme|totale|totaal"
    r"|σ|∑|итого|всего|合计|总计)\W*"
)
_REMARK = re.compile(r"(?:notes?|sources?|remarks?)\s*:", re.IGNORECASE)
# A spreadsheet's errors, such as #REF! and #N/A, are no comments.
_COMMENT = re.compile(r"#(?![A-Z/0]+[!?]|N/A)|//|%|```")


def key(header: object) -> str:
    """A header without letter case, punctuation or a unit in brackets: "P min (MW)" gives "pmin"."""
    text = unicodedata.normalize("NFKC", str(header)).casefold()
    return re.sub(r"[\W_]+", "", _UNIT.sub("", text) or text)


def split_header(header: str, known: Mapping[str, str]) -> tuple[str | None, str]:
    """The known name that a header stands for, and its unit, as in "Pmax (kW)", "p_max_kw" or "c2 x 1000"."""
    bracket = _UNIT.search(header)
    unit = bracket[1].strip() if bracket and bracket.start() else ""
    if key(header) not in known and len(header) < 2 * MAX_LENGTH:
        for cut in reversed(list(re.finditer(r"[\s_,:]*/\s|[\s_,:]+|/(?=[kMG]W$)|(?=[(\[×*])", header))):
            name, rest = header[: cut.start()], header[cut.end() :]
            if key(name) in known and not re.search(r"[$/(\[]", name):
                is_word = hours_in(re.split(r"[\W_]", rest)[0])  # as in p_min_mw
                measure = None if is_word else parse_measure(rest)
                if (measure and measure.power) or re.search("[$€£]", rest) or SCALE.search(rest.casefold()):
                    return known[key(name)], rest
    return known.get(key(header)), unit


def header_row(sheet: Sheet, known: Mapping[str, str]) -> int:
    def merit(line: int) -> tuple[int, int]:
        texts = [cell for cell in sheet.cells[line] if isinstance(cell, str)]
        return _known_among(texts, known), sum(not is_number(text) for text in texts)

    filled = [line for line, row in enumerate(sheet.cells) if any(cell is not None for cell in row)]
    top = max(filled[:HEADER_ROWS], key=merit)
    if merit(top) == (0, 0):
        raise InputError(f"{sheet.place} has no header. Put the columns' names in its first row.")
    return top


def _known_among(cells: Iterable[Cell], known: Mapping[str, str]) -> int:
    texts = (cell for cell in cells if isinstance(cell, str) and not is_number(cell))
    return len({split_header(text, known)[0] for text in texts} - {None})


def turned(sheet: Sheet, top: int, known: Mapping[str, str]) -> Sheet | None:
    """The sheet with rows for columns, if its first column has more known names than its best row."""
    rows = [row for row in sheet.cells if sum(cell is not None for cell in row) > 1]
    if not rows or len(rows) > HEADER_ROWS:
        return None
    width = max(map(len, rows))
    columns = [[row[k] if k < len(row) else None for row in rows] for k in range(width)]
    first = next(column for column in columns if any(cell is not None for cell in column))
    if _known_among(first, known) <= max(1, _known_among(sheet.cells[top], known)):
        return None
    return replace(sheet, cells=columns, first_row=1, ends_whole=True, turned=True, voids=frozenset())


def units_above(sheet: Sheet, top: int) -> int | None:
    """The line of a row of units, if that is what stands above the header."""
    for line in reversed(range(top)):
        if filled := [str(cell) for cell in sheet.cells[line] if cell is not None]:
            if len(filled) == 1 and sheet.cell(line, 0) is not None:
                return None  # a title
            short = all(len(cell.split()) == 1 or parse_measure(cell) or _is_scale(cell) for cell in filled)
            return line if short and any(map(_is_unit, filled)) else None
    return None


def is_row_of_units(row: list[Cell]) -> bool:
    """Such as "MW" and "1/MW", but not "50%" or a date."""
    filled = [str(cell) for cell in row if cell is not None and key(cell) not in ("unit", "units")]
    return all(map(_is_unit, filled))


def _is_unit(text: str) -> bool:
    if re.match(r"\W*\d(?!/\D)", text):
        return _is_scale(text)
    measure = parse_measure(text)
    return bool(_UNIT_WORD.search(text) or _is_scale(text) or (measure and (measure.power or measure.time)))


def _is_scale(text: str) -> bool:
    return bool(re.match(r"[(\[]?\s*(?:[x×*]\s*[\d.]|10\s*[\^⁻])", text))


def general_unit(sheet: Sheet, top: int) -> str | None:
    """The place and words of a title or note such as "All powers in kW"."""
    for line, row in enumerate(sheet.cells):
        filled = [cell for cell in row if cell is not None]
        if line < top or (line > top and len(filled) == 1):
            for cell in filled:
                if isinstance(cell, str) and " " in cell and _GENERAL_UNIT.search(cell):
                    return f"{sheet.where(line)}: {cell[:80]!r}"
    return None


def body(sheet: Sheet, top: int, headers: list[str]) -> tuple[list[int], list[int]]:
    """The lines of the rows below the header, and of those that are empty or commented out."""
    width = max(position for position, header in enumerate(headers) if header) + 1
    lines, gaps, marked = [], [], []
    for line in range(top + 1, len(sheet.cells)):
        row = sheet.cells[line]
        filled = [cell for cell in row if cell is not None]
        first = str(filled[0]) if filled else ""
        if not filled:
            gaps.append(line)
        elif _COMMENT.match(first) or _REMARK.match(first):
            if any(map(is_number, [first.lstrip("#/% "), *filled[1:]])):
                marked.append(line)
        elif row != sheet.cells[top]:
            lines.append(line)
    if _are_names(sheet, marked, lines):
        lines, marked = sorted(lines + marked), []
    for line in marked[:20]:
        notice(f"{sheet.where(line)} is a comment, and is not read.")
    for line in lines:
        _check_row(sheet, line, width)
    return lines, sorted(gaps + marked)


def _are_names(sheet: Sheet, marked: list[int], others: list[int]) -> bool:
    """Units may be named "#1" and "#2". Among rows that start with plain numbers, "#3" is a comment."""

    def first(line: int) -> Cell:
        return next(cell for cell in sheet.cells[line] if cell is not None)

    numbered = [line for line in marked if re.match(r"#\s?\d", str(first(line)))]
    if not numbered or (others and all(str(first(line))[0].isdigit() for line in others)):
        return False
    if others or numbered != marked:
        raise InputError(
            f"{sheet.where(numbered[0])}: {str(first(numbered[0]))[:40]!r} may be a name or a comment. "
            "Remove the # or the row."
        )
    return True


def _check_row(sheet: Sheet, line: int, width: int) -> None:
    row = sheet.cells[line]
    first = next(cell for cell in row if cell is not None)
    if isinstance(first, str) and _TOTAL.fullmatch(_UNIT.sub("", first[:80]).casefold().replace("_", " ")):
        raise InputError(f"{sheet.where(line)} seems to hold totals. Remove it, or give it another name.")
    if sheet.separator and len(row) < width and line == len(sheet.cells) - 1 and not sheet.ends_whole:
        raise InputError(f"{sheet.where(line)} stops short, so the file seems to be cut off. Save it again.")
    if any(cell is not None for cell in row[width:]):
        raise InputError(
            f"{sheet.where(line)} has more cells than the header has names. Name every column, and put "
            "quotes around a value that holds the separator, such as a decimal comma."
        )
