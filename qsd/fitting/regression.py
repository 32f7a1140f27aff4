"""Fit log E[τ] = cK + α log K + β + γ/K, with an error that covers the choice of form.

Exact solves have no noise, so a least-squares standard error says nothing of them: what is in
doubt is the terms left out, and how large K must be. The error is therefore taken from how far c
moves under other forms and ranges of K, beyond what noise would move it.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import chdtrc, stdtrit

from qsd.arrays import Floats

# Noise and bias are both doubled: for noise that is 95%, and a form's distance from the limit
# can exceed its distance from the next form.
_COVERAGE = 2.0
# A path that meets a kink gains or loses a factor √K, and may do so only beyond the K fitted.
# No form can see that coming; it tilts the slope by this much over K.
_UNSEEN_POWER = 0.5
# The smallest K is dropped while the misfit is less likely than this.
_MISFIT = 0.01
# With two points, the power of K cannot be fitted. Saddles and wells give up to this much.
_LARGEST_POWER = 1.5
# No logarithm is known better than this, relative to the largest.
_ROUNDING = 1e-14


@dataclass(frozen=True)
class Law:
    """log E[τ] ≈ cK + α log K + β + γ/K, with the error of c."""

    c: float
    error: float
    alpha: float
    beta: float
    gamma: float

    def __call__(self, K: ArrayLike) -> Floats:
        K = np.asarray(K, dtype=float)
        return np.asarray(self.c * K + self.alpha * np.log(K) + self.beta + self.gamma / K)


@dataclass(frozen=True)
class _Trial:
    coefficients: Floats  # of 1, K, log K, 1/K, 1/K², as far as fitted
    noise: float  # the standard error of c
    misfit: float  # χ²
    freedom: int

    @property
    def c(self) -> float:
        return float(self.coefficients[1])


def _trial(K: Floats, y: Floats, sigma: Floats, terms: int, first: int) -> _Trial:
    """Weighted least squares with the first `terms` terms, on the points from `first` on."""
    K, y, sigma = K[first:], y[first:], sigma[first:]
    design = np.array([K**0, K, np.log(K), 1 / K, K**-2.0][:terms]).T / sigma[:, None]
    norms = np.linalg.norm(design, axis=0)
    inverse = np.linalg.pinv(design / norms) / norms[:, None]
    coefficients = inverse @ (y / sigma)
    misfit = float(np.sum((design @ coefficients - y / sigma) ** 2))
    return _Trial(coefficients, float(np.linalg.norm(inverse[1])), misfit, len(K) - terms)


def _beyond_noise(one: _Trial, other: _Trial, scale: float, deviations: float) -> float:
    """How much further apart two values of c lie than noise explains."""
    # For nested fits, the variance of the difference is the difference of the variances.
    noise = scale * math.sqrt(abs(one.noise**2 - other.noise**2))
    return max(abs(one.c - other.c) - deviations * noise, 0.0)


def fit_law(K: Floats, log_tau: Floats, errors: Floats | None) -> Law:
    """Fit at least two rising K. Without `errors` of the logarithms, their scatter stands in."""
    size = len(K)
    floor = _ROUNDING * max(np.abs(log_tau).max(), 1.0)
    sigma = np.full(size, floor) if errors is None else np.maximum(errors, floor)

    def trial(terms: int, first: int) -> _Trial:
        return _trial(K, log_tau, sigma, terms, first)

    def scatter(fit: _Trial) -> float:
        """The factor by which the errors given understate the scatter."""
        return max(1.0, math.sqrt(fit.misfit / fit.freedom)) if fit.freedom else 1.0

    terms, first = min(3, size), 0
    # The 1/K term multiplies noise severalfold, so it is kept only where it shows above it.
    if size > 3 + (errors is None):
        richer = trial(4, 0)
        if _beyond_noise(trial(3, 0), richer, scatter(richer) if errors is None else 1, _COVERAGE):
            terms = 4
    while errors is not None and size - first > terms + 1:
        best = trial(terms, first)
        if chdtrc(best.freedom, best.misfit) > _MISFIT:
            break
        first += 1
    best = trial(terms, first)
    scale = scatter(best)

    others = [(terms + 1, min(first, size - terms - 1)), (terms, first - 1), (terms, first + 1)]
    others.append((terms, size - terms))
    rivals = [trial(n, start) for n, start in others if 0 <= start <= size - n]
    bias = max(_beyond_noise(best, rival, scale if errors is None else 1, 1) for rival in rivals)
    if terms > 2:
        simpler = trial(terms - 1, size - terms + 1)
        if terms == 4 or not best.freedom:
            bias = max(bias, abs(best.c - simpler.c) - (errors is not None) * simpler.noise)
    else:
        bias = _LARGEST_POWER * math.log(K[1] / K[0]) / (K[1] - K[0]) / _COVERAGE
    # Noise that is estimated from a few residuals needs Student's wider interval.
    estimated = errors is None and best.freedom > 0
    coverage = float(stdtrit(best.freedom, 0.975)) if estimated else _COVERAGE
    error = math.hypot(coverage * scale * best.noise, _COVERAGE * bias, _UNSEEN_POWER / K[-1])
    beta, c, alpha, gamma = np.r_[best.coefficients, 0, 0][:4].tolist()
    return Law(c, error, alpha, beta, gamma)
