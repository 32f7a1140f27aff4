"""Slips that are named, and the lifetimes that a verdict leaves open."""

import math
import pickle

import numpy as np
import pytest
from scipy import stats

import qsd
from studies.slips import SLIPS, simulated

STRONG = qsd.Model(qsd.Threshold(12, 0.3), w=0.4, R=3, u=0.1)


@pytest.mark.parametrize("slip", SLIPS)
def test_each_slip_is_named(slip):
    # With a strong game, new cooperators help defectors as much as they crowd them.
    model = STRONG.replace(w=0.05) if slip == "types updated in turn" else STRONG
    result = qsd.validate_trajectories(model, **simulated(model, slip, 6000, seed=0))
    assert result.suspects[0].mistake == slip


def test_a_cap_that_scales_both_counts_down():
    model, random, states = (
        STRONG.replace(K=300, r=0.02, w=0.02),
        np.random.default_rng(0),
        [(150, 150)],
    )
    for _ in range(1000):
        born = random.poisson(model.means(*states[-1]))
        states.append((born * min(1, 300 / born.sum())).astype(int))
    result = qsd.validate_trajectories(model, *np.transpose(states))
    assert result.suspects[0].mistake == "hard cap at K"


def test_a_slip_that_passes_is_inside_the_range():
    model = qsd.Model(qsd.Threshold(20, 0.1), w=0.05, R=5, u=0.2)
    result = qsd.validate_trajectories(model, **simulated(model, "cost as a factor", 500, seed=0))
    slipped = qsd.solve(model.replace(payoffs=[[4 - 0.25, -1], [5, 0]]), rtol=1e-3).log10_tau
    allowed = result.lifetimes
    assert result.consistent
    assert allowed.log10_tau_low < slipped < allowed.log10_tau < allowed.log10_tau_high
    assert allowed.rows_to_halve == 4 * result.rows
    assert f"{allowed.rows_to_halve:,} rows would halve" in repr(result)


def test_after_a_rejection_the_range_is_that_of_the_simulator():
    true = qsd.Process(parameters={"d": 2}, start={"N": 1}, events={"N ->": "d * N"})
    lives = np.random.default_rng(0).exponential(1 / 2, 400)
    time, run = np.c_[0 * lives, lives].ravel(), np.repeat(range(400), 2)
    result = qsd.validate_trajectories(
        true.replace(d=1), counts={"N": [1, 0] * 400}, time=time, run=run
    )
    low, high = result.lifetimes.log10_tau_low, result.lifetimes.log10_tau_high
    assert not result.consistent
    assert (low + high) / 2 == pytest.approx(math.log10(lives.mean()), abs=2e-3)
    assert high - low == pytest.approx(2 * stats.norm.isf(0.005) / 20 / math.log(10), rel=0.01)


def test_times_from_the_qsd_give_the_exact_interval_of_a_chance():
    model = STRONG.replace(K=2)
    times = np.random.default_rng(0).geometric(1 / qsd.solve(model).tau, 300)
    allowed = qsd.validate_times(model, times, start="qsd").lifetimes
    low, high = stats.binomtest(300, times.sum()).proportion_ci(0.99)
    assert (allowed.log10_tau_low, allowed.log10_tau_high) == pytest.approx(-np.log10([high, low]))


def test_a_verdict_can_be_pickled():
    result = qsd.validate_times(
        STRONG.replace(K=1), [3, 9, 4], start="qsd", progress=lambda _: None
    )
    assert pickle.loads(pickle.dumps(result)).p_value == result.p_value
    assert result.lifetimes == pickle.loads(pickle.dumps(result)).lifetimes


def test_runs_that_end_before_they_settle_rule_nothing_out():
    process = qsd.Process(start={"N": 9}, events={"N ->": "N"})
    result = qsd.validate_times(process, [0.1] * 5, [1] * 5)
    assert result.lifetimes.log10_tau_low is None
    assert "rule out no E[τ]" in result.lifetimes.note


def test_where_no_solve_is_affordable_it_says_so(cli, tmp_path):
    model, file = qsd.preset("fig3c").replace(K=1e9), tmp_path / "path.csv"
    data = simulated(model, None, 99, seed=0)
    np.savetxt(
        file, np.transpose(list(data.values())), "%d", ",", header=",".join(data), comments=""
    )
    run = cli("validate --preset fig3c --K 1e9 --json", file).json
    assert run["lifetimes"]["log10_tau_low"] is None
    assert "No solve is affordable" in run["lifetimes"]["note"]
    assert "No solve is affordable" in cli("validate --preset fig3c --K 1e9", file).out
    assert "Lifetimes" not in cli("validate --preset fig3c --K 1e9 --no-lifetime", file).out
