"""Without selection the two types' wells tie, if mutation between them is below rounding."""

import numpy as np
import pytest
from scipy.stats import poisson

import qsd

BASELINE = qsd.Threshold(20.1, 1e-12)
SLOW = pytest.mark.slow


@pytest.mark.parametrize(
    ("mutation", "start"),
    [
        ({"u": 1e-100}, (3, 41)),
        ({"u_CD": 1e-100, "u_DC": 0}, (3, 41)),
        pytest.param({"u": 1e-300}, (3, 41), marks=SLOW),
        pytest.param({"u": 1e-300}, (0, 9), marks=SLOW),
        pytest.param({"u": 1e-323}, (30, 2), marks=SLOW),
        pytest.param({"u_CD": 1e-200, "u_DC": 1e-40}, (7, 7), marks=SLOW),
    ],
)
def test_the_times_are_those_of_the_chain_of_sizes(mutation, start):
    sizes = np.arange(1, 200)
    steps = poisson.pmf(sizes, (sizes * BASELINE(sizes))[:, None])
    visits = np.linalg.inv(np.eye(len(sizes)) - steps)
    exact = np.linalg.eigvals(visits).real.max(), visits[sum(start) - 1].sum()
    solution = qsd.solve(qsd.Model(BASELINE, w=0, R=1.32, **mutation), start=start)
    assert solution.rel_error <= 1e-6
    found = solution.tau, 10**solution.log10_time_from_start
    assert found == pytest.approx(exact, rel=solution.rel_error)
