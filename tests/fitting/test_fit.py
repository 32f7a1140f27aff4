import math

import numpy as np
import psutil
import pytest
from hypothesis import given
from hypothesis import strategies as st

import qsd
from qsd.api.find import cost_for_lifetime
from qsd.api.fit import fit, fit_times

KS = np.array([50.0, 70, 100, 140, 200, 280, 400])
STRONG = qsd.Model(qsd.Threshold(100, 0.3), w=0.5, R=3, u=0.2)


@given(st.floats(0.05, 1), st.floats(-1.5, 1.5), st.floats(-20, 20), st.floats(-300, 300))
def test_the_error_covers_a_term_that_the_form_leaves_out(c, alpha, gamma, delta):
    result = fit_times(KS, np.exp(c * KS + alpha * np.log(KS) + gamma / KS + delta / KS**2), 0 * KS)
    assert abs(result.c_fit - c) <= result.c_fit_error < 1 / KS[-1]


@pytest.mark.parametrize("with_errors", [True, False])
def test_the_error_of_noisy_times_covers_c_19_times_in_20(with_errors):
    random = np.random.default_rng(0)
    truth = np.exp(0.04 * KS - 0.5 * np.log(KS) + 3)
    results = []
    for _ in range(400):
        times = truth * np.exp(0.03 * random.standard_normal(len(KS)))
        results.append(fit_times(KS, times, 0.03 * times if with_errors else None))
    misses = np.array([abs(result.c_fit - 0.04) for result in results])
    errors = np.array([result.c_fit_error for result in results])
    assert np.mean(misses <= errors) > 0.92  # three standard errors below 0.95
    assert np.median(errors) < 8 * np.median(misses)


def test_single_runs_are_averaged_before_the_logarithm():
    Ks = np.repeat(KS, 2000)
    result = fit_times(Ks, np.random.default_rng(0).exponential(5 * np.exp(0.03 * Ks)))
    assert result.log10_tau == pytest.approx(np.log10(5 * np.exp(0.03 * KS)), abs=0.04)
    assert result.rel_error == pytest.approx(2000**-0.5, rel=0.1)
    assert result.c_fit == pytest.approx(0.03, abs=result.c_fit_error)


@pytest.mark.parametrize("times", [KS**2, 3.5 + 0 * KS, 1000 * KS / (KS + 300), 1e6 / KS])
def test_times_that_are_not_exponential_give_no_c(times):
    result = fit_times(KS, times)
    assert (result.exponential, result.c_fit) == (False, None)


@pytest.mark.parametrize("size", [2, 3])
def test_few_points_give_a_wide_error_and_a_warning(size):
    Ks = KS[-size:]
    result = fit_times(Ks, np.exp(0.1 * Ks + 5 / Ks) / np.sqrt(Ks))
    assert abs(result.c_fit - 0.1) < result.c_fit_error
    assert "cannot be checked" in result.warnings[-1]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (([1, 2], [3]), "2 values of K, but 1 times"),
        (([5, 5], [3, 4]), "two different"),
        (([1, 2], [3, 0]), "above 0"),
        (([1, 2], [3, math.nan]), "finite"),
        (([1, 2], [3, 4], [1, -1]), "at least 0"),
        ((5, [3]), "list of numbers"),
    ],
)
def test_bad_times(arguments, cause):
    with pytest.raises(qsd.InputError, match=cause):
        fit_times(*arguments)


def test_the_three_values_in_order():
    result = fit(STRONG, [30, 40, 60, 80, 120], workers=1)
    assert abs(result.c_fit - result.c_action) < result.c_fit_error < 0.01 * result.c_action
    assert result.c_bound < result.c_action
    assert (result.bound_holds, result.warnings) == (True, ())


def test_small_K_draws_a_warning():
    result = fit(qsd.preset("fig4"), [10, 20, 30, 40], workers=1)
    assert any("too small to be asymptotic" in warning for warning in result.warnings)


def test_times_that_contradict_the_model_are_pointed_out():
    result = fit_times(KS, np.exp(1e-3 * KS) / 10, model=STRONG)
    assert result.bound_holds is False
    assert any("differ by more than" in warning for warning in result.warnings)


