"""Each way in which a plausible solver gives a wrong number."""

import math

import mpmath as mp
import numpy as np
import pytest
from scipy.special import logsumexp

import qsd
import simulate
from tests import oracles
from tests.oracles import REFERENCE, log_gap


def solved(name, **options):
    case = REFERENCE[name]
    solution = qsd.solve(qsd.Model.from_dict(case["model"]), **options)
    assert log_gap(solution.log10_tau, case["log10_tau"]) <= solution.rel_error
    return solution


def test_extinction_uses_jumps_past_eight_sigma():
    assert solved("long_jumps", rtol=1e-3).log10_tau < 107  # cutting them gives 113.9


def test_overflow_is_not_death():
    solution = solved("2d_thr_K60_tiny", rtol=1e-4)
    beyond = solution.marginal("N")[solution.cap + 1 :].sum()
    assert beyond < 1e-4 * solution.decay_rate


def test_overshoot_lives_one_generation_and_then_dies():
    solution = solved("2d_lin_K60_oscillating")
    barren = solution.marginal("N")[math.ceil(60 * (1 + 1 / 2.6)) :].sum()
    assert 0.5 * solution.decay_rate < barren < solution.decay_rate


def test_a_fraction_of_a_defector_does_not_act_as_mutation():
    assert solved("very_rare_mutation", method="quadrature").mean[1] < 2e-3


def test_a_steep_mean_map_gets_more_nodes():
    assert solved("2d_lin_K60_two_routes", method="quadrature", rtol=1e-4).rel_error <= 1e-4


def test_the_extinction_flux_converges_and_not_only_the_means():
    """1 − λ = Σ μ a, which lies wholly in the far tail."""
    solution = solved("2d_thr_K60_tiny")
    parameters = REFERENCE["2d_thr_K60_tiny"]["model"]
    x_C, x_D = np.array([(c, n - c) for n in range(1, 70) for c in range(n + 1)]).T
    flux = solution.probability(x_C, x_D) @ np.exp(-sum(oracles.births(parameters, x_C, x_D)))
    assert flux == pytest.approx(solution.decay_rate, rel=1e-5, abs=0)


@pytest.mark.parametrize(("K", "r"), [(1, 0.5), (0.3, 20), (1, 99), (1, 1999)])
def test_the_closed_form_for_K_up_to_one_even_past_a_float(K, r):
    solution = qsd.solve(qsd.Model(qsd.Threshold(K, r), w=0, R=2, u=0.3))
    assert log_gap(solution.log10_tau, (1 + r) * K / math.log(10)) <= solution.rel_error
    if r == 1999:
        assert (solution.tau, solution.decay_rate) == (math.inf, 0)
        assert "3.8811" in repr(solution)
        assert "e868" in repr(solution)


def test_without_mutation_the_longest_lived_class_is_reported_and_named():
    parameters = {"baseline": "threshold", "K": 15, "r": 0.2, "w": 0.2, "R": 2, "u": 0}
    model = qsd.Model.from_dict(parameters)
    for start, fraction, support in (
        (None, 1, "cooperators only"),
        ((3, 3), 1, "cooperators only"),
        ((0, 3), 0, "defectors only"),
    ):
        solution = qsd.solve(model, start=start)
        tau, size = oracles.size_chain(parameters, 150, fraction)
        assert (solution.support, solution.unique) == (support, True)
        assert solution.tau == pytest.approx(tau, rel=1e-9)
        assert solution.mean == pytest.approx((fraction * size, (1 - fraction) * size))


def test_neutral_classes_tie_unless_the_start_reaches_only_one():
    model = qsd.Model(qsd.Threshold(15, 0.2), w=0, R=2, u=0)
    assert not qsd.solve(model).unique
    assert not qsd.solve(model, start=(2, 2)).unique
    assert qsd.solve(model, start=(0, 2)).unique
    assert "not unique" in repr(qsd.solve(model))


