"""A table from any kind of file, or from a DataFrame."""

from typing import Any

import numpy as np
from scipy import sparse

from qsd.errors import InputError
from qsd.io.archives import Arrays, read_arrays
from qsd.io.sheets import sheet_rows
from qsd.io.source import Format, Source, opened
from qsd.tables.frames import is_frame, table_of_columns, table_of_frame
from qsd.tables.gather import table_of_rows
from qsd.tables.layout import IsHeader
from qsd.tables.reading import Reading, listed
from qsd.tables.table import Table
from qsd.tables.text import table_of_text


def read_table(path: Any, limit: float, is_header: IsHeader) -> Table:
    """`is_header` knows the headings that the caller expects, which shows where titles end."""
    if is_frame(path):
        return table_of_frame(path)
    with opened(path) as source:
        return table_in(source, limit, is_header=is_header)


def table_in(
    source: Source, limit: float, *, entries: bool = False, is_header: IsHeader | None = None
) -> Table:
    name, reading = source.name, source.reading
    if source.format is Format.TEXT:
        with source.text() as stream:
            return table_of_text(name, stream, reading, entries=entries, is_header=is_header)
    if source.format is Format.WORKBOOK:
        rows = sheet_rows(source, limit)
        name += f":{source.part}" if source.part else ""
        table = table_of_rows(name, rows, reading, entries=entries, is_header=is_header)
        table.unit = "row"
        return table
    return table_of_arrays(name, read_arrays(source, limit), reading, source.format)


def table_of_arrays(source: str, arrays: Arrays, reading: Reading, form: Format) -> Table:
    """Vectors of one length are columns under their names, and a lone matrix has its own."""
    dense = {name: a for name, a in arrays.items() if not sparse.issparse(a) and a.size}
    # Shorter arrays are parameters that were saved beside the columns.
    longest = max((array.size for array in dense.values()), default=0)
    if short := [name for name, array in dense.items() if 1 < array.size < longest]:
        reading.warn(f"Not used: the arrays {listed(short)}, which are shorter than others.")
    dense = {name: array for name, array in dense.items() if array.size == longest}
    names, columns = None, list(dense.values())
    if len(columns) == 1 and columns[0].dtype.names:
        names = columns[0].dtype.names
        columns = [columns[0][name] for name in names]
    elif (
        len(columns) == 1
        and columns[0].ndim == 2
        and (form is Format.NUMPY or longest > max(columns[0].shape))
    ):
        columns = list(columns[0].T)
    elif any(dense):
        names, columns = list(dense), [np.atleast_1d(np.squeeze(column)) for column in columns]
    if len({column.shape for column in columns}) != 1 or columns[0].ndim != 1:
        shapes = listed(array.shape for array in arrays.values())
        choice = f" To read one, give it as in {source}:{next(iter(arrays))}."
        raise InputError(
            f"{source} holds arrays of shape {shapes}, not the rows of a table."
            + choice * (len(arrays) > 1)
        )
    if odd := [column.dtype for column in columns if column.dtype.kind not in "biufSU"]:
        raise InputError(f"{source} holds {odd[0]}, not real numbers.")
    return table_of_columns(source, names, columns, reading)
