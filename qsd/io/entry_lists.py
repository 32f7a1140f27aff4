"""Files that declare a size and then list entries: Matrix Market, and what `prism` shares."""

from collections.abc import Iterator
from typing import Any, TextIO

import numpy as np
from scipy import sparse

from qsd.arrays import Floats, Ints
from qsd.chain.given import Given, own_matrix, require_states
from qsd.errors import InputError
from qsd.io.source import Source
from qsd.memory import require_memory
from qsd.tables.cells import Spelling, tidy
from qsd.tables.table import Table
from qsd.tables.text import table_of_fields, uncommented

MARKET_BANNER = "%%matrixmarket"
# In a file of `qsd matrix`, these follow the names of the counts.
OWN_COLUMNS = "absorption overflow dropped"
# Bytes of memory for each byte of the file, and characters in a line of its heading.
PER_BYTE, _LONGEST_LINE = 6.0, 1 << 26
_MIRRORS = {"general": 0, "symmetric": 1, "hermitian": 1, "skew-symmetric": -1}


def numbered_lines(stream: TextIO) -> Iterator[tuple[int, str]]:
    """The lines that hold anything, read no further than they are asked for."""
    for number, line in enumerate(iter(lambda: stream.readline(_LONGEST_LINE), ""), 1):
        if text := tidy(line):
            yield number, text


def state_indices(table: Table, column: int, first: int, size: float) -> Ints:
    values = table.numbers(column) - first
    if (wrong := (values < 0) | (values >= size) | (values != np.floor(values))).any():
        row = int(np.argmax(wrong))
        raise InputError(
            f"{table.cell(row, column)} is {table.text(row, column)}, which is not a state from "
            f"{first} to {first + size - 1:.0f}."
        )
    return values.astype(np.int64)


def entry_table(source: Source, stream: TextIO, line: int, width: int, count: int | None) -> Table:
    if count is not None and count > source.size:
        raise InputError(f"{source.name} declares {count:,} entries, and is too short for them.")
    table = table_of_fields(source.name, stream, source.reading, line + 1, width)
    if count not in (None, len(table.cells)):
        raise InputError(
            f"{source.name} is not a whole file: it declares {count:,} entries, and has "
            f"{len(table.cells):,}."
        )
    return table


def declared_sizes(source: Source, line: int, text: str, count: int) -> list[int]:
    values = [Spelling().number(cell) for cell in text.split()]
    sizes = [int(value) for value in values if value and value > 0 and value.is_integer()]
    if not len(sizes) == len(values) == count:
        raise InputError(f"{source.name}, line {line} should give {count} sizes, all above 0.")
    return sizes


def read_market(source: Source, limit: float) -> Given:
    """Every field is read as a real number, since writers put 1e+05 under any header."""
    require_memory(PER_BYTE * source.size, limit, f"Reading {source.name}", "use an .npz file")
    with source.text() as stream:
        lines = (pair for pair in numbered_lines(stream) if not pair[1].startswith("```"))
        banner = next(lines)[1].lower().split()
        _, kind, layout, field, symmetry, *_ = banner + [""] * 4
        listed = layout == "coordinate"
        own: list[str] | None = None
        if kind != "matrix" or symmetry not in _MIRRORS or not (listed or layout == "array"):
            raise InputError(
                f"{source.name}: the first line is no banner of a Matrix Market matrix."
            )
        if field == "complex":
            raise InputError(f"{source.name} holds complex numbers, and a chain needs real ones.")
        line, text = 1, ""
        for line, text in lines:  # noqa: B007
            if (comment := uncommented(text)) is None:
                break
            if own is not None:
                own.append(comment)
            elif comment.endswith(f" {OWN_COLUMNS}"):
                own = []
        height, width, *count = declared_sizes(source, line, text, 2 + listed)
        require_states(max(height, width), limit)
        mirror = _MIRRORS[symmetry]
        if mirror and height != width:
            raise InputError(f"{source.name} is {symmetry}, but not square.")
        stored = (
            count[0] if listed else height * (height + mirror) // 2 if mirror else height * width
        )
        table = entry_table(source, stream, line, 2 * listed + (field != "pattern"), stored)
    values = np.ones(stored) if field == "pattern" else table.numbers(2 * listed)
    if listed:
        rows, columns = state_indices(table, 0, 1, height), state_indices(table, 1, 1, width)
    elif mirror:
        columns, rows = np.triu_indices(height, mirror < 0)
    else:
        columns, rows = np.divmod(np.arange(stored), height)
    matrix: Any = sparse.csr_array((values, (rows, columns)), (height, width))
    if mirror:
        matrix = matrix + mirror * (sparse.tril(matrix, -1) + sparse.triu(matrix, 1)).T
    source.reading.note("Matrix Market" + f", {symmetry}" * bool(mirror))
    if own is None:
        return Given(matrix, source.reading, underflow=table.underflow)
    beside = _own_columns(source, own[:height], height)
    return own_matrix(
        matrix, beside[:, :-3], beside[:, -3], beside[:, -2:].sum(axis=1), source.reading
    )


def _own_columns(source: Source, lines: list[str], height: int) -> Floats:
    try:
        return np.loadtxt(lines or [""], ndmin=2).reshape(height, max(len(lines[0].split()), 4))
    except (ValueError, IndexError):
        raise InputError(f"{source.name} has lost some of its list of states.") from None
