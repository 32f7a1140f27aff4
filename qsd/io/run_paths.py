"""Trajectories in a table, in any of the layouts that people use, for either kind of model."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from qsd.arrays import Floats, Ints
from qsd.errors import InputError
from qsd.io.headings import (
    EXPECTED,
    RENAME,
    count_columns,
    is_label,
    is_no_label,
    meaning_of,
    unit_of,
)
from qsd.io.paths import Paths
from qsd.io.run_clock import FIRST_YEAR, LAST_YEAR, Timing, spells_times, timing_of
from qsd.io.run_columns import Columns
from qsd.io.run_labels import query_spellings, require_successive, runs_of, take_plain_time
from qsd.io.run_times import are_lives
from qsd.tables.cells import is_error, is_missing, is_truth
from qsd.tables.dates import is_part_of_year, unwrapped
from qsd.tables.frames import table_of_columns
from qsd.tables.reading import listed
from qsd.tables.table import Table, joined
from qsd.validation.order import GENERATIONS, TIME

# A heading that may be a date or a season, perhaps with the X that R puts before it.
_DATE_LIKE = re.compile(r"X?(\d.*\d|\w+[ -]\d+)")
_MULTIPLES = re.compile(r"thousand|hundred|million|\b1?0?00s\b|[x×] ?1,?000", re.I)
# In a heading, a unit in brackets that is not one individual.
_SCALED = re.compile(
    rf"(?i)[(\[].*({_MULTIPLES.pattern}|\b1?0?00\b|[x×] ?10|\blog|\bln\b|%|cumul|index"
    r"|(\bper |/ ?)(ha|hectare|acre|k?m[2²]?|[mµu]?l)\b)"
)


def paths_of_table(columns: Columns, surely: bool = False) -> Paths | None:
    """None if the table is of extinction times, unless it is `surely` of trajectories."""
    names = _count_names(columns)
    by_type = _types(columns)
    if across := _times_across(columns, names):
        return _wide_by_time(columns, *across, by_type)
    if by_type and (values := _values_column(columns)) is not None:
        return _long(columns, {"count": values}, by_type)
    is_census = columns.time is None and bool(columns.clocks)
    is_whole = bool(names) and list(columns.own) == names
    kinds = names if names and set(names) <= columns.wide.keys() else ["run"] * (len(names) < 2)
    if not is_whole and kinds and set(kinds) <= columns.wide.keys():
        # Beside the paper's extinction times, numbered columns may be anything.
        is_timed = bool(columns.process or is_census) or (
            len(kinds) > 1 if columns.time is None else columns.in_even_steps(1)
        )
        if is_timed and (columns.clocks or kinds != ["run"]):
            return _wide_by_run(columns, kinds)
    if columns.time is not None and not surely and are_lives(columns):
        return None
    if is_whole and (columns.process or columns.clocks or len(names) > 1):
        return _long(columns, columns.own, None)
    if not (columns.process or is_census or surely):
        return None
    wanted = (
        "Extinction times need a column time, and may have censored or extinct; trajectories need "
        f"time and each of {listed(names)}, and may have run."
    )
    example = ",".join(["year", *(names or ["N"]) * 2])
    raise InputError(
        f"{columns.table.source} has the columns {listed(columns.names)}. "
        f"{wanted if columns.process else EXPECTED} {RENAME} For runs side by side, repeat the "
        f"names, as in {example}."
    )


def _count_names(columns: Columns) -> list[str]:
    """Those of the process, or those of the paper's model that the table shows."""
    if columns.process:
        return list(columns.process._counts)
    fits = (k for k in (["x_C", "x_D"], ["N"]) if set(k) <= columns.wide.keys())
    return list(columns.own) if len(columns.own) == 2 else next(fits, list(columns.own))


def _cells(columns: Columns, column: int) -> Floats:
    """A column of counts, with NaN for those that are missing."""
    table = columns.table
    if _SCALED.search(columns.names[column]):
        raise InputError(
            f"{table.source}: {columns.title(column)} is not in individuals, on whose number the "
            "noise depends. Give the counts themselves, under a heading with no unit."
        )
    counts = table.integers(column, table.says(column, is_missing))
    if column in table.texts and (counts > 1).any():
        names, codes = table.texts[column]
        if (words := np.array([*map(is_truth, names), False])[codes]).any():
            row = int(words.argmax())
            raise InputError(f"{table.cell(row, column)} is {names[codes[row]]!r}, and no count.")
    return counts


