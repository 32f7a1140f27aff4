"""Mixes of the two types that one generation leaves unchanged on average.

With p and q the two fractions and a, d the factors 1 + w π, the fraction p changes by
[p q (a − d) − u_CD p a + u_DC q d] / (p a + q d). The baseline cancels. Fractions are carried
as log-odds, so that the rarer type keeps its relative accuracy.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from qsd.arrays import Floats
from qsd.model.games import MatrixGame
from qsd.model.model import Model
from qsd.model.roots import bisect, log_positive_roots

# Log-odds to scan when payoffs are a function: every 1% of p, and on into either tail.
_TAIL = np.array([6.0, 8, 11, 15, 20, 30, 60, 200])
_SCANNED = np.r_[-_TAIL[::-1], np.log(np.arange(1, 100) / np.arange(99, 0, -1)), _TAIL]


class Mix(NamedTuple):
    """A steady mix under a payoff matrix."""

    p: float
    q: float
    gain: float  # the mean of w π
    slope: float  # of the change in p, against p

    @property
    def stable(self) -> bool:
        return -2 < self.slope < 0


def log_fractions(log_odds: ArrayLike) -> tuple[Floats, Floats]:
    """Return the logarithms of p and q = 1 − p."""
    odds = np.asarray(log_odds, dtype=float)
    shared = np.log1p(np.exp(-np.abs(odds)))
    return np.minimum(odds, 0) - shared, np.minimum(-odds, 0) - shared


def fractions(log_odds: ArrayLike) -> tuple[Floats, Floats]:
    """Return p and q = 1 − p."""
    log_p, log_q = log_fractions(log_odds)
    return np.exp(log_p), np.exp(log_q)


def _closed_axes(model: Model) -> list[float]:
    """Log-odds of the pure populations that mutation cannot leave."""
    return [-np.inf] * (model.u_DC == 0) + [np.inf] * (model.u_CD == 0)


def matrix_mixes(model: Model, game: MatrixGame) -> list[Mix]:
    """Every steady mix under a payoff matrix: the roots of a cubic, whatever the size."""
    (CC, CD), (DC, DD) = game.matrix
    w, out, back = model.w, model.u_CD, model.u_DC
    # Polynomials in the odds p/q, lowest power first. Payoffs are subtracted before 1 is added.
    advantage = w * np.array([CD - DD, CC - DC])
    a, d = 1 + w * np.array([CD, CC]), 1 + w * np.array([DD, DC])
    mutation = back * np.r_[d, 0] - out * np.r_[0, a]
    cubic = np.r_[0, advantage, 0] + np.convolve(mutation, [1, 1])
    mixes = []
    for odds in sorted([*log_positive_roots(cubic), *_closed_axes(model)]):
        p, q = map(float, fractions(odds))
        gain = w * (CC * p * p + (CD + DC) * p * q + DD * q * q)
        by_p = cubic[1:] @ [q * q, 2 * p * q, 3 * p * p]
        by_q = cubic[:-1] @ [3 * q * q, 2 * p * q, p * p]
        if gain > -1:
            mixes.append(Mix(p, q, gain, float(by_p - by_q) / (1 + gain)))
    return mixes


def mixes_by_size(model: Model, sizes: Floats) -> list[tuple[Floats, Floats]]:
    """For each size, the log-odds of its steady mixes and their growth factors less 1."""

    def push(size: Floats, odds: Floats) -> Floats:
        p, q = fractions(odds)
        a, d = model._game.factors(model.w, size * p, size * q)
        return np.asarray(a - d - model.u_CD * a / q + model.u_DC * d / p)

    rising = push(sizes[:, None], _SCANNED[None, :]) > 0
    rows, left = np.nonzero(rising[:, :-1] != rising[:, 1:])
    found = bisect(
        lambda odds: (push(sizes[rows], odds) > 0) == rising[rows, left],
        _SCANNED[left],
        _SCANNED[left + 1],
    )
    for axis in _closed_axes(model):
        rows = np.r_[rows, np.arange(len(sizes))]
        found = np.r_[found, np.full(len(sizes), axis)]
    p, q = fractions(found)
    size = sizes[rows]
    growth = np.add(*model.means(size * p, size * q)) / size - 1
    cuts = np.cumsum(np.bincount(rows, minlength=len(sizes)))[:-1]
    return [(found[own], growth[own]) for own in np.split(np.lexsort((found, rows)), cuts)]
