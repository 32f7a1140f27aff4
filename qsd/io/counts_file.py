"""Writing the simulator's counts."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from qsd.arrays import Floats, Ints
from qsd.io.files import FilePath, writing

_ROWS_AT_ONCE = 1 << 17


def _as_text(columns: Iterable[Any]) -> bytes:
    """Rows of counts as CSV, by array arithmetic: formatting each in Python is ten times slower."""
    pieces = []
    for column in columns:
        if column.dtype.kind == "f":
            texts = np.array([f"{time!r}," for time in column.tolist()], dtype="S")
            pieces.append(texts.view(np.uint8).reshape(len(column), -1))
            continue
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


def write_counts(path: FilePath, columns: Mapping[str, Ints | Floats]) -> None:
    """Write columns of counts, and of times: as CSV, or as .npy if so named."""
    rows = len(next(iter(columns.values())))
    with writing(path) as stream:
        if str(path).lower().endswith(".npy"):
            records = np.empty(rows, [(name, values.dtype) for name, values in columns.items()])
            for name, values in columns.items():
                records[name] = values
            np.save(stream, records)
            return
        stream.write(",".join(columns).encode() + b"\n")
        for first in range(0, rows, _ROWS_AT_ONCE):
            stream.write(_as_text(x[first : first + _ROWS_AT_ONCE] for x in columns.values()))