def test_types_that_mix_far_more_slowly_than_they_die_have_an_honest_mean():
    for u in 1e-9, 1e-15:
        solution = qsd.solve(qsd.Model(qsd.Threshold(40, 0.02), w=0, R=2, u=u))
        assert solution.rel_error <= 1e-6
        half = sum(solution.mean) / 2
        assert solution.mean == pytest.approx((half, half), rel=solution.mean_error)


@pytest.mark.parametrize(
    "baseline", [qsd.Threshold(5, -1), qsd.Linear(0.2, 1), qsd.Linear(5, 0, 0)]
)
def test_a_population_with_no_offspring_lives_one_generation(baseline):
    for start in None, (2, 1):
        solution = qsd.solve(qsd.Model(baseline, w=0.1, R=2, u=0.1), start=start)
        assert (solution.tau, solution.eigenvalue) == (1, 0)


def test_a_start_in_the_overshoot_reaches_only_itself():
    solution = qsd.solve(qsd.Model(qsd.Linear(10, 1), w=0.1, R=2, u=0.1), start=(30, 4))
    assert (solution.tau, solution.mean, solution.log10_time_from_start) == (1, (30, 4), 0)


def test_a_subcritical_branching_process_has_its_mean_as_eigenvalue():
    for baseline in qsd.Linear(10, 0, cK=0.8), qsd.Threshold(1e15, -0.2):
        solution = qsd.solve(qsd.Model(baseline, w=0, R=2, u=0.1))
        assert solution.tau == pytest.approx(5, rel=solution.rel_error)
        assert solution.relaxation_time == pytest.approx(0.8 / (0.8 - 0.8 * 0.9), rel=1e-2)


def high_precision_lifetime(K, r):
    """log₁₀ E[τ] for the linear baseline with w = 0, by power iteration on logarithms.

    Each factor of each step's probability comes from mpmath.
    """
    counts = np.arange(1, math.ceil(K * (1 + 1 / r)))
    means = [n * (1 + mp.mpf(r) * (1 - mp.mpf(n) / K)) for n in counts.tolist()]
    leaving = [mp.exp(-m) + mp.gammainc(len(counts) + 1, 0, m, regularized=True) for m in means]
    logs, log_leaving = (np.array([float(mp.log(x)) for x in xs]) for xs in (means, leaving))
    factorials = np.array([float(mp.loggamma(n + 1)) for n in counts.tolist()])
    steps = np.outer(logs, counts) - np.array(means, dtype=float)[:, None] - factorials
    qsd_logs, fluxes = np.where(counts == K, 0.0, -np.inf), [math.inf, -math.inf]
    while len(fluxes) < 60 or abs(fluxes[-1] - fluxes[-2]) > 1e-10:
        qsd_logs = logsumexp(qsd_logs[:, None] + steps, axis=0)
        qsd_logs -= logsumexp(qsd_logs)
        fluxes.append(logsumexp(qsd_logs + log_leaving))
    return -fluxes[-1] / math.log(10)


@pytest.mark.parametrize("K", [300, pytest.param(4000, marks=pytest.mark.slow)])
def test_strong_linear_growth_agrees_with_its_chain_of_sizes(K):
    solution = qsd.solve(qsd.Model(qsd.Linear(K, 1.2), w=0, R=2, u=0.1))
    assert log_gap(solution.log10_tau, high_precision_lifetime(K, 1.2)) <= solution.rel_error


def test_the_cap_does_not_hold_a_passing_boom():
    """Pure cooperators grow at any size here, but soon mutate; K plays no part."""
    model = qsd.Model(qsd.Linear(10, 0, 0.8), w=0.5, R=2, u=0.1)
    solution = qsd.solve(model)
    lives = simulate.extinction_times(
        model, solution.sample(10**5, seed=1), runs=10**5, seed=2
    ).time
    assert solution.tau == pytest.approx(lives.mean(), abs=4 * lives.std() / math.sqrt(len(lives)))


def test_the_rarest_mutation_still_gives_a_mean_in_proportion():
    means = [qsd.solve(qsd.preset("fig4").replace(K=10, u=u)).mean[1] / u for u in (1e-20, 1e-300)]
    assert means[0] == pytest.approx(means[1], rel=2e-6)
