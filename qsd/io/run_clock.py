"""The time of each row of a table: from generations, years, dates, or a year and a part of it."""

import re
from collections.abc import Callable, Mapping
from datetime import date
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from qsd.arrays import Bools, Floats
from qsd.errors import InputError
from qsd.io.headings import RENAME, preference
from qsd.tables.cells import ONE_GROUP, is_missing
from qsd.tables.dates import SERIAL_EPOCH, date_readings, ordinals, split_years, unwrapped
from qsd.tables.table import Table, joined
from qsd.validation.order import Clock, runs_by_time

# The numbers that are plainly years.
FIRST_YEAR, LAST_YEAR = 1600, 2200
# Under the heading "date", the numbers that are a spreadsheet's days: 1927 to 2119.
_SERIALS = 10_000, 80_000
_YEAR_0 = -720_000  # about, in days since 1970
# The steps that dates may have, with their lengths in days and how NumPy prints them.
_UNITS = {
    "year": (365.25, "Y"),
    "month": (30.44, "M"),
    "week": (7, "D"),
    "day": (1, "D"),
    "hour": (1 / 24, "h"),
}
# By this share of a step, a census may be early or late.
_JITTER = 0.3
# The parts of a year, and the most that it has of each.
_PARTS = {"month": 12, "day": 366, "week": 53, "quarter": 4, "season": 4}
_SEASONS = {"spring": 1, "summer": 2, "autumn": 3, "fall": 3, "winter": 4}
_PER = (
    "The model's rates were taken to be per {}. If they are not, give a column time in their unit."
)
_BACKWARDS = re.compile(r"(?i)\b(b\.?p|b\.?ce?|before)\b|(ago|bp)\W*$")


class Timing(NamedTuple):
    """The time of each row, in the model's unit, and the columns that give it."""

    time: Floats
    clock: Clock
    columns: tuple[int, ...]
    warning: str = ""


def _is_word(text: str) -> bool:
    return not (is_missing(text) or ONE_GROUP.fullmatch(text) or _is_infinite(text))


def _is_infinite(text: str) -> bool:
    return text.lower() in ("inf", "infinity")


def time_numbers(table: Table, column: int, continuous: bool) -> Floats:
    """Times that are numbers. In continuous ones a point is decimal, whatever follows it."""
    if not continuous:
        return table.integers(column)
    endless = table.says(column, _is_infinite) | (table.cells[:, column] == np.inf)
    has_commas = "," in table.thousands.get(column, (0, ""))[1]
    times = (table.counts if has_commas else table.numbers)(column, endless)
    return np.where(endless, np.inf, times)


def spells_times(table: Table, column: int) -> bool:
    """Whether a column holds dates, or seasons such as 1995/96."""
    if not table.says(column, _is_word).all():
        return False
    texts = table.labels(column).distinct
    return split_years(texts) is not None or bool(date_readings(texts))


def _gaps(time: Floats, run: Any) -> Floats:
    """Between the successive times of each run."""
    codes = runs_by_time(time, False) if run is None else run
    order = np.lexsort((time, codes))
    return np.asarray(np.diff(time[order])[np.diff(codes[order]) == 0])


def _distinct(time: Floats, run: Any) -> int:
    return len(np.unique(time if run is None else np.c_[run, time], axis=0))


