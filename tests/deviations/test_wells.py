"""Verdicts must not hang on the last digits of a parameter, as they then would on a processor's."""

import math

import pytest

import qsd
from qsd.api.fit import fit
from qsd.deviations.limit import limit_of
from qsd.deviations.wells import find_wells, fixed_points

ULPS = [1 + k * 2.0**-52 for k in (-3, -1, 0, 1, 3)]


def neutral(baseline):
    return fit(qsd.Model(baseline, w=0, R=2, u=0.01), [])


@pytest.mark.parametrize("factor", [*ULPS, 1 + 1e-7])
def test_no_verdict_where_chaos_just_touches_extinction(factor):
    result = neutral(qsd.Linear(100, 3 * factor))
    assert (result.exponential, result.c_action) == (None, None)
    assert "just touch extinction" in result.reason


def test_the_verdicts_on_either_side_of_the_touch():
    assert neutral(qsd.Linear(100, 3.0001)).exponential is False
    assert neutral(qsd.Linear(100, 2.9999)).exponential is True


@pytest.mark.parametrize("r", [2.9, 2.999])
def test_from_chaos_the_path_is_one_jump_from_the_top_of_the_band(r):
    top, barren = (1 + r) ** 2 / (4 * r), 1 + 1 / r
    result = neutral(qsd.Linear(100, r))
    assert result.c_action == pytest.approx(
        barren * math.log(barren / top) - barren + top, abs=result.c_action_error, rel=0
    )


def test_swings_too_deep_to_follow_are_no_proof_of_a_crash():
    # The Ricker map never reaches 0, but this one falls to 4e-13.
    assert neutral(qsd.Custom(lambda N, K: 100 * math.exp(-N / K), K=100)).exponential is None


def test_chaos_leaks_through_a_notch_that_one_orbit_would_miss():
    line = [3.7 - 2.7 * n for n in (0, 0.75, 0.750002)]
    sizes = [0, 0.75, 0.750001, 0.750002, 3.7 / 2.7]
    assert neutral(qsd.Tabulated([line[0], line[1], 0, line[2], 0], sizes)).exponential is False


def test_a_chaotic_well_gives_the_same_digits_whatever_the_rounding():
    one, other = (
        fit(qsd.Model(qsd.Linear(100, 2.5 * factor), w=0.1, R=2, u=0.1), []) for factor in ULPS[::4]
    )
    assert one.c_action == pytest.approx(other.c_action, rel=1e-8)
    assert one.c_bound == pytest.approx(other.c_bound, rel=1e-8)


@pytest.mark.parametrize("factor", ULPS)
def test_growth_that_is_zero_but_for_rounding_holds_nothing(factor):
    # Cooperators alone have 1.25 times the baseline's offspring, and it is 0.8 at most.
    for baseline in qsd.Threshold(100, -0.2 * factor), qsd.Linear(100, 0.3, 0.5 * factor):
        assert fit(qsd.Model(baseline, w=0.25, R=2, u=0), []).exponential is False
    assert neutral(qsd.Tabulated([1.5, factor, factor, 0.5], [0, 1, 2, 3])).exponential is None


def test_a_cycle_between_a_bump_and_a_dip_is_a_well_of_its_own():
    # Births are level on both features, and each sends the population to the other.
    def f(N, K):
        n = N / K
        return 1.6 / n if abs(n - 0.5) < 1e-3 else 0.5 / n if abs(n - 1.6) < 1e-3 else 2 / (1 + n)

    limit = limit_of(qsd.Model(qsd.Custom(f, K=100), w=0, R=2, u=0.1))
    rest, cycle = find_wells(limit, fixed_points(limit))
    assert rest.size == pytest.approx(1)
    assert sorted(cycle.orbit[:, -2:].sum(axis=0)) == pytest.approx([0.5, 1.6])


@pytest.mark.parametrize("w", [0, 0.2])
def test_a_bump_too_narrow_for_the_scan_of_equilibria_makes_a_well(w):
    def f(N, K):
        return 1.3013 * K / N if 1.301 < N / K < 1.3016 else 0.5

    # With R = 1 the game leaves the mean number of offspring alone.
    result = fit(qsd.Model(qsd.Custom(f, K=100), w=w, R=1, u=0.5), [])
    assert result.exponential is True
    assert 0 < result.c_bound < 3e-4**2 / (2 * 1.3)
