"""The solution object against a dense solve, and the refusals."""

import math

import numpy as np
import pytest
from scipy import stats

import qsd
from tests import oracles

PARAMETERS = {"baseline": "threshold", "K": 4, "r": 0.3, "w": 0.2, "R": 2, "u": 0.2}
MODEL = qsd.Model.from_dict(PARAMETERS)


@pytest.fixture(scope="module")
def dense():
    states, steps, absorption = oracles.lattice_chain(oracles.paper_means(PARAMETERS), 40)
    return states, steps, *oracles.quasi_stationary(steps, absorption)


@pytest.fixture(scope="module", params=["lattice", "quadrature"])
def solution(request):
    return qsd.solve(MODEL, rtol=1e-10, method=request.param, tails=True)


def test_the_qsd_on_true_states_tails_included(solution, dense):
    states, _, tau, distribution, _ = dense
    inside = states.sum(axis=1) <= 30
    np.testing.assert_allclose(solution.probability(*states[inside].T), distribution[inside], 1e-8)
    assert solution.probability(0, 0) == 0
    assert solution.tau == pytest.approx(tau, rel=1e-10)
    assert solution.eigenvalue == pytest.approx(1 - 1 / tau)
    assert solution.decay_rate == pytest.approx(1 / tau)


def test_marginals_and_moments(solution, dense):
    states, _, _, distribution, _ = dense
    for which, counts in zip("CDN", (*states.T, states.sum(axis=1)), strict=True):
        marginal = solution.marginal(which)
        np.testing.assert_allclose(marginal[:30], np.bincount(counts, distribution)[:30], 1e-7)
        assert marginal.sum() == pytest.approx(1, abs=1e-13)
    np.testing.assert_allclose(solution.mean, distribution @ states, 1e-9)
    np.testing.assert_allclose(
        solution.covariance, np.cov(states.T, aweights=distribution, ddof=0), 1e-8
    )


def test_relaxation_time(solution, dense):
    first, second = np.sort(np.linalg.eigvals(dense[1]).real)[:-3:-1]
    assert solution.relaxation_time == pytest.approx(first / (first - second), rel=1e-2)


def test_mean_time_from_any_start(solution, dense):
    states, *_, times = dense
    for index in 0, 1, 17, 400:
        assert solution.time_from(tuple(states[index])) == pytest.approx(times[index], rel=1e-9)
    # Above K the means depend on the fraction alone.
    assert solution.time_from((10**12, 10**12)) == pytest.approx(solution.time_from((4, 4)), 1e-9)


def test_samples_follow_the_qsd(solution):
    samples = solution.sample(40_000, seed=1)
    assert np.array_equal(samples, solution.sample(40_000, seed=1))
    assert samples.sum(axis=1).min() == 1
    grid = np.array([(c, d) for c in range(6) for d in range(7)][1:])
    seen = [(samples == state).all(axis=1).sum() for state in grid]
    expected = len(samples) * solution.probability(*grid.T)
    counts = [[*part, len(samples) - sum(part)] for part in (seen, expected)]
    assert stats.chisquare(*counts).pvalue > 1e-3


def test_the_same_input_gives_the_same_output():
    first, second = (qsd.solve(MODEL.replace(K=50)) for _ in range(2))
    for name in "log10_tau", "rel_error", "mean", "relaxation_time":
        assert getattr(first, name) == getattr(second, name)


def test_the_summary_shows_only_digits_that_hold():
    model = MODEL.replace(K=60)
    rough, fine = qsd.solve(model, rtol=1e-2), qsd.solve(model, rtol=1e-10)
    shown = repr(rough).splitlines()[1].split()[1]
    digits = len(shown.split("e")[0].replace(".", ""))
    assert 2 <= digits <= 1 - math.log10(rough.rel_error)
    assert float(shown) == pytest.approx(fine.tau, rel=10.0 ** (1 - digits))
    assert shown in rough._repr_html_()


def test_progress_is_reported():
    lines = []
    qsd.solve(MODEL.replace(K=50), progress=lines.append)
    assert any("eliminating" in line for line in lines)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"start": (0, 0)}, "already extinct"),
        ({"start": (1.5, 2)}, "whole number"),
        ({"start": (-1, 2)}, "x_C"),
        ({"start": 3}, "two counts"),
        ({"rtol": 1e-13}, "rtol"),
        ({"rtol": math.nan}, "finite"),
        ({"method": "magic"}, "auto, lattice or quadrature"),
        ({"max_memory": "lots"}, "4GB"),
    ],
)
def test_bad_options(options, cause):
    with pytest.raises(qsd.InputError, match=cause):
        qsd.solve(MODEL, **options)


@pytest.mark.parametrize(
    "model",
    [
        qsd.Model(qsd.Linear(10, 0, cK=1.1), w=0, R=2, u=0.1),
        qsd.Model(qsd.Linear(10, 0, cK=1), w=0, R=2, u=0.1),
        qsd.Model(qsd.Linear(10, 0, cK=0.95), w=0.1, R=2, u=0),
        qsd.Model(lambda N: 1 + 1 / N, w=0, R=2, u=0.1),
        qsd.Model(qsd.Tabulated([2, 0.5, 1.1]), w=0, R=2, u=0.1),
    ],
)
def test_growth_without_bound_is_refused(model):
    with pytest.raises(qsd.InputError, match="without bound"):
        qsd.solve(model)


@pytest.mark.parametrize(
    ("K", "options", "cause"),
    [
        (1e15, {}, "smaller K"),
        (1e300, {}, "smaller K"),
        (5000, {"max_memory": "150MB"}, "max-memory"),
        (5000, {"max_memory": "2GB", "method": "lattice"}, "method auto"),
    ],
)
def test_a_job_that_does_not_fit_is_refused(K, options, cause):
    with pytest.raises(qsd.LimitError, match=cause):
        qsd.solve(qsd.preset("fig3c").replace(K=K), **options)
