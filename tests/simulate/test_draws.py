"""The home-made random numbers, against SciPy's laws and the reference generator."""

import mpmath
import numba
import numpy as np
import pytest
from scipy import stats

from simulate.arguments import stream_key
from simulate.kernels.draws import binomial, log_poisson, open_stream, poisson, uniform

DRAWS = 400_000


@numba.njit
def poissons(stream, mean):
    return np.array([poisson(stream, mean) for _ in range(DRAWS)])


@numba.njit
def binomials(stream, trials, chance):
    return np.array([binomial(stream, trials, chance) for _ in range(DRAWS)])


def fit(draws, cdf, mean, spread):
    edges = np.unique(np.floor(mean + spread * np.linspace(-4.5, 4.5, 61)))
    expected = DRAWS * np.diff(np.r_[0, cdf(edges), 1])
    observed = np.bincount(np.searchsorted(edges, draws), minlength=len(expected))
    assert not observed[expected == 0].any()
    keep = expected > 5
    return stats.chi2.sf(((observed - expected)[keep] ** 2 / expected[keep]).sum(), keep.sum() - 1)


@pytest.mark.parametrize("mean", [0.01, 0.7, 9.99, 10.0, 17.3, 1412.8, 1e6])
def test_poisson_law(mean):
    draws = poissons(stream_key(1), mean)
    assert fit(draws, stats.poisson(mean).cdf, mean, mean**0.5 + 0.5) > 1e-4


def test_poisson_law_where_log_factorials_would_cancel():
    mean = 9e14
    draws = poissons(stream_key(1), mean)
    assert fit(draws, stats.norm(mean, mean**0.5).cdf, mean, mean**0.5) > 1e-4


@pytest.mark.parametrize(
    ("trials", "chance"),
    [(1, 0.3), (19, 0.5), (20, 0.5), (301, 0.1), (700, 0.97), (3400, 0.005), (10**12, 3e-12)],
)
def test_binomial_law(trials, chance):
    law = stats.binom(trials, chance)
    assert fit(binomials(stream_key(2), trials, chance), law.cdf, law.mean(), law.std()) > 1e-4


def test_certain_draws():
    assert not poissons(stream_key(3), 0.0).any()
    assert not binomials(stream_key(3), 7, 0.0).any()
    assert (binomials(stream_key(3), 7, 1.0) == 7).all()


@pytest.mark.parametrize(("count", "mean"), [(0, 3), (15, 2), (16, 2), (10**12 + 10**6, 10**12)])
def test_log_poisson_against_high_precision(count, mean):
    with mpmath.workdps(50):
        exact = count * mpmath.log(mean) - mean - mpmath.loggamma(count + 1)
    assert log_poisson(float(count), float(mean)) == pytest.approx(float(exact), rel=1e-10)


def test_the_stream_is_xoshiro256_plus_plus():
    def rotate(x, k):
        return (x << k | x >> 64 - k) % 2**64

    s, stream = [1, 2, 3, 4], np.array([1, 2, 3, 4], dtype=np.uint64)
    for _ in range(100):
        bits, t = (rotate((s[0] + s[3]) % 2**64, 23) + s[0]) % 2**64, (s[1] << 17) % 2**64
        s[2] ^= s[0]
        s[3] ^= s[1]
        s[1] ^= s[2]
        s[0] ^= s[3]
        s[2], s[3] = s[2] ^ t, rotate(s[3], 45)
        assert uniform(stream) == ((bits >> 12) + 0.5) / 2**52


def test_neighbouring_streams_are_unrelated():
    stream, firsts = np.empty(4, dtype=np.uint64), []
    key = stream_key(0)
    for index in range(20_000):
        open_stream(stream, key, index)
        firsts.append(uniform(stream))
    assert stats.kstest(firsts, "uniform").pvalue > 1e-4
    assert stats.pearsonr(firsts[1:], firsts[:-1]).pvalue > 1e-4
