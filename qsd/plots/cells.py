"""The cells in which a QSD of two counts is drawn, and the scale of their colours."""

import math
from typing import NamedTuple

import numpy as np
from matplotlib.colors import LogNorm, Normalize

from qsd.arrays import Floats
from qsd.solver.result import Result

# A picture leaves out this much of each marginal, on either side.
_LEFT_OUT = 1e-4
# Away from the axes, a side has about so many cells.
_CELLS = 300
# Towards an axis the cells narrow by this factor at a time.
_NARROWING = 4
# On a linear scale, a state with less than the first share of the peak looks empty. Such states
# hold that same share of a normal law; if they hold more than the second, the scale is logarithmic.
_FAINT, _MOST_HIDDEN = 0.01, 0.04
# The states below a logarithmic scale hold this share.
_BELOW_SCALE = 0.005


class Cells(NamedTuple):
    """The edges lie between counts. `values`, a row for each step up, are those of one state."""

    across: Floats
    up: Floats
    values: Floats

    def scale(self) -> Normalize:
        """Linear from 0, unless a spike would leave the rest dark. Either reaches the peak."""
        order = np.argsort(self.values, axis=None)
        values = self.values.ravel()[order]
        masses = values * np.outer(np.diff(self.up), np.diff(self.across)).ravel()[order]
        below = np.cumsum(masses) / masses.sum()
        hidden, floor = values[np.searchsorted(below, [_MOST_HIDDEN, _BELOW_SCALE])]
        if hidden >= _FAINT * values[-1]:
            return Normalize(0, values[-1])
        return LogNorm(floor, values[-1])


def shown_range(marginal: Floats) -> tuple[int, int]:
    """The first and the last count worth drawing."""
    low, high = np.searchsorted(np.cumsum(marginal), [_LEFT_OUT, 1 - _LEFT_OUT])
    return max(int(low) - 1, 0), int(high) + 2


def _stretches(marginal: Floats) -> list[Floats]:
    """The edges of runs of equal cells, each edge as the first count after it.

    Offspring spread over about √x around x, so no cell is wider than that, and no peak can fall
    between two. Next to an axis each count has a cell of its own.
    """
    first, last = shown_range(marginal)
    widest, stretches, step = 1 + (last - first) // _CELLS, [], 1
    while first <= last:
        end = last + 1 if step >= widest else min((_NARROWING * step) ** 2, last + 1)
        if first < end:
            width = min(step, widest)
            # With two cells at least, from which a table can tell their width.
            edges = first + width * np.arange(max(math.ceil((end - first) / width), 2) + 1.0)
            stretches.append(edges)
            first = int(edges[-1])
        step *= _NARROWING
    return stretches


def cells_of(result: Result, kinds: tuple[int, int]) -> Cells:
    """Those of the counts in these places, summed over any others."""
    ordered = min(kinds), max(kinds)
    sides = [_stretches(result.marginal(result.model._counts[kind])) for kind in ordered]
    table = result._distribution.table
    values = np.block([[table(x[:-1], y[:-1], ordered) for y in sides[1]] for x in sides[0]])
    x, y = (np.unique(np.concatenate(side)) - 0.5 for side in sides)
    return Cells(x, y, values.T) if kinds == ordered else Cells(y, x, values)
