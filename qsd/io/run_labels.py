"""The run of each row of a table, from its sites, plots or replicates."""

import re
from collections.abc import Sequence
from itertools import combinations
from typing import Any

import numpy as np

from qsd.arrays import Floats, Ints
from qsd.errors import InputError
from qsd.io.headings import RENAME, is_no_label, meaning_of
from qsd.io.run_clock import FIRST_YEAR, LAST_YEAR, spells_times
from qsd.io.run_columns import Columns
from qsd.tables.cells import heading_key, is_missing
from qsd.tables.dates import ordinals
from qsd.tables.table import joined
from qsd.validation.order import runs_by_time

# In a column of times with some left out, at least this share of the gaps are the usual one.
_EVEN = 0.6
# So many rises in a row, or falls, are those of a time.
_MONOTONE = 3


def _repeats(codes: Any) -> bool:
    return len(np.unique(codes)) < len(codes)


def _run_is_enough(columns: Columns, kinds: Ints | None) -> bool:
    """Whether the columns called run and generation, or time, tell all rows apart."""
    run, time = columns.repeated_run, columns.time
    if run is None or time is None or heading_key(columns.names[columns.where["run"]]) != "run":
        return False
    times = columns.table.cells[:, time]
    is_sorted = (run[1:] > run[:-1]) | ((run[1:] == run[:-1]) & (times[1:] > times[:-1]))
    return bool(is_sorted.all()) or not _repeats(joined(run, times, kinds))


def _stacked_runs(columns: Columns, kinds: Ints | None) -> Ints | None:
    """A simulator's runs that have no column run, if each begins at the same time."""
    if columns.time is None or columns.repeated_run is not None:
        return None
    times = columns.table.cells[:, columns.time]
    runs = runs_by_time(times, columns.continuous)
    starts = times[np.r_[True, np.diff(runs) > 0]]
    is_sound = len(starts) > 1 and (starts == starts[0]).all()
    return runs if is_sound and not _repeats(joined(runs, times, kinds)) else None


def _is_covariate(columns: Columns, column: int, run: Any, kinds: Ints | None) -> bool:
    """Whether a column such as "stock" has numbers that come and go within a simulator's run."""
    table, time = columns.table, columns.time
    if time is None or column == columns.where.get("run"):
        return False
    values, times = table.cells[:, column], table.cells[:, time]
    if not np.isfinite([values, times]).all() or _repeats(keys := joined(run, times, kinds)):
        return False
    codes = joined(run, values)[np.argsort(keys)]
    distinct = len(np.unique(codes))
    may_alternate = columns.continuous and run is None  # as the events of several sites do
    comes_back = np.count_nonzero(np.diff(codes)) >= distinct and not may_alternate
    return bool(comes_back or 2 * distinct > len(codes))


def runs_of(columns: Columns, kinds: Ints | None) -> Any:
    """The run of each row; None if no column names any. `kinds` has each row's type, if any."""
    stacked = _stacked_runs(columns, kinds) if columns.labels or columns.unknown() else None
    run = _with_plain_labels(columns, _known_runs(columns, kinds, stacked), kinds, stacked)
    if run is None or stacked is None:
        return run
    if _repeats(joined(run, columns.table.cells[:, columns.time], kinds)):
        columns.table.reading.note("a new run wherever the time turns back")
        return joined(run, stacked)  # as of several runs under one treatment
    return run


