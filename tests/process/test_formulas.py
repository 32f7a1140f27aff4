import math
import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import qsd
import simulate

SIS = {"parameters": {"N": 9}, "start": {"I": 3}}


def rate_of(formula, **parameters):
    """As the solver reads it, and as the simulator does."""
    parts = {"parameters": parameters, "start": {"A": 1}, "events": {"A ->": formula}}
    unit = simulate.extinction_times(
        parts | {"events": {"A ->": 1}}, runs=1, generations=1e99, seed=0
    )
    own = simulate.extinction_times(parts, runs=1, generations=1e99, seed=0)
    return qsd.transition_matrix(qsd.Process(**parts), 1).absorption[0], unit.time[0] / own.time[0]


@pytest.mark.parametrize(
    ("formula", "value"),
    [
        ("2^3^2", 512),
        ("10 - -2**2 / 8 / 2", 10.25),
        ("2^-1 + .5e1", 5.5),
        ("1 + (1 < A + 1 <= 2) + (3 > 2 > 2)", 2),
        ("where(not A == 2 and (0 or A), 7, 0/0)", 7),
        ("max(1, 5, 2) * min(3, abs(-4)) * sqrt(4) + log(exp(1))", 31),
    ],
)
def test_formulas_mean_what_they_say(formula, value):
    assert rate_of(formula) == pytest.approx((value, value), rel=1e-12)


def joined(parts):
    sign = st.sampled_from(["+", "-", "*", "<", ">=", "!="])
    pairs = st.tuples(parts, sign, parts).map(" ".join)
    return (
        pairs
        | pairs.map("({})".format)
        | st.tuples(parts, parts).map(lambda p: f"max({p[0]}, {p[1]})")
    )


@given(st.recursive(st.sampled_from(["A", "β", "2", "-3"]), joined, max_leaves=8))
def test_both_readers_agree_with_python(formula):
    expected = 1 + abs(eval(formula, {"A": 1, "β": 5}))
    assert rate_of(f"1 + abs({formula})", β=5) == pytest.approx((expected, expected), rel=1e-12)


@pytest.mark.parametrize(
    ("events", "message"),
    [
        ({"I ->": "gama * I"}, "unknown name gama"),
        ({"J ->": "I"}, "J, which is not a count"),
        ({"I ->": "__import__('os')"}, "unknown function"),
        ({"I ->": "(" * 50 + "I" + ")" * 50}, "nested more than 40"),
        ({"I ->": "I" + " + 1" * 600}, "may have 2,000"),
        ({"I ->": "I", "-> I": "I * (7.5 - I)"}, r"'I \* \(7.5 - I\)', is -4 at I = 8"),
        ({"I ->": "I / (I - 1)"}, "is inf at I = 1"),
        ({"2 I ->": "I"}, "at I = 1, where the event would make I negative"),
        ({"2 I ->": "I * (I - 1)"}, "cannot end once it is at I = 1"),
        ({"I ->": "I", "-> I": "2 * I"}, r"without bound.*'2 \* I'"),
    ],
)
def test_a_fault_is_named_with_its_formula_and_state(events, message):
    with pytest.raises(qsd.InputError, match=message):
        qsd.solve(qsd.Process(**SIS, events=events))


@pytest.mark.parametrize(
    ("law", "message"),
    [
        ("2 * poisson(I)", "may only add draws"),
        ("binomial(I, I / 5) + poisson(0.1)", "chance of 1.2 at I = 6"),
        ("1 + poisson(I / 2)", "cannot end"),
        ("poisson(1.1 * I)", "without bound"),
    ],
)
def test_faults_of_generations(law, message):
    with pytest.raises(qsd.InputError, match=message):
        qsd.solve(qsd.Process(**SIS, next={"I": law}))


def ricker(N, K, R, k, negbin):
    return negbin(N * math.pow(R, 1 - N / K), k * N)


def patches(N, K, binomial):
    return binomial(K, 1 - math.exp(-1.5 * N / K))


PATCHES = qsd.Process(
    parameters={"K": 8}, start={"N": 4}, next={"N": "binomial(K, 1 - exp(-1.5 * N / K))"}
)


@pytest.mark.parametrize(
    ("formulas", "law"),
    [
        (PATCHES, patches),
        pytest.param(qsd.preset("ricker").replace(K=8), ricker, marks=pytest.mark.slow),
    ],
)
def test_functions_stand_for_formulas(formulas, law):
    functions = qsd.Process.from_dict(formulas.to_dict() | {"next": {"N": law}})
    assert qsd.solve(functions).tau == pytest.approx(qsd.solve(formulas).tau, rel=2e-6)
    times = (simulate.extinction_times(own, runs=50, seed=1).time for own in (formulas, functions))
    assert np.array_equal(*times)
    assert pickle.loads(pickle.dumps(formulas)) == formulas


def test_arrows_that_differ_in_spacing_add_up():
    process = qsd.Process(start={"A": 1}, events={"A ->": 1, "A -> ": 3})
    assert qsd.solve(process).tau == pytest.approx(0.25)
