"""Poisson chances, each to relative accuracy."""

import math
from functools import cache

import numpy as np
from numpy.typing import ArrayLike

from studies.verification.case import Floats

BLOCK = 24  # counts that a mixture reaches from each one that is computed directly


@cache
def log_peak(y: int) -> float:
    """log P(y; y) = y log y − y − log y!, by Stirling's series where that would cancel."""
    if y < 30:
        return math.log(y**y / math.factorial(y)) - y
    series = 1 / (12 * y) - 1 / (360 * y**3) + 1 / (1260 * y**5) - 1 / (1680 * y**7)
    return -math.log(2 * math.pi * y) / 2 - series


def table(means: ArrayLike, last: int, stride: int = 1) -> Floats:
    """P(y; m), with a row for each mean and a column for each y = 0, stride, … ≤ last.

    log P(y; m) = log P(y; y) + (y − m) − y log(1 + (y − m)/m), whose rounding error is about
    |y − m| units: no more than comes from rounding m itself.
    """
    m = np.atleast_1d(np.asarray(means, dtype=float))[:, None]
    counts = range(0, last + 1, stride)
    y = np.array(counts, dtype=float)
    logs = y - m
    with np.errstate(all="ignore"):
        logs -= y * np.log1p(logs / m)
    logs += [log_peak(count) for count in counts]
    logs[:, 0] = -m[:, 0]
    return np.exp(logs, out=logs)


def mixture(weights: Floats, means: Floats, last: int) -> Floats:
    """Σₖ weightₖ P(y; mₖ) for y = 0 … last.

    P(y + j; m) = P(y; m) mʲ / ((y + 1) ⋯ (y + j)), so the sum over k is a matrix product.
    """
    anchors = weights[:, None] * table(means, last, BLOCK)
    divisors = np.arange(anchors.shape[1] * BLOCK, dtype=float).reshape(-1, BLOCK)
    divisors[:, 0] = 1
    sums = anchors.T @ np.vander(means, BLOCK, increasing=True)
    return (sums / np.cumprod(divisors, axis=1)).ravel()[: last + 1]
