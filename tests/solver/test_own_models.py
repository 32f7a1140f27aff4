"""Users' own models: lattice, quadrature, a dense solve and the simulator agree."""

import math

import numpy as np
import pytest

import qsd
import simulate
from tests import oracles
from tests.oracles import neutral_lifetime


def whole_only(N):
    assert isinstance(N, int)
    return 1.5 / (1 + N / 60)


def models(K):
    """One of each kind, with about K individuals."""
    threshold = qsd.Threshold(K, 0.1)
    table = [1.3 - 0.02 * (n % 3) for n in range(K)]
    return {
        "matrix": qsd.Model(threshold, w=0.2, payoffs=[[0.3, 0.5], [0.9, -0.2]], u=0.05),
        "unequal rates": qsd.Model(threshold, w=0.1, R=2, u_CD=0.02, u_DC=0.15),
        "one-way mutation": qsd.Model(threshold, w=0.1, R=4, u_CD=0.005, u_DC=0),
        "R of N": qsd.Model(
            qsd.Linear(K, 0, 0.6), w=0.3, R=lambda N: 1 + 9 / (1 + (N / K) ** 4), u=0.6
        ),
        "table": qsd.Model(qsd.Tabulated([1.1, 1.25, 0], N=[0, 0.55, 3], K=K), w=0.1, R=2, u=0.1),
        "smooth": qsd.Model(
            qsd.Custom(lambda N, K: math.exp(0.2 * (1 - N / K)), K), w=0.1, R=2, u=0.1
        ),
        "step": qsd.Model(lambda N: 1.1 if N <= K else 0.5, w=0.1, R=2, u=0.1),
        "kink": qsd.Model(lambda N: min(1.1, 1.1 * (K + 0.4) ** 2 / N**2), w=0.1, R=2, u=0.1),
        "whole numbers": qsd.Model(lambda N: table[N - 1] if N <= K else K / N, w=0, R=2, u=0.1),
        "payoffs": qsd.Model(
            threshold, w=0.2, payoffs=lambda c, d: ((c / (c + d)) ** 2, 0.3), u=0.1
        ),
        "quorum": qsd.Model(
            threshold, w=0.2, payoffs=lambda c, d: (float(c > d) - 0.3, 0.0), u=0.1
        ),
    }


@pytest.mark.parametrize("name", models(1))
def test_against_a_dense_solve(name):
    model = models(4)[name]
    cap = 42 if name == "R of N" else 34  # without a falling baseline, the tail is longer
    states, steps, absorption = oracles.lattice_chain(model.means, cap)
    tau, distribution, times = oracles.quasi_stationary(steps, absorption)
    solution = qsd.solve(model, rtol=1e-8, start=(1, 1))
    assert solution.tau == pytest.approx(tau, rel=solution.rel_error + 1e-10)
    assert solution.time_from((1, 1)) == pytest.approx(times[3], rel=solution.rel_error + 1e-10)
    np.testing.assert_allclose(solution.mean, distribution @ states, 1e-7, atol=1e-12)


@pytest.mark.parametrize(
    ("name", "K"),
    [
        pytest.param(name, K, marks=[pytest.mark.slow] * (K > 24 or name not in ("step", "table")))
        for name in models(1)
        for K in (24, 70)
    ],
)
def test_lattice_and_quadrature_agree(name, K):
    lattice, quadrature = (
        qsd.solve(models(K)[name], method=method, rtol=1e-5) for method in ("lattice", "quadrature")
    )
    gap = oracles.log_gap(lattice.log10_tau, quadrature.log10_tau)
    assert gap <= lattice.rel_error + quadrature.rel_error


@pytest.mark.parametrize("name", models(1))
def test_the_simulator_agrees(name):
    model = models(5)[name]
    times = simulate.extinction_times(model, (2, 2), runs=4000, seed=5, workers=1).time
    exact = qsd.fate(model, (2, 2), rtol=1e-4).mean_time
    assert times.mean() == pytest.approx(exact, abs=4 * times.std() / math.sqrt(len(times)))


def test_a_function_of_whole_numbers_is_still_solved_by_quadrature():
    solution = qsd.solve(qsd.Model(whole_only, w=0, R=2, u=0.1))
    assert solution.method == "quadrature"
    assert solution.tau == pytest.approx(neutral_lifetime(whole_only, 300)[0], solution.rel_error)