def _known_runs(columns: Columns, kinds: Ints | None, stacked: Ints | None) -> Any:
    """From the columns whose headings say that they name runs; None if there are none."""
    table = columns.table
    if columns.repeated_run is None and "run" in columns.where:  # it only numbers the rows
        columns.labels.remove(columns.where.pop("run"))
    numbering = [c for c in columns.labels if meaning_of(columns.names[c]) == "run"]
    for column in (c for c in numbering if c != columns.where.get("run")):
        if not _repeats(table.codes(column)):  # as an ID may, beside a replicate
            columns.labels.remove(column)
    if len(columns.labels) > 1 and _run_is_enough(columns, kinds):
        columns.labels = [columns.where["run"]]
    run = columns.repeated_run if stacked is None else stacked
    columns.labels = [c for c in columns.labels if not _is_covariate(columns, c, run, kinds)]
    codes = joined(*(columns.run_of(column) for column in columns.labels))
    if columns.labels and columns.labels != [columns.where.get("run")]:
        sizes = np.unique(joined(codes, kinds), return_counts=True)[1]
        if 2 * np.count_nonzero(sizes == 1) > len(codes):
            raise InputError(
                f"{table.source}: by {', '.join(map(columns.title, columns.labels))}, most rows "
                f"are runs by themselves, and so give no step. {RENAME}"
            )
    return codes


def take_plain_time(columns: Columns) -> None:
    """Where no heading names the calendar, a column of dates or of successive years gives it."""
    table = columns.table
    if columns.time is not None or {"year", "date"} & set(columns.clocks.values()):
        return
    for column in columns.unknown():
        years = np.unique(values := table.cells[:, column])
        are_years = FIRST_YEAR <= years[0] < years[-1] <= LAST_YEAR and _are_even(years)
        are_years = are_years and len(years) > 1 + (years[1] - years[0] > 1)
        if columns.clocks:  # beside which they could be counts, unless they follow each other
            are_years = are_years and np.mean(np.abs(np.diff(values)) <= 1) >= _EVEN
        if are_years or (not columns.clocks and spells_times(table, column)):
            columns.clocks = {column: "year" if are_years else "date"} | columns.clocks
            table.reading.warn(f"{columns.title(column)} was taken for the time. {RENAME}")
            return


def _are_even(distinct: Floats) -> bool:
    gaps = np.diff(distinct)
    return bool(len(gaps) and np.mean(gaps == np.median(gaps)) >= _EVEN)


def _with_plain_labels(columns: Columns, run: Any, kinds: Ints | None, stacked: Ints | None) -> Any:
    """Add the labels that no heading announces: those that divide the rows into blocks.

    Such a label is needed if times are repeated, or there are none. Otherwise, to take it can only
    lose the step from one block to the next, but to pass it over could join two populations.
    """
    table, unknown = columns.table, columns.unknown()
    if stacked is not None:  # what changes within a simulator's run is no label
        unknown = [c for c in unknown if not np.diff(table.codes(c))[np.diff(stacked) == 0].any()]
    if not unknown or _run_is_enough(columns, kinds):
        return run
    time = joined(*(table.codes(column) for column in columns.clocks))
    is_census = not {"time", "generation"} & set(columns.clocks.values())
    for column in unknown:
        if is_needed := time is not None and _repeats(joined(run, time, kinds)):
            table.fill_down(column)
        is_text = np.isnan(table.cells[:, column]).all()
        if not (is_needed or time is None or (is_text and is_census)):
            continue
        codes = joined(run, own := table.codes(column))
        sizes = np.unique(codes, return_counts=True)[1]
        if table.says(column, is_missing).any() or len(sizes) == len(np.unique(run)):
            continue
        changes = np.count_nonzero(np.diff(codes if run is None else _by_run(codes, run)))
        may_label = not is_no_label(columns.names[column])
        ends_repeats = is_needed and not _repeats(joined(run, time, kinds, own))
        if may_label and changes < len(sizes) and sizes.min() > 1:
            table.refuse_errors(column)
            run = codes
            columns.labels.append(column)
            table.reading.warn(f"{columns.title(column)} was taken to name the runs. {RENAME}")
        elif sizes.max() > 1 + (not is_text) and (
            ends_repeats or (time is None and is_text and may_label)
        ):
            raise columns.unexplained(column)
    return run


def _by_run(values: Any, run: Any) -> Any:
    return values[np.argsort(run, kind="stable")]


