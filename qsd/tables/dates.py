"""Which times a column of text spells. One form must fit all of its cells."""

import re
from collections.abc import Sequence
from datetime import datetime

import numpy as np

from qsd.arrays import Floats

_EPOCH = datetime(1970, 1, 1)
# The day 1970-01-01 in a spreadsheet's count of days.
SERIAL_EPOCH = 25569
# Yearly rows from 0 to 99 with so long a gap are those of a series that passes 2000.
_CENTURY_GAP = 30
# Of two digits, 49 is this year and 50 is 1950, as in a spreadsheet.
_LAST_SHORT_YEAR = 2049
# For `strptime`, with a space for any separator. The day may come before the month, or after it.
_DATES = (
    *("%Y %m %d", "%d %m %Y", "%m %d %Y", "%d %m %y", "%m %d %y"),
    *("%d %b %Y", "%b %d %Y", "%Y %b %d", "%d %b %y"),
    *("%Y %m", "%m %Y", "%b %Y", "%Y %b", "%b %y"),
)
_MONTH = re.compile(
    r"\b(?=(\w{3}))(?:jan(?:uary)?|feb(?:ruary)?|mar(?:ch)?|apr(?:il)?|may|june?|july?|aug(?:ust)?"
    r"|sept?(?:ember)?|oct(?:ober)?|(?:nov|dec)(?:ember)?)\b"
)
_WEEKDAY = re.compile(r"^(mon|tues?|wed(nes)?|thu(rs)?|fri|sat(ur)?|sun)(day)?\b")
_PART_OF_YEAR = re.compile(rf"{_MONTH.pattern}\.?|spring|summer|autumn|fall|winter|(q|week) ?\d+")
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_TIME_OF_DAY = re.compile(
    r"[t ](\d\d?):(\d\d)(?::(\d\d(?:\.\d+)?))? ?([ap]m)? ?(?:z|utc|[+-]\d\d:?\d\d)?$"
)
_SPLIT_YEAR = re.compile(r"((?:\d\d)?\d\d) ?[/_-] ?((?:\d\d)?\d\d)")
_NUMBERED = re.compile(r"([^\W\d]+[ ._#]*)(\d{1,9})")


def split_years(texts: Sequence[str]) -> Floats | None:
    """The first year of each of some seasons, such as 1995/96."""
    found = [match for text in texts if (match := _SPLIT_YEAR.fullmatch(text))]
    if len(found) < len(texts) or any((int(m[2]) - int(m[1])) % 100 != 1 for m in found):
        return None
    return unwrapped(np.array([float(match[1]) for match in found]))


def unwrapped(years: Floats) -> Floats:
    """Years of two digits that pass from 99 to 00, in full."""
    if years.max() != 99 or years.min() != 0:
        return years
    gaps = np.diff(seen := np.unique(years))
    if gaps.max() < _CENTURY_GAP or np.median(gaps) > 1:
        return years
    return years + np.where(years <= seen[gaps.argmax()], 2000, 1900)


def ordinals(texts: Sequence[str]) -> Floats | None:
    """The numbers of months that are named, or those after a shared word, as in "Day 3"."""
    months = [match[1] for text in texts if (match := _MONTH.fullmatch(text.lower().rstrip(".")))]
    if len(months) == len(texts):
        return np.array([1.0 + _MONTHS.index(month) for month in months])
    found = [match for text in texts if (match := _NUMBERED.fullmatch(text.lower()))]
    if len(found) < len(texts) or len({match[1] for match in found}) > 1:
        return None
    return np.array([float(match[2]) for match in found])


def is_part_of_year(text: str) -> bool:
    return bool(_PART_OF_YEAR.fullmatch(text.lower()))


def _day(date: str, form: str) -> int:
    moment = datetime.strptime(date, form)
    if "%y" in form and moment.year > _LAST_SHORT_YEAR:
        moment = moment.replace(year=moment.year - 100)
    return (moment - _EPOCH).days


def _date_and_time(text: str) -> tuple[str, float]:
    """The date, with single spaces between its parts; and the time, as a fraction of a day."""
    text, seconds = _WEEKDAY.sub("", text.lower()), 0.0
    if found := _TIME_OF_DAY.search(text):
        hour = int(found[1]) % 12 + 12 * (found[4] == "pm") if found[4] else int(found[1])
        seconds = 3600 * hour + 60 * int(found[2]) + float(found[3] or 0)
        text = text[: found.start()]
    text = re.sub(r"^(\d{4})(\d\d)(\d\d)?$", r"\1 \2 \3", text)
    text = re.sub(r"^(\d{4})[ -]?q([1-4])$", lambda m: f"{m[1]} {3 * int(m[2]) - 2}", text)
    parts = re.findall(r"\d+|[^\W\d_]+", re.sub(r"(?<=\d)(st|nd|rd|th)\b", "", text))
    return _MONTH.sub(r"\1", " ".join(parts)), seconds / 86400


def date_readings(texts: Sequence[str]) -> list[Floats]:
    """Days since 1970: no list if these are no dates, and two if day and month could be swapped."""
    dates, times = zip(*map(_date_and_time, texts), strict=True)
    readings = {}
    for form in _DATES:
        try:
            days = tuple(_day(date, form) for date in dates)
        except ValueError:
            continue
        readings[days] = np.add(days, times)
    return list(readings.values())
