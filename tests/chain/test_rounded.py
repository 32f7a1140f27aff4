"""The errors of a rounded matrix hold for any matrix that rounds to it, and are nearly tight."""

import itertools

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

import qsd
from qsd.formatting import with_error
from tests.chain import exact


def answers(steps, kind):
    """Mean times, chances of the last state, E[τ] and the QSD, by plain linear algebra."""
    size = len(steps) - 2
    system = (kind != "generator") * np.eye(size) - steps[:size, :size]
    values, vectors = np.linalg.eig(system.T)
    slowest = np.argmin(values.real)
    inverse, qsd = np.linalg.inv(system), vectors[:, slowest].real
    return (
        inverse.sum(axis=1),
        inverse @ steps[:size, -1],
        1 / values[slowest].real,
        qsd / qsd.sum(),
    )


def true_chain(seed, size, kind, places):
    """Its entries lie near the ends of the ranges that round alike. The last two states absorb."""
    rng, unit = np.random.default_rng(seed), 10.0**-places
    steps = rng.random((size + 2, size + 2)) ** 4 * (rng.random((size + 2, size + 2)) < 0.7)
    steps[:, -1] += 0.01
    steps *= rng.uniform(0.05, 0.9, (size + 2, 1)) / steps.sum(axis=1, keepdims=True)
    steps = (steps > 0) * (np.ceil(steps / unit) + rng.choice([-0.49, 0.49], steps.shape)) * unit
    steps[size:] = 0
    np.fill_diagonal(steps, 0)
    whole = np.full(size + 2, float(kind != "generator"))
    whole[1:size] -= (kind == "substochastic") * rng.uniform(0.003, 0.05, size - 1)
    return steps + np.diag(whole - steps.sum(axis=1))


@settings(max_examples=150)
@given(
    st.integers(0, 2**32),
    st.integers(2, 6),
    st.sampled_from(["stochastic", "generator", "substochastic", "normalised"]),
    st.integers(3, 6),
)
def test_the_truth_lies_within_the_errors(seed, size, form, places):
    kind = form.replace("normalised", "stochastic")
    truth = true_chain(seed, size, kind, places)
    try:
        chain = qsd.Chain(truth.round(places), kind, normalise=form == "normalised", by="rows")
        solution = chain.solve()
    except qsd.QsdError:  # entries such as 0.500 are taken as exact, and leaks may be lost
        chain = solution = None
    assume(chain and "rounded" in chain.read_as)
    times, chances, tau, distribution = answers(truth, kind)
    assert (np.abs(times / chain.mean_times[:size] - 1) <= chain.mean_time_errors[:size]).all()
    assert chances == pytest.approx(chain.absorption_probabilities()[:size, -1], chain.rel_error)
    assert tau == pytest.approx(solution.tau, solution.rel_error)
    if solution.qsd_error < 1:
        assert distribution == pytest.approx(solution.qsd[:size], solution.qsd_error, abs=1e-12)


def test_the_bound_is_nearly_reached():
    """Each row's three thirds lack one unit, which may belong to any of them."""
    printed = np.array([[0.3333, 0.3333, 0.3333], [0.3333, 0.3333, 0.3333], [0, 0, 1]])
    chain, worst = qsd.Chain(printed), 0
    for rows in itertools.product(5e-5 * (1 - np.eye(3)), repeat=2):
        moved = qsd.Chain(printed + np.array([*rows, [0, 0, 0]]))
        worst = max(worst, abs(moved.mean_times[0] / chain.mean_times[0] - 1))
    assert worst <= chain.mean_time_errors[0] < 1.1 * worst


def test_an_entry_of_one_digit_may_be_nearly_halved():
    steps = [[0.999, 0.001, 0, 0], [0, 0.986, 0.011, 0.002], [0, 0, 1, 0], [0, 0, 0, 1]]
    solution = qsd.Chain(steps).solve()
    assert solution.tau * (1 + solution.rel_error) > 1 / 0.0005


def test_rounding_may_put_another_class_in_the_lead():
    steps = [[0.989, 0, 0, 0.011], [0, 0.989, 0.005, 0.005], [0, 0, 1, 0], [0, 0, 0, 1]]
    assert qsd.Chain(steps).solve().qsd_error == 1


def test_normalising_keeps_the_doubt():
    rates = [[-0.435, 0.101, 0.333], [0.123, -0.127, 0.004], [0, 0, 0]]
    errors = [qsd.Chain(rates, "generator", normalise=flag).rel_error for flag in (False, True)]
    assert errors[0] == errors[1] > 1e-3


def test_a_long_board_game_keeps_its_digits(cli, tmp_path):
    size = 100
    steps = np.zeros((size + 1, size + 1))
    for square, throw in itertools.product(range(size + 1), range(1, 7)):
        steps[square, min(square + throw, size)] += 1 / 6
    truth = np.linalg.solve(np.eye(size) - steps[:size, :size], np.ones(size))[0]
    np.savetxt(path := tmp_path / "board.txt", steps, "%.4f")
    line = cli("chain --start 0", path).out.partition("mean ")[2].partition(",")[0]
    value, error = map(float, line.split(" ± "))
    assert abs(value - truth) <= error < 0.05


def test_a_leak_that_rounding_could_close_is_refused():
    steps = [[0.3334, 0.3334, 0.3333], [0.3333, 0.3333, 0.3332], [0.3334, 0.3334, 0.3333]]
    with pytest.raises(qsd.LimitError, match="1 − row sum"):
        qsd.Chain(steps, "substochastic").solve()


@given(st.floats(-30, 30), st.floats(-4.9, 0.5))
def test_a_printed_range_holds_the_true_one(log10_value, log10_error):
    text, error = with_error(log10_value, 10**log10_error), 10**log10_error
    body, _, exponent = text.strip("(").partition(")e")
    value, spread = (float(f"{part}e{exponent or 0}") for part in body.split(" ± "))
    assert abs(value - 10**log10_value) + error * 10**log10_value <= spread * (1 + 1e-9)


def test_four_digits_of_a_chain_that_lasts_1e16_steps():
    printed = np.vectorize(lambda entry: float(f"{entry:.4g}"))(exact.poisson_chain())
    chain = qsd.Chain(printed)
    assert chain.mean_times[100] == pytest.approx(2.38146443897e16, rel=chain.mean_time_errors[100])
