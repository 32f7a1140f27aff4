"""Solves past the range of floats, against closed forms and against logarithms."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse
from scipy.special import logsumexp

from qsd.engine.arithmetic import FLOATS, LOGS, log, unit
from qsd.engine.dissection import dissect
from qsd.engine.elimination import OutOfRange
from qsd.engine.fronts import SparsePlan
from qsd.engine.precision import WideFactorisation
from qsd.engine.shells import Shells


def line(log_ups, log_downs, last):
    """Births and deaths on 1..n. A death at 1 ends it."""
    size = len(log_ups)
    rates = sparse.csr_array(sparse.diags_array([log_downs[1:], log_ups[:-1]], offsets=[-1, 1]))
    groups = dissect(rates, np.arange(size, dtype=float)[None], last)
    return SparsePlan(rates, log_downs[0] + unit(size, 0), True, groups, last)


def shells(plan, nats=0.0):
    return Shells(plan.factorise(FLOATS), plan.given(), plan.given_absorption(), nats)


def test_the_mean_times_of_a_line_are_the_closed_form():
    size = 900
    log_ups, log_downs = np.full(size, -0.5), -0.7 - np.linspace(6, 0, size)
    climbs = np.r_[0, np.cumsum(log_ups[:-1] - log_downs[1:])]
    descents = [logsumexp(climbs[k:]) - climbs[k] - log_downs[k] for k in range(size)]
    times = shells(line(log_ups, log_downs, size - 1)).right(np.zeros(size))
    assert times[-1] > 2500
    np.testing.assert_allclose(times, np.logaddexp.accumulate(descents), rtol=0, atol=1e-9)


@settings(max_examples=6)
@given(st.integers(0, 2**32 - 1), st.booleans(), st.booleans())
def test_every_solve_on_a_rough_slope_is_that_in_logarithms(seed, left, pinned):
    generator, (width, length) = np.random.default_rng(seed), (4, 150)
    positions = np.indices((length, width)).reshape(2, -1).astype(float)
    along, across = (np.subtract.outer(axis, axis).T for axis in positions)
    near = (abs(along) <= 2) & (abs(across) <= 1) & ~np.eye(len(along), dtype=bool)
    logs = np.minimum(12 * along, 0) - 3 - generator.random(along.shape)
    rates = sparse.csr_array((logs[near], near.nonzero()), along.shape)
    last = len(along) - 1
    absorption = np.where(positions[0] == 0, -2.0, -np.inf)
    plan = SparsePlan(rates, absorption, True, dissect(rates, positions, last), last)
    source = np.where(generator.random(len(along)) < 0.01, 0.0, unit(len(along), last - 1))
    found, exact = (
        (factors.left if left else factors.right)(source, pinned=pinned)
        for factors in (shells(plan), plan.factorise(LOGS))
    )
    np.testing.assert_allclose(found, exact, rtol=0, atol=1e-9)


def test_a_second_deep_well_is_left_to_logarithms():
    size = 600
    slope = np.where((np.arange(size) >= 200) & (np.arange(size) < 300), -4.0, 4.0)
    plan = line(np.minimum(slope, 0) - 1, np.minimum(-slope, 0) - 1, size - 1)
    with pytest.raises(OutOfRange):
        shells(plan)
    factorisation = WideFactorisation(plan, lambda *_: None, lambda *_: None, 1500.0)
    assert factorisation.run(lambda factors: factors.arithmetic) is LOGS


def test_steps_that_go_one_way_make_smaller_factors_and_the_same_solve():
    side = 30
    positions = np.indices((side, side)).reshape(2, -1).astype(float)
    along, across = (np.subtract.outer(axis, axis).T for axis in positions)
    near = (abs(along) <= 2) & (abs(across) <= 1) & (along != 0)
    plans = []
    for links in near & (along > 0), near:
        rates = sparse.csr_array(links * 0.1)
        plans.append(SparsePlan(rates, np.full(side**2, 0.01), False, dissect(rates, positions), 0))
        matrix = np.diag(rates.sum(axis=1) + 0.01) - rates.toarray()
        source = np.random.default_rng(0).random(side**2)
        factors = plans[-1].factorise(FLOATS)
        np.testing.assert_allclose(
            factors.left(log(source)), log(np.linalg.solve(matrix.T, source))
        )
        np.testing.assert_allclose(factors.right(log(source)), log(np.linalg.solve(matrix, source)))
    assert plans[0].operations() < 0.8 * plans[1].operations()
