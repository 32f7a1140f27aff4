"""The means that make large models quick, each against a chain of N or against an elimination."""

import math

import numpy as np
import pytest
from scipy import stats

import qsd
from qsd.solver import tuning, twogrid
from studies.verification.oracles.strided import log_mean_time
from tests import oracles


def neutral(K, r, u=0.01):
    return qsd.Model(qsd.Threshold(K, r), w=0, R=2, u=u)


def log10_by_sizes(K, r):
    cap = int((1 + r) * K + 14 * math.sqrt(K))
    return log_mean_time(lambda N: (1 + r) * np.minimum(N, K), cap, K) / math.log(10)


def iterations(caplog):
    return sum(record.message.startswith("Cycle") for record in caplog.records)


def test_the_strided_chain_is_the_chain_of_every_size():
    parameters = {"baseline": "threshold", "K": 300, "r": 0.1, "w": 0, "R": 2, "u": 0}
    tau = oracles.size_chain(parameters, 530, fraction=1)[0]
    assert oracles.log_gap(log10_by_sizes(300, 0.1), math.log10(tau)) < 1e-9


@pytest.mark.parametrize(
    ("K", "r"),
    [
        (2000, 0.2),
        pytest.param(200_000, 0.0018, marks=pytest.mark.slow),
        pytest.param(1_000_000, 0.0018, marks=pytest.mark.slow),
    ],
)
def test_without_selection_an_iteration_gives_the_chain_of_sizes(caplog, K, r):
    caplog.set_level("DEBUG", "qsd")
    solution = qsd.solve(neutral(K, r))
    assert iterations(caplog)
    assert oracles.log_gap(solution.log10_tau, log10_by_sizes(K, r)) <= solution.rel_error <= 1e-6
    assert solution.mean[0] == pytest.approx(solution.mean[1], rel=2 * solution.mean_error)


@pytest.mark.slow
def test_weak_selection_at_its_full_size_has_the_neutral_chain_of_sizes():
    solution = qsd.solve(neutral(100_000, 2e-4, u=5e-4))
    assert oracles.log_gap(solution.log10_tau, log10_by_sizes(100_000, 2e-4)) <= solution.rel_error


@pytest.mark.slow
def test_the_largest_sizes_grow_as_the_least_action_says():
    model, Ks = qsd.preset("fig3c"), (200_000, 1_000_000)
    low, high = (qsd.solve(model.replace(K=K)).log10_tau * math.log(10) for K in Ks)
    # What is left is the prefactor, a power of K between −1 and 0.
    left = high - low - qsd.fit(model, []).c_action * (Ks[1] - Ks[0])
    assert -math.log(Ks[1] / Ks[0]) < left < 0


def test_an_iteration_that_fails_gives_way_to_an_elimination(caplog, monkeypatch):
    caplog.set_level("DEBUG", "qsd")
    monkeypatch.setattr(twogrid, "_MOST_CYCLES", 1)
    solution = qsd.solve(neutral(600, 0.04))
    assert iterations(caplog) == 1
    assert oracles.log_gap(solution.log10_tau, log10_by_sizes(600, 0.04)) <= solution.rel_error


def test_an_iteration_that_stops_early_says_how_far_off_it_is(monkeypatch):
    model = qsd.preset("fig4").replace(K=600)
    exact = qsd.solve(model, rtol=1e-9)
    monkeypatch.setattr(tuning, "ITERATION_SHARE", 1.5)
    rough = qsd.solve(model, rtol=2e-2)
    assert rough.error_budget["eigenvalue"] > 1e-6
    assert oracles.log_gap(rough.log10_tau, exact.log10_tau) <= rough.rel_error


def test_a_chaotic_model_is_stepped_to_the_chain_of_sizes():
    parameters = {"baseline": "linear", "K": 300, "r": 3.5, "cK": 1, "w": 0, "R": 2, "u": 0.2}
    lines = []
    solution = qsd.solve(qsd.Model.from_dict(parameters), progress=lines.append)
    assert not any("eliminating" in line for line in lines if "pilot" not in line)
    tau = oracles.size_chain(parameters, 500, fraction=1)[0]
    assert oracles.log_gap(solution.log10_tau, math.log10(tau)) <= solution.rel_error


@pytest.mark.parametrize(("start", "shared"), [((200, 200), True), ((2, 1), False)])
def test_a_time_from_a_start_with_and_without_fine_grids_of_its_own(start, shared):
    K, r = 400, 0.05
    solution = qsd.solve(neutral(K, r, u=0.1), start=start)
    assert ("near E[τ]" in solution.explain()) == shared
    sizes = np.arange(1, 640)
    means = (1 + r) * np.minimum(sizes, K)
    steps = stats.poisson.pmf(sizes, means[:, None])
    time = oracles.fundamental_matrix(steps, np.exp(-means))[sum(start) - 1].sum()
    assert oracles.log_gap(solution.log10_time_from_start, math.log10(time)) <= solution.rel_error


def test_a_long_solve_says_how_far_along_it_is(monkeypatch):
    monkeypatch.setattr("qsd.solver.stages._WORTH_FOLLOWING", 1000)
    lines = []
    qsd.solve(qsd.preset("fig4"), progress=lines.append)
    stages = [int(line.split()[1]) for line in lines]
    assert stages == sorted(stages)
    assert set(stages) == {1, 2, 3, 4}
    assert any(line.endswith("%") and "eliminating" in line for line in lines)
    assert any(line.endswith("iteration 2") for line in lines)


def test_accurate_tails_and_a_start_together():
    K, r = 150, 0.2
    solution = qsd.solve(neutral(K, r, u=0.1), start=(100, 100), tails=True)
    exact = log10_by_sizes(K, r)  # so deep a well is reached from there for sure
    assert oracles.log_gap(solution.log10_time_from_start, exact) <= solution.rel_error


def test_a_vast_start_that_crashes_into_the_well_at_once():
    solution = qsd.solve(neutral(150, 0.2, u=0.1), start=(10**9, 10**9))
    exact = log10_by_sizes(150, 0.2)
    assert oracles.log_gap(solution.log10_time_from_start, exact) <= solution.rel_error
