"""The QSD as a table of states, for other programs."""

from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np

from qsd.arrays import Floats, Ints
from qsd.errors import LimitError
from qsd.io.files import FilePath, writing
from qsd.solver.result import Result
from qsd.truncation.listed import Listed

_DELIMITERS = {".csv": ",", ".tsv": "\t"}
# States less likely than this are left out.
_LEAST = 1e-12
_MOST_STATES, _STATES_AT_ONCE = 2e8, 1 << 22


def is_table(path: FilePath) -> bool:
    return Path(path).suffix.lower() in _DELIMITERS


def save_table(solution: Result, path: FilePath) -> None:
    """Write a column for each count, and then the probability."""
    mark, names = _DELIMITERS[Path(path).suffix.lower()], solution.model._columns
    line = mark.join([*["{}"] * len(names), "{:.12g}\n"]).format
    parts = _parts(solution)
    with writing(path) as stream:
        stream.write(mark.join([*names, "probability\n"]).encode())
        for columns in parts:
            stream.write("".join(map(line, *(column.tolist() for column in columns))).encode())


def _parts(solution: Result) -> Iterable[Sequence[Floats | Ints]]:
    """The columns, some rows at a time."""
    distribution = solution._distribution
    if isinstance(distribution, Listed):
        order = np.lexsort(distribution.states[::-1])
        order = order[distribution.log_weights[order] >= np.log(_LEAST)]
        return [(*distribution.states[:, order], np.exp(distribution.log_weights[order]))]
    x_C, x_D = (np.flatnonzero(solution.marginal(kind) >= _LEAST) for kind in "CD")
    if len(x_C) * len(x_D) > _MOST_STATES:
        raise LimitError(
            f"This QSD spans {len(x_C) * len(x_D):,} states, too many for a table. Save it as .npz."
        )

    def columns(part: Ints) -> Sequence[Floats | Ints]:
        chances = distribution.table(part.astype(float), x_D.astype(float))
        across, up = np.nonzero(chances >= _LEAST)
        return part[across], x_D[up], chances[across, up]

    return map(columns, np.array_split(x_C, 1 + len(x_C) * len(x_D) // _STATES_AT_ONCE))
