"""Awkward chains: each is right, or explained."""

import math

import numpy as np
import pytest
from scipy import sparse

import qsd
from tests.chain import exact


def absorbed(*rows):
    """These rows, with a last state that absorbs what they lack."""
    steps = np.pad(np.array(rows, dtype=float), (0, 1))
    steps[:, -1] = 1 - steps.sum(axis=1)
    return qsd.Chain(steps)


def test_one_state():
    chain = absorbed([0.75])
    solution = chain.solve()
    assert (solution.tau, solution.qsd.tolist()) == (pytest.approx(4), [1, 0])
    assert chain.mean_times == pytest.approx([4, 0])
    assert chain.time_variances == pytest.approx([12, 0])
    assert qsd.Chain([[0.75]], "substochastic").solve().tau == pytest.approx(4)
    assert qsd.Chain([[0.75]], "substochastic").absorption_probabilities(0).size == 0


@pytest.mark.parametrize("scale", [1, 1e-3, 1e-150])
def test_a_periodic_pair_however_short_lived(scale):
    solution = absorbed([0, 0.9 * scale], [0.4 * scale, 0]).solve()
    assert solution.decay_rate == pytest.approx(1 - 0.6 * scale)
    assert solution.qsd == pytest.approx([0.4, 0.6, 0])
    assert solution.right_eigenvector == pytest.approx([1.25, 1 / 1.2, 0])


def test_a_long_cycle():
    size = 200
    steps = np.roll(np.eye(size), 1, axis=1)
    steps[-1, 0] = 0.5
    solution = absorbed(*steps).solve()
    eigenvalue = 0.5 ** (1 / size)
    assert solution.decay_rate == pytest.approx(1 - eigenvalue, rel=1e-12)
    np.testing.assert_allclose(solution.qsd[1:size] / solution.qsd[: size - 1], 1 / eigenvalue)


def test_an_acyclic_chain_has_a_fixed_time():
    chain = absorbed([0, 1, 0], [0, 0, 1], [0, 0, 0])
    solution = chain.solve()
    assert (solution.tau, solution.qsd.tolist(), solution.unique) == (1, [0, 0, 1, 0], False)
    assert chain.mean_times == pytest.approx([3, 2, 1, 0])
    assert chain.time_variances.tolist() == [0, 0, 0, 0]


def test_the_qsd_of_a_reducible_chain_depends_on_the_start():
    chain = absorbed([0.9, 0.05, 0], [0, 0.5, 0], [0, 0.1, 0.2])
    assert chain.solve().tau == pytest.approx(10)
    assert chain.solve().qsd == pytest.approx([8 / 9, 1 / 9, 0, 0])
    later = chain.solve(start=2)
    assert (later.tau, later.qsd.tolist()) == (pytest.approx(2), [0, 1, 0, 0])
    assert later.right_eigenvector == pytest.approx([0, 1, 1 / 3, 0])
    assert chain.solve().relaxation_time == pytest.approx(0.9 / 0.4)


def test_ties_side_by_side_and_in_a_row():
    beside = absorbed([0.3, 0.5, 0], [0.5, 0.3, 0], [0, 0, 0.8])
    assert not beside.solve().unique
    assert beside.solve(start=0).unique
    in_a_row = absorbed([0.8, 0.1], [0, 0.8]).solve()
    assert (in_a_row.unique, in_a_row.qsd.tolist()) == (False, [0, 1, 0])
    assert in_a_row.right_eigenvector.tolist() == [1, 0, 0]


def test_a_near_tie_is_not_passed_off_as_accurate():
    solution = absorbed([0.5, 1e-13], [1e-13, 0.5]).solve()
    assert solution.rel_error < 1e-12
    assert solution.qsd_error > 1e-4
    assert solution.qsd[:2] == pytest.approx([0.5, 0.5], rel=solution.qsd_error)


def test_a_closed_class_that_is_never_absorbed():
    steps = [
        [0, 1, 0, 0, 0],
        [1, 0, 0, 0, 0],
        [0.25, 0, 0, 0, 0.75],
        [0, 0, 0, 0.5, 0.5],
        np.eye(5)[4],
    ]
    chain = qsd.Chain(steps)
    for start in None, 2:
        with pytest.raises(qsd.InputError, match=r"States 0, 1 .* closed class"):
            chain.solve(start)
    assert chain.solve(3).tau == pytest.approx(2)
    assert chain.mean_times == pytest.approx([math.inf] * 3 + [2, 0])
    assert chain.absorption_probabilities()[:, 0] == pytest.approx([0, 0, 0.75, 1, 1])


