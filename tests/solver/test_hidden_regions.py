"""Models whose longest-lived region is far from where a solver would first look.

The values are from sums over every state; `studies.verification` recomputes the like of them.
"""

import logging
import math

import numpy as np
import pytest
from scipy.stats import poisson

import qsd
from tests import oracles
from tests.oracles import neutral_lifetime

slow = pytest.mark.slow
RARE = qsd.Model(qsd.Threshold(100, 0.12), w=0.5, R=5, u=1e-13)
CRASH = qsd.Tabulated([0.137, 1.57, 0.2495], [108.3, 382.9, 543.6])


def neutral(baseline, u=0.1):
    return qsd.Model(baseline, w=0, R=2, u=u)


def hump(N):
    return 0.99 * (N / 300) * math.exp(1 - N / 300)


def step(centre, width):
    return lambda N: 1.02 - 0.05 * (1 + math.tanh((N - centre) / width)) / 2


@pytest.mark.parametrize(
    ("model", "rtol", "tau", "size"),
    [
        (RARE, 1e-6, 219805666825.7, 312.83803946 + 7.64866113),
        (
            qsd.Model(lambda N: 0.1 if N < 25 else 0.9 * min(1, 30 / N), w=0.5, R=4, u=1e-6),
            1e-6,
            95529.8873280953,
            67.49064148666247 + 0.004582792244076014,
        ),
        (neutral(hump), 1e-6, 14.828591464875604, 197.41916733380083),
        (
            neutral(qsd.Tabulated([0.2, 1.001, 0.2], [0, 200, 400])),
            1e-6,
            3.864732754474357,
            53.7464388124463,
        ),
        pytest.param(neutral(CRASH), 1e-6, 3.232542187872387, 124.16139234057499, marks=slow),
        pytest.param(neutral(CRASH, 1e-9), 1e-3, 3.232542187872387, 124.16139234057499, marks=slow),
    ],
)
def test_the_longest_lived_region_is_found(model, rtol, tau, size):
    solution = qsd.solve(model, rtol=rtol)
    assert solution.rel_error <= rtol
    assert solution.tau == pytest.approx(tau, rel=solution.rel_error)
    assert sum(solution.mean) == pytest.approx(size, rel=solution.mean_error)


@pytest.mark.parametrize(
    ("baseline", "size", "rtol", "tau", "time"),
    [
        (step(1228, 24), 1228, 1e-3, 1.1435058817650548e21, 1.1435058817650548e21),
        (step(950, 28), 950, 1e-6, 2.632842131419791e16, 2.632842131419813e16),
        (
            lambda N: 0.97 + 0.05 / (1 + min(N / 792, 9) ** 52),
            792,
            1e-6,
            62589658119875.6,
            62589658120071.445,
        ),
    ],
)
def test_a_step_about_as_steep_as_the_spacing(baseline, size, rtol, tau, time):
    solution = qsd.solve(neutral(baseline, 0), start=(size, 0), rtol=rtol)
    assert solution.tau == pytest.approx(tau, rel=solution.rel_error)
    assert solution.time_from((size, 0)) == pytest.approx(time, rel=solution.rel_error)


def test_a_long_jump_from_where_the_map_turns():
    def baseline(N):
        return 0.64 + 0.745 / (1 + (N / 300) ** 30) if N < 2000 else 0.64

    solution = qsd.solve(neutral(baseline, 0), start=(300, 0), method="quadrature")
    assert solution.tau == pytest.approx(neutral_lifetime(baseline, 800)[0], solution.rel_error)
    assert solution.explain().count("fine ") == 4  # two for E[τ] and two for the time


def two_levels(low, high, edge, width, ripple=0.0, period=1.0):
    def f(N):
        level = low + (high - low) * (1 + math.tanh((N - edge) / width)) / 2
        return level * (1 + ripple * math.sin(2 * math.pi * min(N, 3 * high) / period)) / N

    return f


@pytest.mark.parametrize("method", ["auto", "lattice"])
@pytest.mark.parametrize(
    ("baseline", "tau"),
    [
        (two_levels(70, 430, 170, 9), 2.3446621516179864e56),
        (two_levels(138, 798, 326, 17, 0.064, 116), 7.64270368705061e95),
    ],
)
def test_a_deep_second_well_is_left_by_steps_far_below_rounding(baseline, tau, method):
    solution = qsd.solve(neutral(baseline, u=0), start=(300, 0), rtol=1e-7, method=method)
    assert solution.tau == pytest.approx(tau, rel=solution.rel_error)


@pytest.mark.parametrize("rtol", [8e-9, 1e-4])
def test_the_gap_between_tied_wells_does_not_inherit_a_pilots_asymmetry(rtol):
    """Rare mutation relaxes the fraction of cooperators at the rate u, whatever the sizes do."""
    u = 1.57307849504402e-12
    solution = qsd.solve(neutral(qsd.Threshold(74.0480869267018, -0.0138756162), u), rtol=rtol)
    assert solution.relaxation_time == pytest.approx(1 / u, rel=0.01)


def test_two_grids_that_agree_by_chance_claim_no_more_than_their_spacing_allows():
    def ricker(N):
        return math.exp(3.1133652591805463 * (1 - N / 26.67660474858307))

    solution = qsd.solve(neutral(ricker, 7.115385933561293e-09), rtol=2.11e-5)
    assert solution.tau == pytest.approx(neutral_lifetime(ricker, 220)[0], rel=solution.rel_error)


