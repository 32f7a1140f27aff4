"""Poisson tails against high precision."""

import mpmath as mp
import numpy as np
import pytest

from qsd.lattice.poisson import log_head, log_tail
from qsd.validation.statistics import count_p


def exact_sides(first, mean):
    """log P(count ≥ first) and log P(count < first), by summing the terms of the smaller."""
    with mp.workdps(40):
        mean = mp.mpf(mean)
        log_term = first * mp.log(mean) - mean - mp.loggamma(first + 1)
        if mean < first:
            small = log_term + mp.log(mp.hyp1f1(1, first + 1, mean, maxterms=10**6))
        else:
            series = term = 1
            for count in range(first - 1, 0, -1):
                series += (term := term * count / mean)
                if term < 1e-20:
                    break
            small = log_term + mp.log(series * first / mean)
        sides = float(small), float(mp.log1p(-mp.exp(small)))
    return sides if mean < first else sides[::-1]


@pytest.mark.parametrize("first", [1, 2, 17, 300, 5000, 2_000_000])
def test_both_tails_hold_to_the_rounding_of_the_mean(first):
    sigmas = np.array([-300, -40, -8, -4.6, -4.1, -3.9, -1, 1, 3.9, 4.1, 4.6, 8, 40])
    means = first * np.exp(sigmas / first**0.5)
    exact = np.transpose([exact_sides(first, mean) for mean in means])
    allowed = 1e-15 * (16 + 4 * np.abs(exact) + np.abs(means - first))
    assert (np.abs([log_tail(first, means), log_head(first, means)] - exact) <= allowed).all()


def test_what_is_certain_or_impossible():
    means = np.array([[0.0, np.inf]])
    assert log_tail(3, means).tolist() == [[-np.inf, 0]]
    assert np.exp(log_head(3, means)).tolist() == [[1, 0]]
    assert log_tail(0, means).tolist() == [[0, 0]]
    assert log_head(0, means).tolist() == [[-np.inf, -np.inf]]


def test_the_p_value_of_a_large_count():
    count, mean = 2_006_600, 2e6
    tails = [exact_sides(first, mean)[0] for first in (count, count + 1)]
    assert count_p(count, mean) == pytest.approx(np.exp(tails).sum(), rel=1e-10, abs=0)
