"""Chains against closed forms and high precision, tiny entries included."""

from importlib.util import find_spec

import mpmath as mp
import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from scipy import sparse, stats

import qsd
from tests.chain import exact
from tests.chain.exact import assert_log10_close

needs_cholmod = pytest.mark.skipif(not find_spec("sksparse"), reason="the cholmod extra is absent")
ORDERINGS = ["scipy", pytest.param("cholmod", marks=needs_cholmod)]


@pytest.mark.parametrize("ordering", ORDERINGS)
@pytest.mark.parametrize(
    ("size", "reproduction", "rounds"), [(10_000, 2.0, 4), (10_000, 1.1, 5), (1200, 0.5, 60)]
)
def test_sis(size, reproduction, rounds, ordering):
    births, deaths = exact.sis(size, reproduction)
    chain = qsd.Chain(exact.birth_death(births, deaths), "generator", ordering=ordering)
    solution = chain.solve()
    with mp.workdps(30):
        tau, distribution = exact.birth_death_qsd(births, deaths, rounds)
        assert_log10_close([solution.log10_tau], [tau], solution.rel_error)
        assert solution.rel_error < 1e-10
        assert_log10_close(solution.log10_qsd[1:], distribution)
        assert_log10_close(chain.log10_mean_times[1:], exact.birth_death_times(births, deaths))


def test_a_time_that_floats_and_lu_get_wrong():
    chain = qsd.Chain(exact.poisson_chain())
    assert chain.mean_times[100] == pytest.approx(2.38146443897e16, rel=1e-11)


@pytest.mark.parametrize(("size", "fitness"), [(200, 0.9), (5000, 0.5)])
def test_moran_fixation_against_selection(size, fitness):
    mutants = np.arange(size + 1.0)
    down = mutants * (size - mutants) / size / (fitness * mutants + size - mutants)
    up = fitness * down
    steps = sparse.diags_array([down[1:], 1 - up - down, up[:-1]], offsets=[-1, 0, 1])
    chain = qsd.Chain(steps)
    ratio = 1 / mp.mpf(fitness)
    fixation = [(ratio**i - 1) / (ratio**size - 1) for i in range(size + 1)]
    assert chain.absorbing.tolist() == [0, size]
    assert_log10_close(chain.log10_absorption_probabilities()[:, 1], fixation)
    assert_log10_close(chain.log10_absorption_probabilities(1), [1 - fixation[1], fixation[1]])


def check_against_high_precision(steps, kind, digits):
    """The last two states of `steps` are absorbing, and the others form one class."""
    size = len(steps) - 2
    chain = qsd.Chain(steps, kind)
    solution = chain.solve()
    with mp.workdps(digits):
        inverse = exact.fundamental(steps, size, int(kind == "stochastic"))
        times = inverse * mp.ones(size, 1)
        squares = 2 * inverse * times - (times if kind == "stochastic" else 0 * times)
        assert_log10_close(chain.log10_mean_times[:size], times)
        variances = [squares[i] - times[i] ** 2 for i in range(size)]
        assert_log10_close(chain.log10_time_variances[:size], variances)
        ends = inverse * mp.matrix(steps[:size, size].tolist())
        assert_log10_close(chain.log10_absorption_probabilities()[:size, 0], ends)
        power = exact.projector(inverse - (kind == "stochastic") * mp.eye(size))
        left = mp.ones(1, size) * power
        left /= mp.fsum(left)
        right = power * mp.ones(size, 1)
        assert_log10_close([solution.log10_tau], [mp.fsum(left * inverse)], solution.rel_error)
        assert_log10_close(solution.log10_qsd[:size], left, solution.qsd_error)
        assert_log10_close(solution.log10_qsd[:size], left)
        assert_log10_close(solution.log10_right_eigenvector[:size], right / (left * right)[0])


def test_wright_fisher_fixation_against_selection():
    size, fitness = 24, 0.2
    share = fitness * np.arange(size + 1) / (size - (1 - fitness) * np.arange(size + 1))
    steps = stats.binom.pmf(np.arange(size + 1), size, np.minimum(share, 1)[:, None])
    steps[-1] = np.eye(size + 1)[-1]
    order = [*range(1, size + 1), 0]
    check_against_high_precision(steps[np.ix_(order, order)], "stochastic", digits=60)


