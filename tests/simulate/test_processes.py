import math

import numpy as np
import pytest
from scipy import stats

import qsd
import simulate


def test_pure_death_has_the_law_of_a_maximum():
    runs = simulate.extinction_times(
        {"start": {"N": 6}, "events": {"N ->": "2 * N"}}, runs=20_000, seed=0
    )
    assert stats.kstest(runs.time, lambda t: (1 - np.exp(-2 * t)) ** 6).pvalue > 1e-4


@pytest.mark.parametrize(("mean", "size"), [(3, 0.2), (40, 7), (1e4, 1e9)])
def test_negative_binomial_draws(mean, size):
    parts = {"start": {"N": 1}, "next": {"N": f"negbin({mean}, {size})"}}
    counts = simulate.extinction_times(parts, runs=50_000, generations=1, seed=0).final[:, 0]
    law, spread = stats.nbinom(size, size / (size + mean)), np.random.default_rng(0).random(50_000)
    assert stats.kstest(law.cdf(counts - 1) + spread * law.pmf(counts), "uniform").pvalue > 1e-4


def test_an_environment_is_shared_by_all_counts():
    years = {"y": {"values": [1, 2, 3], "chances": [0.25, 0, 0.75]}}
    parts = {"start": {"A": 1, "B": 1}, "next": {"A": "y", "B": "2 * y"}, "environment": years}
    A, B = simulate.extinction_times(parts, runs=10_000, generations=2, seed=0).final.T
    assert np.array_equal(2 * A, B)
    assert set(A) == {1, 3}
    assert stats.binomtest(int((A == 1).sum()), 10_000, 0.25).pvalue > 1e-4


def test_rows_and_workers_change_no_run():
    process, options = qsd.preset("rock-paper-scissors"), {"runs": 9, "generations": 40, "seed": 3}
    times = simulate.extinction_times(process, workers=1, **options)
    whole, seen = (
        simulate.trajectories(process, every=e, workers=2, **options) for e in (None, 2.5)
    )
    assert np.array_equal(times.time, whole.time)
    assert np.array_equal(times.censored, times.final.all(axis=1))
    for run in range(9):
        rows = np.searchsorted(whole.at[whole.run == run], seen.at[seen.run == run], "right") - 1
        assert np.array_equal(whole.path(run)[rows], seen.path(run))


@pytest.mark.parametrize(
    ("parts", "message"),
    [
        ({"events": {"-> N": "4.5 - N"}}, "'4.5 - N', is negative or not finite at N = 5"),
        ({"events": {"2 N ->": 1}}, "at N = 1, where a count would turn negative"),
        ({"next": {"N": "binomial(N, 2)"}}, "out of range at N = 3"),
        ({"events": {"N ->": lambda N: 1 / (N - 2)}}, "ZeroDivisionError"),
        ({"events": {"N ->": "M"}}, "cannot be read"),
    ],
)
def test_faults(parts, message):
    with pytest.raises(simulate.InputError, match=message):
        simulate.extinction_times({"start": {"N": 3}, **parts}, runs=1, generations=1e6, seed=0)


@pytest.mark.parametrize(
    ("formula", "value"),
    [
        ("1e20 * (1 - exp(-1e-20 * N))", 3),
        ("1e20 * (-exp(-x) + 1)", 3),
        ("1e20 * (exp(x) - 1)", 3),
        ("1e20 * (-1 + exp(x))", 3),
        ("1e20 * (one - escape)", 3),
        ("1e20 * log(1 + x) - 1e20 * log(1 - x) + 1e20 * log(x + 1)", 9),
        ("1e20 * (1 - spared^N)", 9),
        ("1e20 * ((1 + x)^2 - 1)", 6),
        ("1e20 * (1 - escape^2)", 6),
        ("1e20 * (1 - (1 - 0.5)^x)", 3 * math.log(2)),
        ("spared^1e20", math.exp(-3)),
        # Far from 1, and at the edges of the logarithm's domain.
        ("1 - (1 - N)^3", 9),
        ("3 - (1 - (1 - N / 3)^0) - (1 - (1 - N / 3)^2)", 2),
        ("exp(log(1 + N)) - 1", 3),
        ("min(2, 1 / (1 - exp(N - 3)))", 2),
    ],
)
def test_a_rate_keeps_its_digits_beside_1(formula, value):
    def first_event(rate):
        parts = {
            "parameters": {"one": 1},
            "start": {"N": 3},
            "define": {"x": "1e-20 * N", "escape": "exp(-x)", "spared": "1 - x"},
            "events": {"3 N ->": rate},
        }
        return simulate.extinction_times(parts, runs=1, generations=1e99, seed=0).time[0]

    assert first_event(1) / first_event(formula) == pytest.approx(value, rel=1e-12)
