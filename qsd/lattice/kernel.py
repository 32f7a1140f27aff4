"""The chain that is left when the nodes and steps that do not matter are cut from a grid."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, partial, reduce
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from qsd.arrays import Bools, Floats, Ints
from qsd.engine.arithmetic import log, log_add, log_product
from qsd.engine.blocks import Blocks
from qsd.lattice.domain import Nodes
from qsd.lattice.grid import Grid
from qsd.lattice.steps import LOG_OF_NOTHING, Tiles, column_terms, log_steps, row_terms, sifted
from qsd.progress import Tell, ignore

# Rows in a tile. Fewer cost more in Python, and more need more columns.
_TILE = 96
# Steps less likely than this, in nats, are below the rounding of their row's sum.
_NEGLIGIBLE = 38.0
# Steps this far below the cut are still added to the estimate of what the cut costs.
_BELOW_CUT = 4.0
# What a cut loses, per unit of its threshold and of area.
LOSS_PER_AREA = 12.0
# Of a margin, every node's steps get these nats and this share. They get more until all are kept
# that carry e^−_OWN_STEPS of the node's own weight, which is enough to measure that weight.
_SURE_NATS, _SURE_SHARE, _OWN_STEPS = 1.5, 0.015, 14.0
# The entries of a chain of more tiles than this are first estimated from a few.
_MANY_TILES, _SAMPLED_TILES = 200, 12
# Two factors that each span no more than these nats have a product within the range of floats.
_HALF_RANGE = 340.0


@dataclass(frozen=True)
class Cut:
    """Which steps to keep.

    To first order, sending the step i → j elsewhere changes an answer by at most
    forward_i Q(i, j) backward_j, relatively. A step is kept if that share, per unit of area at
    either end, is above the threshold. So unlikely jumps stay if extinction uses them. A node is
    kept if forward_i backward_i, per unit of area, is above a threshold of its own.

    The arrays have one row for each answer that the chain must get right. Its weights may be too
    low by its `margins`, in nats.
    """

    log_forward: Floats
    log_backward: Floats
    log_threshold: float
    log_node_threshold: float
    margins: Floats


class Thinned(NamedTuple):
    """The steps between kept nodes that were cut from one tile."""

    rows: slice
    columns: Ints
    packed: NDArray[np.uint8]  # a bit for each


class Diverted(NamedTuple):
    """For each node, its steps that were cut or that pass the cap."""

    log_chance: Floats
    targets: Floats  # the mean counts to which they would have led


@dataclass(frozen=True)
class Pruning:
    """What was left out of a chain on these nodes. Each array has a logarithm for each node."""

    nodes: Nodes
    log_cut: Floats  # the chance of the steps that were cut
    log_leaving: Floats  # of those that lead to a node j that was dropped
    log_dropped: Floats  # Σ Q(i, j) backward_j over those
    log_forward: Floats  # that was believed
    log_backward: Floats  # likewise, there and here
    diverted: Diverted
    thinned: list[Thinned]
    log_unlisted: Floats  # the share of the answer in steps that are too rare to be summed
    log_allowed: Floats  # the importance that the node may have, for that to hold

    def log_thinned(self, log_values: Floats) -> Floats:
        """Σ Q(i, j) value_j over the steps between kept nodes that were cut."""
        nodes, result = self.nodes, np.full(len(self.nodes), -np.inf)
        if not self.thinned:
            return result
        sources, targets = row_terms(nodes.means), column_terms(nodes.counts, nodes.log_height)
        for rows, columns, packed in self.thinned:
            logs = sources[:, rows].T @ targets.take(columns, axis=1)
            cut = np.unpackbits(packed, count=logs.size).reshape(logs.shape).view(bool)
            result[rows] = _log_sums(logs, cut, log_values[None, columns])[0]
        return result


# A table of x_C, x_D, their logarithms, what log Q has of the column alone, and the column's worth
# for staying put and for each answer; and the places of those nodes.
_Columns: TypeAlias = tuple[Floats, Ints]


class _Tile(NamedTuple):
    """Some rows, and the kept columns near them, by their places in the grid and in the chain."""

    rows: slice
    listed: Ints
    columns: Ints
    logs: Floats  # of Q, with no diagonal
    lost: Floats  # Q, Q x_C, Q x_D and Q backward, summed over the dropped columns


class Kernel:
    """The steps of a grid, on the nodes that matter and on `reference` and the start in any case.

    Steps past the cap are diverted like those that are cut. `reserve` is told the expected number
    of entries before they are allocated.
    """

    def __init__(self, grid: Grid, nodes: Nodes, cut: Cut, reference: int) -> None:
        self.grid, self._listed, margins = grid, nodes, cut.margins[:, None]
        wanted = cut.log_forward + cut.log_backward + margins - nodes.log_area
        wanted = wanted.max(axis=0) > cut.log_node_threshold
        has_start = bool(nodes.log_weight[-1] == -np.inf)
        wanted[reference] = True
        wanted[-1] |= has_start
        self._tiles = Tiles(nodes.means[:, wanted], _TILE, alone=has_start)
        self.kept = kept = np.flatnonzero(wanted)[self._tiles.order]
        self._rank = np.full(len(nodes), -1, dtype=np.int32)
        self._rank[kept] = np.arange(len(kept))
        self.nodes, self.reference = nodes[kept], int(self._rank[reference])
        self.log_forward, self.log_backward = cut.log_forward[0, kept], cut.log_backward[0, kept]
        self._listed_backward = cut.log_backward[0]
        self._overflows = grid.log_overflow(self.nodes.means)
        self._sources = row_terms(self.nodes.means)
        self._targets = column_terms(nodes.counts, nodes.log_height)
        self._worth = cut.log_backward - nodes.log_area
        weights = cut.log_forward[:, kept] - self.nodes.log_area - cut.log_threshold
        depths = weights + cut.log_backward[:, kept]
        lift = np.maximum(_OWN_STEPS - depths, _SURE_NATS + _SURE_SHARE * margins)
        self._weights = weights + np.minimum(lift, margins)
        # A step that is not even listed stays put, which costs forward_i Q(i, j) backward_i. In a
        # second well that is the whole of its lifetime, though the step itself leads straight back.
        staying = (depths + margins).max(axis=0)
        self._least, self._allowed = cut.log_threshold + self.nodes.log_area, staying.clip(min=0)
        means = self.nodes.means
        self._boxes = self._tiles.largest(np.vstack([-means, means, staying, weights + margins]))

    def sparse(
        self, to_reference: bool, reserve: Callable[[float], None], tell: Tell = ignore
    ) -> tuple["csr_array[np.float64]", Pruning]:
        """log Q with no diagonal, and with only the steps that matter: few, for an elimination."""
        negligible = _NEGLIGIBLE + (self.grid.spacing.value**2 if self.grid.spacing else 0)
        self._sample(negligible, lambda tile: int(self._keep(tile).sum()), reserve)
        reference, entries, losses, thinned = self.reference, [], [], []
        for tile in self._every_tile(negligible, tell):
            (rows, listed, columns, logs, lost), keep = tile, self._keep(tile)
            cut = (logs > LOG_OF_NOTHING / 2) > keep
            sums = log_add(lost[:3], _log_sums(logs, cut, self._moments(listed)))
            losses.append((sums, lost))
            thinned.append(Thinned(rows, columns, np.packbits(cut)))
            if to_reference:
                diverted = np.logaddexp(sums[0], self._overflows[rows])
                if len(twin := np.flatnonzero(columns == reference)):
                    direct = np.where(keep[:, twin[0]], logs[:, twin[0]], -np.inf)
                    diverted, keep[:, twin[0]] = np.logaddexp(diverted, direct), False
                others = np.arange(rows.start, rows.stop) != reference
                logs = np.concatenate([logs, diverted[:, None]], axis=1)
                keep = np.concatenate([keep, others[:, None]], axis=1)
                columns = np.append(columns, np.int32(reference))
            places = np.flatnonzero(keep)
            lengths = np.diff(places.searchsorted(np.arange(len(keep) + 1) * len(columns)))
            entries.append((lengths, np.tile(columns, len(keep))[places], logs.ravel()[places]))
        lengths, indices, logs = map(np.concatenate, zip(*entries, strict=True))
        pointers = np.r_[0, np.cumsum(lengths)].astype(np.int32 if len(logs) < 2**31 else np.int64)
        rates = csr_array((logs, indices, pointers), shape=(len(self.nodes),) * 2)
        return rates, self._pruning(losses, thinned)

    def blocks(
        self, reserve: Callable[[float], None], tell: Tell = ignore
    ) -> tuple[Blocks, Pruning]:
        """Q with no diagonal, and every step near one that matters: quick to make and apply."""
        self._sample(0.0, lambda tile: tile.logs.size, reserve)
        blocks, columns, losses = [], [], []
        for tile in self._every_tile(0.0, tell):
            blocks.append(np.exp(tile.logs, out=tile.logs))
            columns.append(tile.columns)
            losses.append((tile.lost[:3], tile.lost))
        return Blocks(blocks, columns, len(self.nodes)), self._pruning(losses, [])

    def _sample(
        self, negligible: float, count: Callable[[_Tile], int], reserve: Callable[[float], None]
    ) -> None:
        if (total := len(self._tiles)) > _MANY_TILES:
            sample = np.linspace(0, total - 1, _SAMPLED_TILES).astype(int)
            nearby = (_near(negligible, self._boxes[n], self._every_column) for n in sample)
            found = map(self._tile, (self._tiles.rows[n] for n in sample), nearby)
            reserve(total * float(np.mean([count(tile) for tile in found])))

    def _pruning(self, losses: list[tuple[Floats, Floats]], thinned: list[Thinned]) -> Pruning:
        """From each tile's sums over all the steps that were cut, and over the dropped columns."""
        cut, lost = (np.concatenate(parts, axis=1) for parts in zip(*losses, strict=True))
        # What passes the cap is too little for its counts to matter.
        passing = self._overflows + log([np.ones(len(self.nodes)), *self.nodes.means])
        sums, believed = log_add(cut, passing), (self.log_forward, self.log_backward)
        diverted = Diverted(sums[0], np.exp(sums[1:] - np.maximum(sums[0], LOG_OF_NOTHING)))
        unlisted = self._least + math.log(LOSS_PER_AREA) - _BELOW_CUT, self._least + self._allowed
        return Pruning(
            self.nodes, cut[0], lost[0], lost[3], *believed, diverted, thinned, *unlisted
        )

    def _moments(self, listed: Ints) -> Floats:
        return log([np.ones(len(listed)), *self._listed.counts.take(listed, axis=1)])

    @cached_property
    def _every_column(self) -> _Columns:
        nodes, (*counts, _, own) = self._listed, self._targets
        places = np.flatnonzero(nodes.log_weight > -np.inf)
        logs = np.maximum(log(counts), LOG_OF_NOTHING)
        table = np.vstack([*counts, logs, own, -nodes.log_area, self._worth])
        return table[:, : len(places)], places

    def _every_tile(self, negligible: float, tell: Tell) -> Iterator[_Tile]:
        nearby = sifted(self._boxes, partial(_near, negligible), self._every_column)
        for rows, columns in zip(self._tiles.rows, nearby, strict=True):
            tell(rows.start / len(self.nodes))
            yield self._tile(rows, columns)

    def _tile(self, rows: slice, nearby: _Columns) -> _Tile:
        near = nearby[1]
        ranks, sources = self._rank[near], self._sources[:, rows].T
        listed, dropped, columns = near[ranks >= 0], near[ranks < 0], ranks[ranks >= 0]
        if self.grid.is_rough:
            logs = sources @ self._targets.take(listed, axis=1)
        else:
            logs = log_steps(self.nodes.means[:, rows], self._listed, listed)
        own = np.flatnonzero((rows.start <= columns) & (columns < rows.stop))
        logs[columns[own] - rows.start, own] = -np.inf
        lost = np.full((4, len(logs)), -np.inf)
        if len(dropped):
            outside = sources @ self._targets.take(dropped, axis=1)
            values = np.vstack([self._moments(dropped), self._listed_backward[dropped]])
            lost = _log_sums(outside, outside > LOG_OF_NOTHING / 2, values)
        return _Tile(rows, listed, columns, logs, lost)

    def _keep(self, tile: _Tile) -> Bools:
        terms = zip(self._weights[:, tile.rows], self._worth.take(tile.listed, axis=1), strict=True)
        kept = (tile.logs + worth > -weights[:, None] for weights, worth in terms)
        return np.asarray(reduce(np.logical_or, kept))


