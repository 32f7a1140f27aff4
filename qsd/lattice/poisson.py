"""Poisson probabilities as logarithms, for real counts, accurate where SciPy's are not."""

import numpy as np
from scipy.special import gammainc, gammaincc, gammaln, hyp1f1, xlogy

from qsd.arrays import Floats
from qsd.engine.arithmetic import EPSILON, log

_STIRLING_SERIES = (1 / 1188, -1 / 1680, 1 / 1260, -1 / 360, 1 / 12)
_STIRLING_FROM = 16.0
_LEAST_MEAN = 1e-300
_SURE_TAIL = 1e-250


def log_peak(count: Floats) -> Floats:
    """log P(count) when the mean is `count` itself."""
    large = np.maximum(count, _STIRLING_FROM)
    series = np.polyval(_STIRLING_SERIES, large**-2) / large + 0.5 * np.log(2 * np.pi * large)
    direct = xlogy(count, count) - count - gammaln(count + 1)
    return np.where(count < _STIRLING_FROM, direct, -series)


def deviance(count: Floats, mean: Floats) -> Floats:
    """count log(count/mean) − count + mean, with an error of a few ulp of |count − mean|.

    The textbook form loses digits in proportion to count · log(count) instead.
    """
    excess = count - mean
    with np.errstate(over="ignore"):  # a huge count from a mean of 0 is impossible either way
        result = np.asarray(excess / np.maximum(mean, _LEAST_MEAN))
    np.log1p(np.maximum(result, EPSILON - 1, out=result), out=result)
    result *= count
    result -= excess
    if mean.min(initial=1) < _LEAST_MEAN:
        result -= xlogy(count, np.minimum(mean, _LEAST_MEAN) / _LEAST_MEAN)
    return result


def log_pmf(count: Floats, mean: Floats) -> Floats:
    """log P(count); the arguments broadcast."""
    return log_peak(count) - deviance(count, mean)


def log_tail(first: float, mean: Floats) -> Floats:
    """log P(count ≥ first), without underflow."""
    if first == np.inf:
        return np.full(mean.shape, -np.inf)
    tail = gammainc(first, mean)
    result = log(tail)
    far = tail < _SURE_TAIL
    result[far] = log_pmf(np.array(float(first)), mean[far]) + log(hyp1f1(1, first + 1, mean[far]))
    return result


def log_head(first: int, mean: Floats) -> Floats:
    """log P(count < first), without underflow."""
    if first == 1:
        return -mean
    head = gammaincc(first, mean)
    result, far = log(head), head < _SURE_TAIL
    term, total = np.ones((2, np.count_nonzero(far)))
    for count in range(first - 1, 0, -1):  # each term is count/mean of the one before
        total += (term := term * count / mean[far])
        if term.max(initial=0) < EPSILON / 100:
            break
    result[far] = log_pmf(np.array(first - 1.0), mean[far]) + log(total)
    return result


def log_some(mean: Floats) -> Floats:
    """log P(count ≥ 1)."""
    return log(-np.expm1(-mean))