def _of_days(days: Floats, run: Any, continuous: bool, columns: tuple[int, ...]) -> Timing:
    """Dates, counted in the longest unit that the usual gap between them is not well short of."""
    gaps = _gaps(days, run)
    usual = np.median(gaps[gaps > 0]) if gaps.any() else 1.0
    unit = next((u for u, (size, _) in _UNITS.items() if usual >= (1 - _JITTER) * size), "hour")
    size, code = _UNITS[unit]
    # Dates that are always 10 or 28 days apart slip against the weeks or the months.
    slips = abs(usual - size * round(usual / size)) * len(gaps) > 2 * _JITTER * size
    if slips and size > 1 and not continuous and (gaps == usual).all():
        unit, (size, code) = "day", _UNITS["day"]
    if in_months := code in "YM":
        months = days.astype("M8[D]").astype("M8[M]")
        within = (days - months.astype("M8[D]").astype(float)) / 31
        time = (months.astype(float) + within) / (12 if unit == "year" else 1)
    else:
        time = days / size
    # The usual point of the step, as a circular mean: a winter count may fall either side of 1 Jan.
    phase = float(np.angle(np.exp(2j * np.pi * time).sum()) / (2 * np.pi) + 1e-9) % 1 - 1e-9
    steps, warning = np.rint(time - phase), ""
    if continuous:
        steps, phase = time, 0.0
        warning = _PER.format(unit)
    elif np.abs(time - phase - steps).max() > _JITTER:
        steps, phase = np.floor(time), 0.0
        warning = f"The dates are unevenly spaced, but each {unit} was taken as one generation."
    # Times may not be negative, and the files of a folder must share their origin.
    origin = np.floor(steps.min() if continuous else _YEAR_0 / size)

    def spell(step: float) -> str:
        if in_months:
            return str(np.datetime64(int(step + origin), code))  # type: ignore[call-overload]
        hours = round((step + origin + phase) * size * 24)
        return str(np.datetime64(hours, "h").astype(f"M8[{code}]"))

    return Timing(steps - origin, Clock(unit, spell, True, True), columns, warning)


def _of_dates(
    table: Table, column: int, readings: list[Floats], run: Any, continuous: bool
) -> Timing:
    """Where day and month could be swapped, the reading whose dates are evenly spaced."""
    found = [_of_days(days, run, continuous, (column,)) for days in readings]
    if len(found) == 1 or (not continuous and np.array_equal(found[0].time, found[1].time)):
        return found[0]
    even = [own for own in found if not continuous and (_gaps(own.time, run) == 1).all()]
    row = int(np.argmax(readings[0] != readings[1]))
    doubt = f"{table.cell(row, column)} is {table.text(row, column)}, whose day may come first or "
    if len(even) != 1:
        raise InputError(doubt + "second. Write the dates as 2024-12-31.")
    way = "first" if even[0] is found[0] else "second"
    return even[0]._replace(warning=doubt + f"second. It was taken as {way}, which leaves no gaps.")


def _read(table: Table, column: int, unit: str, run: Any, continuous: bool) -> Timing:
    """One column, whose heading gives the `unit` unless it holds dates."""
    if table.names and _BACKWARDS.search(table.names[column]):
        raise InputError(f"{table.cell(0, column)} counts backwards. Give times that rise.")
    spell: Callable[[float], str] = "{:.12g}".format
    words = table.says(column, _is_word)
    if words.any():
        texts, codes = table.labels(column)
        if (values := split_years(texts)) is not None:
            unit, spell = "year", lambda year: f"{year:.0f}/{(year + 1) % 100:02.0f}"
        elif readings := date_readings(texts):
            return _of_dates(table, column, [days[codes] for days in readings], run, continuous)
        elif (values := ordinals(texts)) is None:
            row = int(words.argmax())
            raise InputError(
                f"{table.cell(row, column)} is {table.text(row, column)[:40]!r}. Times must all be "
                "numbers, or all be dates of one form, such as 2024-12-31."
            )
        time = values[codes]
    else:
        time = time_numbers(table, column, continuous)
        if unit == "date" and _SERIALS[0] < time.min() <= time.max() < _SERIALS[1]:
            return _of_days(time - SERIAL_EPOCH, run, continuous, (column,))
        if unit in ("date", "month") and time.min() > 100 * FIRST_YEAR:  # as in 19950612
            texts, codes = table.labels(column)
            if readings := date_readings(texts):
                return _of_days(readings[0][codes], run, continuous, (column,))
        time = unwrapped(time) if unit == "year" else time
    is_census = unit not in ("time", "generation")
    is_dated = is_census and unit not in _UNITS.keys() - {"year"} and time.min() >= FIRST_YEAR
    if is_dated and not continuous and not np.ptp(time % 1):  # as in 1995.5, for midsummer
        time = np.floor(time)
    warning = _PER.format(unit) * (continuous and unit in ("census", "period", "season"))
    return Timing(time, Clock(unit, spell, is_census, bool(is_dated)), (column,), warning)


