"""Reading extinction times or trajectories, whichever a file holds."""

import re
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from qsd.errors import InputError
from qsd.io.archives import Arrays, read_arrays
from qsd.io.headings import INDEX, is_label, is_no_label, known_headings, meaning_of, unit_of
from qsd.io.paths import Paths, completed, describe_steps
from qsd.io.run_arrays import paths_of_arrays, process_paths_of_arrays
from qsd.io.run_columns import Columns
from qsd.io.run_folder import parts_of, pooled
from qsd.io.run_paths import paths_of_table
from qsd.io.run_times import times_of
from qsd.io.source import Format, opened
from qsd.io.tables import table_in, table_of_arrays
from qsd.population import Population
from qsd.process.process import Process
from qsd.tables.cells import heading_key, is_missing
from qsd.tables.frames import is_frame, table_of_frame, table_of_mapping
from qsd.tables.reading import Reading
from qsd.tables.table import Table
from qsd.validation.records import Record
from qsd.validation.samples import Steps, TimeSample

# In place of a time or a site, these words mark a row that sums up others.
_SUMMARY = re.compile(
    r"(?i)(.*\W)?((sub)?totals?|mean|average|avg|median)(\W.*)?"
    r"|(sum|min|max|st\.? ?dev|all|grandtotal|σ):?"
)


class Runs(NamedTuple):
    """What a file holds, and how it was read. Counts with no names are left as `Paths`."""

    sample: TimeSample | Steps | Record | Paths
    reading: Reading


def read_runs(
    data: Any,
    limit: float,
    columns: Sequence[str] | None = None,
    model: Population | None = None,
    trajectories: bool = False,
) -> Runs:
    """From a file, a folder, a DataFrame, a dict or an array.

    `columns` replace a header, or name an array's axes. `trajectories` rules out extinction times.
    """
    if isinstance(columns, str):
        raise InputError("columns must be a list of names.")
    process = model if isinstance(model, Process) else None
    read = partial(_read, limit=limit, names=columns, process=process)
    found: Any
    if parts := parts_of(data, limit):
        reading = parts[1]
        found = pooled(str(data), *parts, partial(read, surely=True))  # type: ignore[arg-type]
    else:
        found, reading = read(data, surely=trajectories)
    if isinstance(found, TimeSample):
        return Runs(found, reading)
    if found.unnamed and model is not None:
        return Runs(found, reading)
    sample = found.sample(process)
    describe_steps(sample, found.clock, bool(process and process._continuous), reading)
    return Runs(sample, reading)


def _read(
    data: Any, limit: float, names: Sequence[str] | None, process: Process | None, surely: bool
) -> tuple[Paths | TimeSample, Reading]:
    found, reading = _contents(data, limit, names, process)
    if isinstance(found, Table):
        columns = Columns(found, names, process)
        if (table := _without_summaries(columns)) is not columns.table:
            columns = Columns(table, names, process)
        if (paths := paths_of_table(columns, surely)) is None:
            return times_of(columns), reading
        found = paths
    return completed(found, bool(process and process._continuous), reading), reading


def _contents(
    data: Any, limit: float, names: Sequence[str] | None, process: Process | None
) -> tuple[Table | Paths, Reading]:
    """A table; or trajectories, if it is an array of them."""
    is_header = partial(known_headings, counts=process._counts if process else ())

    def of_arrays(source: str, arrays: Arrays, reading: Reading, form: Format) -> Table | Paths:
        if process:
            paths = process_paths_of_arrays(source, arrays, names, process, reading)
        else:
            paths = paths_of_arrays(source, arrays, names, reading)
        if paths:
            return paths
        table = table_of_arrays(source, arrays, reading, form)
        heads = list(table.names or ())
        if len(heads) == 1 and not meaning_of(heads[0]) and not is_header(heads):
            table.names = None  # a lone variable may be called anything
        return table

    data = data.to_frame() if hasattr(data, "to_frame") and not is_frame(data) else data
    if is_frame(data) or isinstance(data, Mapping):
        table = table_of_frame(data) if is_frame(data) else table_of_mapping(data)
        return table, table.reading
    if isinstance(data, np.ndarray):
        if np.ma.is_masked(data):
            data = np.ma.filled(data.astype(float), np.nan)
        reading = Reading(["an array"])
        return of_arrays("The array", {"": np.asarray(data)}, reading, Format.NUMPY), reading
    with opened(data) as source:
        if source.format in (Format.NUMPY, Format.MATLAB):
            arrays = read_arrays(source, limit)
            return of_arrays(source.name, arrays, source.reading, source.format), source.reading
        return table_in(source, limit, is_header=is_header), source.reading


def _without_summaries(columns: Columns) -> Table:
    """The table without totals for each site or year, rows with no number, and notes below it."""
    is_census = columns.time is None and columns.clocks
    table = columns.table if is_census else columns.table.without_total()
    left_out = np.zeros(len(table.cells), dtype=bool)
    if not table.texts or len(columns.names) == 1 or not (columns.own or columns.wide):
        return table
    # Beside the table, or as its method, "total" says nothing of a row.
    before = columns.names[: min(columns.own.values(), default=None)]
    stubs = [c for c, name in enumerate(before) if not c or INDEX.fullmatch(heading_key(name))]
    stubs = [column for column in stubs if not is_no_label(columns.names[column])]
    for column in sorted({*columns.clocks, *columns.labels, *stubs}):
        names_runs = bool(columns.own) and column in columns.labels
        rows = table.says(column, partial(_is_summary, names_runs=names_runs))
        if rows.any() and not rows.all():
            row, others = int(rows.argmax()), int(rows.sum()) - 1
            more = f", as were {others} like it" * (others > 0)
            word = table.text(row, column)[:40]
            table.reading.warn(f"{table.place(row)}, which says {word!r}, was left out{more}.")
            left_out |= rows
    filled = sum(~table.says(column, is_missing) for column in range(len(columns.names)))
    is_text = np.isnan(table.cells).all(axis=1) & (filled == 1) & ~table.says(0, _is_no_note)
    notes = np.logical_and.accumulate((is_text | left_out)[::-1])[::-1] & ~left_out
    if notes.any() and not notes[0]:
        table.reading.warn(f"{table.place(int(notes.argmax()))} was taken for a note.")
        left_out |= notes
    return table.rows(~left_out) if left_out.any() and not left_out.all() else table


def _is_summary(text: str, names_runs: bool) -> bool:
    """All Saints is a site. In a column that `names_runs`, so is Max."""
    first, _, rest = text.lower().rstrip(":").partition(" ")
    if first == "all" and rest:
        return any(is_label(word) or unit_of(word) for word in (rest, rest.removesuffix("s")))
    return bool(_SUMMARY.fullmatch(text)) and not (names_runs and first in ("min", "max"))


def _is_no_note(text: str) -> bool:
    return is_missing(text) or not re.search(r"[^\W\d]{4}", text)
