"""Writing the simulator's counts."""

from collections.abc import Iterable

import numpy as np

from qsd.arrays import Ints
from qsd.io.files import FilePath, writing

_ROWS_AT_ONCE = 1 << 17


def _as_text(columns: Iterable[Ints]) -> bytes:
    """Rows of counts as CSV, by array arithmetic: formatting each in Python is ten times slower."""
    pieces = []
    for column in columns:
        digits = len(str(column.max()))
        text = np.full((len(column), digits + 1), ord(","), dtype=np.uint8)
        rest = column
        for place in range(digits):
            shown = (rest > 0) | (place == 0)
            rest, digit = np.divmod(rest, 10)
            text[:, digits - 1 - place] = shown * (digit + ord("0"))
        pieces.append(text)
    rows = np.hstack(pieces)
    rows[:, -1] = ord("\n")
    return rows[rows > 0].tobytes()


def write_counts(path: FilePath, **columns: Ints) -> None:
    """Write named columns of whole numbers, none negative: as CSV, or as .npy if so named."""
    rows = len(next(iter(columns.values())))
    with writing(path) as stream:
        if str(path).lower().endswith(".npy"):
            records = np.empty(rows, [(name, np.int64) for name in columns])
            for name, values in columns.items():
                records[name] = values
            np.save(stream, records)
            return
        stream.write(",".join(columns).encode() + b"\n")
        for first in range(0, rows, _ROWS_AT_ONCE):
            stream.write(_as_text(x[first : first + _ROWS_AT_ONCE] for x in columns.values()))
