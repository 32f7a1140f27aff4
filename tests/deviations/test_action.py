import math

import mpmath
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.sparse import csr_matrix
from scipy.sparse.csgraph import dijkstra
from scipy.special import kl_div

import qsd
from qsd.api.fit import fit

MODERATE = qsd.Model(qsd.Threshold(100, 0.02), w=0.1, R=3, u=0.05)
STAG_HUNT = qsd.Model(qsd.Threshold(100, 0.04), w=0.2, payoffs=[[3.7, 0.8], [1.7, 1.8]], u=0.01)


def neutral(baseline):
    return qsd.Model(baseline, w=0, R=2, u=0.01)


def minus_log_q(growth):
    """The root of s = growth (1 − exp(−s)), where q = exp(−s)."""
    with mpmath.workdps(40):
        return float(mpmath.findroot(lambda s: growth * -mpmath.expm1(-s) / s - 1, growth - 1))


@pytest.mark.parametrize("r", [0.02, 0.5, 3, 40, pytest.param(0.001, marks=pytest.mark.slow)])
def test_the_threshold_baseline_meets_its_closed_form(r):
    result = fit(neutral(qsd.Threshold(100, r)), [])
    assert abs(result.c_action - minus_log_q(1 + r)) <= result.c_action_error
    assert result.c_action_error < 1e-6 * result.c_action


def test_without_mutation_the_longer_lived_type_sets_c():
    result = fit(MODERATE.replace(u=0), [])
    assert result.c_action == pytest.approx(minus_log_q(1.02 * 1.2), rel=1e-6)
    assert not result.path[:, 1].any()


def test_one_way_mutation_leaves_the_defectors():
    result = fit(MODERATE.replace(u_CD=0.01, u_DC=0), [])
    assert result.c_action == pytest.approx(minus_log_q(1.02), rel=1e-6)


def test_two_types_against_extrapolated_solves():
    assert fit(MODERATE, []).c_action == pytest.approx(0.10043, rel=1e-3)


@pytest.mark.parametrize(
    ("baseline", "top"),
    [
        (qsd.Linear(1, 0.6), 1 + 1 / 0.6),  # decline
        (qsd.Linear(1, 1.2), 1 + 1 / 1.2),  # overshoot
        (qsd.Linear(1, 2.2), 1 + 1 / 2.2),  # from a two-cycle
        (qsd.Linear(1, 2.6), 1 + 1 / 2.6),  # from chaos
        (qsd.Tabulated([0.5, 1.5, 0], [0, 1, 3]), 3),  # over an Allee threshold
        (qsd.Tabulated([1.9, 1.1, 0.9, 0], [0, 0.5, 1.5, 5]), 2),  # across a convex kink
    ],
)
def test_one_type_against_shortest_paths_on_a_fine_grid(baseline, top):
    n = np.linspace(0, math.sqrt(top), 1500) ** 2
    x = 1.1
    for _ in range(500):
        x *= float(baseline(x))
    costs = kl_div(n, (n * baseline(n))[:, None]) + 1e-300
    on_grid = dijkstra(csr_matrix(costs), indices=np.argmin(abs(n - x)))[0]
    assert fit(neutral(baseline), []).c_action == pytest.approx(on_grid, rel=2e-3)


