"""A formula keeps its digits beside 1, or says that it lost them."""

import math

import mpmath
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import qsd
from qsd.process.scope import Scope


def number(formula, x, **define):
    scope = Scope({"x": x}, ["N"], [], define)
    term = scope.term(formula, "")
    with np.errstate(all="ignore"):
        return term.number(scope.values(np.ones((1, 1)), with_errors=True))


def exactly(formula, x):
    names = {"x": mpmath.mpf(x), "exp": mpmath.exp, "log": mpmath.log, "sqrt": mpmath.sqrt}
    with mpmath.workdps(400):
        return eval(formula.replace("^", "**"), names)


@pytest.mark.parametrize(
    "formula",
    [
        "1 - exp(-x)",
        "exp(x) - 1",
        "log(1 + x)",
        "log(1 - x)",
        "1 - (1 - x)^1000",
        "1 - 1 / (1 + x)",
        "1 - (1 / x) / (3 + 1 / x)",
        "1 - exp(-x) * (1 - x / 3)",
        "1 - sqrt(1 - x)",
        "1 - min(exp(-x), 1)",
        "(1 + x)^(1 / x)",
    ],
)
@given(st.floats(-40, -1))
def test_complements_keep_their_digits(formula, exponent):
    x = 10.0**exponent
    found, true = number(formula, x), float(exactly(formula, x))
    assert abs(found.value - true) <= found.error + 1e-16 * abs(true)
    # A product or a quotient is subtracted from 1 plainly while that loses three digits at most.
    assert found.error <= (1e-14 if x < 1e-4 else 1e-12) * abs(true)


def test_a_complement_passes_through_definitions():
    found = number("1 - escapes", 1e-30, hazard="exp(-x)", escapes="hazard * hazard")
    assert found.value == pytest.approx(2e-30, rel=1e-15, abs=0)


@pytest.mark.parametrize("formula", ["5 - 5 * exp(-x)", "exp(-x) - exp(-2 * x)", "sqrt(4 + x) - 2"])
@given(st.floats(-13, -1))
def test_other_cancellation_is_within_its_bound(formula, exponent):
    found = number(formula, 10.0**exponent)
    assert abs(found.value - exactly(formula, 10.0**exponent)) <= found.error < 1e-14


@pytest.mark.parametrize(
    "formula", ["1 - 0.1 * x", "1 - (0.999 + 0.001)", "1 - (0.9995 + 0.0005)", "1 - x / 3 * 0.3"]
)
def test_what_is_meant_to_be_zero_is(formula):
    assert number(formula, 10.0).value == 0


def test_a_tie_is_decided_as_by_plain_floats():
    assert number("1 - 9 / x < 0.1", 10.0).value == (1 - 9 / 10 < 0.1)


@pytest.mark.parametrize("formula", ["(1 - x)^(1 / x)", "1 - 1^(1 / x) + 1", "(1 / x)^x"])
def test_powers_with_no_logarithm(formula):
    assert number(formula, 0.0).value == 1


@pytest.mark.parametrize(
    "rate",
    [
        "1e6 - 1e6 * (1 - exp(-40)) + 1e-12 * N",
        "1e-12 + (sqrt(1e16 + N) - 1e8)",
        "1e-12 + ((1e16 + N)^0.5 - 1e8)",
        "1e-30 + (exp(1e-20 * N) - exp(-1e-20 * N))",
        "3 - 3 * exp(-1e-20 * N)",
        "(1e15 + 1.01 * N) - 1e15",
    ],
)
def test_terms_that_round_to_an_integer_are_not_exact(rate):
    with pytest.raises(qsd.LimitError, match="loses digits"):
        qsd.solve(qsd.Process(start={"N": 1}, events={"N ->": rate}))


