import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import qsd

# Every state has the same mean, so E[τ] = exp(K (1 + r)(1 + w (R − 1))).
LONE = qsd.Model(qsd.Threshold(1, 0.5), w=0.5, R=3, u=0)


def one_state(rate, **parameters):
    """E[τ] is 1/rate."""
    return qsd.Process(parameters=parameters, start={"N": 1}, events={"N ->": f"N * ({rate})"})


@pytest.mark.parametrize(
    ("name", "exact"),
    [("r", math.log(8) / 2 - 1), ("K", math.log(8) / 3), ("R", 2 * (math.log(8) / 1.5 - 1) + 1)],
)
def test_a_lifetime_with_a_closed_form(name, exact):
    found = qsd.find(LONE, name, tau=8)
    assert abs(found.value - exact) <= found.error <= 1e-6 * exact * 1.01
    assert (10**found.log10_tau, found.warnings) == (pytest.approx(8, rel=1e-5), ())
    assert found.model == LONE.replace(**{name: found.value})


@given(st.floats(-25, 8), st.floats(-6, 3))
@settings(max_examples=12)
def test_a_value_of_any_size_from_a_guess_of_any_size(wanted, guess):
    found = qsd.find(one_state("1e-30 + d", d=10**guess), "d", tau=1 / (1e-30 + 10**wanted))
    assert abs(found.value - 10**wanted) <= found.error <= 1.01e-6 * found.value


def test_a_lifetime_that_rises_only_in_proportion():
    assert qsd.find(one_state("1 / x", x=1), "x", tau=1e40).value == pytest.approx(1e40, rel=1e-6)


def test_a_value_across_zero():
    found = qsd.find(one_state("exp(s)", s=2), "s", tau=math.exp(3))
    assert found.value == pytest.approx(-3, rel=1e-6)


def test_a_chance_of_survival_from_a_start_and_from_the_qsd():
    process = one_state("d", d=1)
    found = qsd.find(process, "d", survival=0.9, generations=7, start=3)
    assert found.value == pytest.approx(-math.log(1 - 0.1 ** (1 / 3)) / 7, rel=1e-6)
    assert (found.survival, found.log10_tau) == (pytest.approx(0.9), None)
    settled = qsd.find(process, "d", survival=1 - 1e-12, generations=7, start="qsd")
    assert settled.value == pytest.approx(-math.log(1 - 1e-12) / 7, rel=1e-6, abs=0)


def test_a_start_that_depends_on_the_parameter_and_a_whole_answer():
    process = qsd.Process(parameters={"n": 2}, start={"N": "n"}, events={"N ->": "N"})
    found = qsd.find(process, "n", survival=0.99, generations=2)
    assert (found.value, found.error) == (math.ceil(math.log(0.01) / math.log1p(-math.exp(-2))), 0)


def test_the_least_whole_size_of_an_epidemic():
    sis = qsd.preset("sis").replace(N=20)
    size = qsd.find(sis, "N", tau=1e6).value
    assert qsd.solve(sis.replace(N=size - 1)).tau < 1e6 <= qsd.solve(sis.replace(N=size)).tau


@pytest.mark.slow
def test_when_no_value_does_the_best_is_given():
    # One founder with births at twice the rate of deaths fails half the time, however large K is.
    events = {"N -> 2 N": "2 * N", "N ->": "N * (1 + (N / K)^8)"}
    process = qsd.Process(parameters={"K": 4}, start={"N": 1}, events=events, size="K")
    found = qsd.find(process, "K", survival=0.6, generations=50)
    assert (found.value, found.error) == (None, None)
    assert found.survival == pytest.approx(0.5, abs=1e-4)
    assert "levels off" in found.warnings[0]
    bounded = qsd.find(LONE, "w", tau=100)
    assert (bounded.value, bounded.best_value) == (None, 1)
    assert bounded.log10_tau == pytest.approx(4.5 / math.log(10))


def test_the_longest_lifetime_and_a_goal_near_its_peak():
    process = one_state("1 + log(x / 37)^2", x=1)
    found = qsd.find(process, "x", maximise=True)
    assert abs(found.value - 37) <= found.error < 0.02
    near = qsd.find(process, "x", tau=0.9999)
    assert math.log(near.value / 37) ** 2 == pytest.approx(1 / 0.9999 - 1, rel=1e-3)
    short = qsd.find(process, "x", tau=2)
    assert (short.value, short.best_value) == (None, pytest.approx(37, rel=0.02))


def test_a_maximum_at_a_bound_or_nowhere():
    assert qsd.find(LONE, "w", maximise=True).value == 1
    rising = qsd.find(one_state("1 / x", x=1), "x", maximise=True)
    assert (rising.value, "rising" in rising.warnings[0]) == (None, True)
    assert qsd.find(one_state("1 / x", x=1), "x", maximise=True, between=(2, 9)).value == 9


def test_a_step_in_the_outcome_is_named():
    found = qsd.find(one_state("where(x < 3.3, 1, 0.01)", x=3), "x", tau=10, between=(0, 9))
    assert found.value == pytest.approx(3.3, rel=2e-6)
    assert "jumps from 1.0" in found.warnings[0]
    assert found.log10_tau == pytest.approx(2)


def test_the_command(cli):
    flags = "--baseline threshold --r 0.5 --w 0.5 --R 3 --u 0"
    assert cli(f"find K {flags} --K 1 --tau 8 --json").json["value"] == pytest.approx(math.log(2))
    run = cli(f"find w {flags} --K 1 --survival 0.999 --generations 5 --start 1,0")
    assert run.status == 0
    assert "none" in run.out
    assert f"{(1 - math.exp(-4.5)) ** 5:.4f}"[:5] in run.out


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("K", "Say what to find"),
        ("K --tau 5 --maximise", "Say what to find"),
        ("k --tau 5", "no number called 'k'"),
        ("K --tau 0.5", "at least 1"),
        ("K --tau 5 --start 5,5", "takes no start"),
        ("K --survival 0.9 --start 5,5", "--generations"),
        ("K --survival 0.9 --generations 5", "--start"),
        ("K --survival 95 --generations 5 --start 5,5", "between 0 and 1"),
        ("K --tau 5 --between 9,2", "must rise"),
    ],
)
def test_bad_questions(cli, words, cause):
    run = cli(f"find --preset fig4 {words}")
    assert (run.status, cause in run.err) == (2, True)


@pytest.mark.slow
def test_survival_from_few_founders_levels_off_in_K():
    model = qsd.Model(qsd.Threshold(200, -0.02), w=0.05, R=5, u=0.05)
    found = qsd.find(model, "K", survival=0.9, generations=1000, start=(10, 10))
    assert (found.value, round(found.survival, 3)) == (None, 0.854)


def test_a_guess_at_which_survival_is_too_small_to_show():
    sis, goal = qsd.preset("sis").replace(N=8), {"survival": 0.4, "generations": 1e6, "start": 1}
    size = qsd.find(sis, "N", **goal).value
    low, high = (qsd.fate(sis.replace(N=N), 1).survival(1e6) for N in (size - 1, size))
    assert low < 0.4 <= high


def test_a_whole_value_from_a_guess_of_one():
    process = qsd.Process(parameters={"n": 1}, start={"N": 1}, next={"N": "binomial(n, 0.5)"})
    assert qsd.find(process, "n", tau=1000).value == 10  # E[τ] = 2^n


def test_a_guess_that_is_far_too_small_to_matter():
    assert qsd.find(one_state("1 / (1 + x / 1e7)", x=1), "x", tau=3).value == pytest.approx(2e7)
