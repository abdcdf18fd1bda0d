"""Tables as the sheets of one Excel workbook."""

import io
import math
from collections.abc import Mapping
from typing import Any

import pandas as pd
from openpyxl import Workbook
from openpyxl.cell import WriteOnlyCell
from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE

from psoopf.core.errors import InputError

MAX_ROWS = 1_048_575  # of a sheet, below its header


def workbook(sheets: Mapping[str, pd.DataFrame]) -> bytes:
    book = Workbook(write_only=True)
    for name, table in sheets.items():
        if len(table) > MAX_ROWS:
            raise InputError(
                f"The table {name} has {len(table):,} rows, more than Excel holds. Name a folder."
            )
    for name, table in sheets.items():
        sheet = book.create_sheet(name)
        sheet.freeze_panes = "A2"
        table = table if table.index.names == [None] else table.reset_index()
        for row in (table.columns, *table.itertuples(index=False)):
            sheet.append([_cell(sheet, value) for value in row])
    content = io.BytesIO()
    book.save(content)
    return content.getvalue()


def _cell(sheet: Any, value: Any) -> Any:
    """Text stays text, also where it starts like a formula."""
    if isinstance(value, list | tuple):
        value = " ".join(map(str, value))
    if isinstance(value, str):
        cell = WriteOnlyCell(sheet, ILLEGAL_CHARACTERS_RE.sub(" ", value)[:32_767])
        cell.data_type = "s"
        return cell
    return None if isinstance(value, float) and not math.isfinite(value) else value


def summary_sheet(document: Mapping[str, Any]) -> pd.DataFrame:
    """The single values of a result's document, and then its notes."""
    rows = [(key, value) for key, value in document.items() if not isinstance(value, list | dict)]
    return pd.DataFrame(
        [*rows, *(("note", note) for note in document.get("notes", ()))], columns=["item", "value"]
    )
