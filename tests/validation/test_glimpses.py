"""Every k-th generation, or N alone, from a simulator that shares nothing with the project."""

import numpy as np
import pytest
from scipy import stats

import qsd

MODEL = qsd.Model(qsd.Threshold(K=30, r=-0.05), w=0.2, R=3, u=0.1)
START = 4, 4


def kept(seed, every, sizes, runs=8, horizon=23, switch=0.05, R=3, start=START):
    """Rows at each k-th generation, at the horizon, and where a run dies."""
    rng, rows = np.random.default_rng(seed), []
    for run in range(runs):
        C, D = start(rng) if callable(start) else start
        for t in range(horizon + 1):
            if not t % every or t == horizon or not C + D:
                rows.append((run, t, C, D))
            if not C + D:
                break
            f, share = 0.95 * min(1, 30 / (C + D)), 0.2 * R * C / (C + D)
            C, D = rng.poisson(C * (0.8 + share) * f), rng.poisson(D * (1 + share) * f)
            moved = rng.binomial(C, switch) - rng.binomial(D, switch)
            C, D = C - moved, D + moved
    run, generation, C, D = np.transpose(rows)
    return {"run": run, "generation": generation} | (
        {"N": C + D} if sizes else {"x_C": C, "x_D": D}
    )


FORMS = [(5, False), (1, True), (4, True)]


@pytest.mark.parametrize(("every", "sizes"), FORMS)
@pytest.mark.parametrize("seeds", [80, pytest.param(1000, marks=pytest.mark.slow)])
def test_correct_runs_are_rejected_at_no_more_than_the_nominal_rate(every, sizes, seeds):
    data = (kept(seed, every, sizes) for seed in range(seeds))
    found = [qsd.validate_trajectories(MODEL, **x, start=START, diagnose=False) for x in data]
    for alpha in 0.01, 0.05, 0.25:
        rejected = sum(verdict.p_value < alpha for verdict in found)
        assert stats.binomtest(rejected, seeds, alpha, "greater").pvalue > 1e-3
    assert stats.kstest([verdict.checks[0].p_value for verdict in found], "uniform").pvalue > 1e-3


@pytest.mark.parametrize(("every", "sizes"), FORMS)
def test_a_wrong_model_is_rejected(every, sizes):
    data = kept(0, every, sizes, runs=200, R=3.6)
    verdict = qsd.validate_trajectories(MODEL, **data, start=START, diagnose=False)
    assert verdict.checks[0].p_value < 1e-6
    assert verdict.checks[0].discrepancy > 0


def test_usual_mistakes_are_named():
    def first_suspect(data):
        return qsd.validate_trajectories(MODEL, **data).suspects[0].mistake

    assert first_suspect(kept(0, 5, False, runs=300, switch=0.1)) == "u for u/2"
    data = kept(0, 5, False, runs=300)
    assert first_suspect(data | {"x_C": data["x_D"], "x_D": data["x_C"]}) == "C and D swapped"
    alive = data["x_C"] + data["x_D"] > 0
    assert first_suspect({name: x[alive] for name, x in data.items()}) == "extinctions missing"


def test_sizes_alone_need_to_know_the_start():
    data = kept(0, 1, True, runs=100)
    with pytest.raises(qsd.InputError, match="where the runs began"):
        qsd.validate_trajectories(MODEL, **data)
    assert qsd.validate_trajectories(MODEL, **data, start=(4, 5), diagnose=False).p_value == 0
    late = {name: x[data["generation"] >= 6] for name, x in data.items()}
    assert qsd.validate_trajectories(MODEL, **late, start=START, alpha=1e-3).consistent
    solution = qsd.solve(MODEL, rtol=1e-3)
    settled = kept(0, 1, True, runs=100, start=lambda rng: solution.sample(1, seed=rng)[0])
    assert qsd.validate_trajectories(MODEL, **settled, start="qsd", alpha=1e-3).consistent


def test_steps_past_the_budget_are_left_out_with_a_note(monkeypatch):
    monkeypatch.setattr("qsd.validation.glimpses._WORK", 3100)
    verdict = qsd.validate_trajectories(MODEL, **kept(0, 5, False, runs=50), diagnose=False)
    assert "Only " in verdict.notes[1]


def test_runs_that_were_stopped_at_various_times():
    batches = [
        kept(seed, 10, False, runs=1500, horizon=horizon, R=1.5)
        for seed, horizon in enumerate([12, 20])
    ]
    data = {
        name: np.r_[batches[0][name], batches[1][name]] for name in ("generation", "x_C", "x_D")
    }
    verdict = qsd.validate_trajectories(MODEL.replace(R=1.5), **data, alpha=1e-3)
    assert verdict.consistent
    assert "Only " in verdict.notes[1]


def test_a_mix_that_is_lost_from_the_first_row_is_refused():
    model = qsd.Model(qsd.Threshold(1e6, 0.2), w=0.5, R=3, u=0)
    with pytest.raises(qsd.LimitError, match="cannot be told from N"):
        qsd.validate_trajectories(model, N=[2e6] * 3, generation=[30, 31, 32], start=(10**6, 5))
