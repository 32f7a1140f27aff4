"""Nested dissection of a chain whose states have positions."""

from typing import TYPE_CHECKING

import numpy as np

from qsd.arrays import Bools, Floats, Ints

if TYPE_CHECKING:
    from scipy.sparse import csr_array

# Below this size a front costs less in arithmetic than in Python.
_SMALLEST_GROUP = 192
# Where along each coordinate to try a cut, as shares of the states.
_CUTS = np.array([0.3, 0.4, 0.5, 0.6, 0.7])
# A cut whose smaller side is below this share of its separator saves nothing.
_WORTHWHILE = 0.25


def dissect(rates: "csr_array[np.float64]", positions: Floats, reference: int = -1) -> list[Ints]:
    """Groups of states, in an order of elimination that makes little fill.

    `positions` has one row for each coordinate. A `reference`, which many far states may touch, is
    left out of the reckoning: the caller eliminates it last.
    """
    lowest, highest = _reach(rates, positions, reference)
    groups: list[Ints] = []
    pending = [np.arange(positions.shape[1])]
    while pending:  # parents come out before their children, so the list is reversed at the end
        states = pending.pop()
        parts = None
        if len(states) > _SMALLEST_GROUP:
            parts = _best_cut(positions[:, states], lowest[:, states], highest[:, states])
        if parts is None:
            groups.append(states)
        else:
            below, separator = parts
            groups.append(states[separator])
            pending += [states[below & ~separator], states[~below & ~separator]]
    return groups[::-1]


def _reach(
    rates: "csr_array[np.float64]", positions: Floats, reference: int
) -> tuple[Floats, Floats]:
    """The box around each state and all that it jumps to or from."""
    lowest, highest = positions.copy(), positions.copy()
    counts = np.diff(rates.indptr)
    rows = np.flatnonzero(counts)
    targets = rates.indices.astype(np.intp)
    for axis, position in enumerate(lowest.copy()):
        for bound, extreme, neutral in (lowest, np.minimum, np.inf), (highest, np.maximum, -np.inf):
            if reference >= 0:
                position[reference] = neutral
            if len(rows):
                ahead = extreme.reduceat(position[targets], rates.indptr[rows])
                bound[axis, rows] = extreme(bound[axis, rows], ahead)
                extreme.at(bound[axis], targets, position.repeat(counts))
    return lowest, highest


def _best_cut(positions: Floats, lowest: Floats, highest: Floats) -> tuple[Bools, Bools] | None:
    """The side of each state, and the separator, of the cut that parts most for its size."""
    positions = positions[:, None]
    size = positions.shape[-1]
    cuts = np.sort(positions)[:, 0, (_CUTS * size).astype(int), None]
    below = positions < cuts
    separators = np.stack([below & (highest[:, None] >= cuts), ~below & (lowest[:, None] < cuts)])
    widths, first = separators.sum(axis=-1), below.sum(axis=-1)
    sides = np.array([[first - widths[0], first], [size - first, size - first - widths[1]]])
    merit = sides.min(axis=0) / (widths + 1.0)
    best = np.unravel_index(merit.argmax(), merit.shape)
    return (below[best[1:]], separators[best]) if merit[best] >= _WORTHWHILE else None