def test_a_small_coarse_grid_has_the_nodes_that_long_jumps_need():
    model = neutral(two_levels(96.7, 591.5, 221.7, 13.06, 0.0933, 22.31), u=0)
    # The inverse of the sum of the rates at which each well's population arrives in the other.
    assert qsd.solve(model, start=(9, 0)).relaxation_time == pytest.approx(8.2405e20, rel=0.01)


@pytest.mark.parametrize("own", [-0.18, -1])
def test_the_second_mode_may_lie_on_an_axis_that_the_qsd_spills_onto(own):
    model = qsd.Model(qsd.Threshold(6, 0.3), w=0.5, payoffs=[[own, 2.5], [2.5, own]], u=0)
    steps = oracles.lattice_chain(model.means, 50)[1]
    first, second = np.sort(np.linalg.eigvals(steps).real)[:-3:-1]
    solution = qsd.solve(model)
    assert solution.support == "all states"
    assert solution.relaxation_time == pytest.approx(first / (first - second), rel=1e-2)


@pytest.mark.parametrize("K", [1e-8, 1e-14])
@pytest.mark.slow
def test_a_population_that_almost_never_breeds(K):
    """One cooperator has 1.65 K offspring on average, whatever the size."""
    solution = qsd.solve(qsd.Model(qsd.Threshold(K, 0.1), w=0.5, R=2, u=0))
    assert solution.tau == pytest.approx(math.exp(1.65 * K), rel=solution.rel_error)
    assert solution.covariance[0, 0] == pytest.approx(1.65 * K / 2, abs=1e-15)


def test_survival_by_a_leap_to_a_far_hump():
    fate = qsd.fate(neutral(hump, 0), (10, 0))
    assert fate.error(200) < 1e-3
    assert fate.survival(200) == pytest.approx(1.524883598267586e-124, rel=fate.error(200), abs=0)


@pytest.mark.parametrize("centre", [6000, pytest.param(200_000, marks=slow)])
def test_a_bump_far_past_where_the_population_dies(centre):
    """On the bump the next size is Poisson about the centre, wherever the population is."""
    width = 4 * math.sqrt(centre)
    model = neutral(lambda N: centre / N if abs(N - centre) <= width else 0.5, 0)
    sizes = np.arange(math.ceil(centre - width), math.floor(centre + width) + 1)
    leaving = poisson.cdf(sizes[0] - 1, centre) + poisson.sf(sizes[-1], centre)
    solution = qsd.solve(model, start=(1, 0))
    assert solution.tau == pytest.approx(1 / leaving, rel=solution.rel_error + 1e-9)


@pytest.mark.parametrize("rtol", [0.1, 1e-7])
def test_the_relaxation_time_is_the_second_wells_at_any_tolerance(rtol):
    """Cooperators last until a defector arises and is not lost: Haldane's branching argument."""
    K, r, w, R, u = 288, 0.0417, 0.112, 2.06, 8.9e-7
    advantage, established = (1 + w * R) / (1 + w * (R - 1)), 1.0
    for _ in range(500):
        established = -math.expm1(-advantage * established)
    rate = K * (1 + r) * (1 + w * (R - 1)) * u / 2 * established
    solution = qsd.solve(qsd.Model(qsd.Threshold(K, r), w=w, R=R, u=u), rtol=rtol)
    assert solution.relaxation_time == pytest.approx(1 / rate, rel=2e-2)


@slow
def test_a_smoothed_threshold_is_solved_and_near_the_sharp_one():
    def soft(N):
        return 1.01 * 3000 / (3000 + 10 * np.logaddexp(0, (N - 3000) / 10))

    smooth, sharp = (
        qsd.solve(qsd.Model(f, w=0.01, R=2, u=0.01)) for f in (soft, qsd.Threshold(3000, 0.01))
    )
    assert 0 < sharp.log10_tau - smooth.log10_tau < 0.1  # it lies just below the sharp one


def test_a_rough_baseline_is_refused_before_the_work_is_done():
    model = neutral(lambda N: (1.2 + 0.1 * (N % 2)) * min(1, 700 / N))
    with pytest.raises(qsd.LimitError, match="not smooth"):
        qsd.solve(model, progress=(lines := []).append)
    assert lines[-1].endswith("listing steps")  # and not a share of them


def test_the_budget_adds_up_and_is_explained(caplog):
    with caplog.at_level(logging.DEBUG, "qsd"):
        solution = qsd.solve(RARE.replace(K=20), start=(3, 3))
    assert sum(solution.error_budget.values()) == pytest.approx(solution.rel_error, rel=1e-12)
    text = solution.explain()
    assert all(word in text for word in (*solution.error_budget, "whole", "From N =", "(3, 3)"))
    assert {record.levelname for record in caplog.records} == {"DEBUG", "INFO"}
    assert solution.warnings == ()


def test_an_assumption_about_a_list_that_ends_is_a_warning(caplog):
    values = [1.2 * min(1, 20 / N) ** 0.5 for N in range(1, 400)]
    model = neutral(lambda N: values[N - 1], 0)
    solution, fate = qsd.solve(model, start=(5, 0)), qsd.fate(model, (5, 0))
    assert fate.mean_time == solution.time_from((5, 0))
    (warning,) = solution.warnings
    assert "could not be evaluated" in warning
    assert warning in repr(solution)
    assert fate.warnings == (warning,)
    assert warning in caplog.text