def wild_rates(seed, size):
    """One class with entries over 200 decades, and two absorbing states."""
    rng = np.random.default_rng(seed)
    rates = 10 ** rng.uniform(-200, 0, (size + 2, size + 2))
    ring = np.zeros_like(rates, dtype=bool)
    ring[np.arange(size), np.roll(np.arange(size), 1)] = ring[0, size:] = True
    rates *= ring | (rng.random(rates.shape) < rng.uniform(0.1, 1))
    rates[size:] = 0
    return rates


@example(377, 7, "lazy")  # two wells of nearly equal depth, 58 decades apart
@given(st.integers(0, 2**32), st.integers(1, 6), st.sampled_from(["generator", "lazy", "scaled"]))
def test_random_chains_over_200_decades(seed, size, form):
    rates = wild_rates(seed, size)
    if form == "scaled":
        rates[size:, size:] = np.eye(2)
        rates[0, 0] += 1e-200 * (size == 1)  # a lone state with no loop has λ = 0
        steps = rates / rates.sum(axis=1, keepdims=True)
    else:
        np.fill_diagonal(rates, 0)
        rates /= size + 2
        steps = rates + np.diag((form == "lazy") - rates.sum(axis=1))
    check_against_high_precision(steps, "generator" if form == "generator" else "stochastic", 1500)


@pytest.mark.parametrize("ordering", ORDERINGS)
def test_two_independent_species_on_a_grid(ordering):
    """Stopped when either dies out, their decay rates add and their QSDs multiply."""
    lines = [exact.sis(40, 1.5), exact.sis(50, 1.3)]
    inner = [exact.birth_death(*line).tocsr()[1:, 1:] for line in lines]
    rates = sparse.kronsum(inner[1], inner[0])
    leak = np.add.outer(np.eye(40)[0], np.eye(50)[0]).ravel()
    solution = qsd.Chain(rates, "generator", absorption=leak, ordering=ordering).solve()
    (first_tau, first), (second_tau, second) = (exact.birth_death_qsd(*line, 60) for line in lines)
    assert solution.decay_rate == pytest.approx(float(1 / first_tau + 1 / second_tau), rel=1e-12)
    assert_log10_close(solution.log10_qsd, np.outer(first, second).ravel())


@pytest.mark.parametrize("ordering", ORDERINGS)
@pytest.mark.parametrize("seed", range(4))
def test_sparse_graphs_of_any_shape_agree_with_a_dense_solve(seed, ordering):
    rng = np.random.default_rng(seed)
    size = 700
    rates = sparse.random(size, size, density=[0.3, 1, 2, 6][seed] / size, random_state=rng).tolil()
    rates[:, 3] = 0.01 * (seed % 2)  # a catastrophe, which every state can meet
    rates.setdiag(0)
    leak = rng.uniform(0.01, 0.1, size)
    generator = rates.tocsr() - sparse.diags_array(rates.sum(axis=1).A1 + leak)
    chain = qsd.Chain(generator, "generator", absorption=leak, ordering=ordering)
    times = np.linalg.solve(-generator.toarray(), np.ones(size))
    np.testing.assert_allclose(chain.mean_times, times, rtol=1e-11)
    slowest = -np.linalg.eigvals(generator.toarray()).real.max()
    assert chain.solve().decay_rate == pytest.approx(slowest, rel=1e-9)


def test_relaxation_time_beside_an_enormous_lifetime():
    births, deaths = exact.sis(300, 3.0)
    solution = qsd.Chain(exact.birth_death(births, deaths), "generator").solve()
    beside = np.sqrt(births[:-1] * deaths[1:])
    rates = np.linalg.eigvalsh(np.diag(births + deaths) - np.diag(beside, 1) - np.diag(beside, -1))
    assert solution.tau > 1e50
    assert solution.relaxation_time == pytest.approx(1 / rates[1], rel=1e-7)


@pytest.mark.parametrize(("size", "up"), [(300, 0.2), (1000, 0.4)])
def test_a_steady_drift_whose_slow_modes_crowd_together(size, up):
    down, states = 1 - up, np.arange(1, size + 1)
    walk = sparse.diags_array([down, up], offsets=[-1, 1], shape=(size, size))
    solution = qsd.Chain(walk, "substochastic").solve()
    angle = np.pi / (size + 1)
    assert solution.decay_rate == pytest.approx(1 - 2 * np.sqrt(up * down) * np.cos(angle), 1e-12)
    shape = np.log10(np.sin(states * angle)) + states / 2 * np.log10(up / down)
    assert np.ptp(solution.log10_qsd - shape) * np.log(10) < min(solution.qsd_error, 1e-10)
