"""Reading a chain's matrix from .npy, .npz, Matrix Market or CSV."""

import io
import re
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.io import mminfo, mmread

from qsd.arrays import Floats
from qsd.chain.chain import Chain, Kind, Ordering
from qsd.chain.inputs import checked_parts
from qsd.errors import InputError
from qsd.io.archives import read_arrays
from qsd.io.files import FilePath, reading, reading_text
from qsd.io.table import Table, read_table
from qsd.memory import memory_limit, require_memory

_SPARSE_FORMATS = {"csr": sparse.csr_array, "csc": sparse.csc_array, "bsr": sparse.bsr_array}
_MARKET = "%%matrixmarket"
_OWN_COLUMNS = "%x_C x_D absorption overflow dropped\n"


class _Found(NamedTuple):
    matrix: Any
    labels: list[str] | None = None
    printed: bool = False
    absorption: Floats | None = None
    unmoved: Floats | None = None


def load_chain(
    path: FilePath,
    kind: Kind = "stochastic",
    *,
    ordering: Ordering = "auto",
    max_memory: float | str | None = None,
) -> Chain:
    """Read a `Chain` from .npy, .npz, Matrix Market, or CSV with or without state labels."""
    limit = memory_limit(max_memory)
    with reading(path) as stream:
        magic = stream.read(6)
    with reading_text(path) as text:
        is_market = text.read(200).lstrip().lower().startswith(_MARKET)
    if magic == b"\x93NUMPY" or (magic[:2] == b"PK" and not str(path).endswith(("xlsx", "ods"))):
        found = _from_arrays(path, limit)
    else:
        found = _from_market(path, limit) if is_market else _from_table(read_table(path))
    try:
        parts = checked_parts(found.matrix, kind, found.absorption, limit, found.printed)
        parts = replace(parts, unmoved=found.unmoved)
        return Chain(
            parts, kind, labels=found.labels, ordering=ordering, max_memory=f"{limit:.0f}B"
        )
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _own(matrix: Any, states: Any, absorption: Floats, unmoved: Floats) -> _Found:
    """What `qsd matrix` wrote. Overflow is not death: it stays put."""
    labels = [f"({x_C:.0f}, {x_D:.0f})" for x_C, x_D in states]
    return _Found(
        matrix + sparse.diags_array(unmoved), labels, absorption=absorption, unmoved=unmoved
    )


def _from_arrays(path: FilePath, limit: float) -> _Found:
    arrays = read_arrays(path, limit, "a NumPy file")
    if "format" not in arrays or "data" not in arrays:
        square = [name for name, a in arrays.items() if a.ndim == 2 and a.shape[0] == a.shape[1]]
        if len(arrays) > 1 and len(square) == 1:
            return _Found(arrays[square[0]])
        if len(arrays) != 1:
            raise InputError(f"{path} holds {len(square)} square matrices. Save just the one.")
        return _Found(next(iter(arrays.values())))
    try:
        layout, shape = arrays["format"].astype(str).item(), tuple(arrays["shape"].tolist())
        require_memory(400.0 * max(shape), limit, "This chain", "use fewer states")
        matrix: Any
        if layout == "coo":
            places = arrays["coords"] if "coords" in arrays else (arrays["row"], arrays["col"])
            matrix = sparse.coo_array((arrays["data"], tuple(places)), shape)
        elif layout == "dia":
            matrix = sparse.dia_array((arrays["data"], arrays["offsets"]), shape)
        else:
            parts = arrays["data"], arrays["indices"], arrays["indptr"]
            matrix = _SPARSE_FORMATS[layout](parts, shape)
            matrix.check_format()
        if "overflow" in arrays:
            unmoved = arrays["overflow"] + arrays["dropped"]
            return _own(matrix, arrays["states"], arrays["absorption"], unmoved)
    except (KeyError, TypeError, ValueError, IndexError) as error:
        raise InputError(f"{path} is not a whole SciPy sparse matrix: {error}.") from None
    return _Found(matrix)


