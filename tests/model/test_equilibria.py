import math

import mpmath
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import qsd
from qsd.model.critical import critical_R, critical_w
from qsd.model.equilibria import equilibria, equilibrium_fraction

STAG_HUNT = [[3, 0], [2, 1.5]]


def printed_fraction(u, w, R):
    """The paper's formula for p, with digits enough to survive its cancellation."""
    with mpmath.workdps(120):
        u, w, R = map(mpmath.mpf, (u, w, R))
        if w == 0 or u * R == 1:
            return u / (2 * u + (1 - u) * w)
        root = u**2 * w**2 * (R**2 + 2 * R + 1) + 4 * u**2 * w * (R - 1) + 4 * u**2
        root += 4 * w**2 - 4 * u * w**2 * (R + 1)
        return (u * w * (R + 1) - 2 * u - 2 * w + mpmath.sqrt(root)) / (4 * (u * R - 1) * w)


def counts(model):
    return np.array([(point.x_C, point.x_D) for point in equilibria(model)])


@pytest.mark.parametrize(
    ("name", "printed"),
    [("fig5a", [(2500, 2500)]), ("fig5b", [(4287, 5219)]), ("fig5c", [(5806, 13890)]),
     ("fig3c", [(1477, 3533)]), ("fig6", [(0, 1000), (1995, 0)]), ("fig3a", []), ("fig3b", [])],
)  # fmt: skip
def test_the_captions(name, printed):
    assert list(map(tuple, counts(qsd.preset(name)).round())) == printed


def test_the_peaks_of_figure_4():
    assert (counts(qsd.preset("fig4")) / 1000).round(4).tolist() == [[0.2954, 0.7066]]


@pytest.mark.parametrize(
    ("u", "w", "R"),
    [(0.01, 1e-15, 2), (0.01, 0, 2), (0.01, 0.3, 100), (0.25, 0.3, 4), (0.01, 0.3, 100 + 1e-11),
     (1e-15, 0.5, 2), (1, 1, 1), (0.01, 1, 3), (1e-9, 1e-9, 1e6)],
)  # fmt: skip
def test_the_fraction_where_the_formula_cancels(u, w, R):
    model = qsd.Model(qsd.Threshold(10, -0.5), w=w, R=R, u=u)
    expected = float(printed_fraction(u, w, R))
    assert equilibrium_fraction(model) == pytest.approx(expected, rel=1e-13, abs=0)


payoff = st.floats(-0.9, 4).map(lambda x: round(x, 2))
rate = st.sampled_from([0, 1e-6, 0.003, 0.1, 0.6])


@given(st.lists(payoff, min_size=4, max_size=4), rate, rate, st.floats(0.05, 2.8))
def test_equilibria_are_fixed_and_have_the_jacobians_multipliers(entries, u_CD, u_DC, r):
    payoffs = [entries[:2], entries[2:]]
    model = qsd.Model(qsd.Linear(1e4, r), w=0.3, payoffs=payoffs, u_CD=u_CD, u_DC=u_DC)
    for point in equilibria(model):
        state = np.array([point.x_C, point.x_D])
        means = np.array(model.means(*state))
        assert means == pytest.approx(state, rel=1e-10)
        step = 1e-8 * point.N
        jacobian = (np.array(model.means(*(state + step * np.eye(2)).T)) - means[:, None]) / step
        assert sum(point.multipliers) == pytest.approx(np.trace(jacobian), abs=1e-4)
        assert math.prod(point.multipliers) == pytest.approx(np.linalg.det(jacobian), abs=1e-4)


def test_without_mutation_cooperators_last_until_invaded():
    defectors, cooperators = equilibria(qsd.preset("fig6"))
    assert (defectors.stable, cooperators.stable) == (True, False)
    assert cooperators.stable_unless_invaded


def test_a_line_of_equilibria_is_given_by_its_ends():
    model = qsd.Model(qsd.Threshold(100, 0.5), w=0, R=2, u=0)
    assert counts(model).tolist() == [[0, 150], [150, 0]]
    assert not any(point.stable for point in equilibria(model))
    assert equilibrium_fraction(model) is None


@pytest.mark.parametrize(("r", "stable"), [(1.99, True), (2.01, False)])
def test_the_logistic_map_loses_stability_at_two(r, stable):
    (point,) = equilibria(qsd.Model(qsd.Linear(100, r), w=0, R=2, u=0.1))
    assert point.stable is stable


