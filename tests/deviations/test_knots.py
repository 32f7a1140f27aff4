"""c_action, c_bound and the wells, on baselines with features narrower than any grid."""

import numpy as np
import pytest

import qsd
from qsd.api.fit import fit
from tests.deviations import notches

KINDS = ["table", "jagged", "tent", "bell", "box"]
# The oracle hurries over saddles. With one well that only makes its upper bound looser; with
# several, c is a difference of such bounds, and is known to this share.
ORACLE_ERROR = 2e-3


def notched(width):
    return [1.2, 1, 0.9, 0, 0.9, 0.9], [0, 1, 1.305 - width, 1.305, 1.305 + width, 2]


def model_of(case, kind):
    if kind in ("table", "jagged"):
        baseline = qsd.Tabulated(case.f(case.knots), case.knots, 100)
    else:
        baseline = qsd.Custom(lambda N, K: float(case.f(N / K)), K=100)
    return qsd.Model(baseline, w=case.w, R=notches.R, u=case.u)


def answered(case, kind):
    """Check a fit against brute force, and say whether it gave a c_action."""
    result = fit(model_of(case, kind), [])
    c, wells = notches.brute_force_c(case)
    assert result.exponential is True
    assert result.c_bound is None or result.c_bound < c
    if result.c_action is None:
        assert any(warning.startswith("No c_action.") for warning in result.warnings)
        return False
    if len(wells) > 1:
        assert abs(result.c_action - c) <= result.c_action_error + ORACLE_ERROR * c
        return True
    # The path is a real one, so c is no higher; and brute force finds none cheaper, near or far.
    n = result.path.sum(axis=1)
    p = result.path[:, 0] / np.maximum(n, 1e-300)
    if kind != "box":  # on a step, the last digit picks the side
        cost = notches.step(case, n[:-1], p[:-1], n[1:], p[1:]).sum()
        assert abs(cost - result.c_action) <= result.c_action_error
    assert result.c_action - result.c_action_error <= min(c, notches.polished(case, n, p))
    assert result.c_action >= c * (1 - (0.1 if case.w else ORACLE_ERROR))
    return True


def test_a_notch_beside_the_well_is_the_way_out():
    result = fit(qsd.Model(qsd.Tabulated(*notched(0.005), 100), w=0, R=2, u=0.2), [])
    assert abs(result.c_action - 0.025219067169249043) <= result.c_action_error < 1e-8
    assert result.path[-2].sum() == pytest.approx(1.305)


def test_a_table_may_have_a_notch_of_any_width():
    f, sizes = notched(1e-10)
    case = notches.Case(lambda n: np.interp(n, sizes, f), np.array(sizes), [], 0, 0.2)
    assert answered(case, "table")


def test_a_shallow_well_beside_a_wall_gets_a_finer_grid():
    # The path lands on the notch's side, and the first fine grid overstates it by over 0.1%.
    f, sizes = [1.5, 1.05, 0, 1.04, 1, 0.6], [0, 0.89, 0.9, 0.91, 1, 2]
    # So does the oracle's, unless it has more sizes there and on the way from the well.
    spans = [(0.89, 0.91), (0.909, 0.91), (0.91, 0.97), (0.97, 1)]
    case = notches.Case(lambda n: np.interp(n, sizes, f), np.array(sizes), spans, 0, 0.2)
    assert answered(case, "table")


def test_the_trapping_region_holds_no_notch():
    sizes = [0, 1.05, 1.05 + 1e-7, 1.05 + 2e-7, 2]
    model = qsd.Model(qsd.Tabulated([2, 0.95, 0, 0.95, 0], sizes), w=0, R=2, u=0.2)
    result = fit(model, [])
    assert result.region.size[1] < sizes[2]
    assert result.c_bound < result.c_action


def test_a_baseline_too_rugged_to_search_is_declined():
    sizes = np.linspace(0, 3, 3000)
    f = 1.5 / (1 + sizes / 2) * (1 + 0.02 * (sizes > 2) * (-1) ** np.arange(3000))
    result = fit(qsd.Model(qsd.Tabulated(f, sizes), w=0.1, R=2, u=0.2), [])
    assert (result.exponential, result.c_action) == (True, None)
    assert "too rugged" in result.warnings[0]


def search(seed, kinds, costs):
    random = np.random.default_rng(seed)
    cases = [(notches.draw(random, kind, w), kind) for w in costs for kind in kinds]
    return [answered(*case) for case in cases]


def test_random_notches_against_brute_force():
    assert all(search(0, ["table", "box"], [0]) + search(1, ["table"], [0.3]))


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(2, 8))
def test_many_random_notches_against_brute_force(seed):
    assert np.mean(search(seed, KINDS, [0, 0, 0.3])) > 0.75
