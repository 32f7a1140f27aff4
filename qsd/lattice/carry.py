"""One step of the chain from the nodes of one grid to those of another, with any length of jump."""

from functools import partial

import numpy as np

from qsd.arrays import Bools, Floats, Ints
from qsd.engine.blocks import Blocks
from qsd.lattice.domain import Nodes
from qsd.lattice.steps import LOG_OF_NOTHING, Tiles, column_terms, row_terms, sifted

# Terms this many nats below the largest change no weight by much; and these leave a sum smooth.
_LEADING_NATS, _SMOOTH_NATS = 6.0, 9.0
# Rows in a tile. Fewer cost more in Python, and more need more terms.
_TILE = 128
# Single precision holds these nats without becoming subnormal, which is slow.
_SINGLE_RANGE = 30.0
# The spacing of a sketch, and the nats by which a sum may rise above it between its points.
_SKETCH_SPACING, SKETCH_ERROR = 3.0, 5.0
# Within this many of those spacings of an axis, a step is too unlike a Gaussian for that.
_SKETCH_EDGE = 3


class Sums:
    """log Σ exp(row · term) over the terms, for each row. If `smooth`, it keeps their shares."""

    def __init__(self, rows: Floats, terms: Floats, tiles: Tiles, smooth: bool) -> None:
        rows, self._order = rows.take(tiles.order, axis=1), tiles.order
        boxes = tiles.largest(np.vstack([-rows[:2], rows[:2]]))
        # What is the same for all terms of a row cannot tell them apart.
        sift = partial(_leading, rows[2:, 0], _SMOOTH_NATS if smooth else _LEADING_NATS)
        every: tuple[Floats, Ints] = terms, np.arange(terms.shape[1])
        near = sifted(boxes, sift, every)
        tops, totals, blocks, columns = [], [], [], []
        for own, (leading, places) in zip(tiles.rows, near, strict=True):
            logs = leading.T @ rows[:, own]
            tops.append(logs.max(axis=0))
            shares = np.subtract(logs, tops[-1], np.empty(logs.shape, np.float32))
            np.exp(np.maximum(shares, -_SINGLE_RANGE, out=shares), out=shares)
            totals.append(np.ones(len(shares), np.float32) @ shares)
            if smooth:
                blocks.append(shares.T)
                columns.append(places)
        self._totals, self._places = np.concatenate(totals), np.empty_like(tiles.order)
        self._places[tiles.order] = np.arange(len(tiles.order))
        logs = (np.concatenate(tops) + np.log(self._totals, dtype=float))[self._places]
        self.logs = np.where(logs < LOG_OF_NOTHING / 2, -np.inf, logs)
        if smooth:
            self._shares = Blocks(blocks, columns, terms.shape[1])

    def mean(self, values: Floats) -> Floats:
        """For each row, the mean of the terms' values, by their shares."""
        means = self._shares.right(values.astype(np.float32)) / self._totals
        return np.asarray(means[self._places], dtype=float)

    def shared(self, amounts: Floats) -> Floats:
        """For each term, what it gets when each row shares out an amount."""
        return self._shares.left((amounts[self._order] / self._totals).astype(np.float32))


class Carry:
    """Between the nodes of a solved grid and these others."""

    def __init__(self, solved: Nodes, others: Nodes) -> None:
        self._solved, self._others = solved, others
        self._tiles = Tiles(others.counts, _TILE)

    def forward(self, log_mass: Floats, smooth: bool = False) -> Sums:
        """Σ_i mass_i Q(i, j), for each of the others j."""
        rows = column_terms(self._others.counts, self._others.log_height)
        return Sums(rows, _leaving(self._solved, log_mass), self._tiles, smooth)

    def back(self, log_value: Floats, smooth: bool = False) -> Sums:
        """Σ_j Q(i, j) value_j, for each of the others i."""
        rows = row_terms(self._others.means)
        return Sums(rows, _arriving(self._solved, log_value), self._tiles, smooth)