def _refuse_split(columns: Columns, column: int) -> None:
    """Typed with no quotes, 1,050 is a count of 1, and 050 in a spare column beside it."""
    table = columns.table
    if column + 1 not in columns.unknown():
        return
    counts, beside = table.cells[:, column], table.cells[:, column + 1]
    spilt = np.isfinite(beside)
    others, rows = counts[~spilt & (counts > 0)], np.flatnonzero(spilt).tolist()
    if not (len(others) and rows and counts[spilt].max() < others.min()):
        return
    if all(re.fullmatch(r"\d{3}", table.text(row, column + 1)) for row in rows):
        raise InputError(
            f"{table.cell(rows[0], column)} is followed by three digits in the next column. If "
            f"they are one number, write it without the comma. {RENAME}"
        )


def _keys(columns: Columns, kinds: Ints | None) -> tuple[Timing | None, Any]:
    """The time and the run of each row. `kinds` has its type, if each has rows of its own."""
    table = columns.table
    take_plain_time(columns)
    if len(columns.clocks) + len(columns.labels) + (kinds is not None) > 1:
        for column in columns.clocks:
            table.fill_down(column)
    run = runs_of(columns, kinds)
    if timing := timing_of(table, columns.clocks, run, columns.continuous):
        if timing.warning:
            table.reading.warn(timing.warning)
    elif not columns.continuous:
        require_successive(columns, joined(run, kinds))
    query_spellings(columns, columns.labels, timing.time if timing else None)
    return timing, run


def _tell(
    columns: Columns, what: str, timing: Timing | None, roles: dict[int, str], more: Sequence[int]
) -> None:
    own = "time" if columns.continuous else "generation"
    times = dict.fromkeys(timing.columns if timing else (), own)
    columns.tell(what, times | roles | dict.fromkeys(columns.labels, "run"), more)
    if title := next(filter(_MULTIPLES.search, columns.table.titles), None):
        columns.table.reading.warn(
            f"{title[:60]!r} stands above the counts, but they were taken as single individuals."
        )
    if timing and timing.clock.census and not columns.continuous:
        columns.table.reading.note(f"one {timing.clock.unit} to a generation")


def _long(columns: Columns, own: dict[str, int], by_type: tuple[int, Ints] | None) -> Paths:
    """A row for each time of each run; or one for each of its types, if they are given."""
    table, roles = columns.table, {column: name for name, column in own.items()}
    if by_type:
        columns.own, columns.where["type"], roles[by_type[0]] = {}, by_type[0], "type"
        columns.where["count"] = own["count"]
        columns.labels = [column for column in columns.labels if column not in roles]
    timing, run = _keys(columns, by_type[1] if by_type else None)
    _tell(columns, "trajectories", timing, roles, ())
    time, clock = timing[:2] if timing else (None, TIME if columns.process else GENERATIONS)
    is_n = not columns.process and [columns.names[c] for c in own.values()] == ["n"]
    if is_n and time is not None and time[0] > 0 and not clock.census:
        table.reading.warn("'n' was taken for the population's size, and not for a count of runs.")
    counts = [_cells(columns, column) for column in own.values()]
    _refuse_split(columns, max(own.values()))
    if not by_type:
        return Paths(time, counts, run, table.place, clock)
    rows = _matched(table, by_type[1], [key for key in (time, run) if key is not None])
    time, run = (None if key is None else key[rows[0]] for key in (time, run))
    return Paths(time, list(counts[0][rows]), run, lambda row: table.place(rows[0, row]), clock)


def _block(columns: Columns, used: Sequence[Sequence[int]]) -> Floats:
    """The cells of these columns, by count, row and column."""
    if error := next(filter(is_error, columns.names), None):  # it may be another run or time
        raise InputError(
            f"{columns.table.source} has the spreadsheet's error {error[:40]!r} for a heading. "
            "Correct it, or recalculate the file."
        )
    return np.array([np.column_stack([_cells(columns, c) for c in own]) for own in used])


def _aligned(columns: Columns, kinds: Sequence[str]) -> tuple[list[str], list[list[int]]]:
    """The numbers that follow these counts in the headings, and the columns, count by count."""
    numbers = list(columns.wide[kinds[0]])
    if any(set(columns.wide[kind]) != set(numbers) for kind in kinds):
        each = " and ".join(kinds)
        both = "both" if len(kinds) == 2 else "each of"
        raise InputError(f"{columns.table.source} does not have {both} {each} for each number.")
    return numbers, [[columns.wide[kind][number] for number in numbers] for kind in kinds]


