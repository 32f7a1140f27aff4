"""Trajectories in a table, in any of the layouts that people use."""

from collections.abc import Sequence

import numpy as np

from qsd.arrays import Floats, Ints
from qsd.errors import InputError
from qsd.io.headings import meaning_of
from qsd.io.run_arrays import steps_of_block
from qsd.io.run_columns import Columns
from qsd.tables.cells import is_missing
from qsd.tables.reading import listed
from qsd.tables.table import Table
from qsd.validation.samples import Steps, steps_of


def steps_of_table(columns: Columns) -> Steps | None:
    """None if the table is of extinction times, or of nothing that is known."""
    where, wide = columns.where, columns.numbered
    kinds = next((k for k in (["x_C", "x_D"], ["N"], ["run"]) if set(k) <= wide.keys()), None)
    if columns.time is None:
        if "generation" in wide or (kinds and "run" in where):
            return _generations_across(columns, kinds or ["generation"])
        return _runs_across(columns, kinds) if kinds == ["x_C", "x_D"] else None
    if _has_a_row_for_each_type(columns):
        return _types_down(columns, columns.time)
    if columns.counts:
        return _long(columns, columns.time) if _are_paths(columns, columns.time) else None
    return _runs_across(columns, kinds) if kinds and columns.in_even_steps(1) else None


def _are_paths(columns: Columns, time: int) -> bool:
    """Whether the counts beside the times are those on the way, and not how each run ended."""
    table, where, both = columns.table, columns.where, len(columns.counts) == 2
    if "generation" in where and ("time" not in where or both):
        return True
    times, counts = table.cells[:, time], table.cells[:, [where[name] for name in columns.counts]]
    alive = counts.sum(axis=1) > 0
    if (counts == counts[0]).all():  # a parameter, or runs that all died
        return both and alive[0] and columns.in_even_steps(1)
    if columns.in_even_steps(2) or (times[alive] == 0).any():
        return True
    if columns.has_fates:
        return False
    # Runs that are stopped alive are stopped at one time, but N alone may be of something else.
    rising = len(times) > 2 and (np.diff(times) > 0).all() and alive[:-1].all()
    may_be_other = not both and alive.all() and columns.repeated_run is None
    return bool(rising or (len(np.unique(times[alive])) > 1 and not may_be_other))


def _long(columns: Columns, time: int) -> Steps:
    """A row for each generation of each run."""
    table, where = columns.table, columns.where
    where["generation"], run = time, columns.repeated_run
    columns.tell("trajectories", "generation", *columns.counts, *["run"] * (run is not None))
    if columns.counts == ["N"] and columns.names[where["N"]] == "n" and table.cells[0, time] > 0:
        table.reading.warn("'n' was taken for the population's size, and not for a count of runs.")
    values = [table.counts(where[name]) for name in columns.counts]
    return steps_of(table.counts(time), values, run, table.place)


def _cells(table: Table, columns: Sequence[int]) -> Floats:
    return np.column_stack([table.counts(c, table.says(c, is_missing)) for c in columns])


def _block(columns: Columns, kinds: list[str]) -> tuple[Floats, list[int], list[int]]:
    """The numbered cells by row, number and kind; the numbers; and the columns, kind by kind."""
    numbers = sorted(columns.numbered[kinds[0]])
    if any(set(columns.numbered[kind]) != set(numbers) for kind in kinds):
        raise InputError(f"{columns.table.source} does not have both x_C and x_D for each number.")
    used = [[columns.numbered[kind][number] for number in numbers] for kind in kinds]
    block = np.stack([_cells(columns.table, own) for own in used], axis=2)
    return block, numbers, [column for own in used for column in own]


def _runs_across(columns: Columns, kinds: list[str]) -> Steps:
    """A row for each generation, and a column or two for each run."""
    table, time, (block, runs, used) = columns.table, columns.time, _block(columns, kinds)
    counts = "x_C and x_D" if len(kinds) > 1 else "N"
    what = f"{counts} of {len(runs):,} runs side by side"
    columns.tell(what, "generation" if "generation" in columns.where else "time", more=used)
    if len(used) == 2 and not all("run" in columns.names[column].lower() for column in used):
        table.reading.warn(
            "The two numbered columns were taken for N in two runs. If they are the two types, "
            "give --columns with x_C and x_D."
        )
    generations = np.arange(float(len(block))) if time is None else table.counts(time)
    return steps_of_block(
        block.swapaxes(0, 1), generations, lambda run, row: table.cell(row, used[run])
    )


def _generations_across(columns: Columns, kinds: list[str]) -> Steps:
    """A row for each run, or for each of its types, and a column for each generation."""
    kinds = ["generation"] if "generation" in columns.numbered else kinds
    table, (block, generations, used) = columns.table, _block(columns, kinds)
    rows: Ints = np.arange(len(block))
    if "type" in columns.where and len(kinds) == 1:
        rows, others = _paired(
            table, columns.where["type"], [] if columns.run is None else [columns.run]
        )
        block = np.dstack([block[rows], block[others]])
    counts = "x_C and x_D" if block.shape[2] > 1 else "N"
    columns.tell(f"{counts} with the generations side by side", "run", "type", more=used)
    return steps_of_block(
        block, np.array(generations, float), lambda run, index: table.cell(rows[run], used[index])
    )


def _has_a_row_for_each_type(columns: Columns) -> bool:
    where = columns.where
    if "type" not in where or "x_C" in where or not where.keys() & {"count", "N"}:
        return False
    return bool(columns.table.says(where["type"], lambda text: meaning_of(text) == "x_C").any())


def _types_down(columns: Columns, time: int) -> Steps:
    table, where, run = columns.table, columns.where, columns.repeated_run
    where["generation"], where["count"] = time, where.get("count", where.get("N", 0))
    generation, counts = table.counts(time), table.counts(where["count"])
    first, second = _paired(table, where["type"], [generation] + ([] if run is None else [run]))
    columns.tell("trajectories", "generation", "type", "count", "run")
    return steps_of(
        generation[first],
        [counts[first], counts[second]],
        None if run is None else run[first],
        lambda row: table.place(first[row]),
    )


def _types(table: Table, column: int) -> Ints:
    """0 for a row of cooperators, 1 for defectors, and 2 for the whole size."""
    labels, codes = table.labels(column)
    kinds = [meaning_of(label) for label in labels]
    if not {"x_C", "x_D"} <= set(kinds) <= {"x_C", "x_D", "N"}:
        raise InputError(f"{table.source} has the types {listed(labels)}. Call them C and D.")
    return np.array([("x_C", "x_D", "N").index(str(kind)) for kind in kinds])[codes]


def _paired(table: Table, column: int, keys: Sequence[Floats | Ints]) -> tuple[Ints, Ints]:
    """The rows of cooperators, and for each the row of defectors that has the same keys."""
    types = _types(table, column)
    rows = [np.flatnonzero(types == kind) for kind in range(2)]
    if keys:
        rows = [own[np.lexsort([key[own] for key in keys])] for own in rows]
    both = min(map(len, rows))
    apart = np.any([key[rows[0][:both]] != key[rows[1][:both]] for key in keys], axis=0)
    if len(rows[0]) != len(rows[1]) or apart.any():
        at = int(np.argmax(apart)) if apart.any() else both
        row = min(int(own[at]) for own in rows if at < len(own))
        raise InputError(f"{table.place(row)}: near here, a row for one of the types is missing.")
    order = np.argsort(rows[0])
    return rows[0][order], rows[1][order]