def _from_market(path: FilePath, limit: float) -> _Found:
    with reading(path) as raw:
        require_memory(6.0 * raw.seek(0, io.SEEK_END), limit, f"Reading {path}", "use an .npz file")
    with reading_text(path) as stream:
        banner, _, text = stream.read().strip().partition("\n")
    own = text.partition(_OWN_COLUMNS)[2]
    body = re.sub(r"(?m)^[ \t]*(%.*)?\n|[ \t]+$", "", text + "\n").replace("−", "-")
    body = body.translate(str.maketrans("dD,\t\xa0", "ee.  ", "\x1a"))
    # SciPy's reader stops at the first character that it does not know, and keeps what came before.
    if stray := re.search(r"[^\d\s.eE+-]\S*|\.\d*\.", body):
        line = text.count("\n", 0, max(text.find(stray[0], len(text) - len(body) - 1), 0)) + 2
        raise InputError(f"{path}, about line {line}: {stray[0][:20]!r} is not part of a number.")
    data = f"%%MatrixMarket {' '.join(banner.lower().split()[1:])}\n{body}".encode()
    try:
        rows, columns, entries, *_ = mminfo(io.BytesIO(data))
        if entries > 2 * len(data):
            raise ValueError(f"it declares {entries:,} entries, and is too short to hold them")
        require_memory(400.0 * max(rows, columns), limit, "This chain", "use fewer states")
        matrix = mmread(io.BytesIO(data))
        if own:
            table = np.loadtxt([line[1:] for line in own.split("\n", rows)[:rows]], ndmin=2)
            return _own(matrix, table[:, :2], table[:, 2], table[:, 3] + table[:, 4])
    except (ValueError, OverflowError, IndexError) as error:
        cause = str(error).rstrip(".")
        raise InputError(f"{path} is not a whole Matrix Market file: {cause}.") from None
    return _Found(matrix, printed=True)


def _texts(table: Table, column: int) -> list[str]:
    distinct, codes = table.labels(column)
    return [distinct[code] for code in codes]


def _from_table(table: Table) -> _Found:
    height, width = table.cells.shape
    first_row, heads = table.cells[0], list(table.names or ())
    # Labels that are numbers look like a row of the matrix, but for a corner or a row too many.
    cornered = np.isnan(first_row[0]) and sorted(first_row[1:]) == sorted(table.cells[1:, 0])
    cornered = cornered and table.names is None and len(set(first_row[1:])) == width - 1 > 0
    counted = height == width + 1 and bool(np.all(np.diff(first_row) == 1))
    top = int(cornered or counted)
    side = width - (height - top)
    if side not in (0, 1) or (not side and np.isnan(table.cells[:, 0]).all() and height > 1):
        raise InputError(
            f"{table.path} has {height} rows and {width} columns. A chain needs a square matrix, "
            "with at most a row and a column of labels."
        )
    named = width - 1 if np.isnan(table.cells[:, -1]).all() else 0
    columns = [column for column in range(width) if column != named or not side]
    matrix = np.column_stack([table.numbers(column) for column in columns])[top:]
    heads = [f"{value:.15g}" for value in first_row] if top else heads
    heads = [heads[column] for column in columns] if heads else []
    if cornered:
        first_row[0] = -1  # so that the corner is not missed as a label
    labels = _texts(table, named)[top:] if side else heads
    if len(set(labels)) < len(labels):
        raise InputError(
            f"{table.path} has {height} rows and {width} columns, and its labels repeat. A chain "
            "needs a square matrix, and a different label for each state."
        )
    # Headings such as R's V1, V2, … share nothing with the labels, and say nothing of the order.
    shared = set(heads) & set(labels)
    if any(head != label and head in shared for head, label in zip(heads, labels, strict=False)):
        if missing := [label for label in labels if label not in shared]:
            raise InputError(
                f"{table.path}: the columns are not in the order of the rows, and none is "
                f"labelled {missing[0]!r}. Give rows and columns the same labels."
            )
        place = {label: column for column, label in enumerate(heads)}
        matrix = matrix[:, [place[label] for label in labels]]
    return _Found(matrix, labels or None, printed=True)