def _refuse_wrap(table: Table, column: int, part: Floats, same: Bools) -> None:
    """Months that run from 7 to 12 and then from 1 to 6 must not be sorted."""
    moves = np.abs(np.diff(part))
    wraps = same & (moves == np.ptp(part)) & (moves > 2)
    is_cycle = len(np.unique(part)) > 2 or np.ptp(part) >= _PARTS["month"] - 1  # not April, October
    if is_cycle and wraps.any() and (moves[same & ~wraps] == 1).all():
        row = int(wraps.argmax()) + 1
        raise InputError(
            f"{table.cell(row, column)} goes from {table.text(row - 1, column)} to "
            f"{table.text(row, column)}, as if a new year began. Give each row's date in full."
        )


def _seasons(table: Table, column: int, year: Floats, same: Bools) -> Floats:
    """Named seasons, by number. Only the order of the rows can tell if winter begins the year."""
    texts, codes = table.labels(column)
    last = np.array([_SEASONS.get(text.lower(), np.nan) for text in texts])[codes]
    fits = [
        part
        for part in (last, last % 4)
        if len(np.unique(np.sign(np.diff(5 * year + part))[same])) == 1 or 4 not in last
    ]
    if np.isnan(last).any() or not fits or (4 in last and len(fits) > 1):
        raise InputError(
            f"{table.cell(0, column)} does not show the order of the seasons within a year. "
            "Number them from 1."
        )
    return np.asarray(fits[0])


def _within_years(
    table: Table, years: Timing, parts: Mapping[str, int], run: Any, continuous: bool
) -> Timing | None:
    """From the year and its month, day, week or season; None if no column holds such a part."""
    year, values = years.time, dict[str, Floats]()
    same = np.ones(len(year) - 1, dtype=bool) if run is None else np.diff(run) == 0
    for unit, column in parts.items():
        is_named = unit == "season" and table.says(column, str.isalpha).all()
        read = partial(_read, table, column, unit, run, False)
        part = _seasons(table, column, year, same) if is_named else read().time
        if part.min() >= 0 and part.max() <= _PARTS[unit]:
            values[unit] = part
    if not values or (year % 1).any():
        return None
    unit = next(each for each in _PARTS if each in values)
    part, used = values[unit], (*years.columns, parts[unit])
    _refuse_wrap(table, parts[unit], part, same & (np.diff(year) == 0))
    if unit in ("month", "week", "day") and spells_times(table, years.columns[0]):
        raise InputError(
            f"{table.cell(0, years.columns[0])} is {table.text(0, years.columns[0])}, which does "
            f"not say in which year a {unit} lies. Give each row's date in full."
        )
    new_year = (year - 1970).astype("M8[Y]")
    if unit == "month":
        first = (new_year + (part - 1).astype("m8[M]")).astype("M8[D]").astype(float)
        if "day" not in values or values["day"].max() > 31:
            return _of_days(first, run, continuous, used)
        return _of_days(first + values["day"] - 1, run, continuous, (*used, parts["day"]))
    if unit == "day":
        return _of_days(new_year.astype("M8[D]").astype(float) + part - 1, run, continuous, used)
    if unit == "week" and part.max() == 53:  # of the ISO calendar, whose first holds 4 January
        fourth = new_year.astype("M8[D]").astype(float) + 3
        monday = fourth - (fourth + date(1970, 1, 1).weekday()) % 7
        return _of_days(monday + 7 * (part - 1), run, continuous, used)
    each = np.unique(part) if unit == "season" else np.arange(1.0, _PARTS[unit] + (unit != "week"))
    if not np.isin(part, each).all():
        return None

    def spell(step: float) -> str:
        return f"{step % len(each) + 1:.0f} of {step // len(each):.0f}"

    time = year * len(each) + np.searchsorted(each, part)
    warning = _PER.format(unit) * continuous
    return Timing(time, Clock(unit, spell, True, True), used, warning)


def _is_sorted(timing: Timing, run: Any) -> bool:
    """Whether the time only rises, or only falls, from each row to the next of its run."""
    moves = np.diff(timing.time)[slice(None) if run is None else np.diff(run) == 0]
    return not (moves > 0).any() or not (moves < 0).any()


