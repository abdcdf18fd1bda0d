"""Which files are psoopf's in a folder of the first release, which kept no checksums."""

import csv
import math
import os
import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from psoopf.files.reading import read_json, read_text
from psoopf.files.writing import cell
from psoopf.study.store import read_record

# A result's files were written in one go. One that is much older or newer than the first is the user's.
_SECONDS_APART, _SECONDS_PER_FILE = 120, 2


def result_files(folder: Path) -> Iterator[str]:
    if result := _document(folder / "result.json", "psoopf", "files", "tables"):
        listed = result["files"] if isinstance(result["files"], list) else []
        names = [name for name in listed if isinstance(name, str) and "/" not in name]
        yield from _written_with(folder / "result.json", names, result["tables"])
    if _document(folder / "comparison.json", "format", "case", "rows"):
        yield from _written_with(folder / "comparison.json", ["comparison.csv", "comparison.png"], {})
        for path in folder.glob("result-*.json"):  # also those of an earlier comparison, which were left
            if re.match(r"result-\d+-", path.name) and _document(path, "psoopf", "setpoints"):
                yield path.name
    if _document(folder / "front.json", "format", "objectives", "compromise"):
        yield from _written_with(folder / "front.json", ["front.csv", "front.png", "compromise.json"], {})


def study_files(folder: Path, fixed_names: Iterable[str]) -> Iterator[str]:
    """The report's page was written last, so a file that is much newer has been edited."""
    if read_record(folder).digests > 1:  # begun by a later release
        return
    page = folder / "report.html"
    latest = os.path.getmtime(page) + _SECONDS_APART if page.is_file() else math.inf
    for name in (*fixed_names, *(f"figures/{path.name}" for path in folder.glob("figures/*"))):
        if os.path.isfile(folder / name) and os.path.getmtime(folder / name) <= latest:
            yield name


def _document(path: Path, *keys: str) -> dict[str, Any]:
    """The JSON object at `path` if it has these keys, and else an empty one."""
    with suppress(ValueError):
        document = read_json(path)
        if isinstance(document, dict) and all(key in document for key in keys):
            return document
    return {}


def _written_with(first: Path, names: list[str], tables: Any) -> Iterator[str]:
    yield first.name
    allowed = _SECONDS_APART + _SECONDS_PER_FILE * len(names)
    for name in names:
        path = first.parent / name
        with suppress(OSError, ValueError, LookupError, TypeError, csv.Error):
            is_table = path.suffix == ".csv" and path.stem in tables
            in_time = abs(os.path.getmtime(path) - os.path.getmtime(first)) <= allowed
            if _holds(path, tables[path.stem]) if is_table else in_time:
                yield name


def _holds(path: Path, table: Mapping[str, list[Any]]) -> bool:
    """Whether a CSV file still says what result.json says."""
    header, *rows = csv.reader(read_text(path).splitlines(keepends=True))
    if sorted(header) != sorted(table):
        return False
    return all(
        _is_written_as(value, row[k])
        for k, column in enumerate(header)
        for value, row in zip(table[column], rows, strict=True)
    )


def _is_written_as(value: Any, text: str) -> bool:
    if value is None:
        return text in ("", "inf", "-inf")
    if isinstance(value, bool | str):
        return text == str(cell(value))
    return isinstance(value, list) or float(text) == value
