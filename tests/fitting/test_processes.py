import math

import numpy as np
import pytest
from scipy import optimize

import qsd


def test_sis():
    fit, c = qsd.fit(qsd.preset("sis").replace(R0=1.5), workers=1), math.log(1.5) - 1 + 1 / 1.5
    assert fit.c_fit == pytest.approx(c, rel=1e-3)
    assert fit.alpha == pytest.approx(-0.5, abs=0.01)
    assert abs(fit.c_action - c) <= fit.c_action_error < 1e-5
    assert (fit.size, fit.warnings) == ("N", ())


def one_count(**parts):
    return qsd.Process(parameters={"K": 50}, size="K", start={"N": "K"}, **parts)


def test_the_nearer_of_two_ends():
    events = {"-> N": "K", "N ->": "N"}
    fit = qsd.fit(one_count(events=events, ends="N == 0 or N >= 2 * K"), [])
    assert abs(fit.c_action - (2 * math.log(2) - 1)) <= fit.c_action_error < 1e-5
    assert qsd.fit(one_count(events=events, ends="N == 0 or N == 2 * K"), []).c_action is None


def test_generations_that_decline_below_a_ceiling():
    """Below K it is a branching process, in which each line dies with the chance q."""
    q = optimize.brentq(lambda q: math.exp(2 * (q - 1)) - q, 0, 0.9)
    fit = qsd.fit(one_count(next={"N": "poisson(2 * min(N, K))"}), [])
    assert abs(fit.c_action + math.log(q)) <= fit.c_action_error < 1e-4


@pytest.mark.slow
def test_an_overshoot_against_solves():
    fit = qsd.fit(qsd.preset("ricker"))
    assert np.diff(fit.log10_tau)[-1] * math.log(10) / np.diff(fit.Ks)[-1] == pytest.approx(
        fit.c_action, rel=1e-3
    )


@pytest.mark.slow
def test_an_environment_gives_a_power():
    fit = qsd.fit(qsd.preset("catastrophes"), [40, 60, 90, 130, 200], workers=1)
    assert (fit.exponential, fit.c_action) == (False, None)
