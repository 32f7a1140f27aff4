"""The chances of steps between nodes, a tile of neighbouring rows at a time."""

import math
from collections.abc import Callable, Iterator
from itertools import pairwise
from typing import TypeVar

import numpy as np

from qsd.arrays import Floats, Ints
from qsd.engine.arithmetic import log
from qsd.lattice.domain import Nodes
from qsd.lattice.poisson import deviance

T = TypeVar("T")

# Stands for log 0 in a product with a count that may be 0.
LOG_OF_NOTHING = -1e9
# Means that are within this deviance of the largest share one deviance: 16 standard deviations.
_CLOSE_MEANS, _LEAST_MEAN = 128.0, 1e-30
# This many tiles in a row lie close together, and so do this many such runs, and so on.
_NEIGHBOURS = 8


class Tiles:
    """Points, given as counts, in compact groups. `order` lists them group by group."""

    def __init__(self, points: Floats, most: int, alone: bool = False) -> None:
        """With `most` points in a tile. The last is a tile by itself if it is `alone`."""
        positions, size = np.sqrt(points), points.shape[1] - alone
        self.order, pending, ends = np.arange(points.shape[1]), [(0, size)], [0]
        while pending:
            first, stop = pending.pop()
            if stop - first <= most:
                ends += [stop] * (stop > first)
                continue
            part = positions.take(own := self.order[first:stop], axis=1)
            middle = -(-len(own) // most) // 2 * most
            longest = (part.max(axis=1) - part.min(axis=1)).argmax()
            own[:] = own[np.argpartition(part[longest], middle)]
            pending += [(first + middle, stop), (first, first + middle)]
        self.rows = [slice(*pair) for pair in pairwise([*ends, *[size + 1] * alone])]

    def __len__(self) -> int:
        return len(self.rows)

    def largest(self, values: Floats) -> Floats:
        """Of values that are in `order` along their last axis: a row of maxima for each tile."""
        return np.maximum.reduceat(values, [rows.start for rows in self.rows], axis=-1).T


def sifted(boxes: Floats, sift: Callable[[Floats, T], T], columns: T) -> Iterator[T]:
    """The columns that `sift` leaves each tile. Neighbours share the first siftings.

    Each tile has a row of `boxes`, and the maximum of some rows is a box around those tiles.
    """
    run = 1
    while run * _NEIGHBOURS < len(boxes):
        run *= _NEIGHBOURS
    for first in range(0, len(boxes), run):
        if len(part := boxes[first : first + run]) > 1:
            yield from sifted(part, sift, sift(part.max(axis=0), columns))
        else:
            yield sift(part[0], columns)


def row_terms(means: Floats) -> Floats:
    """With `column_terms`, log Q as a product of rank 4: quick, but some digits short."""
    logs = np.maximum(log(means), LOG_OF_NOTHING)
    return np.array([*logs, -means.sum(axis=0), np.ones(means.shape[1])])


def column_terms(counts: Floats, log_height: Floats) -> Floats:
    own = log_height + (counts * (1 - np.maximum(log(counts), LOG_OF_NOTHING))).sum(axis=0)
    # No step leads to a start, even one so large that its counts would outweigh LOG_OF_NOTHING.
    return np.array(
        [*counts * (log_height > -np.inf), np.ones(len(own)), np.maximum(own, LOG_OF_NOTHING)]
    )


def log_steps(means: Floats, targets: Nodes, which: Ints | slice = slice(None)) -> Floats:
    """log Q to full accuracy, from states with these means to some or all of the targets."""
    rows, columns = [np.ones(means.shape[1])], [targets.log_height[which].copy()]
    direct = []
    for every_count, mean in zip(targets.counts, means, strict=True):
        counts, centre, least = every_count[which], float(mean.max()), float(mean.min())
        if not (
            least > _LEAST_MEAN
            and centre * math.log(centre / least) - centre + least < _CLOSE_MEANS
        ):
            direct.append(deviance(counts, mean[:, None]))
            continue
        # About a nearby mean the deviance is bilinear in small terms, so a product loses no digit.
        rise = (centre - mean) / mean
        log_ratio = np.log1p(rise)
        columns[0] -= deviance(counts, np.array([centre]))
        rows += [-log_ratio, centre - mean - centre * log_ratio]
        columns += [counts - centre, np.ones(len(counts))]
    with np.errstate(invalid="ignore"):  # BLAS may raise the flag for a weight of 0
        logs = np.array(rows).T @ np.array(columns)
    for part in direct:
        logs -= part
    return np.asarray(logs)
