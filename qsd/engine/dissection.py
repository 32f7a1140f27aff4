"""Nested dissection of a chain whose states have positions."""

import numpy as np
from scipy.sparse import csr_array

from qsd.arrays import Bools, Floats, Ints

# Below this size a front costs less in arithmetic than in Python.
_SMALLEST_GROUP = 144
# Where along each coordinate to try a cut, as shares of the states.
_CUTS = np.array([0.3, 0.4, 0.5, 0.6, 0.7])
# A cut whose smaller side is below this share of its separator saves nothing.
_WORTHWHILE = 0.25


def dissect(rates: "csr_array[np.float64]", positions: Floats, reference: int = -1) -> list[Ints]:
    """Groups of states, in an order of elimination that makes little fill.

    `positions` has one row for each coordinate. A `reference`, which many far states may touch, is
    left out of the reckoning: the caller eliminates it last.
    """
    boxes = np.array([positions, *_reach(rates, positions, reference)])
    groups: list[Ints] = []
    pending = [np.arange(positions.shape[1])]
    while pending:  # parents come out before their children, so the list is reversed at the end
        states = pending.pop()
        parts = None
        if len(states) > _SMALLEST_GROUP:
            parts = _best_cut(boxes.take(states, axis=-1))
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
    links = csr_array((np.ones(rates.nnz, dtype=bool), rates.indices, rates.indptr), rates.shape)
    links.data[rates.indices == reference] = False
    if reference >= 0:
        links.data[rates.indptr[reference] : rates.indptr[reference + 1]] = False
    links = links.copy()  # its indices are still those of `rates`
    links.eliminate_zeros()
    for matrix in links, links.tocsc():
        some = np.flatnonzero(np.diff(matrix.indptr))
        for axis, position in enumerate(positions if len(some) else ()):
            others = position.take(matrix.indices)
            for bound, extreme in (lowest, np.minimum), (highest, np.maximum):
                furthest = extreme.reduceat(others, matrix.indptr[some])
                bound[axis, some] = extreme(bound[axis, some], furthest)
    return lowest, highest


def _best_cut(boxes: Floats) -> tuple[Bools, Bools] | None:
    """The side of each state, and the separator, of the cut that parts most for its size.

    `boxes` are the positions, and the lowest and the highest that each state touches.
    """
    positions, lowest, highest = ordered = np.sort(boxes)
    size, best = ordered.shape[-1], (_WORTHWHILE, -1, 0.0, False)
    for axis, cuts in enumerate(positions[:, (_CUTS * size).astype(int)]):
        # Those that are below a cut, that touch nothing above it, and that touch something below.
        counts = (np.searchsorted(own[axis], cuts).tolist() for own in (positions, highest, lowest))
        for cut, below, apart, touching in zip(cuts.tolist(), *counts, strict=True):
            lower = min(apart, size - below) / (below - apart + 1)
            upper = min(below, size - touching) / (touching - below + 1)
            best = max(best, (lower, axis, cut, True), (upper, axis, cut, False))
    _, axis, cut, from_below = best
    if axis < 0:
        return None
    below, touching, apart = boxes[:, axis] < cut
    return below, below & ~apart if from_below else touching & ~below