@settings(max_examples=6)
@given(
    st.sampled_from([qsd.Threshold, qsd.Linear]),
    st.floats(0.1, 1.6),
    st.floats(0.05, 0.5),
    st.floats(0.02, 1),
)
def test_the_path_costs_c_action_and_the_region_traps(kind, r, w, u):
    model = qsd.Model(kind(1, r), w=w, R=1.5, u=u)
    result = fit(model, [])
    path = result.path
    assert not path[-1].any()
    assert np.array(model.means(*path[0])) == pytest.approx(path[0])
    cost = kl_div(path[1:], np.transpose(model.means(*path[:-1].T))).sum()
    assert cost == pytest.approx(result.c_action, rel=1e-9)

    region = result.region
    n, p = np.meshgrid(np.linspace(*region.size, 201), np.linspace(*region.fraction, 201))
    m_C, m_D = model.means(n * p, n * (1 - p))
    assert max(m_C.max(), m_D.max()) <= region.m * (1 + 1e-12)
    for sign_C, sign_D in (1, 1), (1, -1), (-1, 1), (-1, -1):
        y_C = np.maximum(m_C + sign_C * region.delta, 0)
        size = y_C + np.maximum(m_D + sign_D * region.delta, 0)
        assert 0 < region.size[0] <= size.min() <= size.max() <= region.size[1]
        assert region.fraction[0] <= (y_C / size).min() <= (y_C / size).max() <= region.fraction[1]
    g = math.log(1 + region.delta / region.m) * (region.m + region.delta) - region.delta
    assert result.c_bound == pytest.approx(g, rel=1e-7)
    assert 0 < result.c_bound < result.c_action


@pytest.mark.slow
def test_functions_give_what_the_built_in_forms_give():
    twin = qsd.Model(
        qsd.Custom(lambda N, K: 1.02 * min(1, K / N), K=100),
        w=0.1,
        payoffs=lambda C, D: (3 * C / (C + D) - 1, 3 * C / (C + D)),
        u=0.05,
    )
    expected = fit(MODERATE, [])
    for model in twin, MODERATE.replace(R=lambda N: 3 + 10 / N):
        result = fit(model, [])
        assert result.c_action == pytest.approx(expected.c_action, rel=1e-6)
        assert result.c_bound == pytest.approx(expected.c_bound, rel=1e-6)


@pytest.mark.slow
def test_two_wells_against_the_slope_of_exact_solves():
    result = fit(STAG_HUNT, [100, 120], workers=1)
    # Time in the second well shortens the wait, so the path's own cost is not c.
    path = result.path
    cost = kl_div(path[1:], np.transpose(STAG_HUNT.replace(K=1).means(*path[:-1].T))).sum()
    assert cost > 1.02 * result.c_action
    slope = np.diff(result.log10_tau).item() * math.log(10) / 20
    assert "2 attractors" in result.reason
    assert result.c_action == pytest.approx(slope, rel=0.005)


@pytest.mark.parametrize(
    ("model", "why"),
    [
        (qsd.preset("fig3a"), "no non-zero equilibrium"),
        (qsd.preset("fig3b"), "no non-zero equilibrium"),
        (neutral(qsd.Linear(100, 3.5)), "overshoots"),
        (neutral(qsd.Linear(100, 3.01)), "overshoots"),
        (neutral(qsd.Threshold(100, 0)), "does not attract"),
    ],
)
def test_no_c_without_an_attractor(model, why):
    result = fit(model, [])
    assert result.exponential is False
    assert why in result.reason
    assert result.c_fit is result.c_action is result.c_bound is None


def test_no_c_without_a_limit():
    result = fit(MODERATE.replace(R=lambda N: 2 + math.log(N)), [])
    assert (result.exponential, result.c_action) == (None, None)
    assert "no limit" in result.reason


def test_no_verdict_on_a_plateau_of_equilibria():
    result = fit(neutral(qsd.Tabulated([1.5, 1, 1, 0.5], [0, 1, 2, 3])), [])
    assert (result.exponential, result.c_action) == (None, None)
    assert "neither attracts nor repels" in result.reason


def test_a_path_too_long_is_declined():
    result = fit(qsd.preset("fig7"), [])
    assert (result.exponential, result.c_action) == (True, None)
    assert "passes the limit" in result.warnings[0]


def test_models_that_cannot_be_scaled_are_refused():
    with pytest.raises(qsd.InputError, match="no K"):
        fit(neutral(lambda N: 50 / (N + 20)))
    with pytest.raises(qsd.InputError, match="without bound"):
        fit(neutral(qsd.Linear(100, 0, 1.1)))
