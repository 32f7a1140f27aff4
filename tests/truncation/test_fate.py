import math

import numpy as np
import pytest
from scipy import linalg, stats

import qsd


def test_linear_births_and_deaths():
    """Kendall's solution, from three individuals."""
    fate = qsd.fate(qsd.Process(start={"N": 3}, events={"-> N": "0.7 * N", "N ->": "N"}))
    times = np.array([0, 0.01, 1, 7.5, 25])
    growth = np.exp(-0.3 * times)
    alive = 1 - ((1 - growth) / (1 - 0.7 * growth)) ** 3
    assert (np.abs(fate.survival(times) / alive - 1) <= fate.error(times)).all()
    assert fate.mean_counts(times)[:, 0] == pytest.approx(3 * growth / alive, rel=1e-5)
    assert fate.survival(fate.quantile(0.3)) == pytest.approx(0.7, rel=1e-6)
    assert fate.reach(40) == pytest.approx((0.7**-3 - 1) / (0.7**-40 - 1), rel=1e-6)


@pytest.mark.parametrize(
    ("parts", "time", "exact"),
    [
        ({"events": {"N ->": "N"}}, 1, 1 - (1 - math.exp(-1)) ** 56),
        ({"events": {"N ->": 1}}, 60, stats.poisson.cdf(55, 60)),
        ({"events": {"N ->": 1}}, 300, stats.poisson.cdf(55, 300)),
        ({"next": {"N": "binomial(N, 0.99)"}}, 400, 1 - (1 - 0.99**400) ** 56),
    ],
)
def test_a_process_that_moves_one_way(parts, time, exact):
    fate = qsd.fate(qsd.Process(start={"N": 56}, **parts))
    assert abs(math.log(fate.survival(time) / exact)) <= math.log1p(fate.error(time))
    assert exact < 1e-4 or fate.error(time) < 1e-6
    assert fate.reach(57) == 0


def test_the_ways_of_ending_are_moran_fixation_chances():
    events = {"A + B -> 2 A": "2 * A * B", "A + B -> 2 B": "A * B"}
    process = qsd.Process(start={"A": 200, "B": 5}, events=events, ends="A == 0 or B == 0")
    lost = (2**5 - 1) / (2**205 - 1)
    assert qsd.fate(process).endings() == pytest.approx(
        {"A == 0": lost, "B == 0": 1}, rel=1e-6, abs=0
    )


def test_an_ending_past_the_reach_of_floats():
    process = qsd.Process(start={"N": 1}, next={"N": "poisson(700 * N)"}, ends="N == 0 or N >= 20")
    assert qsd.fate(process).endings()["N >= 20"] == pytest.approx(1)


@pytest.mark.parametrize(("stages", "chance"), [(10, 0.1), (60, 1e-9)])
def test_a_chain_of_equal_stages(stages, chance):
    matrix = chance * np.eye(stages + 1, k=-1) + (1 - chance) * np.eye(stages + 1)
    matrix[0, 0] = 1
    fate, time = qsd.Chain(matrix).fate(stages), round(stages / chance)
    assert fate.survival(time) == pytest.approx(
        stats.binom.cdf(stages - 1, time, chance), rel=fate.error(time)
    )
    assert fate.quantile(0.5) == pytest.approx(
        stages + stats.nbinom.median(stages, chance), rel=1e-8
    )


@pytest.mark.parametrize(("period", "stay"), [(2, 0), (7, 0), (20, 1e-6)])
def test_periodic_chains(period, stay):
    matrix = (1 - stay) * np.roll(np.eye(period), 1, 1) + stay * np.eye(period)
    matrix[0] *= 0.999
    fate, times = qsd.Chain(matrix, "substochastic", by="rows").fate(1), [0, 3, 10_001, 10_002]
    exact = [np.linalg.matrix_power(matrix, time)[1].sum() for time in times]
    assert fate.survival(times) == pytest.approx(exact, rel=1e-8)


def test_a_generator(cli, tmp_path):
    rates = np.array([[0, 0, 0], [0.01, -3.01, 3], [0, 40, -40]])
    np.save(tmp_path / "rates.npy", rates)
    found = cli(
        "chain --kind generator --start 2 --time 55.5 --quantiles 0.9 --json",
        tmp_path / "rates.npy",
    ).json
    for time, alive in (55.5, found["p_alive"]), (found["quantiles"]["0.9"], 0.1):
        assert 1 - linalg.expm(rates * time)[2, 0] == pytest.approx(alive, rel=1e-9)
