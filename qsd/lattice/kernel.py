"""The chances of steps between nodes, a tile of neighbouring rows at a time."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np
from scipy.sparse import csr_array
from scipy.special import xlogy

from qsd.arrays import Bools, Floats, Ints
from qsd.engine.arithmetic import log, log_sum
from qsd.lattice.domain import Nodes
from qsd.lattice.poisson import deviance
from qsd.lattice.spacing import Spacing

_TILE = 128
# Stands for log 0 in a product with a count that may be 0.
_LOG_OF_NOTHING = -1e9
# Steps less likely than this, in nats, are below the rounding of their row's sum.
_NEGLIGIBLE = 38.0
# Steps this far below the cut are still added to the estimate of what the cut costs.
_BELOW_CUT = 6.0
# Terms this many nats below the largest change no weight by much.
_LEADING_NATS = 6.0
_SAMPLED_TILES = 12
# Means within this factor and this many standard deviations of each other share one deviance.
_CLOSE_MEANS, _CLOSE_DEVIATIONS = 4.0, 16.0
# The nats that single and double precision hold.
_SINGLE_RANGE, _DOUBLE_RANGE = 75.0, 680.0
# This many tiles in a row lie close together, and share a first sifting of the columns.
_NEIGHBOURS = 8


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
            part = positions.take(group, axis=1)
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
    rows, columns = [np.ones(means.shape[1])], [targets.log_height.copy()]
    direct = []
    for counts, mean in zip(targets.counts, means, strict=True):
        centre, least = mean.max(keepdims=True), mean.min()
        if least <= centre[0] / _CLOSE_MEANS or centre[0] - least > _CLOSE_DEVIATIONS * least**0.5:
            direct.append(deviance(counts, mean[:, None]))
            continue
        # About a nearby mean the deviance is bilinear in small terms, so a product loses no digit.
        columns[0] -= deviance(counts, centre)
        rows += [np.log1p((mean - centre) / centre), -deviance(centre, mean)]
        columns += [counts - centre, np.ones(len(counts))]
    with np.errstate(invalid="ignore"):  # BLAS may raise the flag for a weight of 0
        return np.asarray(np.column_stack(rows) @ np.array(columns) - sum(direct))


def step_forward(sources: Nodes, log_mass: Floats, targets: Nodes, groups: list[Ints]) -> Floats:
    """Roughly, log Σ_i mass_i Q(i, j) for each target j; `groups` are the targets' tiles."""
    rows = _row_terms(sources.means)
    rows[:, 2] += np.maximum(log_mass, _LOG_OF_NOTHING)
    return _leading_sums(_column_terms(targets).T, rows, groups)


def step_back(sources: Nodes, targets: Nodes, log_value: Floats, groups: list[Ints]) -> Floats:
    """Roughly, log Σ_j Q(i, j) value_j for each source i; `groups` are the sources' tiles."""
    columns = _column_terms(targets).T
    columns[:, 3] += np.maximum(log_value, _LOG_OF_NOTHING)
    return _leading_sums(_row_terms(sources.means), columns, groups)


def _leading_sums(rows: Floats, terms: Floats, groups: list[Ints]) -> Floats:
    """log Σ exp(row · term) for each row, leaving out the terms that cannot lead in its tile."""
    result, terms = np.empty(len(rows)), np.ascontiguousarray(terms.T)
    for first in range(0, len(groups), _NEIGHBOURS):
        block = groups[first : first + _NEIGHBOURS]
        near = _leading(rows[np.concatenate(block)], terms)
        for group in block:
            own = rows[group]
            result[group] = log_sum(own @ _leading(own, near), axis=1)
    return np.where(result < _LOG_OF_NOTHING / 2, -np.inf, result)


