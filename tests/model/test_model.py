import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import qsd
from tests import oracles

GOOD = {"baseline": "linear", "K": 10, "r": 0.1, "cK": 1, "w": 0.1, "R": 2, "u": 0.1}


@given(
    st.sampled_from(["fig2", "fig3c", "fig5b", "fig7"]), st.integers(0, 9000), st.integers(1, 9000)
)
def test_means_follow_the_papers_formulas(name, x_C, x_D):
    model = qsd.preset(name)
    assert model.means(x_C, x_D) == pytest.approx(oracles.paper_means(model.to_dict())(x_C, x_D))


def test_the_public_goods_game_is_a_matrix_a_function_and_a_constant_R():
    model = qsd.Model.from_dict(GOOD)
    states = np.array([[0, 3, 4.5, 7], [2, 0, 1.25, 9]])
    for change in (
        {"payoffs": [[1, -1], [2, 0]]},
        {"payoffs": lambda c, d: (2 * c / (c + d) - 1, 2 * c / (c + d))},
        {"R": lambda N: 2},
        {"u_CD": 0.05},
        {"baseline": lambda N: 1.1 - N / 100},
        {"baseline": qsd.Tabulated([1.1, 0], N=[0, 11], K=10)},
    ):
        np.testing.assert_allclose(model.replace(**change).means(*states), model.means(*states))


def test_unequal_rates_point_the_right_way():
    model = qsd.Model(qsd.Threshold(100, 0), w=0, R=1, u_CD=0.25, u_DC=0)
    assert model.means(8, 0) == (6, 2)
    assert model.means(0, 8) == (0, 8)


def test_a_model_is_a_value():
    model = qsd.Model.from_dict(GOOD)
    assert qsd.Model.from_dict(model.to_dict()) == model
    assert eval(repr(model), {name: getattr(qsd, name) for name in qsd.__all__}) == model
    assert len({model, model.replace(K=10.0), model.replace(K=11)}) == 2
    assert model.replace(baseline="threshold").baseline == qsd.Threshold(10, 0.1)


@pytest.mark.parametrize(
    "change", [{"R": 1}, {"w": 0}, {"w": 1}, {"u": 0}, {"u": 1}, {"r": 0, "cK": 0.5}]
)
def test_the_ends_of_each_range_are_valid(change):
    assert qsd.solve(qsd.Model.from_dict(GOOD | {"K": 2} | change), rtol=1e-3).tau > 1


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        *(({key: math.nan}, f"{key} must be a finite") for key in ("K", "r", "cK", "w", "R", "u")),
        ({"K": math.inf}, "finite"),
        ({"K": 0}, "above 0"),
        ({"K": "10"}, "must be a number"),
        ({"w": True}, "must be a number"),
        ({"w": 1.1}, "between 0 and 1"),
        ({"u": -0.1}, "between 0 and 1"),
        ({"R": 0.5}, "at least 1"),
        ({"r": -0.1}, "without bound"),
        ({"baseline": "logistic"}, "threshold, linear, table"),
        ({"baseline": "threshold"}, "no parameter cK"),
        ({"k": 3}, "Unknown parameter 'k'"),
        ({"payoffs": [[1, 0], [0, 1]]}, "either R"),
        ({"u_CD": 0.1}, "both u_CD and u_DC"),
    ],
)
def test_bad_parameters_are_named(change, cause):
    with pytest.raises(qsd.InputError, match=cause):
        qsd.Model.from_dict(GOOD | change)


def test_a_matrix_with_a_negative_capacity_names_a_state():
    with pytest.raises(qsd.InputError, match=r"F_C is negative.*\(1, 10\)"):
        qsd.Model(qsd.Threshold(10, 0), w=1, payoffs=[[1, -2], [0, 0]], u=0)


def test_a_function_that_fails_is_reported_with_its_argument():
    with pytest.raises(qsd.InputError, match=r"f\(4\) raised IndexError"):
        qsd.Model([1, 1.2, 1.1, 0.9].__getitem__, w=0, R=1, u=0).means(2, 2)


def test_a_function_is_continued_between_whole_numbers():
    sizes = np.array([40.5, 99.25])
    np.testing.assert_allclose(
        qsd.Custom(lambda N: math.exp(-N / 50))(sizes), np.exp(-sizes / 50), 1e-13
    )
