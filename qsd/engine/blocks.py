"""A matrix as dense blocks of consecutive rows, each with the columns that it needs."""

from collections.abc import Callable, Sequence
from copy import copy
from itertools import pairwise
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from qsd.arrays import Floats, Ints
from qsd.engine.elimination import Unsuited
from qsd.engine.threads import shared_out

# What underflows may be magnified by these nats, and is still far below rounding.
_WIDEST = 640.0
# With fewer entries than this, handing blocks to threads costs as much as it saves.
_WORTH_THREADS = 1e7

# A block, with its place among the rows, and among all blocks' columns in turn.
_Part: TypeAlias = tuple[NDArray[Any], slice, slice]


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

        def multiply(part: _Part) -> None:
            block, rows, columns = part
            np.dot(block, gathered[columns], out=result[rows])

        self._on_all(multiply)
        return result if self._scales is None else result * self._scales[0]

    def left(self, mass: NDArray[Any]) -> Floats:
        """x A."""
        flows = np.empty(len(self._columns), mass.dtype)
        mass = mass if self._scales is None else mass * self._scales[0]

        def multiply(part: _Part) -> None:
            block, rows, columns = part
            np.dot(mass[rows], block, out=flows[columns])

        self._on_all(multiply)
        if self._scales is not None:
            flows *= self._scales[1]
        return np.asarray(np.bincount(self._columns, flows, self._width), dtype=float)

    def _on_all(self, multiply: Callable[[_Part], None]) -> None:
        if self.entries > _WORTH_THREADS:
            shared_out(multiply, self._parts)
        else:
            for part in self._parts:
                multiply(part)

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