def _is_other_order(values: Floats, run: Any) -> bool:
    """Whether these look like times, and yet do not count up with the rows."""
    gaps = np.diff(_by_run(values, run))[np.diff(np.sort(run)) == 0]
    if (
        not len(gaps)
        or (np.diff(values) == 1).all()
        or (gaps[0] > 0 and np.allclose(gaps, gaps[0]))
    ):
        return False
    is_monotone = len(gaps) >= _MONOTONE and abs(np.sign(gaps).sum()) == len(gaps)
    # A time has each value once in a run, or else counts up again for each.
    is_once = not _repeats(joined(run, values)) or np.mean(gaps == 1) >= _EVEN
    are_years = values.min() >= FIRST_YEAR and values.max() <= LAST_YEAR
    return bool(is_monotone or (is_once and (are_years or _are_even(np.unique(values)))))


def require_successive(columns: Columns, run: Any) -> None:
    """With no time, rows are successive generations. Refuse a table that suggests otherwise."""
    table = columns.table
    codes = np.zeros(len(table.cells)) if run is None else run
    for column in columns.unknown():
        values = table.cells[:, column]
        words = table.says(column, lambda text: not is_missing(text))
        if (
            words.all()
            and (numbers := ordinals((own := table.labels(column)).distinct)) is not None
        ):
            values = numbers[own.codes]  # as of Mar or T3
        if (known := np.isfinite(values)).mean() > _EVEN:
            if _is_other_order(values[known], codes[known]):
                raise InputError(
                    f"{table.source}: {columns.title(column)} looks like a time, by which the rows "
                    f"are not successive. If it is one, call it generation. {RENAME}"
                )
        elif (
            words.mean() > _EVEN
            and not is_no_label(columns.names[column])
            and not _repeats(joined(codes, table.codes(column))[words])
        ):
            raise InputError(
                f"{table.source} has no column of times, and {columns.title(column)} differs "
                "in each row, as dates or sites would. If it has dates, write them as "
                f"2024-12-31; if the rows are successive, add a column generation. {RENAME}"
            )
    if table.lines is not None:
        skips = np.diff(table.lines)
        if (breaks := (skips > skips.min(initial=len(skips))) & (np.diff(codes) == 0)).any():
            raise InputError(
                f"{table.place(int(breaks.argmax()) + 1)} follows a line with no counts, which "
                "could be a gap or the end of a run. Add a column generation."
            )
    for counts in table.cells[:, list(columns.own.values())].T:
        if len(counts) > _MONOTONE and counts[-1] == counts[:-1].sum() > 0:
            last = table.place(len(counts) - 1)
            table.reading.warn(f"{last} is the sum of all before it, but was read as a count.")
    table.reading.note("each row taken as the generation after the one above")


def query_spellings(columns: Columns, labels: Sequence[int], time: Floats | None) -> None:
    """ "North" and "north" are one site misspelt, unless both were counted at one time."""
    table = columns.table
    for column in (c for c in labels if c in table.texts):
        names, codes = table.labels(column)
        alike: dict[str, list[int]] = {}
        for code, name in enumerate(names):
            alike.setdefault(re.sub(r"[\s_]|^0+(?=\d)", "", name.casefold()), []).append(code)
        for one, other in (pair for own in alike.values() for pair in combinations(own, 2)):
            rest = joined(time, *(table.codes(c) for c in labels if c != column))
            row = max(int(np.argmax(codes == code)) for code in (one, other))
            seen = (
                f"{table.place(row)}: {columns.title(column)} has both {names[one][:40]!r} and "
                f"{names[other][:40]!r}."
            )
            if time is None or not np.isin(rest[codes == one], rest[codes == other]).any():
                raise InputError(
                    f"{seen} Are they the same? If so, spell them alike; if not, give them names "
                    "that differ by more than case or spacing."
                )
            table.reading.warn(
                f"{seen} They were taken as two runs, since they share a time. If they are the "
                "same, spell them alike."
            )
