import math

import mpmath
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import poisson

import qsd
from studies import gallery
from studies.processes.__main__ import compared

slow = pytest.mark.slow


@pytest.mark.parametrize(
    ("name", "log10_tau", "means", "digits"),
    [
        ("sis", 83.08466032969449, [498.99392253199915], 11),
        ("annihilation", 24.207127988586542, [99.4895745263649], 11),
        ("ricker", 3.910628318943103, [28.6690463121489], 11),
        ("catastrophes", 5.329984078149788, [32.94181257277627], 11),
        pytest.param(
            "loners", 2.4473355025423, [2.48244004333, 3.4577146856, 3.57645657015], 9, marks=slow
        ),
        ("measles", -0.2489528, [6451.9, 26.284], 5),
    ],
)
def test_independent_values(name, log10_tau, means, digits):
    solution, slack = qsd.solve(qsd.preset(name)), 10.0**-digits
    assert math.log(10) * abs(solution.log10_tau - log10_tau) <= solution.rel_error + slack
    assert solution.mean == pytest.approx(means, rel=solution.mean_error + slack)
    assert solution.rel_error <= 1e-6
    assert not solution.warnings


def test_the_papers_model_as_a_process():
    process = qsd.Process(
        parameters={"K": 3, "r": 0.3, "w": 0.4, "R": 2.5, "u": 0.1},
        start={"C": 2, "D": 1},
        define={
            "f": "(1 + r) * min(1, K / (C + D))",
            "c": "C * f * (1 + w * (R * C / (C + D) - 1))",
            "d": "D * f * (1 + w * R * C / (C + D))",
        },
        next={"C": "poisson(c + u / 2 * (d - c))", "D": "poisson(d + u / 2 * (c - d))"},
    )
    model = qsd.Model(qsd.Threshold(K=3, r=0.3), w=0.4, R=2.5, u=0.1)
    ours, theirs = (qsd.solve(own, rtol=1e-10, start=(2, 1)) for own in (process, model))
    assert ours.tau == pytest.approx(theirs.tau, rel=1e-9)
    assert ours.means == pytest.approx(theirs.means, rel=1e-9)
    assert ours.time_from((2, 1)) == pytest.approx(theirs.time_from((2, 1)), rel=1e-9)
    assert ours.probability(D=1, C=3) == pytest.approx(theirs.probability(3, 1), rel=1e-8)


@pytest.mark.parametrize(
    "number", [n if n < 5 else pytest.param(n, marks=slow) for n in range(300)]
)
def test_random_processes_against_a_fixed_box(number):
    misses, warnings = compared("general", number)
    assert max(misses) <= 1
    assert not warnings


@settings(max_examples=8)
@given(st.floats(0.05, 0.9), st.floats(0.3, 5))
def test_subcritical_branching(R, k):
    process = qsd.Process(
        parameters={"R": R, "k": k}, start={"N": 1}, next={"N": "negbin(R * N, k * N)"}
    )
    solution = qsd.solve(process)
    assert solution.tau == pytest.approx(1 / (1 - R), rel=solution.rel_error)


@pytest.mark.parametrize(
    "births",
    [
        lambda n: n * (1.3 + 900 / (1 + (2e4 / n) ** 20)),
        lambda n: n * (1 + n / 30) * (0.9 + 1e30 * (n >= 3003) * (n <= 3012)),
    ],
    ids=["far", "narrow"],
)
def test_a_second_well_is_not_missed(births):
    events = {"-> N": lambda N: births(N), "N ->": "N * (1 + N / 30)"}
    process = qsd.Process(start={"N": 1}, events=events)
    term, total = mpmath.mpf(1), 0
    for n in range(1, 32_000):
        term /= n * (1 + n / 30)
        total, term = total + term, term * births(float(n))
    assert qsd.fate(process).log10_mean_time == pytest.approx(
        float(mpmath.log10(total)), abs=1e-6 / math.log(10)
    )
    assert qsd.solve(process).means["N"] > 3000


