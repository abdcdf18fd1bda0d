"""Dates and times of day as people write them."""

import re
from contextlib import suppress
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

SERIAL_ZERO = date(1899, 12, 30).toordinal()  # a spreadsheet counts days from here
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_OTHER_MONTHS = {"mär": 3, "mrz": 3, "mai": 5, "okt": 10, "dez": 12}
WEEKDAYS = ("mon", "tue", "wed", "thu", "fri", "sat", "sun")
_WEEKDAY = re.compile(rf"\b(?:{'|'.join(WEEKDAYS)})[a-z]*\b[.,]?")
_CLOCK = re.compile(
    r"(?:^|(?<=[\st_,]))(?P<hour>\d{1,3})"
    r"(?:(?P<mark>[:.h])(?P<minute>\d\d)(?:[:.](?P<second>\d\d(?:\.\d+)?))?)?"
    r"\s*(?P<half>[ap]\.?m\b\.?|uhr)?\s*(?:[ab*](?![a-z]))?\s*"
    r"\(?(?P<zone>z|[a-z]{2,4}t|utc)?\s*(?P<offset>[+-]\d\d?(?::?\d\d)?)?\)?$"
)
_NUMERIC_DATE = re.compile(r"(\d{1,4})([-./])\s?(\d{1,2})\2\s?(\d{1,4})\.?")
# Between them, these change their clocks on the days and at the hours that most of the world does.
_ZONES = (
    *("Europe/London", "Europe/Berlin", "Europe/Helsinki", "America/New_York", "America/Santiago"),
    *("America/Sao_Paulo", "America/Mexico_City", "Australia/Sydney", "Pacific/Auckland"),
    *("Asia/Jerusalem", "Asia/Tehran", "Africa/Cairo"),
)
_SUMMER = re.compile(r"[a-z]{1,2}dt|[cew]est|bst|ist")


@dataclass(frozen=True)
class Stamp:
    day: int | None = None  # as `date.toordinal` counts
    hour: float | None = None  # of that day
    offset: float | None = None  # hours by which the clock is ahead; only its changes matter


def read_stamp(text: str, day_first: bool) -> Stamp | None:
    """A date, a time of day, or both. None for anything else, such as a bare number."""
    if len(text) > 60:
        return None
    text = " ".join(_WEEKDAY.sub(" ", text.casefold()).split())
    text = text.replace("noon", "12 pm").replace("midnight", "12 am")
    if (day := read_date(text, day_first)) is not None:
        return Stamp(day)
    clock = _CLOCK.search(text)
    if clock is None:
        return None
    before = text[: clock.start()].rstrip(" t_,")
    hour, minute = int(clock["hour"]), int(clock["minute"] or 0)
    if minute > 59 or not (before or clock["half"] or clock["mark"] in (":", "h")):
        return None
    if clock["half"] and clock["half"] != "uhr":
        if not 1 <= hour <= 12:
            return None
        hour = hour % 12 + (12 if clock["half"][0] == "p" else 0)
    time = round(3600 * hour + 60 * minute + float(clock["second"] or 0)) / 3600
    if elapsed := re.fullmatch(r"(\d{1,4}) days?", before):
        return Stamp(None, time + 24 * int(elapsed[1]))
    day = read_date(before, day_first) if before else None
    if before and day is None:
        return None
    if day is not None and 0 <= day - SERIAL_ZERO <= 2:  # a spreadsheet's way to hold a time alone
        day = None
    return Stamp(day, time, _offset(clock["zone"], clock["offset"]))


def _offset(zone: str | None, offset: str | None) -> float | None:
    if offset:
        digits = offset[1:].replace(":", "")
        hours = int(digits) if len(digits) <= 2 else int(digits[:-2]) + int(digits[-2:]) / 60
        return -hours if offset[0] == "-" else hours
    return None if zone is None else float(bool(_SUMMER.fullmatch(zone)))


def read_date(text: str, day_first: bool) -> int | None:
    """`day_first` settles 01/02/2024. Dates with points always have their day first."""
    if numeric := _NUMERIC_DATE.fullmatch(text):
        a, b, c = int(numeric[1]), int(numeric[3]), int(numeric[4])
        if len(numeric[1]) == 4:
            return day_number(a, b, c)
        return day_number(c, b, a) if day_first or numeric[2] == "." else day_number(c, a, b)
    if re.fullmatch(r"(?:19|20)\d{6}", text):
        return day_number(int(text[:4]), int(text[4:6]), int(text[6:]))
    words = re.findall(r"[^\W\d]+|\d+", re.sub(r"(?<=\d)(?:st|nd|rd|th)\b", "", text))
    months = [month_number(word) for word in words if not word.isdigit()]
    figures = [word for word in words if word.isdigit()]
    if len(months) != 1 or months[0] is None or len(figures) not in (1, 2) or ":" in text:
        return None
    if len(figures[0]) == 4:
        day, year = (*figures[1:], "1")[0], figures[0]
    else:
        day, year = figures[0], (*figures[1:], "2001")[0]
    return day_number(int(year), months[0], int(day))


def month_number(word: str) -> int | None:
    start = word[:3].casefold()
    return _MONTHS.index(start) + 1 if start in _MONTHS else _OTHER_MONTHS.get(start)


def day_number(year: int, month: int, day: int) -> int | None:
    try:
        return date(year + 2000 if year < 100 else year, month, day).toordinal()
    except (ValueError, OverflowError):
        return None


def clock_changes(hours: float) -> set[float]:
    """The hours by which some country's clocks jump near a local time, counted from day 0 of the calendar."""
    changes = set()
    for name in _ZONES:
        with suppress(ZoneInfoNotFoundError, OverflowError):
            moment = datetime.min.replace(tzinfo=ZoneInfo(name)) + timedelta(hours=hours - 24)
            before, after = ((moment + timedelta(hours=k)).utcoffset() or timedelta() for k in (-2.01, 2.01))
            changes.add((after - before) / timedelta(hours=1))
    return changes - {0.0}