def _wide_by_run(columns: Columns, kinds: list[str]) -> Paths:
    """A row for each time, and for each run a column of each count."""
    table, (runs, used) = columns.table, _aligned(columns, kinds)
    columns.labels = [column for column in columns.labels if column not in used[0]]
    take_plain_time(columns)
    if columns.process and not columns.clocks and runs[0].isdigit():
        raise InputError(
            f"{table.source}: the columns {listed(columns.names[c] for c in used[0])} could be "
            "runs or times. Add a column of times if they are runs, or one called run if not."
        )
    timing, label = _keys(columns, None)
    what = f"{' and '.join(_count_names(columns) or ['N'])} of {len(runs):,} runs side by side"
    _tell(columns, what, timing, {}, [column for own in used for column in own])
    stem = re.sub(r"[\W\d_]+|(?<=.)[A-Z]$", "", columns.names[used[0][0]])
    may_be_types = not columns.process and len(kinds) == 1 and len(runs) == 2
    if not is_label(stem) and (may_be_types or not stem or label is not None):
        table.reading.warn(
            "The numbered columns were taken for runs. If they are types, repeated counts or parts "
            "of a year, give each its own rows or name it with --columns."
        )
    block, rows = _block(columns, used), len(table.cells)
    index, row = np.divmod(np.arange(block[0].size), rows)
    return Paths(
        timing.time[row] if timing else None,
        [own.T.ravel() for own in block],
        joined(index, None if label is None else label[row]),
        lambda at: table.cell(row[at], used[0][index[at]]),
        timing.clock if timing else GENERATIONS,
    )


def _times_across(columns: Columns, names: list[str]) -> tuple[Timing, list[list[int]]] | None:
    """The times that head the columns, if they do; and those columns, count by count."""
    table, wide = columns.table, columns.wide
    if any(np.isfinite(table.cells[:, c]).any() or spells_times(table, c) for c in columns.clocks):
        return None
    unit = next(iter(columns.clocks.values()), "generation")
    dated = {c: m[1] for c, name in enumerate(columns.names) if (m := _DATE_LIKE.fullmatch(name))}
    heads = table_of_columns(table.source, None, [np.array([*dated.values(), ""])], table.reading)
    heads = heads.rows(np.arange(len(dated) + 1) < len(dated))
    kinds = next((k for k in (["generation"], names, ["run"]) if k and set(k) <= wide.keys()), [])
    if len(dated) > 1 and spells_times(heads, 0):
        unit, used = "date", [list(dated)]
    elif kinds:
        numbers, used = _aligned(columns, kinds)
        stem = re.sub(r"\d+", "", columns.names[used[0][0]])
        if not all(number.isdigit() for number in numbers) or (kinds == ["run"] and is_label(stem)):
            return None
        times = np.array(numbers, float)
        if np.abs(np.diff(times)).max() == 99:  # as in 99, 00
            times = unwrapped(times)
        are_years = FIRST_YEAR <= times.min() <= times.max() <= LAST_YEAR
        if not (kinds == ["generation"] or are_years or columns.labels or columns.clocks):
            return None
        unit = unit_of(stem) or ("year" if are_years else unit)
        heads = table_of_columns(table.source, None, [times], table.reading)
    else:
        return None
    heads.source, heads.unit = f"{table.source}, among the headings", "time"
    timing = timing_of(heads, {0: unit}, np.zeros(len(used[0])), columns.continuous)
    return None if timing is None else (timing._replace(columns=()), used)


def _refuse_inner_header(table: Table, counts: Floats) -> None:
    """A table may go on under a second header, whose years must not be taken for counts."""
    rises = np.diff(counts)
    is_header = ((counts >= FIRST_YEAR) & (counts <= LAST_YEAR)).all(axis=1)
    is_header &= (np.abs(rises.sum(axis=1)) == rises.shape[1]) & (np.abs(rises) == 1).all(axis=1)
    if table.names and table.names[0]:
        is_header |= table.says(0, table.names[0].__eq__)
    if is_header.any():
        raise InputError(
            f"{table.place(int(is_header.argmax()))} looks like a second header. Give the table "
            "one header, which has all its times."
        )


