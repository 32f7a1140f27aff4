"""Tables that are already in memory: arrays, and the DataFrames of pandas or Polars."""

import sys
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qsd.errors import InputError
from qsd.tables.cells import tidy
from qsd.tables.gather import row_of, table_of_rows
from qsd.tables.layout import Layout
from qsd.tables.reading import Reading
from qsd.tables.table import Table, check_size

_FRAME = "The DataFrame"


def is_frame(value: object) -> bool:
    return hasattr(value, "columns") and hasattr(value, "to_numpy")


def table_of_columns(
    source: str,
    names: Sequence[str] | None,
    columns: Sequence[NDArray[Any]],
    reading: Reading,
    entries: bool = False,
) -> Table:
    """The table of columns of one length. Those that are not plain numbers are read as text."""
    if not (len(columns) and len(columns[0])):
        raise InputError(f"{source} holds no rows of numbers.")
    check_size(source, len(columns) * len(columns[0]))
    cells = np.empty((len(columns[0]), len(columns)))
    heads = None if names is None else tuple(map(tidy, names))
    table = Table(source, heads, cells, reading, unit="row")
    for index, column in enumerate(columns):
        if column.dtype.kind in "biuf" and column.dtype.itemsize <= 8:
            cells[:, index] = column
            continue
        # The second cell keeps an empty row from being passed over.
        values = column.astype(str) if column.dtype.kind == "S" else column
        rows = (row_of(line, (_unless_missing(value), 0)) for line, value in enumerate(values))
        own = table_of_rows(source, rows, reading, entries=entries, layout=Layout(None, 0, 2))
        cells[:, index] = own.cells[:, 0]
        table.texts |= {index: own.texts[0]} if 0 in own.texts else {}
        table.thousands |= {index: own.thousands[0]} if 0 in own.thousands else {}
        table.underflow |= own.underflow
        table.decimal_marks |= own.decimal_marks
    return table


def table_of_mapping(columns: Mapping[Any, Any]) -> Table:
    """The index of pandas Series is kept, unless they differ in it and it has no name."""
    indexes = [own.index for own in columns.values() if hasattr(own, "iloc")]
    if any(any(own.names) for own in indexes) or (
        indexes and _index_columns(indexes[0]) and all(map(indexes[0].equals, indexes))
    ):
        with suppress(ValueError):
            return table_of_frame(sys.modules["pandas"].DataFrame(dict(columns)))
    try:
        arrays = [
            np.array(own.tolist()) if np.ma.is_masked(own) else np.asarray(own)
            for own in columns.values()
        ]
    except ValueError:
        arrays = [np.zeros(())]
    if any(array.ndim != 1 for array in arrays) or len(set(map(len, arrays))) > 1:
        raise InputError("A dict of data needs a list for each column, and all of one length.")
    return table_of_columns("The dict", list(map(_label, columns)), arrays, Reading(["a dict"]))


def named_columns(table: Any) -> list[tuple[str, Any]]:
    """The columns of a dict, a record array or a DataFrame, and any index that says something."""
    fields = getattr(getattr(table, "dtype", None), "names", None)
    names = table.columns if is_frame(table) else fields or getattr(table, "keys", list)()
    index = table.index if hasattr(table, "iloc") else None
    return [*_index_columns(index), *((_label(name), table[name]) for name in names)]


def _index_columns(index: Any) -> list[tuple[str, Any]]:
    if index is None or (not any(index.names) and list(index) == list(range(len(index)))):
        return []
    levels = enumerate(index.names)
    return [(str(name or ""), index.get_level_values(n).to_numpy()) for n, name in levels]


def _unless_missing(value: object) -> object:
    return None if not isinstance(value, str) and str(value) in ("nan", "<NA>", "NaT") else value


def _label(value: object) -> str:
    return ", ".join(map(str, value)).join("()") if isinstance(value, tuple) else str(value)


def table_of_frame(frame: Any, entries: bool = False) -> Table:
    """A DataFrame with its labels. An index that says anything gives the first columns."""
    names = [_label(name) for name in frame.columns]
    if not hasattr(frame, "iloc"):
        columns = [frame[name].to_numpy() for name in frame.columns]
        return table_of_columns(_FRAME, names, columns, Reading(["a DataFrame"]), entries)
    columns, index = [column.to_numpy() for _, column in frame.items()], frame.index
    counted = [list(axis) == list(range(len(axis))) for axis in (index, frame.columns)]
    labels, is_named = [_label(value) for value in index] if entries else [], any(index.names)
    has_labels = is_named or not (counted[0] or counted[1])
    if {"from", "to"} <= set(index.names) if entries else has_labels:
        for head, level in reversed(_index_columns(index)):
            if not (head in names and np.array_equal(level, columns[names.index(head)])):
                names, columns = [head, *names], [level, *columns]
    elif counted[1] and (counted[0] or not entries):
        return table_of_columns(_FRAME, None, columns, Reading(["a DataFrame"]), entries)
    elif entries and (is_named or not counted[0] or set(labels) <= set(names)):
        # Columns that were never named say nothing, unless the rows are a shuffle of them.
        is_bare = counted[1] and len(names) == len(labels) and frame.columns.name is None
        names = ["", *([""] * len(names) if is_bare and set(labels) != set(names) else names)]
        columns = [np.array(labels, dtype=object), *columns]
    return table_of_columns(_FRAME, names, columns, Reading(["a DataFrame"]), entries)
