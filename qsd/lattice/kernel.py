"""The chances of steps between nodes, a tile of neighbouring rows at a time."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import reduce

import numpy as np
from scipy.sparse import csr_array
from scipy.special import xlogy

from qsd.arrays import Bools, Floats, Ints
from qsd.engine.arithmetic import log, log_sum
from qsd.lattice.domain import Nodes
from qsd.lattice.poisson import deviance

_TILE = 96
# Stands for log 0 in a product with a count that may be 0.
_LOG_OF_NOTHING = -1e9
# Steps less likely than this, in nats, are below the rounding of their row's sum.
_NEGLIGIBLE = 38.0
# Steps this far below the cut are still added to the estimate of what the cut costs.
_BELOW_CUT = 6.0
# A sum over one step is led by this many nodes, and by the same ones across a tile.
_LEADING_TERMS = 200
_SAMPLED_TILES = 12


def tiles(points: Floats) -> list[Ints]:
    """Split points, given as counts, into compact groups."""
    positions = np.sqrt(points)
    done: list[Ints] = []
    pending = [np.arange(points.shape[1])]
    while pending:
        group = pending.pop()
        if len(group) <= _TILE:
            done.append(group)
        else:
            part = positions[:, group]
            order = group[np.argsort(part[np.ptp(part, axis=1).argmax()], kind="stable")]
            middle = -(-len(group) // _TILE) // 2 * _TILE
            pending += [order[middle:], order[:middle]]
    return done


def _row_terms(means: Floats) -> Floats:
    """With `_column_terms`, log Q as a product of rank 4: quick, but some digits short."""
    logs = np.maximum(log(means), _LOG_OF_NOTHING)
    return np.column_stack([*logs, -means.sum(axis=0), np.ones(means.shape[1])])


def _column_terms(nodes: Nodes) -> Floats:
    counts = nodes.counts
    own = nodes.log_height + (counts - xlogy(counts, counts)).sum(axis=0)
    return np.array([*counts, np.ones(len(nodes)), np.maximum(own, _LOG_OF_NOTHING)])


def log_steps(means: Floats, targets: Nodes) -> Floats:
    """log Q to full accuracy, from states with these means to every one of the targets."""
    result = targets.log_height - deviance(targets.counts[0], means[0, :, None])
    result -= deviance(targets.counts[1], means[1, :, None])
    return result


def step_forward(sources: Nodes, log_mass: Floats, targets: Nodes) -> Floats:
    """Roughly, log Σ_i mass_i Q(i, j) for each target j."""
    rows = _row_terms(sources.means)
    rows[:, 2] += np.maximum(log_mass, _LOG_OF_NOTHING)
    return _leading_sums(_column_terms(targets).T, rows, tiles(targets.counts))


def step_back(sources: Nodes, targets: Nodes, log_value: Floats) -> Floats:
    """Roughly, log Σ_j Q(i, j) value_j for each source i."""
    columns = _column_terms(targets).T
    columns[:, 3] += np.maximum(log_value, _LOG_OF_NOTHING)
    return _leading_sums(_row_terms(sources.means), columns, tiles(sources.means))


def _leading_sums(kept: Floats, summed: Floats, groups: list[Ints]) -> Floats:
    """log Σ exp(kept · summed) for each row of `kept`, over the largest terms only."""
    result = np.empty(len(kept))
    summed = np.ascontiguousarray(summed.T)
    for group in groups:
        terms, own = summed, kept[group]
        if summed.shape[1] > _LEADING_TERMS:
            # The extremes of the tile all have a say: beside an axis they want different terms.
            probes = own[np.unique([own[:, :2].argmin(axis=0), own[:, :2].argmax(axis=0)])] @ summed
            merit = (probes - probes.max(axis=1, keepdims=True)).max(axis=0)
            terms = summed[:, np.argpartition(merit, -_LEADING_TERMS)[-_LEADING_TERMS:]]
        result[group] = log_sum(own @ terms, axis=1)
    return np.where(result < _LOG_OF_NOTHING / 2, -np.inf, result)


@dataclass(frozen=True)
class Cut:
    """Which steps to keep.

    To first order, sending the step i → j elsewhere changes an answer by at most
    forward_i Q(i, j) backward_j, relatively. A step is kept if that share, per unit of area at
    either end, is above the threshold. So unlikely jumps stay if extinction uses them.

    The arrays have one row for each answer that the chain must get right.
    """

    log_forward: Floats
    log_backward: Floats
    log_threshold: float

    @property
    def log_importance(self) -> Floats:
        return np.asarray((self.log_forward + self.log_backward).max(axis=0))


@dataclass(frozen=True)
class Kernel:
    """The chain that a cut leaves."""

    kept: Ints  # the nodes, in the order of the rows
    log_rates: "csr_array[np.float64]"  # log Q, with no diagonal
    log_diverted: Floats  # the chance, in each row, of the steps that were cut
    log_cost: Floats  # their share of the answer


def cut_kernel(
    nodes: Nodes,
    cut: Cut,
    spacing: float,
    hub: int,
    divert_to_hub: bool,
    log_overflow: Callable[[Floats], Floats],
    reserve: Callable[[float], None],
) -> Kernel:
    """Build the chain on the nodes that matter, and on `hub` and the start in any case.

    Steps past the cap, whose chance `log_overflow` gives from the means, are diverted like those
    that are cut. `reserve` is told the expected number of entries before they are allocated.
    """
    wanted = cut.log_importance - nodes.log_area > cut.log_threshold
    wanted[hub] = True
    is_start = nodes.log_weight == -np.inf
    kept = np.flatnonzero(wanted & ~is_start)
    groups = [kept[group] for group in tiles(nodes.means[:, kept])]
    groups += [np.flatnonzero(is_start)] * bool(is_start.any())
    kept = np.concatenate(groups)
    rank = np.full(len(nodes), -1, dtype=np.int32)
    rank[kept] = np.arange(len(kept))
    overflows = log_overflow(nodes.means[:, kept])
    screen = _Screen(nodes, cut, wanted, _NEGLIGIBLE + spacing**2)

    sample = groups[:: max(1, len(groups) // _SAMPLED_TILES)][:_SAMPLED_TILES]
    if len(groups) > 2 * _SAMPLED_TILES:
        reserve(len(kept) * float(np.mean([screen(rows)[1].sum() / len(rows) for rows in sample])))

    def blocks() -> Iterator[tuple[Ints, Ints, Floats, Floats, Floats]]:
        for rows in groups:
            columns, keep, log_diverted, log_cost = screen(rows)
            log_diverted = np.logaddexp(log_diverted, overflows[rank[rows]])
            used = keep.any(axis=0)
            columns, keep = columns[used], keep[:, used]
            logs = log_steps(nodes.means[:, rows], nodes[columns])
            if divert_to_hub:
                logs, keep = np.column_stack([logs, log_diverted]), np.c_[keep, rows != hub]
                if len(twin := np.flatnonzero(columns == hub)):
                    direct = np.where(keep[:, twin[0]], logs[:, twin[0]], -np.inf)
                    logs[:, -1] = np.logaddexp(logs[:, -1], direct)
                    keep[:, twin[0]] = False
                columns = np.append(columns, hub)
            indices = np.broadcast_to(rank[columns], keep.shape)[keep]
            yield keep.sum(axis=1), indices, logs[keep], log_diverted, log_cost

    lengths, indices, logs, log_diverted, log_cost = map(
        np.concatenate, zip(*blocks(), strict=True)
    )
    pointers = np.r_[0, np.cumsum(lengths)].astype(np.int32 if len(logs) < 2**31 else np.int64)
    rates = csr_array((logs, indices, pointers), shape=(len(kept), len(kept)))
    return Kernel(kept, rates, log_diverted, log_cost)


class _Screen:
    """Finds the steps to keep from a tile of rows, and adds up the others."""

    def __init__(self, nodes: Nodes, cut: Cut, wanted: Bools, negligible: float) -> None:
        self._nodes, self._cut, self._wanted, self._negligible = nodes, cut, wanted, negligible
        self._columns = _column_terms(nodes)
        self._log_counts = np.maximum(log(nodes.counts), _LOG_OF_NOTHING)
        self._worth = cut.log_backward - nodes.log_area

    def _candidates(self, means: Floats, weights: Floats) -> Ints:
        """The nodes that pass if each may choose its best means from the box around the tile's."""
        bound = self._columns[3].copy()
        for counts, logs, mean in zip(self._nodes.counts, self._log_counts, means, strict=True):
            box = np.array([mean.min(), mean.max()])
            bound += counts * logs.clip(*np.maximum(log(box), _LOG_OF_NOTHING))
            bound -= counts.clip(*box)
        passes = bound > -self._negligible
        for worth, weight in zip(self._worth, weights.max(axis=1), strict=True):
            passes |= bound + worth > -weight - _BELOW_CUT
        return np.flatnonzero(passes)

    def __call__(self, rows: Ints) -> tuple[Ints, Bools, Floats, Floats]:
        nodes, threshold = self._nodes, self._cut.log_threshold
        weights = self._cut.log_forward[:, rows] - nodes.log_area[rows] - threshold
        columns = self._candidates(nodes.means[:, rows], weights)
        logs = _row_terms(nodes.means[:, rows]) @ self._columns[:, columns]
        place = np.searchsorted(columns, rows).clip(max=len(columns) - 1)
        if len(columns):
            own = np.flatnonzero(columns[place] == rows)
            logs[own, place[own]] = -np.inf
        shares = reduce(np.maximum, map(np.add.outer, weights, self._worth[:, columns]))
        shares += logs
        keep = (shares > 0) & self._wanted[columns]
        sums = []
        for values, factor in (logs, 0.0), (shares, nodes.log_area[columns]):
            np.exp(values.clip(-700, 600, out=values), out=values)
            values *= ~keep
            sums.append(values @ (np.exp(factor) + np.zeros(len(columns))))
        diverted = np.where(sums[0] > 1e-290, sums[0], 0.0)
        return columns, keep, log(diverted), log(sums[1]) + threshold + nodes.log_area[rows]
