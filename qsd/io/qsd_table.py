"""The QSD as a table of states, for other programs."""

from pathlib import Path

import numpy as np

from qsd.errors import LimitError
from qsd.io.files import FilePath, writing
from qsd.solver.result import Result

_DELIMITERS = {".csv": ",", ".tsv": "\t"}
# States less likely than this are left out.
_LEAST = 1e-12
_MOST_STATES, _STATES_AT_ONCE = 2e8, 1 << 22


def is_table(path: FilePath) -> bool:
    return Path(path).suffix.lower() in _DELIMITERS


def save_table(solution: Result, path: FilePath) -> None:
    """Write x_C, x_D and probability."""
    x_C, x_D = (np.flatnonzero(solution.marginal(kind) >= _LEAST) for kind in "CD")
    if len(x_C) * len(x_D) > _MOST_STATES:
        raise LimitError(
            f"This QSD spans {len(x_C) * len(x_D):,} states, too many for a table. Save it as .npz."
        )
    mark = _DELIMITERS[Path(path).suffix.lower()]
    line = mark.join(["{}", "{}", "{:.12g}\n"]).format
    with writing(path) as stream:
        stream.write(mark.join(["x_C", "x_D", "probability\n"]).encode())
        for part in np.array_split(x_C, 1 + len(x_C) * len(x_D) // _STATES_AT_ONCE):
            chances = solution._distribution.table(part.astype(float), x_D.astype(float))
            rows, columns = np.nonzero(chances >= _LEAST)
            cells = (
                values.tolist() for values in (part[rows], x_D[columns], chances[rows, columns])
            )
            stream.write("".join(map(line, *cells)).encode())