def _leading(rows: Floats, terms: Floats) -> Floats:
    """The columns of `terms` that may count in the sum of any of these rows.

    The difference between two terms is linear in the first two entries of a row. So a term that
    is far below another at all four corners of the box around those is far below it throughout.
    """
    corners = np.tile(rows[0], (4, 1))
    low, high = rows[:, :2].min(axis=0), rows[:, :2].max(axis=0)
    corners[:, :2] = low, high, (low[0], high[1]), (high[0], low[1])
    logs = corners @ terms
    middle = logs.sum(axis=0).argmax()
    rivals = logs[:, [middle, *logs.argmax(axis=1)]].T[..., None] - _LEADING_NATS
    near = np.flatnonzero((logs > rivals[0]).any(axis=0))
    leads = (logs.take(near, axis=1) > rivals[1:]).any(axis=1).all(axis=0)
    return np.asarray(terms.take(near[leads], axis=1))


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
    diverted_to: Floats  # the mean counts to which they would have led
    log_cost: Floats  # their share of the answer


def cut_kernel(
    nodes: Nodes,
    cut: Cut,
    spacing: Spacing | None,
    reference: int,
    to_reference: bool,
    log_overflow: Callable[[Floats], Floats],
    reserve: Callable[[float], None],
) -> Kernel:
    """Build the chain on the nodes that matter, and on `reference` and the start in any case.

    Steps past the cap, whose chance `log_overflow` gives from the means, are diverted like those
    that are cut. `reserve` is told the expected number of entries before they are allocated.
    """
    wanted = cut.log_importance - nodes.log_area > cut.log_threshold
    wanted[reference] = True
    is_start = nodes.log_weight == -np.inf
    kept = np.flatnonzero(wanted & ~is_start)
    groups = [kept[group] for group in tiles(nodes.means[:, kept])]
    groups += [np.flatnonzero(is_start)] * bool(is_start.any())
    kept = np.concatenate(groups)
    rank = np.full(len(nodes), -1, dtype=np.int32)
    rank[kept] = np.arange(len(kept))
    overflows = log_overflow(nodes.means[:, kept])
    sieve = _Sieve(nodes, cut, wanted, _NEGLIGIBLE + (spacing.value**2 if spacing else 0))

    if len(groups) > 2 * _SAMPLED_TILES:
        sample = groups[:: len(groups) // _SAMPLED_TILES][:_SAMPLED_TILES]
        per_row = [sieve(rows, sieve.candidates(rows))[1].sum() / len(rows) for rows in sample]
        reserve(len(kept) * float(np.mean(per_row)))

    def blocks() -> Iterator[tuple[Ints, Ints, Floats, Floats, Floats, Floats]]:
        for number, rows in enumerate(groups):
            if not number % _NEIGHBOURS:
                near = sieve.candidates(np.concatenate(groups[number : number + _NEIGHBOURS]))
            columns, keep, log_sums, log_cost = sieve(rows, sieve.candidates(rows, near))
            # What passes the cap is too little for its counts to matter.
            passing = overflows[rank[rows], None] + np.c_[0 * rows, log(nodes.means[:, rows].T)]
            log_sums = np.logaddexp(log_sums, passing)
            log_diverted = log_sums[:, 0]
            targets = np.exp(log_sums[:, 1:] - np.maximum(log_sums[:, :1], _LOG_OF_NOTHING))
            used = keep.any(axis=0)
            columns, keep = columns[used], keep[:, used]
            logs = log_steps(nodes.means[:, rows], nodes[columns])
            if to_reference:
                logs, keep = np.column_stack([logs, log_diverted]), np.c_[keep, rows != reference]
                if len(twin := np.flatnonzero(columns == reference)):
                    direct = np.where(keep[:, twin[0]], logs[:, twin[0]], -np.inf)
                    logs[:, -1] = np.logaddexp(logs[:, -1], direct)
                    keep[:, twin[0]] = False
                columns = np.append(columns, reference)
            indices = np.broadcast_to(rank[columns], keep.shape)[keep]
            yield keep.sum(axis=1), indices, logs[keep], log_diverted, targets, log_cost

    lengths, indices, logs, log_diverted, targets, log_cost = map(
        np.concatenate, zip(*blocks(), strict=True)
    )
    pointers = np.r_[0, np.cumsum(lengths)].astype(np.int32 if len(logs) < 2**31 else np.int64)
    rates = csr_array((logs, indices, pointers), shape=(len(kept), len(kept)))
    return Kernel(kept, rates, log_diverted, targets.T, log_cost)


class _Sieve:
    """Finds the steps to keep from a tile of rows, and adds up the others."""

    def __init__(self, nodes: Nodes, cut: Cut, wanted: Bools, negligible: float) -> None:
        self._nodes, self._cut, self._wanted, self._negligible = nodes, cut, wanted, negligible
        self._columns = _column_terms(nodes)
        self._log_counts = np.maximum(log(nodes.counts), _LOG_OF_NOTHING)
        self._worth = cut.log_backward - nodes.log_area
        self._least_area = float(nodes.log_area.min())

    def _weights(self, rows: Ints) -> Floats:
        cut = self._cut
        return cut.log_forward[:, rows] - self._nodes.log_area[rows] - cut.log_threshold

    def _staying(self, rows: Ints) -> float:
        """The nats down to which a step that is cut must still be diverted.

        One that is not even listed stays put, which costs forward_i Q(i, j) backward_i. In a second
        well that is the whole of its lifetime, though the step itself leads straight back.
        """
        return float((self._weights(rows) + self._cut.log_backward[:, rows]).max()) + _BELOW_CUT

    def candidates(self, rows: Ints, among: Ints | slice = slice(None)) -> Ints:
        """The nodes that pass if each may choose its best means from the box around the rows'."""
        bound = self._columns[3, among].copy()
        for kind, mean in enumerate(self._nodes.means[:, rows]):
            box, counts = np.array([mean.min(), mean.max()]), self._columns[kind, among]
            log_box = np.maximum(log(box), _LOG_OF_NOTHING)
            bound += counts * self._log_counts[kind, among].clip(*log_box)
            bound -= counts.clip(*box)
        passes = bound > -self._negligible
        if (stay := self._staying(rows)) > self._negligible + self._least_area:
            passes |= bound - self._nodes.log_area[among] > -stay
        for worth, weight in zip(self._worth, self._weights(rows).max(axis=1), strict=True):
            passes |= bound + worth[among] > -weight - _BELOW_CUT
        return np.flatnonzero(passes) if isinstance(among, slice) else among[passes]

    def __call__(self, rows: Ints, columns: Ints) -> tuple[Ints, Bools, Floats, Floats]:
        """Of the steps cut from each row: the log sums of Q, Q x_C and Q x_D, and their cost."""
        nodes, threshold, weights = self._nodes, self._cut.log_threshold, self._weights(rows)
        logs = _row_terms(nodes.means[:, rows]) @ self._columns.take(columns, axis=1)
        place = np.searchsorted(columns, rows).clip(max=len(columns) - 1)
        if len(columns):
            own = np.flatnonzero(columns[place] == rows)
            logs[own, place[own]] = -np.inf
        shares = reduce(np.maximum, map(np.add.outer, weights, self._worth.take(columns, axis=1)))
        shares += logs
        keep = (shares > 0) & self._wanted[columns]
        # The chance of the steps cut can be most of a row, but their cost needs few digits.
        moments = np.vstack([np.ones(len(columns)), nodes.counts[:, columns]]).T
        if self._staying(rows) - self._least_area < _DOUBLE_RANGE or not len(columns):
            diverted = log(_sum_of_cut(logs, keep, moments, _DOUBLE_RANGE))
        else:
            logs[keep | (logs < _LOG_OF_NOTHING / 2)] = -np.inf
            top = logs.max(axis=1, keepdims=True, initial=_LOG_OF_NOTHING)
            diverted = log(np.exp(logs - top) @ moments) + top
        areas = np.exp(nodes.log_area[columns], dtype=np.float32)
        cost = _sum_of_cut(shares.astype(np.float32), keep, areas, _SINGLE_RANGE)
        return columns, keep, diverted, log(cost) + threshold + nodes.log_area[rows]


def _sum_of_cut(logs: Any, keep: Bools, weights: Any, nats: float) -> Floats:
    """Σ weight · exp(log) over the steps not kept, in each row. It overwrites `logs`."""
    counted = (logs > -nats) > keep
    np.exp(logs.clip(-nats, nats, out=logs), out=logs)
    logs *= counted
    return np.asarray(logs @ weights, dtype=float)
