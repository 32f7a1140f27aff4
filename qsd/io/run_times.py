"""A table with a row for each run: when it ended, and whether it had died."""

import numpy as np

from qsd.arrays import Bools, Floats
from qsd.errors import InputError
from qsd.io.headings import EXPECTED, FATE, INDEX, meaning_of
from qsd.io.run_clock import time_numbers
from qsd.io.run_columns import Columns
from qsd.tables.cells import heading_key, is_missing
from qsd.tables.reading import listed
from qsd.tables.table import Table
from qsd.validation.samples import TimeSample, time_sample

# So many even steps in a row are no sample of extinction times.
EVEN_STEPS = 5
_LETTERS = {"t": 1.0, "y": 1.0, "f": 0.0, "n": 0.0}


def times_of(columns: Columns) -> TimeSample:
    """A table that has a row for each run."""
    table, names, continuous = columns.table, columns.names, columns.continuous
    if columns.process and columns.time is not None:
        columns.where.setdefault("time", columns.time)
    if "time" not in columns.where:
        raise InputError(f"{table.source} has the columns {listed(names)}. {EXPECTED}")
    time = time_numbers(table, columns.where["time"], continuous)
    others = [name for name in names if not INDEX.fullmatch(heading_key(name))]
    if len(others) > 1 and "censored" not in columns.where and columns.in_even_steps(EVEN_STEPS):
        raise InputError(
            f"{table.source}: the times count up in even steps, as those of a trajectory or a "
            f"histogram do, but the columns are {listed(names)}. {EXPECTED} To rename them, use "
            "--columns."
        )
    used, censored = _censored(columns)
    if censored is None and (alive := alive_in(columns)) is not None:
        table.reading.note("runs whose last state is not an end taken as stopped alive")
        censored = alive
    roles = {columns.where[meaning]: meaning for meaning in ("time", *used)}
    is_named = columns.process and not columns.is_count_guessed
    columns.tell("extinction times", roles, columns.own.values() if is_named else ())
    if len(names) == 1:
        _check_lone_column(table, time)
    return time_sample(time, censored, table.place, continuous)


def alive_in(columns: Columns) -> Bools | None:
    """The rows in which a process is not over; None if the table lacks some count."""
    table, process = columns.table, columns.process
    if not process or len(columns.own) < len(process._counts) or columns.is_count_guessed:
        return None
    states = [table.integers(c, table.says(c, is_missing)) for c in columns.own.values()]
    return ~process._law.ended(np.nan_to_num(states))


def are_lives(columns: Columns) -> bool:
    """Whether a table with a column time has a row for each run, and not the counts on the way."""
    table, where, both = columns.table, columns.where, len(columns.own) == 2
    assert columns.time is not None
    times = table.cells[:, columns.time]
    if np.isnan(times).all() and columns.own:  # dates
        return False
    if columns.process:
        if columns.repeated_run is not None:
            return False
        if columns.is_count_guessed and "time" in where:  # it may be the size of an outbreak
            is_ordered = abs(np.sign(np.diff(times)).sum()) == len(times) - 1
            has_sites = any(column != where.get("run") for column in columns.labels)
            may_be_series = (is_ordered or has_sites) and not columns.has_fates
            return not (may_be_series or (times == 0).any() or columns.in_even_steps(2))
        if (alive := alive_in(columns)) is not None:
            # Runs that are stopped alive are stopped at one time, and not at the start.
            are_stopped = columns.has_fates or len(np.unique(times[alive])) < 2
            is_series = (times[alive] == 0).any() or (alive.any() and columns.in_even_steps(2))
            return are_stopped and not is_series
        if "time" not in where or columns.has_fates or len(columns.names) == 1:
            return "time" in where
        return not (columns.own or (times == 0).any() or columns.in_even_steps(EVEN_STEPS))
    if not columns.own:
        return True
    if "generation" in where and ("time" not in where or both):
        return False
    counts = table.cells[:, list(columns.own.values())]
    alive = ~(counts.sum(axis=1) <= 0)
    if (counts == counts[0]).all():  # a parameter, or runs that all died
        return not (both and alive[0] and columns.in_even_steps(1))
    if columns.in_even_steps(2) or (times[alive] == 0).any():
        return False
    if columns.has_fates:
        return True
    # Runs that are stopped alive are stopped at one time, but N alone may be of something else.
    rising = len(times) > 2 and (np.diff(times) > 0).all() and alive[:-1].all()
    may_be_other = not both and alive.all() and columns.repeated_run is None
    may_be_other &= len(times) <= EVEN_STEPS or not (np.diff(np.sort(times)) == 1).all()
    return not (rising or (len(np.unique(times[alive])) > 1 and not may_be_other))


def _flags(table: Table, column: int) -> Floats:
    """A column of 0 and 1, which may be written T and F, or Y and N."""
    if table.says(column, lambda text: text.lower() in _LETTERS).all():
        letters, codes = table.labels(column)
        return np.array([_LETTERS[letter.lower()] for letter in letters])[codes]
    return table.numbers(column)


def _censored(columns: Columns) -> tuple[list[str], Floats | Bools | None]:
    """Which runs were stopped alive, and the columns that say so."""
    table, where = columns.table, columns.where
    if "censored" in where:
        return ["censored"], _flags(table, where["censored"])
    if name := next((each for each in ("extinct", "survived") if each in where), ""):
        values = _flags(table, where[name])
        if (wrong := (values != 0) & (values != 1)).any():
            raise InputError(f"{table.cell(int(np.argmax(wrong)), where[name])} must be 0 or 1.")
        return [name], values == (name == "survived")
    if "status" in where:
        words, codes = table.labels(where["status"])
        fates = [meaning_of(word) for word in words]
        if set(fates) <= {"extinct", "survived", "censored"}:
            return ["status"], np.array([fate != "extinct" for fate in fates])[codes]
    for column, head in enumerate(columns.names):
        if column != where["time"] and FATE.match(heading_key(head)) and not table.is_empty(column):
            raise InputError(
                f"{table.source} has a column {head[:40]!r}, whose 1 could mean dead or alive. "
                "Call it extinct or censored, in the file or with --columns."
            )
    counts = [] if columns.process else list(columns.own.values())
    if counts and (table.cells[:, counts].sum(axis=1) == 0).any():
        table.reading.note("runs that end with N above 0 taken as stopped alive")
        return list(columns.own), np.sum([table.integers(column) for column in counts], axis=0) > 0
    return [], None


def _check_lone_column(table: Table, time: Floats) -> None:
    if table.lines is not None and len(gaps := np.flatnonzero(np.diff(table.lines) > 1) + 1):
        table.reading.warn(
            f"{table.place(gaps[0])} follows a line with no time, which was passed over. If such "
            "lines stand for runs that were stopped alive, the verdict does not hold."
        )
    if len(time) > EVEN_STEPS and time[-1] == time[:-1].sum():
        table.reading.warn(
            f"{table.place(len(time) - 1)} is the sum of all before it. Is it a run?"
        )