def _wide_by_time(
    columns: Columns, timing: Timing, used: list[list[int]], by_type: tuple[int, Ints] | None
) -> Paths:
    """A row for each run, or for each of its types, and a column for each time."""
    table, block = columns.table, _block(columns, used)
    rows: Ints = np.arange(len(table.cells))
    roles = {}
    _refuse_inner_header(table, block[0])
    if by_type and len(used) == 1:
        roles = {by_type[0]: "type"}
        columns.labels = [column for column in columns.labels if column not in roles]
        run = joined(*map(columns.run_of, columns.labels))
        matched = _matched(table, by_type[1], [] if run is None else [run])
        rows, block = matched[0], block[0][matched]
    elif len(rows) > 1:
        keys = joined(*map(columns.run_of, columns.labels))
        is_needed = keys is None or len(np.unique(keys)) < len(keys)
        # The sexes at one site are no runs, and nor are months, or rows called "count" and "rain".
        for column in (c for c in table.texts if table.codes(c).any()):
            texts = [text for text in table.texts[column].distinct if text[1:]]
            is_type = any(map(meaning_of, texts)) or any(map(is_part_of_year, texts))
            if is_needed and (is_no_label(columns.names[column]) or is_type):
                raise columns.unexplained(column)
        if is_needed:
            table.reading.warn("Each row was taken for a run, though no column names them apart.")
    if columns.process and len(block) != len(names := columns.process._counts):
        raise InputError(f"{table.source} needs a row for each of {listed(names)} in each run.")
    if timing.warning:
        table.reading.warn(timing.warning)
    what = listed(names) if columns.process else "x_C and x_D" if len(block) > 1 else "N"
    flat = [*(column for own in used for column in own), *columns.clocks]
    _tell(columns, f"{what} with the times side by side", timing, roles, flat)
    run, index = np.divmod(np.arange(block[0].size), len(used[0]))
    return Paths(
        timing.time[index],
        [own.ravel() for own in block],
        run,
        lambda at: table.cell(rows[run[at]], used[0][index[at]]),
        timing.clock,
    )


def _values_column(columns: Columns) -> int | None:
    """The column of the counts, in a table that has a row for each type."""
    own = list(columns.own.values())
    return columns.where.get("count", columns.where.get("N", own[0] if len(own) == 1 else None))


def _types(columns: Columns) -> tuple[int, Ints] | None:
    """The column whose cells name the counts, and which count each row has; −1 for any other."""
    table, process = columns.table, columns.process
    names = process._counts if process else ("x_C", "x_D")
    if len(columns.own) == len(names) and (len(names) > 1 or "type" not in columns.where):
        return None
    for column in table.texts:
        if column in columns.labels or table.says(column, is_missing).any():
            continue
        labels, codes = table.labels(column)
        if process:
            own = count_columns(labels, names, strict=False)
            kinds = [
                next((n for n, i in own.items() if i == code), "") for code in range(len(labels))
            ]
        else:
            kinds = [meaning_of(label) or "" for label in labels]
        if not set(names) & set(kinds):
            continue
        if set(names) <= set(kinds) and (process or set(kinds) <= {*names, "N"}):
            if others := [label for label, kind in zip(labels, kinds, strict=True) if not kind]:
                table.reading.warn(f"Not used: the rows of {listed(others)}.")
            return column, np.array([names.index(k) if k in names else -1 for k in kinds])[codes]
        if column == columns.where.get("type"):
            wanted = listed(names) if process else "C and D"
            raise InputError(f"{table.source} has the types {listed(labels)}. Call them {wanted}.")
    return None


def _matched(table: Table, kinds: Ints, keys: Sequence[Any]) -> Ints:
    """The rows of each count, in an order in which they have the same keys."""
    rows = [np.flatnonzero(kinds == kind) for kind in range(kinds.max() + 1)]
    if keys:
        rows = [own[np.lexsort([key[own] for key in keys])] for own in rows]
    fewest = min(map(len, rows))
    shared = np.array([own[:fewest] for own in rows])
    apart = np.any([(key[shared] != key[shared[0]]).any(axis=0) for key in keys], axis=0)
    if max(map(len, rows)) > fewest or apart.any():
        at = int(np.argmax(apart)) if apart.any() else fewest
        row = min(int(own[at]) for own in rows if at < len(own))
        raise InputError(f"{table.place(row)}: near here, a row for one of the types is missing.")
    return np.asarray(shared[:, np.argsort(shared[0])])
