"""Single tests, and how several make one verdict."""

import math
import zlib
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, SupportsFloat

import numpy as np
from numpy.typing import NDArray
from scipy import special

from qsd.arrays import Floats, Ints
from qsd.lattice.poisson import log_head, log_tail

# "Detectable" means rejected with this probability.
POWER = 0.9
# Smirnov's integrals: the nodes of each, and enough of them for a statistic down to 0.03.
_NODES, _TERMS = 64, 24
_LEAST_STATISTIC = 0.03
# With n points the tail is heavier than in the limit: by half at n = 1, and then less as 1/n.
_SMALL_SAMPLE = 0.6


@dataclass(frozen=True)
class Check:
    """One test among those behind a verdict.

    Attributes
    ----------
    name
        What was tested.
    p_value
        Its own p-value, before allowing for the other tests.
    discrepancy, detectable
        The measured departure, and the least true one that this sample would have rejected nine
        times in ten. Both are fractions, or None for a test that measures no size.
    detail
        What the discrepancy is of, or else what was seen.
    """

    name: str
    p_value: float
    detail: str = ""
    discrepancy: float | None = None
    detectable: float | None = None
    _share: float = field(default=1.0, repr=False)  # of the rate of false alarms


def adjusted(p_value: float, share: float) -> float:
    """Šidák's p-value for a test that was given `share` of the rate of false alarms."""
    return 1.0 if p_value >= 1 else -math.expm1(math.log1p(-p_value) / share)


def combined(checks: Sequence[Check]) -> float:
    """The p-value of them all: exact if they are independent, and on the safe side otherwise."""
    return min(adjusted(check.p_value, check._share) for check in checks)


def needed_shift(alpha: float, share: float) -> float:
    """How many standard errors a normal statistic must move to be rejected with `POWER`."""
    return float(special.ndtri(POWER) - special.ndtri(alpha * share / 2))


def two_sided(lower: SupportsFloat, upper: SupportsFloat) -> float:
    """The p-value from the two tail probabilities."""
    return min(1.0, 2 * float(lower), 2 * float(upper))


def normal_p(z: float) -> float:
    """The two-sided p-value of a standard normal score."""
    return float(2 * special.ndtr(-abs(z)))


def count_p(count: float, mean: float) -> float:
    """The two-sided mid-p-value of a Poisson count."""
    sides = [[side(count + i, np.array([mean])) for i in (0, 1)] for side in (log_head, log_tail)]
    lower, upper = np.exp(sides).sum(axis=(1, 2))
    return two_sided(lower / 2, upper / 2)


def detectable_excess(mean: float, alpha: float, share: float) -> float:
    """By what fraction a Poisson mean must rise to be rejected with `POWER`."""
    from scipy.stats import poisson

    if mean <= 0:
        return math.inf
    least = poisson.isf(max(alpha * share / 2, 1e-15), mean) + 1
    return float(special.gammaincinv(least, POWER)) / mean - 1


def anderson_darling_tail(statistic: float) -> float:
    """P(A² > statistic) in the limit of many points, by Smirnov's formula.

    A² is Σ χ²_j / (j (j + 1)), whose Fredholm determinant is −cos(π √(1 + 4λ) / 2) / (π λ).
    """
    if statistic < _LEAST_STATISTIC:
        return 1.0
    odd = np.arange(1.0, 2 * _TERMS, 2)[:, None]
    low, high = odd * (odd + 1), (odd + 1) * (odd + 2)
    angles = (np.arange(_NODES) + 0.5) * math.pi / _NODES
    at = low + (high - low) * np.sin(angles / 2) ** 2
    determinant = np.abs(np.cos(math.pi / 2 * np.sqrt(1 + 4 * at))) / (math.pi * at)
    values = np.exp(-statistic * at / 2) / at * np.sqrt((at - low) * (high - at) / determinant)
    return min(1.0, float((-1.0) ** np.arange(_TERMS) @ values.mean(axis=1)))


def uniformity_p(ordered: Floats) -> float:
    """Anderson and Darling's test that ordered points are uniform on (0, 1)."""
    n = len(ordered)
    points = np.clip(ordered, 1e-300, 1 - 1e-16)
    logs = np.log(points) + np.log1p(-points[::-1])
    tail = anderson_darling_tail(-n - float(np.arange(1, 2 * n, 2) @ logs) / n)
    return min(1.0, tail * (1 + _SMALL_SAMPLE / n * (1 - tail)))


def histogram_p(observed: Floats, expected: Floats) -> float:
    """Pearson's test of counts in bins."""
    return float(special.chdtrc(len(observed) - 1, ((observed - expected) ** 2 / expected).sum()))


def flatness_p(bins: Floats | Ints) -> float:
    """The same, where all bins should hold as many."""
    return histogram_p(bins.astype(float), np.full(len(bins), bins.mean()))


def mixture_p(log_ratios: Floats) -> float:
    """One over the mean of some likelihood ratios: a p-value, by Ville's inequality."""
    return math.exp(min(0.0, math.log(log_ratios.size) - float(special.logsumexp(log_ratios))))


def jitter_for(*data: NDArray[Any]) -> np.random.Generator:
    """The generator that spreads each whole number over its own share of probability.

    That makes a discrete law continuous, and the tests exact. Seeding it from the data makes the
    verdict on a file repeatable, without tying all files to one draw.
    """
    return np.random.default_rng([zlib.crc32(column.astype("<i8").tobytes()) for column in data])