def test_a_K_that_cannot_be_solved_is_left_out_and_named():
    result = fit(STRONG, [10, 20, 1e12], workers=1)
    assert result.Ks.tolist() == [10, 20]
    assert "K = 1e+12 was left out" in result.warnings[0]
    with pytest.raises(qsd.LimitError, match="Too few"):
        fit(STRONG, [10, 1e12], workers=1)


@pytest.mark.slow
@pytest.mark.parametrize(
    "model",
    [
        qsd.Model(qsd.Threshold(100, 0.5), w=0, R=2, u=0.01),
        qsd.Model(qsd.Threshold(100, 0.02), w=0, R=2, u=0.01),
        qsd.Model(qsd.Threshold(100, 0.02), w=0.1, R=3, u=0.05),
        qsd.preset("fig4"),
        qsd.Model(qsd.Linear(100, 1.2), w=0, R=2, u=0.01),
        qsd.Model(qsd.Threshold(100, 0.1), w=0.3, payoffs=[[3, 0], [2, 1.5]], u=0.02),
        qsd.Model(qsd.Custom(lambda N, K: 2 * math.exp(-N / K), K=100), w=0.1, R=2, u=0.1),
    ],
    ids=["neutral", "slow growth", "moderate", "fig4", "overshoot", "stag hunt", "Ricker"],
)
def test_at_the_chosen_K_the_fit_is_within_one_percent_of_the_action(model):
    result = fit(model)
    assert abs(result.c_fit - result.c_action) < min(0.01 * result.c_action, result.c_fit_error)
    assert result.c_bound < result.c_action
    assert (result.bound_holds, result.warnings) == (True, ())


def test_the_cost_for_a_lifetime_has_a_closed_form_for_one_cooperator_in_K():
    # With K = 1 and no mutation, cooperators have E[τ] = exp((1 + r)(1 + w (R − 1))).
    model = qsd.Model(qsd.Threshold(1, 0.5), w=0, R=3, u=0)
    assert cost_for_lifetime(model, 20) == pytest.approx((math.log(20) / 1.5 - 1) / 2, rel=1e-4)
    assert cost_for_lifetime(model, 4) == 0
    assert cost_for_lifetime(model, 100) is None


@pytest.mark.slow
def test_a_lifetime_reached_only_near_a_peak():
    model = qsd.Model(qsd.Threshold(4, 0.1), w=0, R=3, u=0.05)
    costs = np.linspace(0.1, 1, 10)
    times = [qsd.solve(model.replace(w=w), rtol=1e-4).tau for w in costs]
    assert 0 < np.argmax(times) < 9
    cost = cost_for_lifetime(model, 0.9995 * max(times), rtol=1e-3)
    assert cost < costs[np.argmax(times)]
    assert qsd.solve(model.replace(w=cost)).tau == pytest.approx(0.9995 * max(times), rel=1e-4)


def test_workers_that_start_early_solve_alike_and_never_outlast_the_fit(tmp_path):
    def workers():
        return [p for p in psutil.Process().children() if "popen_loky" in " ".join(p.cmdline())]

    before, out = workers(), tmp_path / "solves.csv"
    alone = fit(STRONG, [4, 5], workers=1)
    for _ in "solved", "stored":
        together = fit(STRONG, [4, 5], workers=2, out=out)
        assert together.log10_tau == pytest.approx(alone.log10_tau, rel=1e-9)
        assert workers() == before


def test_a_fit_shows_itself_without_the_size_that_it_replaced():
    lines = str(fit(STRONG, [])).splitlines()
    assert lines[0].split(maxsplit=1) == ["Model", STRONG._headline().replace("K = 100, ", "")]
    assert [line.split()[0] for line in lines[1:4]] == ["Exponential", "c_action", "c_bound"]
    assert "fails" not in lines[3]


def test_measured_times_are_shown_with_their_errors():
    shown = str(fit_times([50, 100, 150], [151, 1250, 8420], [4.5, 38, 250]))
    assert "E[τ] = 151 ± 5" in shown