@pytest.mark.parametrize("u", [0, 0.02])
def test_a_stag_hunt_is_the_same_as_a_matrix_and_as_a_function(u):
    model = qsd.Model(qsd.Threshold(100, 0.1), w=0.3, payoffs=STAG_HUNT, u=u)
    twin = model.replace(payoffs=lambda C, D: (3 * C / (C + D), (2 * C + 1.5 * D) / (C + D)))
    assert counts(twin) == pytest.approx(counts(model), rel=1e-10)
    for version in model, twin:
        assert [point.stable for point in equilibria(version)] == [True, False, True]
        assert equilibrium_fraction(version) is None


def test_R_that_depends_on_N():
    model = qsd.Model(qsd.Threshold(500, 0.02), w=0.1, R=lambda N: 1 + 3 * N / (N + 400), u=0.05)
    (point,) = equilibria(model)
    p = float(printed_fraction(0.05, 0.1, R := model.R(point.N)))
    assert (point.fraction, point.N) == pytest.approx((p, 510 * (1 + 0.1 * (R - 1) * p)), rel=1e-9)


def test_an_allee_effect_in_a_table_and_a_ricker_function():
    model = qsd.Model(qsd.Tabulated([0.5, 1.5, 0], [0, 1, 3], K=100), w=0, R=2, u=0.1)
    low, high = equilibria(model)
    assert pytest.approx((50, 500 / 3)) == (low.N, high.N)
    assert (low.stable, high.stable) == (False, True)
    (point,) = equilibria(model.replace(baseline=lambda N: 2 * math.exp(-N / 100)))
    assert (point.N, point.multipliers[0]) == pytest.approx((69.314718, 1 - math.log(2)), rel=1e-5)


def test_the_critical_cost_of_figure_3():
    def growth(w):
        return mpmath.mpf("0.999") * (1 + w * printed_fraction(0.01, w, 2)) - 1

    w = critical_w(qsd.preset("fig3a"))
    assert round(w, 6) == 0.002249
    assert w == pytest.approx(float(mpmath.findroot(growth, 0.002)), rel=1e-11)


def test_the_critical_cost_at_its_extremes():
    model = qsd.preset("fig3c")
    assert critical_w(model.replace(r=0.1)) == critical_w(qsd.preset("fig2")) == 0
    assert critical_w(model.replace(R=1)) is None
    assert critical_w(model.replace(u=0)) == pytest.approx(1 / 0.999 - 1)
    # Here costs above 0.2 make a capacity negative.
    assert critical_w(model.replace(payoffs=[[-1, -5], [-1, -1]])) is None


@pytest.mark.slow
def test_critical_values_with_R_as_a_function():
    model = qsd.preset("fig3c")
    assert critical_w(model.replace(R=lambda N: 2)) == pytest.approx(critical_w(model), rel=1e-9)


@pytest.mark.parametrize(("name", "N"), [("fig3c", 1), ("fig3c", 5100), ("fig5c", 30000)])
def test_the_critical_R_solves_the_papers_equation(name, N):
    model = qsd.preset(name)
    R = critical_R(model, N)
    p = float(printed_fraction(model.u, model.w, R))
    assert model.baseline(N) == pytest.approx(1 / (1 + model.w * (R - 1) * p), rel=1e-13)


def test_the_critical_R_at_its_extremes():
    model = qsd.preset("fig5c")
    assert critical_R(model, 4000) == 1
    assert critical_R(model, 1e7) is None
    assert critical_R(qsd.preset("fig3a")) is None
    with pytest.raises(qsd.InputError, match="public goods"):
        critical_R(model.replace(payoffs=STAG_HUNT))


@pytest.mark.parametrize("R", [1, lambda N: 1])
def test_a_narrow_bump_in_a_table_has_its_equilibria(R):
    bump = qsd.Tabulated([0.5, 0.5, 1.001, 0.999, 0.5], [0, 1e5, 100100, 100300, 100400])
    low, high = equilibria(qsd.Model(bump, w=0, R=R, u=0.1))
    assert pytest.approx((1e5 + 100 * 0.5 / 0.501, 100200)) == (low.N, high.N)
    assert (low.stable, high.stable) == (False, True)


def test_an_equilibrium_just_past_a_peak_has_the_slope_of_its_own_side():
    peak = qsd.Tabulated([0.5, 1 + 1e-7, 0.5], [0, 100, 200])
    assert [point.stable for point in equilibria(qsd.Model(peak, w=0, R=2, u=0.1))] == [False, True]
