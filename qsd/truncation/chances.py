"""The chance of each next count, for a sum of draws."""

from typing import NamedTuple

import numpy as np
from scipy import special

from qsd.arrays import Floats
from qsd.engine.arithmetic import FLOATS, Arithmetic, log, log_add, log_sum
from qsd.lattice.poisson import deviance, log_peak, log_pmf, log_tail
from qsd.process.draws import BINOMIAL, POISSON, Draw


def _log_split(first: Floats, second: Floats, chance: Floats, rest: Floats) -> Floats:
    """Of a binomial with real counts: two Poisson counts, given their sum. Nothing cancels."""
    total = first + second
    peaks = log_peak(first) + log_peak(second) - log_peak(total)
    return peaks - deviance(first, total * chance) - deviance(second, total * rest)


def log_chances(draw: Draw, counts: Floats) -> Floats:
    """log P(count), with a row for each state. `counts` has one row, or as many."""
    first, second = draw.first[:, None], draw.second[:, None]
    if draw.kind == POISSON:
        return log_pmf(counts, first)
    if draw.kind == BINOMIAL:
        failures = np.maximum(first - counts, 0)
        logs = _log_split(np.minimum(counts, first), failures, second, draw.rest[:, None])
        return np.where(counts <= first, logs, -np.inf)
    total = first + second
    logs = _log_split(counts, second, first / total, second / total)
    return np.asarray(logs - np.log1p(counts / second))


def _log_beyond(draw: Draw, top: float) -> Floats:
    """log P(count > top). Past the range of a float, its first term stands for it."""
    first, second = draw.first, draw.second
    if draw.kind == POISSON:
        return log_tail(top + 1, first)
    if draw.kind == BINOMIAL:
        tail = np.where(
            first > top, special.betainc(top + 1, np.maximum(first - top, 1), second), 0
        )
    else:
        tail = special.betainc(top + 1, second, first / (first + second))
    return np.fmax(log(tail), log_chances(draw, np.array([[top + 1.0]]))[:, 0])


class Table(NamedTuple):
    """For each state, the chances of the counts from 0 to some top, and of all beyond.

    `large` is about the size-biased mean, E X² / E X, which a rare burst raises to its own size.
    """

    within: Floats
    beyond: Floats
    large: Floats


def table_of(parts: list[Draw], top: int, arithmetic: Arithmetic) -> Table:
    """States whose draws are alike are done once."""
    arguments = np.array([values for part in parts for values in part.arguments])
    _, some, which = np.unique(arguments, axis=1, return_index=True, return_inverse=True)
    counts, total = np.arange(top + 1.0)[None], None
    for part in (part.at(some) for part in parts):
        logs = log_chances(part, counts), _log_beyond(part, top)
        within, beyond = (arithmetic.take(values, in_logs=True) for values in logs)
        table = Table(within, beyond, part.mean + part.variance / np.maximum(part.mean, 1e-300))
        total = table if total is None else _sum(total, table, arithmetic)
    assert total is not None
    return Table(*(values[which.ravel()] for values in total))


def _sum(first: Table, second: Table, arithmetic: Arithmetic) -> Table:
    # P(second > top − a), for each count a of the first.
    terms = np.column_stack([second.beyond, second.within[:, :0:-1]])
    tails = (np.add if arithmetic is FLOATS else np.logaddexp).accumulate(terms, axis=1)
    beyond = arithmetic.row_sums(arithmetic.times(first.within, tails))
    arithmetic.add(beyond, first.beyond)
    within, width = np.full(first.within.shape, arithmetic.zero), first.within.shape[1]
    if arithmetic is FLOATS:
        for row, pair in zip(within, zip(first.within, second.within, strict=True), strict=True):
            held = [np.flatnonzero(own) for own in pair]
            if all(map(len, held)):
                pieces = (own[ends[0] : ends[-1] + 1] for own, ends in zip(pair, held, strict=True))
                sums = np.convolve(*pieces)[: max(width - (low := held[0][0] + held[1][0]), 0)]
                row[low : low + len(sums)] = sums
    else:
        for count in np.flatnonzero((first.within > -np.inf).any(axis=0)):
            terms = first.within[:, count, None] + second.within[:, : width - count]
            within[:, count:] = log_add(within[:, count:], terms)
    return Table(within, beyond, first.large + second.large)


def log_chance_of(parts: list[Draw], counts: Floats) -> Floats:
    """log P(sum = count), with one count for each state."""
    if len(parts) == 1:
        return log_chances(parts[0], counts[:, None])[:, 0]
    others = table_of(parts[:-1], int(counts.max()), FLOATS).within
    rest = counts[:, None] - np.arange(others.shape[1])
    last = np.where(rest >= 0, log_chances(parts[-1], np.maximum(rest, 0)), -np.inf)
    return log_sum(log(others) + last, axis=1)
