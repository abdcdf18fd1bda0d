"""A profile's rows are hours. Ramps, energy and costs rest on that, so no gap or other step may pass."""

import re
from datetime import datetime
from itertools import pairwise

from psoopf.core.errors import InputError
from psoopf.files.cells import readings
from psoopf.files.table import Table

TIME_COLUMNS = {
    "period": ("hour", "hours", "t", "h", "hr", "interval", "hour ending", "index"),
    "time": ("timestamp", "date time", "snapshot"),
    "date": ("day",),
}
_CLOCK = re.compile(r"(?<![\d:+])(\d{1,2}):(\d\d)(?::\d\d)?\s*([ap]m)?", re.IGNORECASE)
_SERIAL_DATES = 20_000  # above this, a number is a spreadsheet's count of days
_DATE = re.compile(r"\d{1,4}[-./]\d{1,2}[-./]\d{1,4}")


def check_hours(table: Table) -> None:
    """Look at every column that tells the time, with a name or without."""
    named = {table.columns[name]: name for name in TIME_COLUMNS if name in table}
    timed, dates = False, None
    for position in range(len(table.headers)):
        cells = [table.sheet.cell(line, position) for line in table.lines]
        texts = [f"{cell:.15g}" if isinstance(cell, float) else cell or "" for cell in cells]
        day_number = named.get(position) == "date" and all(text.isdigit() for text in texts)
        if day_number or _DATE.fullmatch(texts[0]):
            dates = texts
        elif position in named or _CLOCK.search(texts[0]):
            timed = True
            for row, (before, now) in enumerate(pairwise(texts), 1):
                if not _one_hour_apart(before, now):
                    raise _not_hourly(table, row, before, now)
    if dates and not timed and len(set(dates)) == len(dates) > 1:
        raise _not_hourly(table, 1, *dates[:2])


def _not_hourly(table: Table, row: int, before: str, now: str) -> InputError:
    return InputError(
        f"{table.where(row)}: {now[:40]} is not one hour after {before[:40]}. "
        "A profile has one row for each hour, in order."
    )


def _one_hour_apart(before: str, now: str) -> bool:
    """True also for labels that tell no time."""
    if _DATE.match(before) and _CLOCK.search(before):
        try:
            return (
                abs((datetime.fromisoformat(now) - datetime.fromisoformat(before)).total_seconds() - 3600)
                < 36
            )
        except (TypeError, ValueError):
            pass  # another way to write dates: the clock alone decides
    first, second = _hour(before), _hour(now)
    if first is None or second is None:
        return first is None
    hours = (second - first) * (24 if first > _SERIAL_DATES else 1)
    return any(abs(hours - step) < 0.01 for step in (1, -23))


def _hour(text: str) -> float | None:
    if clock := _CLOCK.search(text):
        hour = int(clock[1]) % 12 + 12 * (clock[3].lower() == "pm") if clock[3] else int(clock[1])
        return hour + int(clock[2]) / 60
    if values := readings(text):
        return min(values.values())
    label = re.fullmatch(r"(?:h|hr|hour|t)\s*(\d{1,6})", text, re.IGNORECASE)
    return float(label[1]) if label else None
