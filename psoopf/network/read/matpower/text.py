"""The tables in a MATPOWER .m file. The file is parsed as data, and never run."""

import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from psoopf.core.arrays import Array
from psoopf.core.errors import InputError

# A quote opens a string unless it follows a value, where it transposes.
_STRING = r"""(?<![\w\])}.'])'(?:[^'\n]|'')*+'|"[^"\n]*+\""""
_COMMENT = re.compile(rf"({_STRING})|(\.\.\.)[^\n]*+|[%#][^\n]*+")
_MARK = re.compile(rf"{_STRING}|\.\.\.\n|[\[\]{{}}();,\n]")
_BRACKET = re.compile(rf"{_STRING}|[\[\]{{}}()]")
_NUMBER = r"[+-]?(?:(?:\d++\.?+\d*+|\.\d++)(?:[eEdD][+-]?\d++)?|[Ii]nf|NaN|nan)"
_ROW = re.compile(rf"[\s,]*+(?:{_NUMBER}(?:[\s,]++|$))*+")
_ASSIGNMENT = re.compile(r"([A-Za-z][\w.]*+)\s*=\s*(.*)", re.DOTALL)
_FUNCTION = re.compile(r"function\b\s*(?:\[?\s*(\w+)\s*\]?\s*=)?")
_HARMLESS = re.compile(r"end|endfunction|define_constants|clc|clear(?: all)?|\[[\w\s,.]*+\]\s*=\s*idx_\w+")
_EMPTY = re.compile(r"\w+\s*=\s*(?:struct(?:\(\s*\))?|\[\s*\])")
_TABLES = ("baseMVA", "bus", "gen", "branch", "gencost", "areas")


def parse_matpower(text: str, place: str) -> dict[str, Any]:
    """The fields of the case: numbers, text, matrices as arrays, and cell arrays as lists of rows."""
    fields: dict[str, Any] = {}
    prefix, functions = "mpc.", 0
    code: list[tuple[bool, int, str]] = []
    for line, statement in _statements(_without_comments(text), place):
        function = _FUNCTION.match(statement)
        functions += bool(function)
        if functions > 1 or (statement == "return" and not code):
            break
        if function:
            prefix = f"{function[1]}." if function[1] else prefix
        elif not _HARMLESS.fullmatch(statement) and (fields or not _EMPTY.fullmatch(statement)):
            match = _ASSIGNMENT.fullmatch(statement)
            ours = statement.startswith(prefix) or bool(match and match[1] in _TABLES and not _dotted(fields))
            value = _literal(match[2], line, place) if match and ours else None
            if match and value is not None:
                fields[match[1]] = value
            else:
                code.append((not ours, line, statement))
    if not fields and all(foreign for foreign, _, _ in code):
        raise InputError(f"{place} is not a MATPOWER case: it defines no mpc.bus, mpc.gen or mpc.branch.")
    if code:
        _, line, statement = min(code)
        raise InputError(
            f"{place}, line {line}: `{_short(statement)}` is code that may change the tables, and psoopf "
            "runs no code. Write the final numbers, for example with MATPOWER's savecase."
        )
    own = {name.removeprefix(prefix): value for name, value in fields.items() if name.startswith(prefix)}
    return own or {"version": "1"} | fields


def _dotted(fields: dict[str, Any]) -> bool:
    """Whether the file fills a struct; format 1 has plain variables instead."""
    return any("." in name for name in fields)


def _short(statement: str) -> str:
    words = " ".join(statement[:200].split())
    return words if len(words) <= 60 else words[:57] + "..."


def _without_comments(text: str) -> str:
    """The same lines, so that line numbers hold."""
    lines, depth = text.split("\n"), 0
    for k, line in enumerate(lines):
        mark = line.strip()
        depth += mark == "%{"
        if depth:
            lines[k] = ""
            depth -= mark == "%}"
        elif "%" in line or "#" in line or "..." in line:
            lines[k] = _COMMENT.sub(lambda match: match[1] or match[2] or "", line)
    return "\n".join(lines)


def _statements(text: str, place: str) -> Iterator[tuple[int, str]]:
    """Each statement with its first line's number."""
    text += "\n"
    start, at, line, depth = 0, 0, 1, 0
    while mark := (_BRACKET if depth else _MARK).search(text, at):
        at = mark.end()
        if mark[0] in ("[", "{", "("):
            depth += 1
        elif mark[0] in ("]", "}", ")"):
            depth = max(depth - 1, 0)
        elif mark[0] in (";", ",", "\n"):
            if statement := text[start : mark.start()].strip():
                yield line, statement
            line += text.count("\n", start, at)
            start = at
    if depth:
        raise InputError(
            f"{place}, line {line}: the bracket in `{_short(text[start:].split(chr(10))[0])}` is never "
            "closed. The file may be cut off."
        )


def _literal(text: str, line: int, place: str) -> Any:
    """The value that `text` spells out, or None if it has to be computed."""
    if re.fullmatch(_NUMBER, text):
        return _float(text)
    if re.fullmatch(_STRING, text):
        return _unquote(text)
    if text[:1] + text[-1:] == "[]":
        return _matrix(text[1:-1], line, place)
    if text[:1] + text[-1:] == "{}":
        rows: list[list[str]] = [[]]
        for token in re.findall(rf"{_STRING}|[;\n]", text):
            if token in (";", "\n"):
                rows.append([])
            else:
                rows[-1].append(_unquote(token))
        return [row for row in rows if row]
    return None


def _float(text: str) -> float:
    return float(text.replace("d", "e").replace("D", "e"))


def _unquote(text: str) -> str:
    return text[1:-1].replace("''", "'").strip()


def _matrix(body: str, first_line: int, place: str) -> Array:
    """Short rows are padded with NaN: MATLAB refuses them, but cost rows are often written so."""
    rows: list[list[float]] = []
    lines: list[int] = []
    carried = ""
    for line, text in enumerate(body.split("\n"), first_line):
        if text.endswith("..."):
            carried += text[:-3] + " "
            continue
        for row in (carried + text).split(";"):
            if not _ROW.fullmatch(row):
                word = next(word for word in row.replace(",", " ").split() if not re.fullmatch(_NUMBER, word))
                raise InputError(f"{place}, line {line}: `{_short(word)}` is not a number. Write its value.")
            if words := row.replace(",", " ").replace("d", "e").replace("D", "e").split():
                rows.append(list(map(float, words)))
                lines.append(line)
        carried = ""
    width = max(map(len, rows), default=0)
    odd = next((k for k, row in enumerate(rows) if len(row) != len(rows[0])), None)
    if odd is not None and not _is_cost_table(rows):
        raise InputError(
            f"{place}, line {lines[odd]}: this row has {len(rows[odd])} numbers, and the one on line "
            f"{lines[0]} has {len(rows[0])}. Every row of a table needs the same count, with decimal points."
        )
    return np.array([row + [np.nan] * (width - len(row)) for row in rows]).reshape(len(rows), width)


def _is_cost_table(rows: list[list[float]]) -> bool:
    """Whether every row has exactly the numbers that a cost of its model and count needs."""
    return max(map(len, rows)) < 500 and all(
        len(row) > 4 and row[0] in (1, 2) and len(row) == 4 + row[3] * (3 - row[0]) for row in rows
    )
