"""The transition matrix against the paper's equations, written out literally."""

from math import comb, exp, factorial

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import io, sparse

import qsd
from tests import oracles

parameters = st.fixed_dictionaries(
    {
        "K": st.floats(1, 10),
        "r": st.floats(0, 2),
        "w": st.floats(0, 1),
        "R": st.floats(1, 4),
        "u": st.floats(0, 1),
    }
).flatmap(
    lambda p: st.sampled_from([p | {"baseline": "threshold"}, p | {"baseline": "linear", "cK": 1}])
)


def equation_3(p, state, y_C, y_D):
    def binomial(n, k):
        return comb(n, k) * (p["u"] / 2) ** k * (1 - p["u"] / 2) ** (n - k)

    def equation_2(counts):
        pairs = zip(oracles.births(p, *state), counts, strict=True)
        return np.prod([float(mean) ** n * exp(-mean) / factorial(n) for mean, n in pairs])

    size = y_C + y_D
    return sum(
        equation_2((z, size - z)) * binomial(z, k) * binomial(size - z, k + y_C - z)
        for z in range(size + 1)
        for k in range(max(0, z - y_C), min(z, y_D) + 1)
    )


@given(parameters, st.integers(0, 26))
def test_rows_are_the_literal_double_sum(p, row):
    result = qsd.transition_matrix(qsd.Model.from_dict(p), 6)
    state = result.states[row].tolist()
    literal = [equation_3(p, state, *target) for target in result.states.tolist()]
    np.testing.assert_allclose(result.matrix[[row]].toarray()[0], literal, rtol=1e-11, atol=1e-250)
    assert result.absorption[row] == pytest.approx(equation_3(p, state, 0, 0), rel=1e-13)
    assert result.index(*state) == row


@given(parameters, st.sampled_from([0, 1e-6]))
def test_all_probability_is_accounted_for(p, cutoff):
    result = qsd.transition_matrix(qsd.Model.from_dict(p), 15, cutoff=cutoff)
    total = result.matrix.sum(axis=1) + result.absorption + result.overflow + result.dropped
    np.testing.assert_allclose(total, 1, rtol=1e-13)
    assert result.matrix.data.min(initial=1) > cutoff


@pytest.mark.parametrize("x_C", [0, 3, 8])
def test_conditioning_on_the_size_gives_equation_1(x_C):
    size, p = 8, {"baseline": "threshold", "K": 5, "r": 0.3, "w": 0.4, "R": 2.5, "u": 0}
    result = qsd.transition_matrix(qsd.Model.from_dict(p), 10)
    level = result.index(np.arange(size + 1), size - np.arange(size + 1))
    row = result.matrix.toarray()[result.index(x_C, size - x_C), level]
    born_C, born_D = oracles.births(p, x_C, size - x_C)
    share = born_C / (born_C + born_D)
    wright_fisher = [comb(size, y) * share**y * (1 - share) ** (size - y) for y in range(size + 1)]
    np.testing.assert_allclose(row / row.sum(), wright_fisher, rtol=1e-12)


@pytest.mark.parametrize(("name", "read"), [("m.npz", sparse.load_npz), ("m.mtx", io.mmread)])
def test_files_open_in_scipy_and_as_a_chain(cli, tmp_path, name, read):
    flags, path = "--preset fig4 --K 3 --r 0.2", tmp_path / name
    report = cli(f"matrix {flags} --n-max 28 --json --out", path).json
    model = qsd.preset("fig4").replace(K=3, r=0.2)
    matrix = qsd.transition_matrix(model, 28).matrix
    assert (report["states"], report["nonzeros"]) == (434, matrix.nnz)
    np.testing.assert_array_equal(read(path).toarray(), matrix.toarray())
    assert 0 < cli("chain --start 3 --json", path).json["overflow"] < 1e-12
    assert qsd.load_chain(path).solve().tau == pytest.approx(
        qsd.solve(model, rtol=1e-10).tau, 1e-10
    )


@pytest.mark.parametrize("n_max", [400, 5000, 10**9])
def test_a_matrix_that_does_not_fit_is_refused(n_max):
    with pytest.raises(qsd.LimitError, match="n-max"):
        qsd.transition_matrix(qsd.preset("fig4"), n_max, max_memory="1GB")
