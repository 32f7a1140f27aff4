"""Gauss rules against plain sums, and Poisson terms against high precision."""

import mpmath as mp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import qsd
from qsd.lattice.domain import Domain
from qsd.lattice.grid import Grid
from qsd.lattice.poisson import log_pmf, log_tail
from qsd.lattice.rules import gram_rules, mapped_rule, run_rules
from qsd.lattice.spacing import Spacing


@given(st.integers(4, 400), st.floats(0.05, 0.95))
def test_a_gram_rule_sums_polynomials_exactly(span, share):
    count = 2 * max(1, int(share * span / 2))
    nodes, weights = gram_rules(np.array([7.5, span]), np.array([4, count]))
    nodes, weights = nodes[4:], weights[4:]
    assert weights.min() > 0
    for degree in 0, 1, count, 2 * count - 1:
        exact = ((np.arange(span + 1) / span) ** degree).sum()
        assert weights @ (nodes / span) ** degree == pytest.approx(exact, rel=1e-9)


def test_a_mapped_rule_sums_poisson_bumps_anywhere_in_its_stretch():
    nodes, weights = mapped_rule(50, 20_000, 360, 1.5)
    means = np.array([50, 61.3, 900, 19_950])
    exact = stats.poisson.cdf(20_000, means) - stats.poisson.cdf(49, means)
    np.testing.assert_allclose(np.exp(log_pmf(nodes, means[:, None])) @ weights, exact, 1e-11)


def test_every_row_of_a_grid_sums_to_one():
    nodes = Grid(Domain(qsd.preset("fig4").replace(K=300)), 600, Spacing(0.8)).nodes()
    logs = log_pmf(nodes.counts[:, None], nodes.means[:, ::41, None]).sum(axis=0) + nodes.log_weight
    np.testing.assert_allclose(
        np.exp(logs).sum(axis=1) + np.exp(nodes.log_absorption[::41]), 1, 1e-10
    )


@given(st.floats(0, 1e5), st.floats(-8, 8))
def test_log_pmf_keeps_its_digits_at_large_counts(count, sigmas):
    mean = max(count + sigmas * count**0.5, 1e-12)
    with mp.workdps(40):
        exact = float(count * mp.log(mean) - mean - mp.loggamma(mp.mpf(count) + 1))
    assert log_pmf(np.array([count]), np.array([mean]))[0] == pytest.approx(exact, abs=2e-12)


@pytest.mark.parametrize(("first", "mean"), [(5, 2.0), (3000, 2900.0), (9000, 3000.0), (40, 1e-20)])
def test_the_tail_does_not_underflow(first, mean):
    exact = float(mp.log(mp.gammainc(first, 0, mean, regularized=True)))
    assert log_tail(first, np.array([mean]))[0] == pytest.approx(exact, rel=1e-12)


@pytest.mark.parametrize("spacing", [1.45, 1.0, 0.8])
def test_a_joined_rule_sums_every_binomial_across_its_level(spacing):
    sizes = np.array([3e4, 9e4 + 0.4, 1e6])
    counts = Spacing(spacing).gauss_count(np.pi * np.sqrt(sizes - 6))
    inner, shares = (
        np.split(part, np.cumsum(counts)[:-1]) for part in run_rules(sizes - 6, counts)
    )
    for size, nodes, weights in zip(sizes, inner, shares, strict=True):
        x_C = np.r_[0, 1, 2, nodes + 3, size - 2, size - 1, size]
        means = np.linspace(0.1, 170, 300)[:, None] ** 2
        logs = log_pmf(x_C, means) + log_pmf(size - x_C, size - means)
        sums = (
            np.exp(logs - log_pmf(np.array([size]), np.array([size])))
            @ np.r_[1, 1, 1, weights, 1, 1, 1]
        )
        assert abs(sums - 1).max() < 5 * Spacing(spacing).aliasing + 1e-10


@given(st.integers(130, 200), st.floats(0.02, 0.9))
def test_every_rule_across_a_level_is_in_order_with_positive_weights(pairs, share):
    nodes, weights = run_rules(np.array([2 * pairs / share]), np.array([2 * pairs]))
    assert min(weights.min(), np.diff(nodes).min()) > 0