def _near(negligible: float, box: Floats, columns: _Columns) -> _Columns:
    """The nodes that pass if each may choose its best means from the box around the rows'.

    The box also has the largest weight of the rows for staying put, and then for each answer.
    """
    (table, places), low, high = columns, -box[:2, None], box[2:4, None]
    log_low, log_high = np.maximum(log([low, high]), LOG_OF_NOTHING)
    bound = np.minimum(np.maximum(table[2:4], log_low), log_high) * table[:2]
    bound -= np.minimum(np.maximum(table[:2], low), high)
    reach = np.maximum((table[5:] + box[4:, None]).max(axis=0) + _BELOW_CUT, negligible)
    near = (table[4] + bound[0] + bound[1] + reach > 0).nonzero()[0]
    return table.take(near, axis=1), places[near]


def _log_sums(logs: Floats, counted: Bools, log_values: Floats) -> Floats:
    """log Σ exp(logs) value over the counted entries of each row, for each row of values."""
    some = log_values > LOG_OF_NOTHING / 2
    top = log_values.max(axis=1, keepdims=True, initial=LOG_OF_NOTHING)
    scaled = np.where(some, log_values - top, -np.inf)
    if scaled.min(initial=0, where=some) > -_HALF_RANGE:
        chances = np.maximum(logs, -_HALF_RANGE)
        np.exp(chances, out=chances)
        chances *= counted
        sums = log(np.exp(scaled) @ chances.T)
        if not ((sums > -np.inf) & (sums < _NEGLIGIBLE - _HALF_RANGE)).any():
            return np.asarray(sums + top)
    return np.asarray(log_product(np.where(counted, logs, -np.inf), scaled.T).T + top)
