"""The elimination, in both arithmetics and any order."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse
from scipy.special import logsumexp
from threadpoolctl import threadpool_info, threadpool_limits

import qsd
from qsd.engine.arithmetic import FLOATS, LOGS, log_product
from qsd.engine.dissection import dissect
from qsd.engine.fronts import DensePlan, SparsePlan
from tests import oracles

seeds = st.integers(0, 2**32)


@given(seeds, st.sampled_from([1, 300, 30_000]), st.floats(0, 0.95))
def test_a_product_of_logarithms_is_right_in_every_entry(seed, spread, zeros):
    rng = np.random.default_rng(seed)
    left, right = (
        np.where(rng.random(shape) < zeros, -np.inf, spread * rng.standard_normal(shape))
        for shape in ((70, 50), (50, 90))
    )
    with np.errstate(divide="ignore"):
        exact = logsumexp(left[:, :, None] + right, axis=1)
    np.testing.assert_allclose(log_product(left, right), exact, rtol=0, atol=1e-14 * (spread + 1))


@pytest.mark.parametrize("arithmetic", [FLOATS, LOGS])
@pytest.mark.parametrize("size", [1, 2, 33, 300])
def test_solves_match_plain_elimination_whatever_the_grouping(size, arithmetic):
    rng = np.random.default_rng(size)
    rates = 10 ** rng.uniform(-20, 0, (size, size)) * (rng.random((size, size)) < 0.2)
    np.fill_diagonal(rates, 0)
    absorption, vector, last = 10 ** rng.uniform(-60, -40, size), rng.random(size), size // 2
    inverse = oracles.fundamental_matrix(rates, absorption)
    others = np.arange(size) != last
    pinned = oracles.fundamental_matrix(
        rates[np.ix_(others, others)], (absorption + rates[:, last])[others]
    )
    groups = np.array_split(rng.permutation(size), 7)
    for plan in (
        DensePlan(rates, absorption, False, last),
        SparsePlan(sparse.csr_array(rates), absorption, False, groups, last),
    ):
        factors = plan.factorise(arithmetic)
        np.testing.assert_allclose(np.exp(factors.left(np.log(vector))), vector @ inverse, 1e-12)
        np.testing.assert_allclose(np.exp(factors.right(np.log(vector))), inverse @ vector, 1e-12)
        found = np.exp(factors.right(np.log(vector), pinned=True))
        np.testing.assert_allclose(found[others], pinned @ vector[others], 1e-12)


def test_dissection_keeps_every_state_and_saves_memory():
    side = 120
    line = sparse.diags_array([1.0] * 4, offsets=[-2, -1, 1, 2], shape=(side, side))
    rates = sparse.csr_array(sparse.kronsum(line, line))
    groups = dissect(rates, np.array(np.divmod(np.arange(side**2), side), dtype=float))
    assert sorted(np.concatenate(groups)) == list(range(side**2))
    banded = np.array_split(np.arange(side**2), side)
    needs = [
        SparsePlan(rates, np.ones(side**2), False, g, 0).memory(FLOATS) for g in (groups, banded)
    ]
    assert needs[0] < 0.7 * needs[1]


def test_the_callers_blas_threads_are_put_back():
    model = qsd.preset("fig4").replace(K=30)
    with threadpool_limits(2), ThreadPoolExecutor(2) as pool:
        before = threadpool_info()
        first, second = pool.map(qsd.solve, [model, model])
        assert first.tau == second.tau
        assert threadpool_info() == before
