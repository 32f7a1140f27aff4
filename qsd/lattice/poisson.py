"""Poisson probabilities as logarithms, for real counts, accurate where SciPy's are not."""

import numpy as np
from scipy.special import gammainc, gammaincc, gammaln, roots_laguerre, xlogy

from qsd.arrays import Floats
from qsd.engine.arithmetic import EPSILON, log

_STIRLING_SERIES = (1 / 1188, -1 / 1680, 1 / 1260, -1 / 360, 1 / 12)
_STIRLING_FROM = 16.0
_LEAST_MEAN, _GREATEST_MEAN = 1e-300, 1e300
# SciPy's incomplete gamma functions are used within so many standard deviations of the mean. From
# 4.5 on they sum at most 2,000 terms of a series, which is 4e-4 short at a mean of 2e6.
_CENTRAL = 4.0
# Further out, this Gauss–Laguerre rule is exact to rounding.
_LAGUERRE = np.transpose(roots_laguerre(24))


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
    if not 0 < first < np.inf:
        return np.full(mean.shape, -np.inf if first > 0 else 0.0)
    return _log_side(first, mean, upper=True)


def log_head(first: float, mean: Floats) -> Floats:
    """log P(count < first), without underflow."""
    if first <= 1:
        return -mean if first == 1 else np.full(mean.shape, -np.inf)
    return _log_side(first, mean, upper=False)


def _log_side(first: float, mean: Floats, *, upper: bool) -> Floats:
    """Either side of `first`, to within the effect of an ulp or two in the mean."""
    mean, result = np.minimum(mean, _GREATEST_MEAN), np.empty(mean.shape)
    far = np.abs(mean - first) > _CENTRAL * np.sqrt(mean)
    result[~far] = log((gammainc if upper else gammaincc)(first, mean[~far]))
    if far.any():
        logs, is_larger = _log_smaller_side(first, mean[far]), (mean[far] > first) == upper
        logs[is_larger] = np.log1p(-np.exp(logs[is_larger]))
        result[far] = logs
    return result


def _log_smaller_side(first: float, mean: Floats) -> Floats:
    """The gamma density of shape a = `first`, integrated from the mean m away from a.

    In the variable s of t = m eˢ, with u = (m − a) s, that is

        a P(a) / |m − a| · ∫₀^∞ exp(−u) exp(−m (eˢ − 1 − s)) du.

    The last factor is about exp(−u²/2z²) at z standard deviations, so it is smooth.
    """
    excess, integral = mean - first, np.zeros(mean.shape)
    for u, weight in _LAGUERRE:
        s = u / excess
        integral += weight * np.exp(mean * (s - np.expm1(s)))
    return log_pmf(np.array(float(first)), mean) + np.log(first * integral / np.abs(excess))


def log_some(mean: Floats) -> Floats:
    """log P(count ≥ 1)."""
    return log(-np.expm1(-mean))