@pytest.mark.parametrize(
    "room",
    [
        "log(60) - log(N)",
        "1 - log(N) / log(60)",
        "3 * exp(-N / 60) - 3 * exp(-1)",
        "60^0.3 - N^0.3",
        "8 - sqrt(N + 4)",
    ],
)
def test_equal_irrational_terms_cancel_exactly(room):
    events = {"-> N": f"6 * N * max(0, {room})", "N ->": "N / 4"}
    solution = qsd.solve(qsd.Process(start={"N": 10}, events=events))
    # The mean time from the top, by the closed form for births and deaths.
    births = [6 * n * exactly(room.replace("N", "x"), n) for n in range(1, 60)]
    weights = np.cumprod([4, *(birth / ((n + 2) / 4) for n, birth in enumerate(births))])
    times = np.cumsum(weights[::-1])[::-1] / (weights * np.arange(1, 61) / 4)
    assert solution.tau == pytest.approx(float(times.sum()), rel=1e-9)
    assert solution.rel_error < 1e-10


@pytest.mark.parametrize(
    "formula", ["sqrt(x) * (2 - x)", "(x > 5) * exp(-0.3)", "(2 - x) / log(x)"]
)
def test_an_exact_zero_times_an_irrational_number_is_exact(formula):
    assert number(formula, 2.0)[:2] == (0, 0)


def test_rare_mutation_both_ways():
    """A Wright–Fisher model, whose lifetime mpmath gave."""
    law = "binomial(100, q * (1 - 1e-7) + (1 - q) * 1e-7)"
    define = {"p": "A / 100", "q": "p * (1 + 0.05) / (1 + p * 0.05)"}
    solution = qsd.solve(qsd.Process(start={"A": 25}, define=define, next={"A": law}))
    assert solution.tau == pytest.approx(16762676161.6, rel=1e-10)


def chain_binomial(R, law="binomial(10, 1 - exp(-R * I / 10))", **more):
    return qsd.Process(parameters={"R": R}, start={"I": 1}, next={"I": law}, **more)


def log10_lifetime(R):
    with mpmath.workdps(400):
        missed = [mpmath.exp(-mpmath.mpf(R) * i / 10) for i in range(1, 11)]
        steps = [
            [math.comb(10, k) * (1 - q) ** k * q ** (10 - k) for k in range(1, 11)] for q in missed
        ]
        times = mpmath.lu_solve(mpmath.eye(10) - mpmath.matrix(steps), mpmath.ones(10, 1))
        return float(mpmath.log10(times[9]))  # from the well, where the QSD all but surely is


@pytest.mark.parametrize(
    ("R", "known"), [(25, 105.5570441607304), (34, 144.64836869426088), (60, None)]
)
def test_a_probability_near_one(R, known):
    solution = qsd.solve(chain_binomial(R))
    assert (
        math.log(10) * abs(solution.log10_tau - (known or log10_lifetime(R))) <= solution.rel_error
    )
    assert solution.rel_error < 1e-10


def escapes(I, R, binomial):  # noqa: E741
    return binomial(10, 1 - np.exp(-R * I / 10))


@pytest.mark.parametrize("law", [escapes, "binomial(10, (2 - 2 * exp(-R * I / 10)) / 2)"])
def test_lost_digits_are_in_the_error(law):
    solution = qsd.solve(chain_binomial(25, law), rtol=0.01)
    assert 1e-7 < math.log(10) * abs(solution.log10_tau - 105.5570441607304) <= solution.rel_error
    for verb in qsd.solve, lambda process: qsd.fate(process).mean_time:
        with pytest.raises(qsd.LimitError, match="loses digits at I = 10"):
            verb(chain_binomial(25, law))


def test_lost_digits_that_do_not_matter_are_no_obstacle():
    laws = {"I": lambda I, binomial: binomial(10, 1 - np.exp(-3.3 * I)), "Y": "binomial(Y, 0.5)"}  # noqa: E741
    process = qsd.Process(start={"I": 1, "Y": 1}, next=laws, ends="I == 0 or Y == 0")
    assert qsd.solve(process).tau == pytest.approx(2, rel=1e-6)


def test_a_rate_that_cancels():
    def process(rate):
        return qsd.Process(start={"N": 1}, events={"N ->": rate})

    assert qsd.solve(process("1e20 * (1 - exp(-1e-20 * N))")).tau == pytest.approx(1, rel=1e-14)
    with pytest.raises(qsd.LimitError, match="loses digits"):
        qsd.solve(process("1e12 - 1e12 * exp(-1e-12 * N)"))