class Sketch:
    """The logarithms of a `Carry`, by straight lines between a few points.

    The logarithm of a sum of unit Gaussians curves downwards by at most 1, and that holds for a
    step as a function of its target or of its means, whatever the model. So between points a sum is
    never more than SKETCH_ERROR above the sketch, except at the nodes that are `unsure`.
    """

    def __init__(self, solved: Nodes, others: Nodes) -> None:
        self._solved, self._log_height, largest = solved, others.log_height, others.counts.max()
        self._targets, self._means = _Raster(others.counts, largest), _Raster(others.means, largest)
        self.unsure = self._targets.unsure | self._means.unsure

    def forward(self, log_mass: Floats) -> Floats:
        raster = self._targets
        rows = column_terms(raster.corners, np.zeros(raster.corners.shape[1]))
        return raster.sums(rows, _leaving(self._solved, log_mass)) + self._log_height

    def back(self, log_value: Floats) -> Floats:
        rows = row_terms(self._means.corners)
        return self._means.sums(rows, _arriving(self._solved, log_value))


class _Raster:
    """The square cells, in the coordinates 2√x, that hold some points."""

    def __init__(self, points: Floats, largest: float) -> None:
        self._side = side = int(2 * np.sqrt(largest) / _SKETCH_SPACING) + _SKETCH_EDGE + 2
        places = np.sqrt(points) * (2 / _SKETCH_SPACING)
        clipped = places.clip(_SKETCH_EDGE, side - 2)
        self.unsure: Bools = (places != clipped).any(axis=0)
        whole = clipped.astype(np.intp)
        self._cells, self._offsets = whole[0] * side + whole[1], clipped - whole
        used = np.zeros(side * side, dtype=bool)
        used[self._cells] = True
        used[1:] |= used[:-1].copy()
        used[side:] |= used[:-side].copy()
        self._used = np.flatnonzero(used)
        self.corners = (np.array(np.divmod(self._used, side)) * (_SKETCH_SPACING / 2)) ** 2
        self._tiles = Tiles(self.corners, _TILE)

    def sums(self, rows: Floats, terms: Floats) -> Floats:
        table = np.empty(self._side**2)
        table[self._used] = np.maximum(Sums(rows, terms, self._tiles, False).logs, LOG_OF_NOTHING)
        first, second = self._offsets
        below, above = (
            table[cells] * (1 - second) + table[cells + 1] * second
            for cells in (self._cells, self._cells + self._side)
        )
        return np.asarray(below + (above - below) * first)


def _leaving(sources: Nodes, log_mass: Floats) -> Floats:
    terms = row_terms(sources.means)
    terms[2] += np.maximum(log_mass, LOG_OF_NOTHING)
    return terms


def _arriving(targets: Nodes, log_value: Floats) -> Floats:
    terms = column_terms(targets.counts, targets.log_height)
    terms[3] += np.maximum(log_value, LOG_OF_NOTHING)
    return terms


def _leading(
    rest: Floats, nats: float, box: Floats, columns: tuple[Floats, Ints]
) -> tuple[Floats, Ints]:
    """The terms that may come within `nats` of the largest, in any row of a box; and their places.

    The difference between two terms is linear in the first two entries of a row. So a term that
    is far below another at all four corners of the box around those is far below it throughout.
    """
    (terms, places), (left, bottom, right, top), (c, d) = columns, box.tolist(), rest.tolist()
    corners = [(x, y, c, d) for x in (-left, right) for y in (-bottom, top)]
    logs = np.array([*corners, ((right - left) / 2, (top - bottom) / 2, c, d)]) @ terms
    rivals = logs[:4].take(logs.argmax(axis=1), axis=1) - nats
    near = (logs[:4] >= rivals[:, 4:]).any(axis=0).nonzero()[0]
    near = near[(logs[:4].take(near, axis=1) >= rivals.T[:4, :, None]).any(axis=1).all(axis=0)]
    return terms.take(near, axis=1), places[near]