def test_a_single_odd_size_is_not_missed():
    def baseline(N):
        return 0.01 if N == 83 else 1.2 * min(1, 100 / N)

    solution = qsd.solve(qsd.Model(baseline, w=0, R=2, u=0.5))
    assert solution.tau == pytest.approx(neutral_lifetime(baseline, 330)[0], solution.rel_error)


@pytest.mark.parametrize(("bonus", "well"), [(0.8, 0), (0.05, 1)])
def test_the_qsd_of_a_stag_hunt_sits_in_the_longer_lived_well(bonus, well):
    payoffs = [[bonus, -0.6], [-0.3, 0.3]]
    model = qsd.Model(qsd.Threshold(60, 0.1), w=0.5, payoffs=payoffs, u=0.01)
    solution = qsd.solve(model)
    assert solution.mean[well] > 10 * solution.mean[1 - well]
    finer = qsd.solve(model, rtol=1e-9, tails=True)
    # The second mode is the other well, though the QSD hardly visits it.
    assert solution.relaxation_time == pytest.approx(finer.relaxation_time, rel=1e-2)
    assert oracles.log_gap(solution.log10_tau, finer.log10_tau) <= solution.rel_error


@pytest.mark.slow
def test_a_mixed_class_can_outlive_both_pure_ones():
    model = qsd.Model(qsd.Threshold(5, -0.2), w=1, payoffs=[[0, 2], [2, 0]], u=0)
    _, steps, absorption = oracles.lattice_chain(model.means, 42)
    tau, distribution, _ = oracles.quasi_stationary(steps, absorption)
    solution = qsd.solve(model, rtol=1e-8)
    assert (solution.support, solution.unique) == ("all states", True)
    assert solution.tau == pytest.approx(tau, rel=1e-8)
    assert solution.probability(2, 0) == pytest.approx(distribution[4], rel=1e-7)


@pytest.mark.slow
def test_rough_payoffs_at_a_large_size_are_refused_with_the_cause():
    model = qsd.Model(qsd.Threshold(600, 0.01), w=0.01, payoffs=lambda c, d: (c > d, 0), u=0.1)
    with pytest.raises(qsd.LimitError, match="not smooth"):
        qsd.solve(model, max_memory="500MB")


@pytest.mark.parametrize(
    ("options", "state"),
    [
        ({"baseline": lambda N: 1.5 - N / 20, "R": 2}, r"\(\d+, \d+\)"),
        ({"baseline": qsd.Threshold(9, 0.1), "payoffs": lambda c, d: (-3 * (c == 7), 0)}, r"\(7, "),
    ],
)
def test_a_negative_capacity_is_refused_naming_a_state(options, state):
    with pytest.raises(qsd.InputError, match=f"negative.*{state}"):
        qsd.solve(qsd.Model(**options, w=0.5, u=0.1))


@pytest.mark.slow
@pytest.mark.parametrize("growth", [1.24, 1.245, 1.2475, 1.25, 1.26])
def test_a_second_well_that_the_first_hardly_ever_reaches(growth):
    """Near the crossing of their lifetimes, a coarse grid can take the wrong one for the longer."""

    def baseline(N):
        return 1.5 * min(1, 25 / N) if N < 420 else growth * min(1, 450 / N)

    solution = qsd.solve(qsd.Model(baseline, w=0, R=2, u=1), rtol=1e-4)
    tau, size = neutral_lifetime(baseline, 950)
    assert solution.tau == pytest.approx(tau, rel=solution.rel_error)
    assert sum(solution.mean) == pytest.approx(size, rel=solution.mean_error)


@pytest.mark.parametrize(
    "baseline",
    [lambda N: 15 if N == 37 else 1.1 if N < 30 else 0.5, lambda N: 18 if N < 30 else 0.5],
)
def test_boom_and_bust(baseline):
    solution = qsd.solve(qsd.Model(baseline, w=0, R=1, u=0), start=(3, 0))
    assert solution.tau == pytest.approx(neutral_lifetime(baseline, 800)[0], solution.rel_error)