def test_a_state_is_absorbing_only_if_nothing_leaves_it():
    chain = qsd.Chain([[1, 1e-300, 0], [1e-10, 1 - 1e-10, 1e-200], [0, 0, 1]])
    assert chain.absorbing.tolist() == [2]
    assert chain.solve().log10_tau == pytest.approx(490, abs=1e-11)
    assert chain.solve().tau == math.inf
    assert chain.log10_time_variances[0] == pytest.approx(980, abs=1e-10)


@pytest.mark.parametrize("unit", [1e-200, 1e200])
def test_a_generator_in_any_unit_of_time(unit):
    rates = exact.birth_death(*exact.sis(30, 2))
    expected = qsd.Chain(rates, "generator").solve().log10_tau - math.log10(unit)
    assert qsd.Chain(rates * unit, "generator").solve().log10_tau == pytest.approx(
        expected, abs=1e-11
    )


@pytest.mark.parametrize("widen", [False, True])
def test_single_precision_is_accepted_and_shows_in_the_error(widen):
    steps = exact.poisson_chain()[:, :]
    single = steps.astype(np.float32)
    solution = qsd.Chain(single.astype(float) if widen else single).solve()
    assert 1e-7 < solution.rel_error < 1e-3
    assert solution.tau == pytest.approx(qsd.Chain(steps).solve().tau, rel=solution.rel_error)


def test_substochastic_input_owns_up_to_its_cancellation():
    leak = 1e-11
    steps = np.array([[0.3, 0.7 - leak], [0.6, 0.4 - leak]])
    solution = qsd.Chain(steps, "substochastic").solve()
    assert 1e-6 < solution.rel_error < 1e-3
    assert solution.tau == pytest.approx(1 / leak, rel=solution.rel_error)
    given = qsd.Chain(steps, "substochastic", absorption=[leak, leak]).solve()
    assert given.tau == pytest.approx(1 / leak, rel=1e-13)
    with pytest.raises(qsd.LimitError, match="1 − row sum"):
        qsd.Chain(exact.poisson_chain()[1:, 1:], "substochastic").solve()
    with pytest.raises(qsd.LimitError, match="1 − row sum"):
        qsd.Chain(np.diag([0.5, 1 - 4e-16]), "substochastic").solve()


@pytest.mark.parametrize("form", [np.array, sparse.csr_array, sparse.lil_matrix])
@pytest.mark.parametrize(
    ("rows", "kind", "cause"),
    [
        ([[1, 0], [0.5, 0.499999]], "stochastic", r"Row 1 .* 0\.999999, not 1.*never read as ext"),
        ([[1, 0], [0.5, 0.25]], "stochastic", "Row 1"),
        ([[1, 0.3], [0, 0.7]], "stochastic", "column-stochastic"),
        ([[0, 2], [0, -2]], "generator", "by columns"),
        ([[0, 0], [1, -2]], "generator", "Row 1"),
        ([[0, 0], [2, -2]], "stochastic", "--kind generator"),
        ([[0.5, 0.6], [0.9, 0.1]], "substochastic", "Row 0"),
        ([[0.5, 0.5], [0.2, 0.8]], "stochastic", "no absorbing state"),
        ([[1, 0], [0, 1]], "stochastic", "Every state"),
        ([[1, 0], [-0.1, 1.1]], "stochastic", "row 1, column 0"),
        ([[1, 0], [math.nan, 0.5]], "stochastic", "row 1, column 0"),
        ([[1, 0, 0], [0, 1, 0]], "stochastic", "square"),
        ([[1, 0], [0.5, 0.5]], "markov", "kind"),
    ],
)
def test_bad_matrices_are_explained(rows, kind, cause, form):
    with pytest.raises(qsd.InputError, match=cause):
        qsd.Chain(form(np.array(rows, dtype=float)), kind)


def test_bad_starts_and_limits():
    chain = qsd.Chain([[1, 0], [0.5, 0.5]], labels=["dead", "alive"])
    assert chain.solve("alive").tau == pytest.approx(2)
    for start, cause in (0, "absorbing"), (2, "between 0 and 1"), ("undead", "labelled"):
        with pytest.raises(qsd.InputError, match=cause):
            chain.solve(start)
    with pytest.raises(qsd.LimitError, match="memory"):
        qsd.Chain(sparse.coo_array((10**9, 10**9)), "generator")


def test_the_users_matrix_is_left_as_it_was():
    for steps in exact.poisson_chain(), sparse.csr_array(exact.birth_death(*exact.sis(50, 2))):
        before = steps.copy()
        qsd.Chain(steps, "generator" if sparse.issparse(steps) else "stochastic").solve()
        assert (steps != before).sum() == 0
