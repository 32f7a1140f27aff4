"""Ranking classes, the fallback to logarithms, and finding modes that hide."""

import math

import numpy as np
import pytest

import qsd
from qsd.engine.arithmetic import FLOATS, LOGS
from qsd.engine.fronts import DensePlan
from qsd.engine.perron import Perron
from qsd.engine.precision import Factorisation, require_range
from qsd.engine.ranking import rank_classes


def factorised(rates, absorption, last=0):
    with np.errstate(divide="ignore"):
        plan = DensePlan(np.log(rates), absorption, True, last)
    return Factorisation(plan, lambda needed, arithmetic: None)


def test_only_rivals_are_sharpened_and_ties_are_kept():
    asked, truth = [], [1.0, 5.0, 4.999, 5.0]

    def sharpen(index):
        asked.append(index)
        return truth[index], 1e-6

    ranking = rank_classes(np.array([1.0, 4.95, 5.05, 5.0]), np.full(4, 0.1), sharpen)
    assert (asked, ranking.tied.tolist()) == ([1, 2, 3], [1, 3])


@pytest.mark.parametrize(("nats", "arithmetic"), [(100, FLOATS), (2000, LOGS)])
def test_logarithms_are_used_only_past_the_range_of_floats(nats, arithmetic):
    def time(factors):
        result = factors.right(np.zeros(2))[0]
        require_range(factors, result)
        return result

    factorisation = factorised(np.array([[0, 0.5], [0.5, 0]]), np.full(2, -float(nats)))
    assert factorisation.run(time) == pytest.approx(nats)
    assert factorisation.factors.arithmetic is arithmetic


def two_rings(first, second):
    """Rings that keep these shares of their mass each step; the second leaks into the first."""
    ring = np.roll(np.eye(20), 1, axis=1) / 2
    rates = np.block([[first * ring, 0 * ring], [1e-3 * np.eye(20), second * ring]])
    return rates, np.log(np.repeat([1 - first, 1 - second - 1e-3], 20))


def perron_of(rates, absorption):
    factorisation = factorised(rates, absorption)
    return Perron(factorisation.factors, factorisation.shifted)


@pytest.mark.parametrize(("first", "second"), [(0.3, 0.3001), (0.99, 0.9901), (0.01, 0.02)])
def test_a_slower_well_that_cannot_be_entered_is_located(first, second):
    perron = perron_of(*two_rings(first, second))
    anchor = perron.anchor(perron.locate(np.ones(40, dtype=bool), 1e-9), 1e-9)
    assert perron.mode(anchor, 1e-12, left=True).log_value == pytest.approx(-math.log1p(-second))


def test_a_well_that_the_first_mode_never_reaches_is_the_second():
    perron = perron_of(*two_rings(0.999, 0.995))
    modes = perron.mode(0, 1e-12, left=True), perron.mode(0, 1e-12, left=False)
    second = perron.second(modes, np.ones(40, dtype=bool), 1e-3)
    assert second == pytest.approx((math.log(200), 0.8), rel=1e-3)


def test_a_long_stay_on_the_way_to_the_slowest_class_shows_in_the_survival():
    steps = np.array([[0.5, 0.5, 0], [0, 1 - 1e-20, 1e-20], [0, 0, 1.0]])
    chain = qsd.Chain(steps, kind="substochastic", absorption=[0, 1e-20, 1e-40])
    times = np.array([1e19, 1e20, 1e21])
    np.testing.assert_allclose(chain.fate(0).survival(times), (1 + np.exp(-2e-20 * times)) / 2)