def _checked_against(table: Table, main: Timing, other: Timing, run: Any) -> Timing:
    """A column that numbers the rows must not hide a gap or a disorder that the calendar shows."""
    codes = runs_by_time(main.time, False) if run is None else run
    order = np.lexsort((main.time, codes))
    own, others = (np.diff(each.time[order]) for each in (main, other))
    steps = np.flatnonzero((np.diff(codes[order]) == 0) & (own > 0))
    if not len(steps):
        return main
    slopes = others[steps] / own[steps]
    odd = ~np.isclose(slopes, np.median(slopes), rtol=0.01) | (slopes <= 0)
    if not odd.any():
        return main._replace(columns=main.columns + other.columns)
    are_unrelated = slopes.min() < 0 < slopes.max()
    if (
        are_unrelated
        and not other.clock.dated
        and (_is_sorted(main, run) or not _is_sorted(other, run))
    ):
        return main  # the other is days of effort, perhaps
    if main.clock.unit != "generation" and are_unrelated:
        return other  # the first is a time of day, or a temperature T
    is_short = other.clock.unit in ("day", "hour", "minute")
    is_loose = other.warning or (is_short and (other.clock.dated or np.median(slopes) != 1))
    is_own = main.clock.unit == "generation" or (main.time % 1).any()
    if is_own and is_loose and slopes.min() >= 0:
        return main  # the dates on which generations or events were logged need not be even
    before, row = order[steps[odd.argmax()] :][:2].tolist()
    seen = [
        f"{each.clock.unit} {each.clock.spell(each.time[before])} is followed by "
        f"{each.clock.spell(each.time[row])}"
        for each in (main, other)
    ]
    raise InputError(
        f"{table.place(row)}: two columns give the time, and disagree: {seen[0]}, but {seen[1]}. "
        f"Say which is the time. {RENAME}"
    )


def timing_of(table: Table, units: Mapping[int, str], run: Any, continuous: bool) -> Timing | None:
    """From the columns that may give the time, the likeliest first, with their `units`."""
    found, errors = list[Timing](), dict[str, InputError]()
    for column, unit in units.items():
        try:
            found.append(_read(table, column, unit, run, continuous))
        except InputError as error:
            # Beside another time, a column of words such as "09:30" or "before" is none.
            are_words = unit != "year" and table.says(column, _is_word).all()
            errors.setdefault("" if are_words else unit, error)
    # A damaged column is an error, unless a better one gives the time.
    for unit, failure in errors.items():
        rank = partial(preference, continuous=continuous)
        if not found or (unit and rank(unit) <= rank(units[found[0].columns[0]])):
            raise failure
    if not found:
        return None
    timing = _chosen(table, units, found, run, continuous) if len(units) > 1 else found[0]
    if timing.clock.unit in _PARTS and not timing.clock.dated:
        time, same = timing.time, True if run is None else np.diff(run) == 0
        if _distinct(time, run) == len(time):
            _refuse_wrap(table, timing.columns[0], time, np.broadcast_to(same, len(time) - 1))
    return timing


def _chosen(
    table: Table, units: Mapping[int, str], found: list[Timing], run: Any, continuous: bool
) -> Timing:
    """The model's own time if that is given, and else the column that tells most rows apart."""
    has_own = not found[0].clock.census and np.ptp(found[0].time) > 0
    years = next((own for own in found if units[own.columns[0]] == "year"), None)
    if years and not has_own and _distinct(years.time, run) < len(years.time):
        parts = {unit: column for column, unit in units.items() if unit in _PARTS}
        finer = _within_years(table, years, parts, run, continuous)
        found = [years, finer, *found[1:]] if finer else found
    elif any(own.clock.dated for own in found):  # beside which a month alone is no time
        found = [own for own in found if own.clock.dated or own.clock.unit not in _PARTS]
    if len(found) == 1:
        return found[0]
    counts = [_distinct(own.time, run) for own in found]
    best = 0 if has_own else int(np.argmax(counts))
    main = found[best]
    may_recur = not (has_own or main.clock.dated)
    if years and may_recur and _distinct(joined(years.time, main.time), run) > counts[best]:
        return years  # the other numbers the visits of each year, which are no generations
    for other, count in zip(found, counts, strict=True):
        is_calendar = other.clock.dated or other.clock.unit in _UNITS
        has_gap = may_recur and other.clock.dated and (_gaps(other.time, run) > 1).any()
        if (
            (has_gap or (is_calendar and count >= counts[best]))
            and not main.clock.dated
            and other is not main
        ):
            main = _checked_against(table, main, other, run)
    return main
