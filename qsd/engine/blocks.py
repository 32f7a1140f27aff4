"""A matrix as dense blocks of consecutive rows, each with the columns that it needs."""

from collections.abc import Sequence
from copy import copy
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qsd.arrays import Floats, Ints
from qsd.engine.elimination import Unsuited

# What underflows may be magnified by these nats, and is still far below rounding.
_WIDEST = 640.0


def _slices(lengths: Sequence[int]) -> list[slice]:
    return [slice(*ends) for ends in pairwise(np.cumsum([0, *lengths]).tolist())]


class Blocks:
    """It has several times the entries of a sparse matrix, but needs no index for each."""

    def __init__(self, blocks: Sequence[NDArray[Any]], columns: Sequence[Ints], width: int) -> None:
        self._heights, self._widths = zip(*(block.shape for block in blocks), strict=True)
        self._parts = list(zip(blocks, _slices(self._heights), _slices(self._widths), strict=True))
        self._columns, self._width = np.concatenate(columns).astype(np.intp), width
        self._scales: tuple[Floats, Floats] | None = None  # of the rows, and each block's columns
        self.entries = sum(block.size for block in blocks)

    def right(self, values: NDArray[Any]) -> Floats:
        """A v."""
        gathered = values.take(self._columns)
        if self._scales is not None:
            gathered *= self._scales[1]
        result = np.empty(sum(self._heights), values.dtype)
        for block, rows, columns in self._parts:
            np.dot(block, gathered[columns], out=result[rows])
        return result if self._scales is None else result * self._scales[0]

    def left(self, mass: NDArray[Any]) -> Floats:
        """x A."""
        parts = np.empty(len(self._columns), mass.dtype)
        mass = mass if self._scales is None else mass * self._scales[0]
        for block, rows, columns in self._parts:
            np.dot(mass[rows], block, out=parts[columns])
        if self._scales is not None:
            parts *= self._scales[1]
        return np.asarray(np.bincount(self._columns, parts, self._width), dtype=float)

    def scaled(self, log_scale: Floats) -> "Blocks":
        """A(i, j) scale_i / scale_j, for a square A and a scale past the range of floats."""
        tops = np.array([log_scale[rows].max() for _, rows, _ in self._parts])
        of_rows = log_scale - tops.repeat(self._heights)
        of_columns = tops.repeat(self._widths) - log_scale[self._columns]
        if not of_columns.max(initial=0) < _WIDEST:
            raise Unsuited
        other = copy(self)
        other._scales = np.exp(of_rows), np.exp(of_columns)
        return other