def test_a_heavy_tail_is_within_its_error_or_refused():
    def process(good, bad):
        years = {"y": {"values": [good, bad], "chances": [0.5, 0.5]}}
        return qsd.Process(start={"N": 1}, next={"N": "poisson(y * N)"}, environment=years)

    solution = qsd.solve(process(1.05, 0.5), rtol=0.01)
    assert solution.tau == pytest.approx(1 / (1 - 0.775), rel=solution.rel_error)
    with pytest.raises(qsd.LimitError):
        qsd.solve(process(1.2, 0.1), rtol=0.02, max_memory="50MB")


def test_seasons_that_alternate():
    laws = {"N": "poisson(where(s, 0.8, 3) * N / (1 + N / 10))", "s": "1 - s"}
    process, n = qsd.Process(start={"N": 10, "s": 0}, ends="N == 0", next=laws), np.arange(1, 120)
    good, bad = (poisson.pmf(n, (R * n / (1 + n / 10))[:, None]) for R in (3, 0.8))
    assert qsd.solve(process).eigenvalue ** 2 == pytest.approx(
        max(np.linalg.eigvals(good @ bad).real), rel=1e-6
    )
    exact = (np.linalg.matrix_power(good @ bad, 40) @ good)[9].sum()
    assert qsd.fate(process).survival(81) == pytest.approx(exact, rel=1e-5)


def test_a_stiff_count_makes_no_false_well():
    """The Brusselator, against a sparse LU on a box of 230 by 250."""
    events = {"-> X": "15", "X ->": "X", "X -> Y": "2.5 * X", "Y -> X": "X * (X - 1) * Y / 225"}
    process = qsd.Process(start={"X": 15, "Y": 40}, ends="X == 0", events=events)
    assert qsd.solve(process).tau == pytest.approx(21.6482037, rel=1e-6)


def test_a_rate_may_overflow_where_nothing_goes():
    n = np.arange(1.0, 300)
    process = qsd.Process(start={"N": 1}, events={"-> N": "2 * N", "N ->": "N * exp(N / 50)"})
    assert qsd.fate(process).mean_time == pytest.approx(
        gallery.ladder(2 * n, n * np.exp(n / 50)), rel=1e-6
    )


@pytest.mark.parametrize(("name", "size"), [("groups", {"n": 400}), ("ricker", {"K": 1e6})])
def test_an_oversized_job_is_refused(name, size):
    with pytest.raises(qsd.LimitError, match="memory"):
        qsd.solve(qsd.preset(name).replace(**size), max_memory="300MB")


@slow
@pytest.mark.parametrize("N", [20_000, 40_000])
def test_splines_agree_with_the_lattice(N):
    quick, exact = (
        qsd.solve(qsd.preset("measles").replace(N=N), method=m) for m in ("auto", "lattice")
    )
    assert (quick.method, exact.method) == ("splines", "lattice")
    assert quick.tau == pytest.approx(exact.tau, rel=quick.rel_error + exact.rel_error)
    assert quick.mean == pytest.approx(exact.mean, rel=quick.mean_error + exact.mean_error)
    assert quick.relaxation_time == pytest.approx(exact.relaxation_time, rel=0.02)


@pytest.mark.parametrize(
    "name", ["groups", "allee", "ricker", "rock-paper-scissors", pytest.param("loners", marks=slow)]
)
def test_the_gallerys_exact_forms(name):
    _, found, exact = gallery.COMPARISONS[name]()
    assert found == pytest.approx(exact, rel=2e-6)


@pytest.mark.parametrize(("name", "n_max"), [("annihilation", 60), ("catastrophes", None)])
def test_the_matrix_accounts_for_everything(name, n_max):
    process = qsd.preset(name).replace(**{qsd.preset(name).to_dict()["size"]: 8})
    found = qsd.transition_matrix(process, n_max, cutoff=1e-30)
    sums = found.matrix.sum(axis=1) + found.absorption + found.overflow + found.dropped
    assert sums == pytest.approx(float(name == "catastrophes"), abs=1e-11)
    if n_max:
        assert found.matrix[found.index(A=5), found.index(3)] == 10
